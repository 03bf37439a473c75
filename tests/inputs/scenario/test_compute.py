"""The table [compute], from the scenario to the bundles and back from the run folder."""

import numpy as np
import pytest
from support import ROOT, in_memory, write

import greenmec
from greenmec import InputError, Scenario
from greenmec.agents.periods import feed
from greenmec.agents.roles.bundle import MANIFEST, Bundle
from greenmec.inputs.scenario.compute import Compute, Infrastructure
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.inputs.scenario.template import template
from greenmec.launcher.folder.feeding import Feeder
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.hosts.deploy import own_bundle
from greenmec.launcher.hosts.hosts_file import Host
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.parameters import DEVICE_KEYS, QUEUE_KEYS, SERVER_KEYS
from greenmec.offloading.periods.timeline import Motion, Timeline

TABLE = {"deadline_s": "40 ms", "cpu_hz": ["1 GHz", "2 GHz"], "server_hz": "7 GHz"}
STATIONS = "id,inp,period,x,y,server_ghz\ns,p,3,0,0,2\nt,q,1,90,0,\ns,p,1,0,0,4\nt,q,2,,,inf\n"
UES = {
    "fixed": "id,mvno,x,y,deadline_ms,splittable\na,m,5,5,20,no\nb,n,80,5,,\n",
    "periods": "id,mvno,period,x,y,deadline_ms\n"
    "a,m,1,5,5,20\nb,n,1,80,5,\nb,n,2,80,5,10\na,m,3,5,5,\nb,n,3,80,5,30\nb,n,4,80,5,5\n",
    "trace": "id,mvno,time,x,y,deadline_ms\n"
    "a,m,0,5,5,20\na,m,2,9,5,\nb,n,0,80,5,\nb,n,1,80,6,10\nb,n,2,80,7,30\n",
}


def from_files(tmp_path, kind, **changes):
    key = "mobility.trace" if kind == "trace" else "topology.ues"
    files = {key: write(tmp_path / "u.csv", UES[kind])}
    files["topology.stations"] = write(tmp_path / "s.csv", STATIONS)
    return Scenario(compute=TABLE, task={"min_throughput_bits": 0}).replace(files | changes)


def values_in(layout):
    """By key and id. NaN would not equal itself."""
    return {
        (key, name): str(value)
        for sites in (layout.every_ue, layout.stations)
        for key, column in sites.specs.items()
        for name, value in zip(sites.ids, column, strict=True)
    }


def by_period(world):
    layouts = [world] if isinstance(world, Layout) else [inputs.layout for inputs in world]
    return [values_in(layout) for layout in layouts]


def test_the_table_has_every_key_of_the_model():
    keys = *Compute.model_fields, *Infrastructure.model_fields, *QUEUE_KEYS
    assert sorted(keys) == sorted(DEVICE_KEYS + SERVER_KEYS)


def test_any_key_turns_it_on_and_makes_bidding_the_default():
    plain = Scenario()
    assert (plain.compute, plain.shared().compute, plain.algorithm.method) == (None, None, "admm")
    assert Scenario(compute={}).shared().compute == "as-paper"
    on = plain.replace({"seed": 2}).replace({"compute.cpu_hz": "2 GHz"})
    assert (on.shared().compute, on.algorithm.method) == ("departs", "bidding")
    assert on == plain.replace({"seed": 2}).replace({"compute.cpu_hz": 2e9})
    assert on.replace({"compute.cpu_hz": "inf"}).shared().compute == "as-paper"
    assert on.with_code("mine", None).replace({"seed": 3}).algorithm.method == "mine"
    assert len({plain.fingerprint(), on.fingerprint(), Scenario(compute={}).fingerprint()}) == 3


def test_a_range_is_drawn_by_seed_key_and_id():
    scenario = Scenario(compute={"cpu_hz": [1e9, 2e9], "cycles_per_bit": [1e2, 2e2]})
    speed, cycles = (scenario.layout().ues.specs[key] for key in ("cpu_hz", "cycles_per_bit"))
    assert 1e9 < speed.min() < 1.2e9 and 1.8e9 < speed.max() < 2e9
    assert abs(np.corrcoef(speed, cycles)[0, 1]) < 0.4
    fewer = scenario.replace({"topology.ues_per_mvno": 2}).layout()
    assert fewer.ues.specs["cpu_hz"].tolist() == speed[:6].tolist()
    assert scenario.replace({"seed": 2}).layout().ues.specs["cpu_hz"][0] != speed[0]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"deadline": 0.01}, "did you mean compute.deadline_s"),
        ({"deadline_s": ["10 ms", "80 ms"]}, "compute.deadline_s: 80 ms is above radio.uplink_s"),
        ({"cpu_hz": "2 ms"}, "compute.cpu_hz: '2 ms' is a time"),
        ({"server_hz": 5}, "compute.server_hz: is 5, but should be from"),
        ({"server_hz": [1e9, np.inf]}, "two finite numbers"),
        ({"deadline_s": "[20 ms, 40 ms]"}, "needs quotes"),
        ({"kappa": np.nan}, "compute.kappa"),
        ({"kappa": 10**400}, "compute.kappa"),
        ({"energy_weight": True}, "should be a number"),
        ({"splittable": "half"}, "compute.splittable: should be a valid boolean"),
        ({"power_min_w": [0.1, 0.3], "power_max_w": [0.2, 1]}, "overlap"),
        ({"power_max_w": "23 dBm"}, r"radio.power_min_w \(0.6 W\) is above compute.power_max_w"),
        (3, "compute: should be a table"),
    ],
)
def test_impossible_values_are_refused(table, words):
    with pytest.raises(InputError, match=words):
        Scenario(compute=table).layout()


