"""The part of the check that [queues] adds. It keeps each UE's tasks itself, period by period."""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from greenmec.offloading.checking.delays import Tally
from greenmec.offloading.checking.tasks import TOLERANCE, Task, tasks
from greenmec.offloading.model.layout import Arrivals
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.assignments import QUEUED_FIELDS, QueuedAssignment
from greenmec.offloading.results.result import Result

_UNMERGED = 128  # tasks of one UE; a run may merge more than these
_MOST_KEPT = 2048  # of a longer queue only the bits are followed, so that memory stays level
_SUMS = {key: key for key in ("arrived_bits", "local_bits", "dropped_bits", "energy_j")}
_SUMS |= {"throughput_bits": "offloaded_bits", "backlog_bits": "backlog_bits"}


@dataclass(slots=True)
class _Queue:
    """One UE's. If it was met in mid-run, or has grown very long, its tasks are not known until it
    has been empty."""

    is_known: bool
    bits: float | None  # None before it is met
    born: deque[int] = field(default_factory=deque)
    sizes: deque[float] = field(default_factory=deque)
    begun: float = 0.0  # the bits of the oldest task that are served
    owed: list[tuple[int, float]] = field(default_factory=list)  # arrivals, not yet admitted
    largest: float = 0.0  # of its tasks, in bits; a billionth of one may be left undone
    longest: int = 0  # in tasks, since it was last empty
    energy_j: float = 0.0

    def admit(self, settings: Shared, period: int) -> list[float]:
        """Returns what is dropped of each task."""
        queues, schedule, dropped = settings.queues, settings.periods, []
        assert queues and schedule and self.bits is not None
        last = period - (queues.expire_s or math.inf) * (1 - TOLERANCE) / schedule.interval_s
        while self.born and self.born[0] <= last:
            self.born.popleft()
            dropped.append(self.sizes.popleft() - self.begun)
            self.begun = 0.0
        bits = self.bits - math.fsum(dropped) if self.born else 0.0
        for born, size in self.owed:
            if born <= last or bits + size > (queues.limit_bits or math.inf) * (1 + TOLERANCE):
                dropped.append(size)
            else:
                self.born.append(born)
                self.sizes.append(size)
                bits += size
        self.bits, self.longest = bits, max(self.longest, len(self.born))
        return dropped

    def forget(self) -> None:
        self.born, self.sizes = deque(), deque()
        self.is_known, self.begun, self.longest = False, 0.0, 0

    def serve(self, row: QueuedAssignment) -> Iterator[int]:
        """The period in which each task that is now done has arrived."""
        self.begun += row.offloaded_bits + row.local_bits if row.backlog_bits else math.inf
        while self.sizes and self.begun >= self.sizes[0] * (1 - TOLERANCE):
            self.begun -= self.sizes.popleft()
            yield self.born.popleft()
        if not self.sizes:
            self.begun, self.longest = 0.0, 0


