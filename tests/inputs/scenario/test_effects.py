"""Each warning of a key without effect is true, and comes only for a key that somebody set."""

import warnings
from contextlib import contextmanager, suppress

import pytest
from support import ROOT, cli, in_memory, write

import greenmec
from greenmec import Scenario
from greenmec.inputs.scenario import effects
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.inputs.scenario.template import PRESETS, template
from greenmec.running import built_in_method

FILES = {
    "ues.csv": "id,mvno,bits,x,y\na,m,2e6,10,20\nb,n,3e6,90,40\nc,m,1e6,50,70\n",
    "bare.csv": "id,x,y\na,10,20\nb,90,40\nc,50,70\n",
    "stations.csv": "id,inp,x,y\np,i,0,0\nq,j,100,60\n",
    "degrees.csv": "id,latitude,longitude\na,52.5,13.4\nb,52.501,13.401\n",
    "gains.csv": "ue,sbs,gain\na,p,1e-4\na,q,2e-5\nb,p,3e-5\nb,q,1e-4\n",
    "trace.csv": "id,time,x,y\na,0,0,0\na,1,5,0\nb,0,50,9\nb,1,50,2\n",
    "clock.csv": "id,time,x,y\na,00:00,0,0\na,00:01,5,0\n",
    "trips.csv": "id,start_time,end_time,x,y\na,0,2,0,0\nb,1,2,50,9\n",
    "log.csv": "id,arrival,bits\na,0,1e6\nb,1,2e6\n",
    "devices.csv": "id,x,y,cycles_per_bit,deadline_s,cpu_hz,local_j_per_bit,kappa,power_min_w,"
    "power_max_w,energy_weight,splittable,miss_penalty_j,handover_j\n"
    "a,10,20,10,0.04,1e9,2e-8,1e-28,0.1,1,2,true,1,0.001\n",
    "channels.csv": "id,x,y,channel\np,0,0,A\nq,100,60,B\n",
    "servers.csv": "id,x,y,server_hz,bandwidth_hz\np,0,0,1e10,2e7\n",
}
TINY = {"topology.mvnos": 2, "topology.ues_per_mvno": 2, "topology.inps": 1}
TINY |= {"topology.sbs_per_inp": 2, "task.min_throughput_bits": 0, "algorithm.max_iterations": 8}
ARRAYS = {"gains": [[1e-4, 2e-5], [3e-5, 1e-4]], "bits": 2e6, "mvno": ["m", "n"]}
SITES = {"topology.ues": "ues.csv", "topology.stations": "stations.csv"}
TRACE = {"mobility.trace": "trace.csv"}
COLUMNS = {"topology.ues": "devices.csv", "topology.stations": "servers.csv", "compute": {}}
WALKING = {"periods.count": 2, "mobility.speed_m_s": 20}
QUEUED = {"periods.count": 2, "queues.v": 1e14}
ADMM, PRICING, BIDDING = ({"algorithm.method": name} for name in ("admm", "pricing", "bidding"))

