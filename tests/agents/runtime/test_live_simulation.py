"""Seeded fault schedules of live runs, and that they would catch a fault."""

from collections import Counter

import live_simulation
import pytest
from live_simulation import Case, LiveNetwork, scenario, simulate
from support.seeds import first

from greenmec.agents.methods.bidding.time_market import TimeBuyer
from greenmec.agents.runtime.live import ledger
from greenmec.agents.runtime.live.party import LiveParty
from greenmec.agents.runtime.live.publisher import Publisher
from greenmec.offloading.solvers.local_market import LocalMarket


def test_24_schedules_break_no_rule():
    counts = sum(map(simulate, range(24)), Counter())
    assert counts["periods allocated without a party"] and counts["messages replayed"], counts


@pytest.mark.slow
@pytest.mark.parametrize("schedules", first(1, [50, 200]))
def test_more_break_none_and_have_every_kind_of_fault(schedules):
    counts = sum(map(simulate, range(24, 24 + schedules)), Counter())
    assert len(counts) >= 24 and counts["late periods"] < counts["periods"] / 2, counts


def test_a_schedule_replays_exactly():
    assert simulate(11) == simulate(11)


def test_it_catches_an_mvno_that_keeps_the_last_periods_grants(monkeypatch):
    kept, mixed = {}, TimeBuyer.mixed
    monkeypatch.setattr(
        TimeBuyer, "mixed", lambda self, *rungs: kept.setdefault("first", mixed(self, *rungs))
    )
    changes = {"periods.count": 4, "topology.mvnos": 1, "topology.ues_per_mvno": 6}
    with pytest.raises(AssertionError, match="uses time that was not granted"):
        LiveNetwork(Case(scenario(changes))).checked()


def test_it_catches_an_overbooked_cell_that_the_coordinator_lets_through(monkeypatch):
    settle = LocalMarket.settle
    monkeypatch.setattr(LocalMarket, "settle", lambda *arguments: 0.05 + settle(*arguments))
    monkeypatch.setattr(ledger, "_refuse_overbooking", lambda *_: None)
    with pytest.raises(AssertionError, match="period 1 overbooks a cell"):
        LiveNetwork(Case(scenario({"periods.count": 1}))).checked()


def test_it_catches_a_period_that_is_granted_again_after_restarts(monkeypatch):
    def run():
        network = LiveNetwork(Case(scenario({"periods.count": 2, "periods.interval_s": 1})))
        for name in network.bundles:
            network.during(2.0055, network.kill, name, 0.01)
        network.checked()

    run()
    monkeypatch.setattr(Publisher, "given_up", property(lambda _: 0, lambda *_: None), False)
    with pytest.raises(AssertionError, match="grants period 2 twice"):
        run()


def test_it_catches_a_party_that_never_comes_back(monkeypatch):
    network = LiveNetwork(Case(scenario({})))
    network.during(2.5, network.kill, "inp-1", 0.1)
    network.during(2.5, monkeypatch.setattr, LiveParty, "_on_hello", lambda *_: None)
    network.checked()
    with pytest.raises(AssertionError, match=r"\['inp-1'\] are absent in the end"):
        live_simulation.check_return(network)