class QueueAudit:
    """Give it a run's periods in order. After a gap it starts afresh from the rows."""

    faced: list[float]  # each UE's backlog in the last period, before service
    _first: int  # period, since the last gap
    _period: int
    _queues: defaultdict[str, _Queue]
    _done: Tally
    _sums: defaultdict[str, float]  # of the periods' figures
    _latest: dict[str, float]  # those figures of the run that are the last period's
    _knows_all: bool  # whether it has known every task so far
    _told_s: float  # the sum of the delays that the periods have reported

    def __init__(self) -> None:
        self._start_at(1)

    def _start_at(self, period: int) -> None:
        self._first, self._period, self._done = period, period - 1, Tally()
        self._queues = defaultdict[str, _Queue](
            lambda: _Queue(period == 1, 0.0 if period == 1 else None)
        )
        self._sums, self._latest = defaultdict[str, float](float), dict[str, float]()
        self._knows_all, self._told_s, self.faced = True, 0.0, []

    def of_period(
        self, settings: Shared, arrivals: Arrivals, result: Result, estimated: Collection[str] = ()
    ) -> list[str]:
        """The `estimated` MVNOs may admit their arrivals later, and their devices are not known."""
        assert settings.periods and settings.queues
        if (period := result.period or 1) != self._period + 1:
            self._start_at(period)
        rows = {row.ue: row for row in result.allocation if isinstance(row, QueuedAssignment)}
        if len(rows) < len(result.allocation) or rows.keys() - arrivals.ues.ids:
            return ["(7) a row is of no UE, is there twice, or lacks the columns of [queues]"]
        self._period, self.faced, interval_s = period, [], settings.periods.interval_s
        found, delays_s, done, missed, is_known = list[str](), list[float](), Tally(), 0, True
        for task in tasks(settings, arrivals.ues, arrivals.bits):
            queue, is_guessed = self._queues[task.ue], task.mvno in estimated
            row = rows.get(task.ue) or _NO_ROW
            breaches, dropped = self._admitted(settings, task, row, is_guessed)
            self.faced.append(bits := queue.bits or 0.0)
            if task.ue not in rows and (bits or breaches):
                breaches = [f"(7) UE {task.ue} has a backlog or an arrival, and no row"]
            elif task.ue in rows and not (bits or row.dropped_bits):
                breaches = [f"(7) UE {task.ue} has a row, and no backlog or arrival"]
            found += breaches or _of_service(settings, task._replace(bits=bits), row, is_guessed)
            if queue.longest > _UNMERGED and not settings.queues.expire_s:
                done.merged += queue.longest
                done.oldest_s = max(done.oldest_s, (period + 1 - queue.born[0]) * interval_s)
            delays_s += ((period - born) * interval_s + row.finish_s for born in queue.serve(row))
            missed, is_known = missed + dropped, is_known and queue.is_known
            queue.bits, queue.energy_j = row.backlog_bits, queue.energy_j + row.energy_j
            queue.is_known |= not (row.backlog_bits or is_guessed)
            if len(queue.born) > _MOST_KEPT:
                queue.forget()
        self._knows_all &= is_known
        sums = {key: math.fsum(vars(r)[name] for r in rows.values()) for key, name in _SUMS.items()}
        sums["missed"] = missed if is_known else result.missed or 0
        most_j = max(queue.energy_j for queue in self._queues.values())
        self._latest = {"backlog_bits": sums["backlog_bits"]}
        self._latest |= {"max_power_w": most_j / (period * interval_s)} if self._first == 1 else {}
        for key, value in (*sums.items(), ("completed", result.completed or 0)):
            self._sums[key] += value
        self._told_s += (result.mean_delay_s or 0.0) * (result.completed or 0)
        done.add(delays_s)
        self._done.add(delays_s)
        self._done.merged = max(self._done.merged, done.merged)
        self._done.oldest_s = max(self._done.oldest_s, done.oldest_s)
        return found or [
            *_of_totals(result, sums | self._latest, "rows"),
            *(done.breaches(result) if is_known else ()),
        ]

    def _admitted(
        self, settings: Shared, task: Task, row: QueuedAssignment, is_guessed: bool
    ) -> tuple[list[str], int]:
        """The breaches, and how many tasks are dropped. The queue then has the bits to serve."""
        queue, found = self._queues[task.ue], []
        queue.owed += [(self._period, task.bits)] if task.bits else []
        later = queue.owed if is_guessed and not row.arrived_bits else []
        queue.owed = [] if later else queue.owed
        arrived = math.fsum(size for _, size in queue.owed)
        if not queue.is_known and settings.is_live:  # some may be owed from before it was met
            arrived = max(arrived, row.arrived_bits)
        if not math.isclose(row.arrived_bits, arrived, rel_tol=TOLERANCE):
            found.append(f"(arrival) UE {task.ue} gets {arrived} bits, not {row.arrived_bits}")
        out = row.offloaded_bits + row.local_bits + row.backlog_bits
        before = max(out + row.dropped_bits - arrived, 0.0) if queue.bits is None else queue.bits
        queue.largest = max(queue.largest, arrived, before * (not queue.is_known))
        slack, dropped = 2 * TOLERANCE * (before + queue.largest), []
        if queue.is_known:
            lost = math.fsum(dropped := queue.admit(settings, self._period))
            if not abs(row.dropped_bits - lost) <= slack:
                found.append(f"(drop) UE {task.ue} drops {lost} bits, not {row.dropped_bits}")
        else:
            queue.bits = out
        if row.missed != bool(dropped if queue.is_known else row.dropped_bits):
            found.append(f"(miss) UE {task.ue} has missed {row.missed}, against what it drops")
        if not abs(before + arrived - row.dropped_bits - out) <= slack:
            found.append(
                f"(backlog) UE {task.ue} had {before} bits and gets {arrived}, but those that it "
                f"drops, sends, computes and leaves come to {row.dropped_bits + out}"
            )
        queue.owed = later
        return found, len(dropped)

    def of_run(self, result: Result) -> Iterator[str]:
        """The totals, if it has seen every period."""
        if self._first == 1 and self._period == result.periods and self._period:
            mean = {"mean_backlog_bits": self._sums["backlog_bits"] / self._period}
            if completed := self._sums["completed"]:
                mean["mean_delay_s"] = self._told_s / completed
            yield from _of_totals(result, self._sums | mean | self._latest, "periods")
            yield from self._done.breaches(result) if self._knows_all else ()


