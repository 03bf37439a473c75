"""When each period of a live run opens, and how long it has."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from greenmec.agents.periods import feed
from greenmec.agents.periods.live import Fed
from greenmec.offloading.model.settings import Schedule

# A period closes this share of its interval early, which leaves time to publish it.
_MARGIN, _MOST_MARGIN_S = 0.1, 0.05


class Slot(NamedTuple):
    """In Unix time, which outlives a restart."""

    opens_at: float
    budget_s: float
    tasks: dict[str, Any] = {}  # noqa: RUF012 (if a program feeds it: each MVNO's, as it would tell)

    @property
    def closes_at(self) -> float:
        """A little early, so that the result is out in time even if the coordinator wakes late."""
        return self.ends_at - min(_MARGIN * self.budget_s, _MOST_MARGIN_S)

    @property
    def ends_at(self) -> float:
        return self.opens_at + self.budget_s


@dataclass
class Timetable:
    """Each opening is counted from the first, so no delay adds up."""

    began_at: float | None = None
    fed_bytes: int = 0  # of the coordinator's feed, up to the next period
    # What turns the steady clock into Unix time. It holds until the machine is booted again.
    to_unix_s: float = 0.0
    boot: str = ""

    def slot(self, period: int, schedule: Schedule, fed: Fed) -> Slot | None:
        """None while the program has yet to feed the next period, or after the last."""
        if not schedule.fed:
            opens_at = (self.began_at or 0.0) + (period - 1) * schedule.interval_s
            return Slot(opens_at, schedule.interval_s) if period <= schedule.count else None
        if not (record := fed(self.fed_bytes)) or record == feed.END:
            return None
        fed_at, budget_s, tasks = feed.unpack_budget(record)
        # The first step also waits for the agents to start, which its budget is not for.
        return Slot(max(fed_at + self.to_unix_s, self.began_at or 0.0), budget_s, tasks)

    def missed(self, period: int, slot: Slot, schedule: Schedule, now: float) -> int:
        """How many, from this one on, have too little time left to tell who is there."""
        overdue = (now - slot.opens_at) / slot.budget_s - 0.5
        return min(max(math.ceil(overdue), 0), 1 if schedule.fed else schedule.count - period + 1)

    def is_over(self, period: int, schedule: Schedule, fed: Fed) -> bool:
        return fed(self.fed_bytes) == feed.END if schedule.fed else period > schedule.count

    def pass_a_period(self, schedule: Schedule, fed: Fed) -> None:
        if schedule.fed:
            self.fed_bytes += len(fed(self.fed_bytes) or b"")

    def resumed_from(self, saved: dict[str, Any], schedule: Schedule) -> "Timetable":
        """Only after a boot does it go by the wall clock, which may have been set."""
        earlier = Timetable(**saved)
        if schedule.fed or (self.boot and self.boot == earlier.boot):
            return earlier
        return replace(earlier, to_unix_s=self.to_unix_s, boot=self.boot)

    def snapshot(self) -> dict[str, Any]:
        return dict(vars(self))
