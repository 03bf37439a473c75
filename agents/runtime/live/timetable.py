"""When each period of a live run opens, and how long it has."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from greenmec.agents.periods import feed
from greenmec.agents.periods.live import Fed
from greenmec.offloading.model.settings import Schedule

_MARGIN, _MOST_MARGIN_S = 0.1, 0.05


class Slot(NamedTuple):
    """In Unix time, which outlives a restart."""

    opens_at: float
    budget_s: float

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

    def slot(self, period: int, schedule: Schedule, fed: Fed) -> Slot | None:
        """Of the next period. None while the program has yet to feed it, or after the last."""
        if not schedule.fed:
            opens_at = (self.began_at or 0.0) + (period - 1) * schedule.interval_s
            return Slot(opens_at, schedule.interval_s) if period <= schedule.count else None
        if not (record := fed(self.fed_bytes)) or record == feed.END:
            return None
        fed_at, budget_s = feed.unpack_budget(record)
        # The first step also waits for the agents to start, which its budget is not for.
        return Slot(max(fed_at, self.began_at or 0.0), budget_s)

    def is_over(self, period: int, schedule: Schedule, fed: Fed) -> bool:
        return fed(self.fed_bytes) == feed.END if schedule.fed else period > schedule.count

    def pass_a_period(self, schedule: Schedule, fed: Fed) -> None:
        if schedule.fed:
            self.fed_bytes += len(fed(self.fed_bytes) or b"")

    def snapshot(self) -> dict[str, Any]:
        return dict(vars(self))
