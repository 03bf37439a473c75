"""Seeded fault schedules, and that they would catch a fault."""

from collections import Counter

import fault_simulation
import pytest

from greenmec.protocol.delivery.stream import Stream

pytestmark = pytest.mark.slow


def test_200_fault_schedules_end_as_the_clean_run():
    faults = sum(map(fault_simulation.simulate, range(200)), Counter())
    assert len(faults) == 9 and min(faults.values()) >= 10, faults


def test_a_schedule_replays_exactly():
    assert fault_simulation.simulate(11) == fault_simulation.simulate(11) != Counter()


def test_the_simulation_catches_a_sender_that_forgets_too_soon(monkeypatch):
    discard = Stream.discard_through
    monkeypatch.setattr(Stream, "discard_through", lambda self, _: discard(self, self.sent))
    with pytest.raises(AssertionError):
        for seed in range(20):
            fault_simulation.simulate(seed)