VALUES = {
    "topology": {
        **dict.fromkeys(("mvnos", "ues_per_mvno", "inps", "sbs_per_inp"), (1, 3)),
        **dict.fromkeys(("sample_ues", "sample_stations", "sent_power_w"), (1, 2)),
        **dict.fromkeys(("ues", "stations", "gains"), ("ues.csv", "gains.csv")),
        **dict.fromkeys(("ue_columns", "station_columns"), ({"id": 1}, {"id": 2})),
        "area_m": (200, 900),
        "placement": ("normal", "uniform"),
        "links_per_ue": (2, 5),
        "gain_columns": ({"ue": 1}, {"ue": 2}),
        "gain_unit": ("db", "linear"),
        "gain_axes": (["ue", "sbs"], ["sbs", "ue"]),
        "same_position": ("keep", "merge"),
        "bounding_box": ({"x": [0, 1]}, {"x": [0, 99]}),
        "encoding": ("cp1251", "cp1252"),
        "parts": ({"gains": "G"}, {"gains": "H"}),
        "time_unit": ("s", "min"),
        "time_format": ("%H:%M", "%M:%S"),
        "length_unit": ("m", "ft"),
        "crs": ("EPSG:2263", "EPSG:32633"),
        "coordinate_order": ("lat-lon", "lon-lat"),
    },
    "radio": {
        **dict.fromkeys(("shadowing", "fading"), (False, True)),
        **dict.fromkeys(("sbs_height_m", "ue_height_m", "path_loss_exponent"), (2, 3)),
        "model": ("paper", "3gpp-umi"),
        "carrier_hz": (1e9, 2e9),
        "line_of_sight": ("always", "never"),
        "power_min_w": (0.2, 0.7),
        "power_max_w": (0.8, 2),
    },
    "task": {"bits": (1e5, 5e6), "local_j_per_bit": (1e-9, 5e-8)},
    "compute": {
        **dict.fromkeys(("cycles_per_bit", "miss_penalty_j"), (1, 500)),
        "handover_j": (0.01, 0.02),
    },
    "infrastructure": {
        **dict.fromkeys(("sleep_w", "wake_j", "network_weight"), (0.1, 2)),
        "can_sleep": (False, True),
    },
    "interference": {"channels": (1, 2), "plan": ("priced", "ignore"), "heard_by": (8, 9)},
    "queues": dict.fromkeys(("target_delay_s", "rate_bits_per_s", "expire_s"), (1, 1e7)),
    "periods": {
        **dict.fromkeys(("interval_s", "hold", "max_rounds"), (3, 9)),
        "warm_start": (False, True),
        "target_gap": (0, 0.5),
    },
    "mobility": {
        **dict.fromkeys(("speed_m_s", "pause_s", "route_step_s", "row_step_s"), (1, 30)),
        "model": ("static", "waypoint"),
        "waypoint_start": ("placed", "stationary"),
        "fading": ("jakes", "gauss-markov"),
        "max_gap_s": (0.5, 30),
        "gaps_by": ("ue", "trace"),
    },
    "algorithm": {
        **dict.fromkeys(("rho", "rho_inner", "rho_growth", "rho_hold", "price_rounds"), (1, 5)),
        **dict.fromkeys(("inner_tolerance", "primal_tolerance", "change_tolerance"), (0, 99)),
        **dict.fromkeys(("max_iterations", "max_inner_iterations", "exchange_moves"), (1, 9)),
        **dict.fromkeys(("exchange_links", "subset_links", "target_gap"), (0, 99)),
        "method": ("admm", "pricing"),
        "scale": ("paper", "problem"),
        "inner_loop": ("joint", "per-link"),
        "settle": (False, True),
        "cap_counts": ("iterations", "price-rounds"),
        "search": ("rewards", "format-3"),
        "options": ({"a": 1}, {"a": 2}),
    },
    "network": {"encoding": ("compact", "dense")},
}
VALUES = {f"{table}.{key}": two for table, keys in VALUES.items() for key, two in keys.items()}
ALWAYS_ACT = {
    "radio": "bandwidth_hz uplink_s noise_w interference_w",
    "task": "min_throughput_bits",
    "topology": "reader",
    # If every row has its own, reading the network warns.
    "compute": "deadline_s cpu_hz local_j_per_bit kappa power_min_w power_max_w energy_weight "
    "splittable server_hz bandwidth_hz delay_j_per_s",
    "queues": "v limit_bits arrivals power_budget_w",
    "infrastructure": "idle_w server_j_per_cycle active",
    "periods": "count live keep task_chance task_bits",
    # These are refused without a trace.
    "mobility": "trace start end time_unit time_format length_unit crs coordinate_order",
    "network": "deadline_s join_timeout_s restarts delay_s jitter_s loss encrypt max_message_bytes",
    "trace": "level",
}
BASELINE = "strongest-signal"
# Between them, these make the rules hold.
SETTINGS = [
    {},
    {"arrays": True},
    SITES,
    {"topology.gains": "gains.csv", "periods.count": 2, "mobility.model": "static"},
    {"topology.ues": "degrees.csv"},
    {"periods.task_bits": [1e6, 2e6], "periods.count": 2},
    WALKING | {"radio.model": "3gpp-umi", "radio.noise_w": 1e-13, "radio.fading": False},
    TRACE | {"mobility.max_gap_s": 5},
    TRACE | {"mobility.time_unit": "s", "mobility.length_unit": "m"},
    TRACE | {"mobility.crs": "EPSG:32633", "mobility.coordinate_order": "lat-lon"},
    {"mobility.trace": "clock.csv", "mobility.time_format": "%M:%S"},
    {"radio.model": "3gpp-umi"},
    {"mobility.trace": "trips.csv"},
    {"mobility.trace": "log.csv"},
    COLUMNS,
    {"compute": {}},
    WALKING | {"infrastructure.idle_w": 5, "infrastructure.can_sleep": False},
    {"topology.stations": "channels.csv"},
    {"periods.live": True, "periods.count": 1},
    QUEUED | {"compute.cpu_hz": 1e9},
    QUEUED | {"queues.arrivals": "exponential", "queues.rate_bits_per_s": 1e7},
]
METHODS = [
    (ADMM | WALKING | {"algorithm.rho_growth": 1}, "algorithm.rho_hold"),
    (PRICING | WALKING, "algorithm.rho"),
    (BIDDING | WALKING, "algorithm.search"),
    (BIDDING | {"compute.server_hz": 1e10}, "compute.miss_penalty_j"),
    (BIDDING | {"compute.energy_weight": 2}, "compute.cycles_per_bit"),
    (BIDDING | {"compute.server_hz": 1e10, "interference.plan": "measured"}, "algorithm.search"),
    (BIDDING | {"infrastructure.server_j_per_cycle": 1e-11}, "algorithm.search"),
    (BIDDING | {"compute.delay_j_per_s": 1, "compute.cpu_hz": 1e11}, "algorithm.search"),
    (BIDDING | COLUMNS, "task.local_j_per_bit"),
]
READ_BY_METHODS = "algorithm", "periods", "compute", "task", "radio.power"


