import pytest
from support import in_memory

from greenmec import Result, Scenario
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.summary import summary

BECAUSE, OLD_ADVICE = "wide because of interference", "subset_links"


def text(energy_j=2.0, rise_db=20.0, **keys):
    usual = {"status": "converged", "method": "bidding", "seed": 1, "channels": 1, "plan": "priced"}
    usual |= {"lower_bound_j": 1.0, "gap": energy_j - 1, "throughput_bits": 1e6, "stations": 2}
    rises = {"mean_rise_db": rise_db, "max_rise_db": rise_db}
    return summary(Result(energy_j=energy_j, **usual | rises | keys))


def blind(planned_j, **keys):
    return text(plan="ignore", planned_energy_j=planned_j, planned_throughput_bits=4e6, **keys)


@pytest.mark.parametrize(
    ("said", "has", "lacks"),
    [
        (text(level_bound_j=1.99), [BECAUSE, "proves nothing of the optimum"], [OLD_ADVICE]),
        (text(level_bound_j=1.5), ["interference widens"], [BECAUSE]),
        (text(level_bound_j=1.01), ["may widen"], [BECAUSE]),
        (text(level_bound_j=1.0), ["may widen"], ["Level bound"]),
        (text(), ["may widen"], [BECAUSE, "Level bound", OLD_ADVICE]),
        (text(energy_j=1.01), ["20.0 dB"], ["wide"]),
        (text(rise_db=0.0), ["may widen"], [OLD_ADVICE]),
        (
            text(rise_db=0.0, channels=2),
            ["no cell with senders hears", OLD_ADVICE],
            ["widen", BECAUSE],
        ),
        (blind(1.01), [BECAUSE, "4 Mbit offloaded", "(25.0%)", "--method bidding"], [OLD_ADVICE]),
        (blind(1.99, rise_db=0.01), ["under 0.1 dB", OLD_ADVICE], ["widen", BECAUSE]),
        (text(status="floor_not_met", rise_db=0.0), ["more channels"], ["Proven gap"]),
    ],
    ids=range(11),
)
def test_it_blames_interference_only_as_far_as_the_figures_do(said, has, lacks):
    assert all(words in said for words in has) and not any(words in said for words in lacks)


PAIR = Scenario.from_gains(
    [[1e-4, 1e-6], [1e-6, 1e-4]], task={"min_throughput_bits": 0}, interference={}
)


@pytest.mark.parametrize(
    ("cap", "lacking"), [(2, "finish the search or to prove a bound"), (40, "finish the search")]
)
def test_a_run_that_stops_for_its_cap_names_that_and_what_it_lacks(cap, lacking):
    result = in_memory(PAIR.replace({"algorithm.max_iterations": cap}), method="bidding")
    assert result.reason == f"a cap of {cap} iterations left no room to {lacking}"


def test_only_a_blind_plan_keeps_the_search_of_format_3():
    older = PAIR.replace({"algorithm.search": "format-3", "compute.server_hz": 1e10})
    assert "search of format 3" not in Plan.of(older).describe()
    assert (
        "search of format 3" in Plan.of(older.replace({"interference.plan": "ignore"})).describe()
    )