_NO_ROW = QueuedAssignment.model_validate(
    dict.fromkeys(QUEUED_FIELDS, 0) | dict.fromkeys(QUEUED_FIELDS[:4], "")
)


def _of_service(settings: Shared, task: Task, row: QueuedAssignment, is_guessed: bool) -> list[str]:
    """The task is the whole backlog, on a device with its own weight."""
    assert settings.queues
    v, ue, local = settings.queues.v, task.ue, row.local_bits
    if not min(local, row.dropped_bits, row.backlog_bits) >= 0:
        return [f"(backlog) UE {ue} computes, drops or leaves fewer than 0 bits"]
    if not task.bits:
        is_busy = row.time_s or row.air_share or row.server_share or row.energy_j
        return [f"(backlog) UE {ue} has a time, a share or an energy, and no bits"] * bool(is_busy)
    if not (0 < row.energy_weight < math.inf and 0 < row.wait_j_per_bit < math.inf):
        return [f"(price) UE {ue} has a weight or a price that is not a positive number"]
    if v and not math.isclose(row.wait_j_per_bit, task.bits / v, rel_tol=1e3 * TOLERANCE):
        return [f"(price) UE {ue} has wait_j_per_bit {row.wait_j_per_bit}, not {task.bits / v}"]
    if is_guessed:
        return []
    is_own = math.isclose(row.energy_weight, task.energy_weight, rel_tol=TOLERANCE)
    if v != 0 and task.power_budget_w == math.inf and not is_own:
        return [f"(price) UE {ue} has energy_weight {row.energy_weight}, not {task.energy_weight}"]
    priced = task._replace(energy_weight=row.energy_weight, wait_j_per_bit=row.wait_j_per_bit)
    worth = priced.computes(max(task.bits - row.offloaded_bits, 0.0), sends=row.time_s > 0)
    if not abs(local - worth) <= TOLERANCE * min(task.bits, worth + row.offloaded_bits):
        return [f"(local) UE {ue} computes {local} bits, where it can and should do {worth}"]
    energy_j = row.power_w * row.time_s + task.local_j(local)
    if not math.isclose(row.energy_j, energy_j, rel_tol=TOLERANCE):
        return [f"(local) UE {ue} uses {energy_j} J, not {row.energy_j}"]
    return []


def _of_totals(result: Result, truths: dict[str, float], parts: str) -> Iterator[str]:
    for key, truth in truths.items():
        said = getattr(result, key)
        if said is None or not math.isclose(said, truth, rel_tol=10 * TOLERANCE):
            yield f"(total) {key} is {said}, and the {parts} come to {truth:.12g}"