@pytest.fixture(autouse=True)
def _among_the_files(tmp_path, monkeypatch):
    for name, text in FILES.items():
        write(tmp_path / name, text)
    monkeypatch.chdir(tmp_path)


def tiny(settings):
    settings = dict(settings)
    scenario = Scenario.from_gains(**ARRAYS) if settings.pop("arrays", None) else Scenario()
    return scenario.replace(TINY | settings)


@contextmanager
def heard():
    """Gets the warnings of keys, each as often as it was given."""
    said = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield said
    messages = (str(one.message) for one in caught)
    said += [text for text in messages if "no effect" in text or "overrides" in text]


def said_of(scenario):
    with heard() as said:
        effects.review(scenario, scenario.world(), built_in_method(scenario))
    return said


def idle(settings, proven=()):
    """For each key that a rule holds for at both its values: that rule, and the two scenarios."""
    solver = settings.get("algorithm.method", BASELINE)
    for key, values in VALUES.items():
        if key == "algorithm.method" and solver != BASELINE:
            continue
        rules = [one for one in effects.RULES if key in one.keys and (key, one.says) not in proven]
        pair = []
        with suppress(greenmec.InputError):
            while rules and len(pair) < 2:
                pair.append(scenario := tiny(settings | {key: values[len(pair)]}))
                case = effects.Case(scenario, scenario.world(), [solver])
                rules = [rule for rule in rules if rule.holds(case)]
            yield from ((key, rule, pair) for rule in rules)


