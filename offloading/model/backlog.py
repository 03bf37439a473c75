"""The tasks that wait under [queues], and the prices that they put on a period.

Theory of operation. A period first has its arrivals `admitted`, and is then `served`. In between,
the backlog stands in for the period's tasks, with a price on each bit that is left waiting and a
weight on each joule. That makes the period's cost Neely's drift-plus-penalty, divided by V.

No step mixes the UEs of two MVNOs, and its arithmetic has the same last bit on any CPU. So an MVNO
with its own UEs gets the same figures as a launcher with all of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, changes, max_by, sum_by
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.layout import Sites, Specs
from greenmec.offloading.model.lyapunov import Weights
from greenmec.offloading.model.parameters import ROUNDING, WAITING, Devices
from greenmec.offloading.model.settings import Shared

MOST_ENTRIES = 128  # of a UE; beyond that, neighbours are merged so that half as many are left
DUST = 1e-9  # of a task; with so little left, it is done


@stored_as("backlog/fifo")
class Fifo(NamedTuple):
    """Entries by UE, and then oldest first. Each is one task, until it is merged with others."""

    ue: Ints
    born: Floats  # the mean period in which its tasks arrived
    end: Floats  # the bits that its UE must serve until it is done
    size: Floats  # the mean of its tasks
    tasks: Floats  # how many of them are not done

    def take(self, entries: Ints | Bools) -> "Fifo":
        return Fifo._make(column[entries] for column in self)

    def with_more(self, more: "Fifo") -> "Fifo":
        every = Fifo._make(map(np.concatenate, zip(self, more, strict=True)))
        return every.take(np.argsort(every.ue, kind="stable"))

    def after(self, bits: Floats) -> tuple["Fifo", Floats]:
        """Once each UE is rid of so many. Also how many tasks that ends in each of the entries."""
        end = self.end - bits[self.ue]
        left = np.clip(np.ceil(end / self.size - DUST), 0.0, self.tasks)
        return self._replace(end=end, tasks=left).take(left > 0), self.tasks - left

    def thinned(self) -> "Fifo":
        """Delays are exact up to `MOST_ENTRIES` tasks a UE, and then right to about a percent."""
        count = np.bincount(self.ue)
        if count.max(initial=0) <= MOST_ENTRIES:
            return self
        first = np.arange(len(self.ue)) - (count.cumsum() - count)[self.ue] == 0
        ahead = self.tasks.cumsum() - self.tasks  # whole numbers, and so exact
        ahead -= ahead[first][first.cumsum() - 1]
        part = ahead * (MOST_ENTRIES // 2) // sum_by(self.ue, self.tasks, len(count))[self.ue]
        opens = first | changes(part.astype(np.int64)) | (count[self.ue] <= MOST_ENTRIES)
        group, last = opens.cumsum() - 1, np.append(opens[1:], True)
        tasks, born, size = (
            sum_by(group, self.tasks * each, int(opens.sum()))
            for each in (1.0, self.born, self.size)
        )
        size = np.where(opens[last], self.size[last], size / tasks)
        born = np.where(opens[last], self.born[last], born / tasks)
        return Fifo(self.ue[last], born, self.end[last], size, tasks)


class Service(NamedTuple):
    """What a period has done, for each UE."""

    local_bits: Floats
    energy_j: Floats
    delay_s: Floats  # this and the next are for each entry with a task that is done
    tasks: Floats


@stored_as("backlog")
@dataclass(frozen=True)
class Backlog:
    """Of all UEs, or of all that one MVNO has. Its size does not grow with the bits that wait."""

    ues: Sites  # with their devices as of this period
    rows: Ints  # their places in the input
    period: int  # the last that was admitted
    fifo: Fifo
    weights: Weights
    # For each UE.
    bits: Floats
    energy_j: Floats  # in all periods so far
    # For each UE, in this period.
    arrived_bits: Floats
    dropped_bits: Floats
    dropped_tasks: Floats

    @classmethod
    def empty(cls, ues: Sites, rows: Ints) -> Self:
        none, nothing = np.zeros(0), np.zeros(len(ues))
        fifo = Fifo(np.zeros(0, np.int64), none, none, none, none)
        return cls(ues, rows, 0, fifo, Weights.first(len(ues)), *[nothing] * 5)

    def devices(self, settings: Shared) -> Devices:
        """With the prices of the period that was admitted."""
        return Devices.filled(settings, self.priced_specs(settings), len(self.bits))

    def priced_specs(self, settings: Shared) -> Specs:
        own = Devices.filled(settings, self.ues.specs, len(self.bits))
        weight, waiting = self.weights.prices(settings, own, self.bits)
        return self.ues.specs | {"energy_weight": weight, WAITING: waiting}

    def admitted(
        self, settings: Shared, ues: Sites, arrivals: Floats, late: Sequence[Floats] = ()
    ) -> Self:
        """The next period: tasks that have waited too long go, and those that fit come.

        `late` has the arrivals of the periods just before it, if those went without, oldest first.
        """
        queues, schedule, count = settings.queues, settings.periods, len(self.bits)
        assert queues and schedule
        period, fifo, bits = self.period + 1, self.fifo, self.bits
        dropped, lost = np.zeros(count), np.zeros(count)
        too_long_s = (queues.expire_s or np.inf) * (1 - DUST)
        if queues.expire_s:
            is_old = (period - fifo.born) * schedule.interval_s >= too_long_s
            dropped = max_by(fifo.ue, fifo.end * is_old, count)
            lost = sum_by(fifo.ue, fifo.tasks * is_old, count)
            fifo = fifo._replace(end=fifo.end - dropped[fifo.ue]).take(~is_old)
            bits = max_by(fifo.ue, fifo.end, count)
        sizes, born = np.array([*late, arrivals]), np.arange(period - len(late), period + 1.0)
        kept, ends = sizes * ((period - born) * schedule.interval_s < too_long_s)[:, None], []
        for row in kept:
            row *= bits + row <= (queues.limit_bits or np.inf) * (1 + DUST)
            ends.append(bits := bits + row)
        (when, new), arrivals = kept.nonzero(), sizes.cumsum(axis=0)[-1]
        more = new, born[when], np.array(ends)[when, new], kept[when, new], np.ones(len(new))
        fifo = fifo.with_more(Fifo(*more))
        tasks = (sizes > 0).sum(axis=0)
        return replace(
            self,
            ues=replace(ues, positions=None),
            period=period,
            fifo=fifo if queues.expire_s else fifo.thinned(),
            weights=self.weights.with_arrivals(settings, ues, period, arrivals, tasks),
            bits=bits,
            arrived_bits=arrivals,
            dropped_bits=dropped + (sizes - kept).cumsum(axis=0)[-1],
            dropped_tasks=lost + (sizes > kept).sum(axis=0),
        )

    def served(
        self,
        settings: Shared,
        devices: Devices,
        offloaded: Floats,
        on_air_j: Floats,
        sends: Bools,
        finish_s: Floats,
    ) -> tuple[Self, Service]:
        """From what each UE has sent. It computes as many of the other bits as are worth it."""
        assert settings.periods
        count = len(self.bits)
        kept = self.bits - offloaded
        local = devices.computed(np.where(kept > ROUNDING * self.bits, kept, 0.0), sends)
        energy_j = on_air_j + devices.local_energy(local)
        is_all = offloaded + local >= self.bits * (1 - DUST)
        fifo, done = self.fifo.after(np.where(is_all, self.bits, offloaded + local))
        ue, ends = self.fifo.ue, done > 0
        delay_s = (self.period - self.fifo.born) * settings.periods.interval_s + finish_s[ue]
        stayed_s = sum_by(ue, (self.fifo.tasks - done) * settings.periods.interval_s, count)
        stayed_s += sum_by(ue, done, count) * finish_s
        bits = max_by(fifo.ue, fifo.end, count)
        weights = self.weights.after(
            settings,
            self.ues,
            overspent_j=energy_j - devices.power_budget_w * settings.periods.interval_s,
            done=sum_by(ue, done, count),
            stayed_s=stayed_s,
            arrived=np.sign(self.arrived_bits),
            dropped=self.dropped_tasks,
            is_free=(energy_j == 0) & (bits == 0),
        )
        after = replace(
            self, fifo=fifo, weights=weights, bits=bits, energy_j=self.energy_j + energy_j
        )
        return after, Service(local, energy_j, delay_s[ends], done[ends])
