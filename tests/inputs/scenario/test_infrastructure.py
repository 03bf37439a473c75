"""The table [infrastructure], from the scenario and its files to the bundles and back."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from support import in_memory, write

import greenmec
from greenmec import InputError, InputWarning, Scenario
from greenmec.agents.methods import bidding
from greenmec.agents.roles.bundle import MANIFEST, Bundle
from greenmec.analysis.inspection import inspection
from greenmec.inputs.scenario import effects
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.inputs.scenario.template import template
from greenmec.launcher.folder.plan import Plan, refuse_departures
from greenmec.launcher.hosts.deploy import own_bundle
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.offloading.periods.timeline import periods_of

TINY = {"mvnos": 1, "ues_per_mvno": 3}
BY_PERIOD = (
    "id,inp,period,x,y,idle_w,active,network_weight\n"
    "s,p,3,0,0,12,yes,1\nt,q,1,90,0,,,0\ns,p,1,0,0,10,,0\ns,p,2,,,,no,0\n"
)


@pytest.fixture
def with_stations(tmp_path):
    def scenario(text, **tables):
        topology = TINY | {"stations": str(write(tmp_path / "s.csv", text))}
        return Scenario(topology=topology, task={"min_throughput_bits": 0}, **tables)

    return scenario


def said_of(scenario):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        effects.review(scenario, scenario.world())
    return sorted({str(one.message) for one in caught})


def by_period(world):
    specs = (inputs.layout.stations.specs for inputs in periods_of(world))
    return [{key: str(column.tolist()) for key, column in one.items()} for one in specs]


@pytest.mark.parametrize(
    ("table", "compute", "infrastructure"),
    [
        ({}, "as-paper", "reported"),
        ({"can_sleep": False}, "as-paper", "reported"),
        ({"idle_w": "13.6 W", "network_weight": 0}, "as-paper", "reported"),
        ({"active": False}, "departs", "reported"),
        ({"idle_w": ["40 dBm", "0.1 kW"]}, "departs", "priced"),
        ({"server_j_per_cycle": "0.1 nJ/cycle"}, "departs", "priced"),
        ({"wake_j": 2}, "departs", "priced"),
    ],
)
def test_the_agents_are_told_whether_its_energy_counts(table, compute, infrastructure):
    scenario = Scenario(infrastructure=table)
    shared = scenario.shared()
    assert (shared.compute, shared.infrastructure) == (compute, infrastructure)
    assert scenario.algorithm.method == "bidding"
    by_keys = {f"infrastructure.{key}": value for key, value in table.items()}
    assert Scenario().replace(by_keys or {"infrastructure": {}}).shared() == shared
    assert scenario.fingerprint() != Scenario(compute={}).fingerprint()


def test_arrays_turn_it_on_and_a_weight_counts_for_its_own_cell():
    def of(**servers):
        return Scenario.from_gains(np.full((2, 2), 1e-4), servers=servers)

    assert of(server_hz=1e9).infrastructure is None
    assert of(idle_w=[5, None], network_weight=[0, 1]).shared().infrastructure == "reported"
    priced = of(idle_w=[5, "3 W"], network_weight=[0, None])
    assert priced.shared().infrastructure == "priced"
    assert priced.replace({"infrastructure": None}).layout().stations.specs == {}
    with pytest.raises(InputError, match=r"SBS '2': sleep_w \(4 W\) is above idle_w \(3 W\)"):
        of(idle_w=[5, 3], sleep_w=4).layout()


@pytest.mark.parametrize(
    ("heading", "cell", "key", "value"),
    [
        ("Idle power (W)", "13.6", "idle_w", 13.6),
        ("idle", "13.6 W", "idle_w", 13.6),
        ("P_idle [kW]", "0.112", "idle_w", 112),
        ("IdlePowerDbm", "40", "idle_w", 10),
        ("Standby power (mW)", "0", "sleep_w", 0),
        ("Wake-up energy (mJ)", "20", "wake_j", 0.02),
        ("server_j_per_cycle", "0.1 nJ", "server_j_per_cycle", 1e-10),
        ("server_j_per_cycle", "0.1 nJ/cycle", "server_j_per_cycle", 1e-10),
        ("server_nj_per_cycle", "0.1", "server_j_per_cycle", 1e-10),
        ("Energy per cycle (pJ)", "100", "server_j_per_cycle", 1e-10),
        ("Server (nJ/cycle)", "0.1", "server_j_per_cycle", 1e-10),
        ("Server", "2 GHz", "server_hz", 2e9),
        ("Can sleep?", "No", "can_sleep", 0),
        ("Active", "off", "active", 0),
        ("Network weight", "0.5", "network_weight", 0.5),
    ],
)
def test_a_column_is_read_as_people_write_it(with_stations, heading, cell, key, value):
    scenario = with_stations(f"x,y,{heading}\n0,0,{cell}\n", infrastructure={})
    assert scenario.layout().stations.specs == {key: pytest.approx([value], abs=0)}


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("Active (W)", "20", "is not read, so idle_w comes from the scenario"),
        ("Enabled", "no", "is not read, so active comes from the scenario"),
        ("Boot energy (J)", "3", "is not read, so wake_j comes from the scenario"),
        ("Tx power (W)", "3", "[infrastructure] has no value"),
        ("idle_w", "", "row 2: idle_w is missing, and so is 0"),
        ("active", "no", "no cell is active"),
    ],
)
def test_a_doubtful_column_is_warned_of(with_stations, heading, cell, words):
    scenario = with_stations(f"x,y,{heading}\n0,0,{cell}\n", infrastructure={})
    assert words in "\n".join(said_of(scenario))


@pytest.mark.parametrize(
    ("text", "table", "words"),
    [
        ("x,y,idle_w,sleep_w\n0,0,9,5\n9,9,4,5\n", {}, r"s.csv, row 3: sleep_w \(5 W\) is above"),
        (BY_PERIOD, {"idle_w": 20, "sleep_w": 11}, r"row 4: infrastructure.sleep_w \(11 W\)"),
        ("x,y\n0,0\n", {"sleep_w": 1}, r"above infrastructure.idle_w \(0 W\)"),
        ("x,y\n0,0\n", {"sleep_w": [1, 5], "idle_w": [4, 9]}, r"sleep_w \(5 W\) is above"),
        ("x,y,idle\n0,0,9\n", {}, "has no unit"),
        ("x,y,actve\n0,0,no\n", {}, "looks like active"),
        ("x,y,active\n0,0,maybe\n", {}, "write true or false"),
    ],
)
def test_impossible_values_are_refused(with_stations, text, table, words):
    with pytest.raises(InputError, match=words):
        with_stations(text, infrastructure=table).world()


@pytest.mark.parametrize("tables", [{}, {"compute": {}}])
def test_without_the_table_its_columns_give_one_hint_and_no_value(with_stations, tmp_path, tables):
    scenario = with_stations("x,y,idle_w,active,actve,standby\n0,0,-1,no,1,2\n", **tables)
    ues = write(tmp_path / "u.csv", "x,y,active,sleep_w\n5,5,no,3\n")
    scenario = scenario.replace({"topology.ues": str(ues)})
    (said,) = (text for text in said_of(scenario) if "has no effect" not in text)
    assert "would give idle_w" in said and "Add the line [infrastructure]" in said
    with pytest.warns(InputWarning):
        assert scenario.layout().stations.specs == {}
    with pytest.raises(InputError, match=r"without an \[infrastructure\] table"):
        scenario.replace({"topology.station_columns": {"idle_w": 3}}).layout()


def test_rows_by_period_without_a_table_name_it_as_the_remedy(with_stations):
    with pytest.raises(InputError, match=r"already on row 2.* \[infrastructure\] table"):
        with_stations("id,period,x,y,active\ns,1,0,0,yes\ns,2,0,0,no\n").world()


@pytest.mark.parametrize("count", [1, 3])
def test_the_resolved_scenario_is_the_same_and_can_still_be_changed(with_stations, tmp_path, count):
    table = {"idle_w": [20, 30], "can_sleep": False}
    scenario = with_stations(BY_PERIOD, infrastructure=table, periods={"count": count})
    save_resolved(scenario, scenario.world(), tmp_path / "run")
    again = Scenario.load(tmp_path / "run")
    for changes in ({}, {"infrastructure.idle_w": 7}):
        one, other = scenario.replace(changes), again.replace(changes)
        assert by_period(one.world()) == by_period(other.world())
        assert one.shared() == other.shared()
    idle = ["[7.0, 10.0]", "[7.0, 7.0]", "[7.0, 12.0]"]
    assert [values["idle_w"] for values in by_period(other.world())] == idle[:count]


def test_a_cells_figures_are_in_its_inps_bundle_only(with_stations, tmp_path):
    for bundle in Plan.of(with_stations(BY_PERIOD, infrastructure={"idle_w": 7})).bundles():
        bundle.save(folder := tmp_path / bundle.name)
        text, data = (folder / MANIFEST).read_text(), Bundle.load(folder).data
        assert 'infrastructure = "priced"' in text and "idle_w" not in text
        if bundle.name.startswith("inp"):
            own = [data.sites_in(period).specs["idle_w"].tolist() for period in (1, 2, 3)]
            assert own == {"inp-p": [[10], [7], [12]], "inp-q": [[7]] * 3}[bundle.name]
        elif data:
            assert not data.sites.specs and data.trajectory.servers is None


def test_parties_with_their_own_files_agree_without_seeing_each_others(with_stations):
    names = ["coordinator", "datacenter", "mvno-m", "inp-p"]
    hosts = dict.fromkeys(names, Host(address="127.0.0.1:1"))
    scenario = with_stations("x,y,idle_w\n0,0,9\n", infrastructure={}, network={"encrypt": False})
    bundles = [own_bundle(name, scenario, hosts, "joint", None) for name in names[::3]]
    assert {bundle.settings.infrastructure for bundle in bundles} == {"priced"}
    paper = scenario.replace({"algorithm.method": "pricing"})
    with pytest.raises(InputError, match="network_weight = 0"):
        own_bundle("inp-p", paper, hosts, "joint", None)
    reported = paper.replace({"infrastructure.network_weight": 0})
    assert own_bundle("inp-p", reported, hosts, "joint", None).settings.infrastructure == "reported"


def test_solvers_that_cannot_weigh_it_refuse_unless_it_is_only_reported(with_stations):
    scenario = with_stations("x,y\n0,0\n", infrastructure={"idle_w": 9})
    remedies = r"\(idle_w\): use --method bidding, or .* infrastructure.network_weight = 0"
    with pytest.raises(InputError, match=remedies):
        in_memory(scenario, method="pricing")
    with pytest.raises(InputError, match=r"use optimal .* infrastructure.network_weight = 0"):
        greenmec.baseline("milp-1w", scenario)
    older = replace(bidding.METHOD, knows_infrastructure=False)
    with pytest.raises(InputError, match=remedies):
        refuse_departures(("server_hz", "active", "idle_w"), older, scenario)
    reported = scenario.replace({"infrastructure.network_weight": 0})
    without = with_stations("x,y\n0,0\n")
    assert in_memory(reported, method="pricing").energy_j == pytest.approx(
        in_memory(without, method="pricing").energy_j
    )


def test_the_template_turns_it_on_with_one_line(tmp_path):
    text = template().replace("# [infrastructure]", "[infrastructure]")
    scenario = Scenario.load(write(tmp_path / "scenario.toml", text))
    assert scenario.model_dump() == Scenario(infrastructure={}).model_dump()


def test_inspect_says_what_the_cells_use(with_stations):
    rows = "x,y,can_sleep,active\n0,0,yes,yes\n9,0,no,yes\n0,9,yes,no\n"
    scenario = with_stations(rows, infrastructure={"idle_w": 10, "sleep_w": 4})
    text = inspection(scenario, scenario.layout())
    assert "Active cells: 2 of 3, of which 1 can sleep" in text
    assert "700 mJ if no phone sends, and 1 J if all are awake" in text
    assert "adds 300 mJ or more" in text
