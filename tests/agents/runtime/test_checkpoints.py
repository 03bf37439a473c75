"""A checkpoint holds what changes, and takes a bounded share of the time."""

import numpy as np
import pytest

from greenmec import InputError
from greenmec.agents.runtime.fixed_state import FixedState
from greenmec.agents.runtime.save_schedule import SaveSchedule
from greenmec.offloading.basics.storage import MemoryStorage


def test_large_state_is_written_once_until_it_changes_also_across_a_restart():
    storage, links, price = MemoryStorage(), np.arange(100_000.0), np.zeros(100_000)
    fixed = FixedState(storage, "mvno-1")
    assert fixed.split({"links": links, "price": price, "round": 1}) == (
        {"round": 1},
        ["links", "price"],
    )
    price[7] = 1
    changing, names = fixed.split({"links": links, "price": price})
    assert list(changing) == ["price"] and names == ["links"]

    restarted = FixedState(storage, "mvno-1")
    assert restarted.load(names)["links"].tobytes() == links.tobytes()
    assert restarted.split({"links": links, "price": price})[1] == ["links"]


def test_missing_fixed_state_is_an_error():
    with pytest.raises(InputError, match="damaged"):
        FixedState(MemoryStorage(), "mvno-1").load(["links"])


@pytest.mark.parametrize("cost_s", [0.001, 0.5, 30])
def test_saving_takes_at_most_a_fiftieth_of_a_long_run(cost_s):
    schedule, now, saves = SaveSchedule(2.0, 0.0), 0.0, 0
    while now < 50_000:
        now += 1
        if schedule.is_due(now, 0):
            schedule.saved(now, now := now + cost_s, 1000)
            saves += 1
    assert saves > 10 and (saves - 1) * cost_s <= 0.02 * now