def test_arrays_give_values_as_columns_do():
    gains, devices = np.full((2, 1), 1e-4), {"deadline_s": ["20 ms", None], "splittable": False}
    scenario = Scenario.from_gains(gains, devices=devices, servers={"server_hz": np.array([5e9])})
    layout = scenario.replace({"compute.deadline_s": 0.03}).layout()
    assert layout.ues.specs["deadline_s"].tolist() == [0.02, 0.03]
    assert scenario.departures() == ("deadline_s", "splittable", "server_hz")
    assert scenario.fingerprint() != Scenario.from_gains(gains, devices=devices).fingerprint()
    for bad, words in [
        ({"cpu": 1e9}, "did you mean cpu_hz"),
        ({"cpu_hz": [1e9] * 3}, "one value or 2"),
        ({"cpu_hz": [1e9, -1]}, r"devices\['cpu_hz'\]\[1\]"),
        ({"deadline_s": [0.01, 1]}, "UE '2'.*radio.uplink_s"),
    ]:
        with pytest.raises(InputError, match=words):
            Scenario.from_gains(gains, devices=bad).layout()


def test_a_method_that_knows_nothing_of_it_refuses_a_departure_in_any_period(tmp_path):
    rows = "id,period,x,y,kappa\na,1,0,0,0\na,2,0,0,{}\n"
    path = write(tmp_path / "u.csv", rows.format(0))
    scenario = Scenario(compute={}, topology={"ues": path}, algorithm={"method": "pricing"})
    plan = Plan.of(scenario)
    assert plan.settings.compute == plan.world.settings.compute == "as-paper"
    write(path, rows.format(1e-28))
    with pytest.raises(InputError, match=r"pricing .* kappa departs .* --method bidding"):
        Plan.of(scenario)


@pytest.mark.parametrize(
    ("kind", "of_a", "of_b"),
    [
        ("fixed", ["0.02"] * 3, ["0.04"] * 3),
        ("periods", ["0.02", None, "0.04", None], ["0.04", "0.01", "0.03", "0.005"]),
        ("trace", ["0.02", "0.02", "0.04"], ["0.04", "0.01", "0.03"]),
    ],
)
def test_each_period_has_the_values_of_its_rows(tmp_path, kind, of_a, of_b):
    periods = by_period(from_files(tmp_path, kind).world())
    assert [values.get(("deadline_s", "a")) for values in periods] == of_a
    assert [values["deadline_s", "b"] for values in periods] == of_b
    servers = [[float(values["server_hz", sbs]) for sbs in "st"] for values in periods[:3]]
    assert servers == [[4e9, 7e9], [4e9, np.inf], [2e9, np.inf]]
    assert len({values["cpu_hz", "b"] for values in periods}) == 1


def test_a_ue_without_a_link_is_accounted_for_with_its_own_values(tmp_path):
    files = {
        "ues": write(tmp_path / "u.csv", "id,period,cpu_ghz\na,1,inf\nb,1,1\n"),
        "gains": write(tmp_path / "g.csv", "ue,sbs,gain,period\na,s,1e-4,1\nb,s,0,1\n"),
    }
    alone = Scenario(compute={}, topology=files).layout().unlinked
    assert (alone.ues.ids, alone.account.bill.missed) == (["b"], 1)


