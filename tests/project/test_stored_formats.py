"""What users have stored must open whole in every release. Never regenerate tests/stored/."""

import shutil

import pytest
from support import ROOT, in_memory

import greenmec
from greenmec.agents.loading.pickles import MADE_WITH
from greenmec.agents.roles.bundle import Bundle
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay
from greenmec.launcher.folder import places
from greenmec.launcher.folder.status import of_folder
from greenmec.launcher.hosts.run import Placement
from greenmec.launcher.swarm.stack import Stack

RUNS = sorted(ROOT.glob("tests/stored/format-*"))
INTERRUPTED = [
    ROOT / f"tests/stored/interrupted-{version}-{method}"
    for version in (1, 2)
    for method in ("admm", "pricing")
]


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: path.name)
def test_a_stored_run_opens_whole(stored, tmp_path):
    result = greenmec.load_result(stored)
    assert len(result.history) == result.iterations > 0 and len(result.allocation) == 2
    assert greenmec.check(stored / "scenario.toml", result) == []
    assert in_memory(stored / "scenario.toml").energy_j == pytest.approx(result.energy_j)

    messages = list(greenmec.trace_messages(stored))
    assert len(messages) == result.messages and all(message["payload"] for message in messages)
    assert greenmec.trace_stats(stored)["bytes"] == result.bytes
    assert "Café" in greenmec.report(shutil.copytree(stored, tmp_path / "run")).read_text("utf-8")

    operator, provider = (Bundle.load(next(stored.glob(f"bundles/{r}-*"))) for r in ("mvno", "inp"))
    assert operator.data.links.gain.tolist() == [1e-3, 1e-5, 2e-4]
    assert provider.data.sites.ids == ["007", "=B"]


@pytest.mark.parametrize("stored", RUNS, ids=lambda path: path.name)
def test_a_stored_run_replays_byte_for_byte(stored):
    traces = Traces(stored)
    # The others use NumPy's log and exp, whose last bit depends on the CPU.
    exact = ["coordinator", "datacenter"]
    if traces.header["method"] == "admm":
        exact.append("inp-p")
    for agent in exact:
        verdict = replay(traces, Bundle.load(stored / "bundles" / agent))
        assert verdict.complete and verdict.confirmed, verdict


@pytest.mark.parametrize("stored", INTERRUPTED, ids=lambda path: path.name)
def test_an_interrupted_run_goes_on_from_its_checkpoints(stored, tmp_path):
    resumed = greenmec.resume(shutil.copytree(stored, tmp_path / "run"), network="memory")
    assert "resuming after iteration" in (resumed.folder / "logs/mvno-1.log").read_text()
    assert resumed.energy_j == pytest.approx(in_memory(stored / "scenario.toml").energy_j)


def test_a_stored_run_with_arrivals_is_diagnosed_and_replays(tmp_path):
    """Its clocks were skewed, frames into mvno-2 took 50 ms, and inp-1 was paused and killed."""
    stored = ROOT / "tests/stored/arrivals-3"
    stats, traces = greenmec.trace_stats(stored), Traces(stored)
    assert (stats["bottleneck"], stats["cause"]) == ("mvno-2", "links")
    for link in stats["latency"]:
        assert link["round_trip_s"] == pytest.approx(0.05 * ("mvno-2" in link["ends"]), abs=0.002)
    assert {"busy", "pause", "unsent", "restart"} < {r.event for r in traces.records("inp-1")}
    for agent in ("coordinator", "datacenter", "inp-1"):
        verdict = replay(traces, Bundle.load(stored / "bundles" / agent))
        assert verdict.complete and verdict.confirmed, verdict
    report = greenmec.report(shutil.copytree(stored, tmp_path / "run")).read_text("utf-8")
    assert "The links of mvno-2 held up the run" in report


def test_stored_places_open():
    found = places.load(ROOT / "tests/stored/format-2-admm", ["mvno-cafe-8518bf13", "inp-p"])
    assert found.stations.ids == ["007", "=B"] and found.uplink_s == 0.1
    assert found.ues.positions.tolist() == [[0, 0], [9, 9]]


@pytest.mark.parametrize(
    "stored", sorted(ROOT.glob("tests/stored/periods-*")), ids=lambda path: path.name
)
def test_a_stored_run_of_several_periods_opens_replays_and_repeats(stored, tmp_path):
    result, traces = greenmec.load_result(stored), Traces(stored)
    assert [period.ues for period in result.by_period] == [2, 1, 0, 2]
    assert greenmec.check(stored, result) == []
    assert len(list(greenmec.trace_messages(stored))) == result.messages
    energies = [
        [period.energy_j for period in run.by_period] for run in (in_memory(stored), result)
    ]
    assert energies[0] == pytest.approx(energies[1])
    for agent in ("coordinator", "datacenter"):
        assert replay(traces, Bundle.load(stored / "bundles" / agent)).complete
    # The MVNO's last bits depend on the CPU, but it must get past its first period's opening.
    assert replay(traces, Bundle.load(stored / "bundles/mvno-1")).confirmed >= 2
    assert "Period 4 of 4" in greenmec.report(shutil.copytree(stored, tmp_path / "run")).read_text()


@pytest.mark.parametrize("kind", ["2-file", "2-object", "3-object"])
def test_a_stored_run_of_a_users_method_opens_replays_and_repeats(kind):
    """The last refers to two scenarios, whose classes have since moved."""
    stored = ROOT / f"tests/stored/own-{kind}"
    result = greenmec.load_result(stored)
    assert greenmec.check(stored, result) == []
    assert len(list(greenmec.trace_messages(stored))) == result.messages
    if "object" in kind and MADE_WITH not in (stored / "inputs/Operator.pickle").read_text():
        pytest.skip("an object runs only with the versions that packed it")
    assert in_memory(stored).energy_j == pytest.approx(result.energy_j)
    verdict = replay(Traces(stored), Bundle.load(stored / "bundles/inp-1"))
    assert verdict.complete and verdict.confirmed


def test_stored_notes_on_where_a_run_is_open():
    stored = ROOT / "tests/stored/notes-1"
    assert Placement.load(stored).hosts["coordinator"].address == "127.0.0.1:7100"
    assert Stack.load(stored).services["mvno-1"] == "mvno-1"
    assert of_folder(stored)["agents"]["coordinator"]["state"] == "ended: converged"
