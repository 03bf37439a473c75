"""The tasks' delays and the course of the backlog, in a size that does not grow with the run."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import Result

_MOST_BLOCKS = 256
_FEWEST_PERIODS, _SIGMAS, _NEARLY = 8, 2.0, 0.9


@stored_as("delays")
@dataclass(frozen=True)
class Delays:
    tasks: dict[float, int] = field(default_factory=dict)  # by their delay, to three digits
    sum_s: float = 0.0

    @classmethod
    def of(cls, delay_s: Floats, tasks: Floats) -> Self:
        """With so many `tasks` at each delay."""
        counts: dict[float, int] = {}
        values, place = np.unique(delay_s, return_inverse=True)
        for value, count in zip(values.tolist(), np.bincount(place, tasks).tolist(), strict=True):
            rounded = float(f"{value:.3g}")
            counts[rounded] = counts.get(rounded, 0) + round(count)
        return cls(counts, total(delay_s * tasks))

    @classmethod
    def of_each(cls, *parts: Floats, tasks: int = 1) -> Self:
        delay_s = np.concatenate([np.zeros(0), *parts])
        return cls.of(delay_s, np.full(len(delay_s), float(tasks)))

    @classmethod
    def told_by(cls, result: Result) -> Self:
        return cls(dict(result.delays), (result.mean_delay_s or 0.0) * (result.completed or 0))

    def __add__(self, other: "Delays") -> "Delays":
        more = {delay: self.tasks.get(delay, 0) + count for delay, count in other.tasks.items()}
        return Delays(self.tasks | more, self.sum_s + other.sum_s)

    def keys(self) -> dict[str, Any]:
        """Of a `Result`."""
        pairs, count = sorted(self.tasks.items()), sum(self.tasks.values())
        keys = {"format": 4, "completed": count, "delays": pairs}
        if not count:
            return keys
        so_far = np.cumsum([tasks for _, tasks in pairs])
        p95 = pairs[np.searchsorted(20 * so_far, 19 * count)][0]
        return keys | {"mean_delay_s": self.sum_s / count, "p95_delay_s": p95}


def with_delays(settings: Shared, result: Result) -> Result:
    """Under a price on time, where each task's delay is when its row finishes."""
    if not settings.prices_time:
        return result
    finish_s = np.array([vars(row)["finish_s"] for row in result.allocation])
    return result.model_copy(update=Delays.of_each(finish_s).keys())


@stored_as("backlog-course")
@dataclass(frozen=True)
class Course:
    """The backlog at the periods' ends, added up in blocks that double as the run goes on."""

    sums: tuple[float, ...] = ()
    width: int = 1  # of a block, in periods; the last may have fewer
    periods: int = 0
    last: float = 0.0
    squared_steps: float = 0.0  # from each period's to the next

    def plus(self, bits: float) -> "Course":
        sums, width = self.sums, self.width
        if self.periods == _MOST_BLOCKS * width:
            sums, width = tuple(map(sum, zip(sums[::2], sums[1::2], strict=True))), 2 * width
        sums = (*sums[:-1], sums[-1] + bits) if self.periods % width else (*sums, bits)
        squares = self.squared_steps + (bits - self.last) ** 2
        return Course(sums, width, self.periods + 1, bits, squares)

    def keys(self) -> dict[str, Any]:
        """Of a `Result`."""
        ends = np.minimum(self.width * np.arange(1, len(self.sums) + 1), self.periods)
        means = np.array(self.sums) / np.diff(ends, prepend=0)
        return {
            "mean_backlog_bits": sum(self.sums) / self.periods,
            "backlog_course": list(zip(ends.tolist(), means.tolist(), strict=True)),
            "backlog_grows": self._grows(means),
        }

    def _grows(self, means: Floats) -> bool:
        """Near the network's capacity a backlog wanders far, so it must outrun a random walk."""
        if self.periods < _FEWEST_PERIODS:
            return False
        third, fourth = (part.mean() for part in np.array_split(means, 4)[2:])
        variance = max(self.squared_steps / self.periods - (self.last / self.periods) ** 2, 0.0)
        outruns = any(
            self.last - means[int((1 - part) * len(means))]
            > _SIGMAS * math.sqrt(variance * part * self.periods)
            for part in (0.25, 0.75)
        )
        return outruns and bool(third < _NEARLY * fourth and self.last > _NEARLY * means.max())
