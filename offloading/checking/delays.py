"""The part of the check that is about delays: how many tasks are done, and after how long."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate

from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.results.result import Result

MERGING = 0.1  # of a long queue's tasks and of its age, the most that merging them may blur
_THREE_DIGITS = 0.006


class Tally:
    """Of the tasks that are done. Its size does not grow with their number."""

    def __init__(self, delays_s: Iterable[float] = ()) -> None:
        self._tasks, self._sum_s = Counter[float](), 0.0
        self.merged, self.oldest_s = 0, 0.0  # the tasks of queues that are merged, and their age
        self.add(delays_s)

    def add(self, delays_s: Iterable[float]) -> None:
        for delay_s in delays_s:
            self._tasks[float(f"{delay_s:.4g}")] += 1
            self._sum_s += delay_s

    def breaches(self, result: Result) -> Iterator[str]:
        count, spare = self._tasks.total(), math.ceil(MERGING * self.merged)
        if result.completed is None or abs(result.completed - count) > spare:
            yield f"(delay) completed is {result.completed}, and the rows come to {count}"
            return
        if result.delays and sum(tasks for _, tasks in result.delays) != result.completed:
            yield "(delay) delays does not hold each task that is done"
        if not (count and result.completed):
            return
        delays_s, mean_s = sorted(self._tasks), self._sum_s / count
        so_far = list(accumulate(self._tasks[delay_s] for delay_s in delays_s))

        def at(rank: int) -> float:
            return 0.0 if rank < 1 else [*delays_s, math.inf][bisect_left(so_far, rank)]

        rank, blur_s = -(-19 * count // 20), MERGING * self.oldest_s
        slack_s = TOLERANCE * mean_s + blur_s + spare / count * max(self.oldest_s, delays_s[-1])
        if result.mean_delay_s is None or not abs(result.mean_delay_s - mean_s) <= slack_s:
            yield f"(delay) mean_delay_s is {result.mean_delay_s}, and the rows come to {mean_s}"
        least_s = at(rank - spare) * (1 - _THREE_DIGITS) - blur_s
        most_s = at(rank + spare) * (1 + _THREE_DIGITS) + blur_s
        if result.p95_delay_s is None or not least_s <= result.p95_delay_s <= most_s:
            yield f"(delay) p95_delay_s is {result.p95_delay_s}, and the rows come to {at(rank)}"