def outcome(scenario, solver):
    if solver == scenario.algorithm.method:
        result = in_memory(scenario)
    else:
        result = greenmec.baseline(solver, scenario, time_limit_s=None)
    periods = result.by_period or [result]
    return [(one.energy_j, one.network_energy_j or 0, one.allocation) for one in periods]


@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
def test_each_rule_about_the_network_is_true():
    proven = set()
    for settings in SETTINGS:
        for key, rule, (one, other) in idle(settings, proven):
            assert outcome(one, BASELINE) == outcome(other, BASELINE), (key, settings)
            proven.add((key, rule.says))
    left = {rule.keys[0] for rule in effects.RULES if rule.says not in {s for _, s in proven}}
    assert left == {"algorithm.rho_hold", "algorithm.search"}  # for methods: below


@pytest.mark.filterwarnings("ignore::greenmec.InputWarning")
@pytest.mark.parametrize(("settings", "some"), METHODS)
def test_each_rule_about_a_method_is_true(settings, some):
    solver = settings["algorithm.method"]
    pairs = {key: pair for key, _, pair in idle(settings) if key.startswith(READ_BY_METHODS)}
    assert some in pairs
    for key, (one, other) in pairs.items():
        assert outcome(one, solver) == outcome(other, solver), key


def test_each_key_has_a_rule_or_always_acts():
    tables = Scenario(infrastructure={}, interference={}, queues={}).model_dump()
    del tables["format"], tables["seed"]
    every = [f"{table}.{key}" for table, keys in tables.items() for key in keys]
    acting = [f"{table}.{key}" for table, keys in ALWAYS_ACT.items() for key in keys.split()]
    ruled = {key for rule in effects.RULES for key in rule.keys}
    assert ruled == VALUES.keys() and sorted([*ruled, *acting]) == sorted(every)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (SITES | {"topology.ues_per_mvno": 20}, "ues.csv gives the UEs: to use fewer, set"),
        (SITES | {"task.bits": 5e6}, "the column 'bits' of ues.csv gives the task sizes"),
        (SITES | {"periods.task_bits": [1, 2]}, "overrides the task sizes that the column"),
        ({"topology.ue_columns.id": 1}, "topology.ue_columns has no effect without topology.ues"),
        (PRICING | {"algorithm.rho": 1}, "on pricing: it is for admm or dual-ascent"),
        ({"radio.shadowing": True}, 'unless radio.model is "3gpp-umi"'),
        ({"radio.shadowing": False}, 'unless radio.model is "3gpp-umi"'),
        ({"radio.carrier_hz": 1e9}, 'unless radio.model is "3gpp-umi"'),
        ({"periods.hold": 3}, "only a live run"),
    ],
)
def test_a_warning_comes_once_and_names_the_cause(settings, words):
    (said,) = said_of(Scenario().replace(settings))
    assert words in said


def test_keys_that_act_are_not_warned_of():
    for settings in (
        {"topology.ues": "bare.csv", "topology.mvnos": 2, "task.bits": 1e6, "topology.area_m": 99},
        {"topology.gains": "gains.csv", "topology.inps": 1, "topology.sample_ues": 1},
        WALKING | {"radio.carrier_hz": 1e9, "periods.interval_s": 1, "mobility.fading": "jakes"},
        {"algorithm.method": str(ROOT / "examples/equal_shares.py"), "algorithm.rho": 1},
        {"topology.sample_ues": None},
        {"infrastructure.wake_j": 1, "periods.count": 2, "periods.interval_s": 9},
        {"infrastructure": {"server_j_per_cycle": 1e-9, "network_weight": 0}}
        | {"compute.cycles_per_bit": 9},
        {"topology.ues": "log.csv", "topology.time_unit": "ms", "periods.interval_s": 9},
        {"mobility.trace": "log.csv", "topology.stations": "stations.csv", "topology.area_m": 99},
        {"topology.ues": "degrees.csv", "topology.crs": 4230},
    ):
        assert said_of(Scenario().replace(settings)) == []