@pytest.mark.parametrize("kind", UES)
def test_each_bundle_has_its_owners_values_only(tmp_path, kind):
    plan = Plan.of(from_files(tmp_path, kind, **{"algorithm.method": "bidding"}))
    for bundle in plan.bundles():
        bundle.save(tmp_path / bundle.name)
        text = (tmp_path / bundle.name / MANIFEST).read_text()
        assert 'compute = "departs"' in text and "cpu_hz" not in text and "server_hz" not in text
    mvno, inp = (Bundle.load(tmp_path / name).data for name in ("mvno-n", "inp-q"))
    assert mvno.trajectory.servers is None and inp.trajectory.devices is None
    own = Timeline(plan.settings, mvno.sites, mvno.bits, plan.world.stations, mvno.trajectory)
    for period, (whole, inputs) in enumerate(zip(by_period(plan.world), own, strict=True), 1):
        seen = Layout(inputs.layout.ues, mvno.bits, inp.sites_in(period), inputs.layout.links)
        assert values_in(seen) == {at: value for at, value in whole.items() if at[1] in "bt"}


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("kind", UES)
def test_the_resolved_scenario_is_the_same_and_can_still_be_changed(tmp_path, kind, count):
    scenario = from_files(tmp_path, kind, **{"periods.count": count})
    save_resolved(scenario, scenario.world(), tmp_path / "run")
    again = Scenario.load(tmp_path / "run")
    for changes in ({}, {"compute.deadline_s": 0.02, "compute.server_hz": [1e9, 2e9]}):
        one, other = scenario.replace(changes), again.replace(changes)
        assert by_period(one.world()) == by_period(other.world())
        assert one.shared() == other.shared()


@pytest.mark.parametrize("kind", UES)
def test_fed_periods_keep_the_last_values_and_their_files_say_so(tmp_path, kind):
    scenario = from_files(tmp_path, kind, **{"periods.count": 2})
    feeder, storage = Feeder(scenario), FolderStorage(tmp_path / "run")
    plan = feeder.plan
    save_resolved(plan.scenario, plan.world, storage.folder)
    steps = [feeder.feed(storage, np.full((2, 2), 1e-4), 1e6).layout for _ in range(4)]
    periods = [values_in(layout) for layout in steps]
    assert periods[0] == by_period(scenario.world())[0]
    assert periods[0] != periods[1] == periods[2] == periods[3]
    assert by_period(Scenario.load(storage.folder).world()) == periods
    data, motion = plan.data["mvno-n"], Motion()
    own = Timeline(plan.settings, data.sites, data.bits, plan.world.stations, data.trajectory)
    fed = feed.unpack(feed.record_at(storage, "mvno-n", 0))
    for whole in periods:
        layout, _, motion = own.inputs(motion, *fed)
        assert values_in(layout)["deadline_s", "b"] == whole["deadline_s", "b"]


def test_parties_with_their_own_files_agree_without_seeing_each_others(tmp_path):
    names = ["coordinator", "datacenter", "mvno-m", "inp-p"]
    hosts = dict.fromkeys(names, Host(address="127.0.0.1:1"))
    files = {
        "ues": write(tmp_path / "u.csv", "id,x,y,deadline_ms\na,0,0,20\n"),
        "stations": write(tmp_path / "s.csv", "id,x,y\ns,9,9\n"),
    }
    table = {"cycles_per_bit": [50, 90]}
    scenario = Scenario(compute=table, topology=files, network={"encrypt": False})
    bundles = [own_bundle(name, scenario, hosts, "joint", None) for name in names]
    assert {bundle.settings.compute for bundle in bundles} == {"departs"}
    assert bundles[2].data.sites.specs == scenario.layout().ues.specs
    paper = scenario.replace({"algorithm.method": "admm"})
    assert own_bundle("inp-p", paper, hosts, "joint", None).settings.compute == "as-paper"
    with pytest.raises(InputError, match="deadline_s departs"):
        own_bundle("mvno-m", paper, hosts, "joint", None)


def test_the_template_turns_it_on_with_one_line(tmp_path):
    path = write(tmp_path / "scenario.toml", template().replace("# [compute]", "[compute]"))
    assert Scenario.load(path).model_dump() == Scenario(compute={}).model_dump()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["preset", "example"])
def test_in_the_preset_and_the_example_offloading_saves_deadlines(tmp_path, source):
    path = write(tmp_path / "scenario.toml", template("edge"))
    path = path if source == "preset" else ROOT / "examples/mixed-devices"
    result = in_memory(path)
    assert result.no_offloading_missed >= 10 and result.missed <= 2


@pytest.mark.slow
def test_a_session_and_a_run_of_its_folder_give_the_same_bits(tmp_path):
    scenario = from_files(tmp_path, "periods", **{"task.bits": 1e6})
    with greenmec.Session(scenario, out=tmp_path / "run") as session:
        costs = [session.step().cost_j for _ in range(4)]
        costs.append(session.step(np.full((2, 2), 1e-4)).cost_j)
    again = in_memory(tmp_path / "run")
    assert len(set(costs)) > 3
    assert (again.cost_j, again.energy_j) == (session.result.cost_j, session.result.energy_j)