def test_given_arrays_take_the_number_of_owners_only_at_first():
    scenario = Scenario.from_gains(ARRAYS["gains"], bits=1e6, topology={"mvnos": 2})
    assert said_of(scenario) == []
    owners, sizes = said_of(scenario.replace({"topology.mvnos": 4, "periods.task_bits": [1, 2]}))
    assert owners.startswith("topology.mvnos") and "that Scenario.from_gains gives" in sizes


def test_what_comes_with_greenmec_gives_no_warning(tmp_path):
    paths = [write(tmp_path / f"{name}.toml", template(name)) for name in PRESETS]
    paths += [*ROOT.glob("examples/*/scenario.toml"), *ROOT.glob("tests/stored/*/scenario.toml")]
    for scenario in (*map(Scenario.load, paths), *(Scenario(format=n) for n in (1, 2, 3))):
        assert said_of(scenario) == [], scenario.source
    scaled = Scenario(radio={"uplink_s": 1}, algorithm={"method": "pricing"})
    assert said_of(scaled.replace({"seed": 2})) == []


def test_of_a_run_folder_only_the_changes_are_warned_of(tmp_path):
    scenario = tiny(PRICING | {"topology.ues": "bare.csv", "task.bits": 1e6, "radio.uplink_s": 1})
    save_resolved(scenario, scenario.world(), tmp_path / "run")
    again = Scenario.load(tmp_path / "run")
    assert said_of(again) == []
    (said,) = said_of(again.replace({"task.bits": 1e6}))
    assert said.startswith("task.bits has no effect")
    assert again.replace({"task.bits": 1e6}) == again.replace({"seed": 1})


def test_each_function_warns_once():
    scenario = Scenario().replace(SITES | PRICING | {"task.bits": 1e6})
    for use in (
        in_memory,
        greenmec.Session,
        lambda one: greenmec.baseline(BASELINE, one, time_limit_s=None),
        lambda one: greenmec.compare(one, methods=["pricing", "bidding"]),
    ):
        with heard() as said:
            use(scenario)
        assert [text.split()[0] for text in said] == ["task.bits"]


@pytest.mark.parametrize(
    ("methods", "count"),
    [(["pricing"], 1), (["pricing", "admm"], 0), (["pricing", lambda net: [None] * 3], 0)],
)
def test_a_methods_key_is_warned_of_if_no_chosen_method_reads_it(methods, count):
    with heard() as said:
        greenmec.compare(Scenario().replace(SITES | {"algorithm.rho": 0.1}), methods=methods)
    assert len(said) == count


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run --out run", "inspect", "deploy --compose --out there"])
def test_each_command_warns_once(tmp_path, command):
    options = "--set", "task.bits=1e6", "--set", "algorithm.method=pricing"
    done = cli(*command.split(), ROOT / "examples/harbour", *options, cwd=tmp_path)
    assert done.stderr.count("warning:") == done.stderr.count("task.bits has no effect") == 1


@pytest.mark.slow
def test_a_sweep_warns_once_of_each_key_that_is_flat(tmp_path):
    vary = {"topology.ues_per_mvno": [5, 10], "radio.noise_w": [1e-9, 2e-9]}
    vary |= {"algorithm.max_iterations": [900, 1000]}
    scenario = Scenario().replace(SITES | {"task.min_throughput_bits": 0, "seed": 4})
    with heard() as said:
        rows = greenmec.sweep(
            scenario, out=tmp_path / "out", vary=vary, methods="pricing", seeds=2, processes=1
        )
    assert {row["seed"] for row in rows} == {1, 2}
    assert [" ".join(text.split()[:2]) for text in said] == [
        "topology.ues_per_mvno has",
        "seed has",
        "algorithm.max_iterations had",
    ]
