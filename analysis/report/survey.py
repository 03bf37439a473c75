"""Under [compute]: where each task's time goes, what the misses lack, and each cell's loads."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from greenmec.launcher.folder.decided import as_decided
from greenmec.launcher.folder.summary import misses_in
from greenmec.offloading.basics.arrays import Floats, Ints, ratio
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import MVNO, agent_names
from greenmec.offloading.basics.wording import percent
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.needs import load_of, needs_by
from greenmec.offloading.model.parameters import Devices
from greenmec.offloading.model.problem import Problem, account_alone
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import World
from greenmec.offloading.results.result import Result

_NAMED_PERIODS = 4
KINDS = "Late", "Send nothing", "Send in vain", "Send a part", "Send all"
LATE, LOCAL, IN_VAIN, PART, ALL = KINDS
_DROWNED = "through interference: it sent, but too few bits got through"
NAMED_TASKS = 40
_NEARLY_FULL = 0.95
_OTHER_SCENARIO = "the scenario has other UEs, devices or servers than this run had"


class Needs(NamedTuple):
    """With a cell to itself, at its top power, and sending the least that puts it on time."""

    sbs: str  # the cell in which that is soonest done
    upload_s: float
    server_s: float  # infinite if none of its cells has a server

    @property
    def has_a_server(self) -> bool:
        return self.server_s < np.inf


@dataclass
class Miss:
    """A UE's first, with the count of all. Without a scenario the deadline is not known."""

    ue: str
    mvno: str
    finish_s: float
    deadline_s: float | None
    needs: Needs | None
    count: int = 0
    periods: list[int] = field(default_factory=list)  # the first few
    by_the_clock: Counter[str] = field(default_factory=Counter)  # or by interference; by cause

    @property
    def cause(self) -> str:
        causes = [f"{count:,} {cause}" for cause, count in self.by_the_clock.most_common()]
        others = self.count - self.by_the_clock.total()
        if others and (lack := self._lack()):
            causes.append(f"otherwise {lack}" if causes else lack)
        return "; ".join(causes)

    def _lack(self) -> str:
        if self.deadline_s is None:
            return ""
        if self.needs is None:
            return "it has no link"
        if self.needs.upload_s + self.needs.server_s > self.deadline_s:
            return "late even with a cell to itself"
        return "on time with a cell to itself"


class Misses:
    def __init__(self) -> None:
        self._by_ue: dict[str, Miss] = {}

    @classmethod
    def in_rows(cls, periods: Iterable[Result]) -> Self:
        """What is known without the scenario."""
        misses = cls()
        for period in periods:
            for row in misses_in(period.allocation):
                cause = _DROWNED if row.time_s else _clock(period)
                misses.add(row.ue, row.mvno, period.period, row.finish_s, None, None, cause)
        return misses

    def add(
        self,
        ue: str,
        mvno: str,
        period: int | None,
        finish_s: float,
        deadline_s: float | None,
        needs: Needs | None,
        by_the_clock: str,
    ) -> None:
        miss = self._by_ue.setdefault(ue, Miss(ue, mvno, finish_s, deadline_s, needs))
        miss.count += 1
        if by_the_clock:
            miss.by_the_clock[by_the_clock] += 1
        if period and miss.count <= _NAMED_PERIODS:
            miss.periods.append(period)

    def most_often(self) -> list[Miss]:
        return sorted(self._by_ue.values(), key=lambda miss: -miss.count)


def _clock(period: Result) -> str:
    """The cause of a live period's misses, unless it had an allocation of its own."""
    return "in a late period" if period.status == "late" else "on held shares" * bool(period.age)


def needs_of(problem: Problem, ues: Ints, stations: list[str]) -> list[Needs | None]:
    """None for a UE beyond those of the problem, which has no link."""
    links = np.flatnonzero(np.isin(problem.ue, ues))
    ue = problem.ue[links]
    least = problem.least_bits[ue]
    upload = least / problem.rate(links, problem.devices.power_max_w[ue])
    server = np.where(problem.has_a_server(links), least * problem.server_s_per_bit(links), np.inf)
    order = np.lexsort((upload + server, ue))
    best = order[np.unique(ue[order], return_index=True)[1]]
    columns = (column[best].tolist() for column in (ue, problem.sbs[links], upload, server))
    found = {row: Needs(stations[sbs], *times) for row, sbs, *times in zip(*columns, strict=True)}
    return [found.get(row) for row in ues.tolist()]


class Cell(NamedTuple):
    sbs: str
    air: float
    server: float
    full: float
    short_of_air: int  # misses
    short_of_server: int

    @property
    def is_full(self) -> bool:
        return self.full >= _NEARLY_FULL

    def __str__(self) -> str:
        air, server, full = (percent(share, 0) for share in (self.air, self.server, self.full))
        text = f"air {air}, server {server}, {full} full"
        for what, misses in (("air", self.short_of_air), ("server", self.short_of_server)):
            text += f"; misses that mostly need {what}: {misses:,}" if misses else ""
        return text


class Survey:
    """Of one period, or of several together."""

    def __init__(self, settings: Shared, world: World, periods: Iterable[Result]):
        self.stations, self.periods, self.misses = world.stations.ids, 0, Misses()
        self._number = {sbs: row for row, sbs in enumerate(self.stations)}
        self._loads = np.zeros((3, len(self.stations)))  # air, server, and both together
        self._short = np.zeros((2, len(self.stations)), np.int64)
        # By kind, a row a task: its upload, its time on the server and its finish, in deadlines.
        self._times: dict[str, list[Floats]] = defaultdict(list)
        self.names: dict[str, list[tuple[str, float]]] = defaultdict(list)  # of the first few
        self.unlisted = 0  # misses
        for period, (layout, _, _) in as_decided(settings, world, self._with_known_tasks(periods)):
            self.periods += 1
            if len(layout.every_ue):
                self._add(settings, period, layout)

    def _with_known_tasks(self, periods: Iterable[Result]) -> Iterator[Result]:
        """Estimated rows may be of other UEs, and an outage has none."""
        for period in periods:
            is_outage = period.status == "late" and period.format > 3 and not period.allocation
            if period.estimated or is_outage:
                self.unlisted += 0 if period.has_queues else period.missed or 0
                self.periods += is_outage
            else:
                yield period

    def times(self) -> dict[str, Floats]:
        times = {kind: np.concatenate(self._times[kind] or [np.zeros((0, 3))]) for kind in KINDS}
        return {kind: rows for kind, rows in times.items() if len(rows)}

    def cells(self) -> list[Cell]:
        """Means over the periods. Those with the most misses come first, and then the fullest."""
        loads = (self._loads / max(self.periods, 1)).tolist()
        cells = map(Cell._make, zip(self.stations, *loads, *self._short.tolist(), strict=True))
        return sorted(cells, key=lambda c: (-c.short_of_air - c.short_of_server, -round(c.full, 2)))

    def _add(self, settings: Shared, period: Result, layout: Layout) -> None:
        ues, problem = layout.every_ue, Problem.of(settings, layout)
        bits = np.append(layout.bits, layout.unlinked.bits if layout.unlinked else [])
        devices = Devices.of(settings, ues.specs, bits)
        alone, deadline = account_alone(devices, bits), devices.deadline_s
        sbs, (time, sent, air, server, finish, missed) = self._columns(period, ues.ids)
        if not period.allocation:  # such a period counts as computed locally
            finish, missed = alone.finish_s, alone.missed.astype(float)
        upload = time / deadline
        work = devices.cycles_per_bit * sent / problem.servers.speed_to_divide_by[sbs] / deadline
        loads = _loads(sbs, upload, work, len(self.stations))
        ours = (
            *loads[:2].mean(axis=1),
            alone.bill.no_offloading_cost_j + (period.base_cost_j or 0.0),
        )
        theirs = period.air_load or 0.0, period.server_load or 0.0, period.no_offloading_cost_j
        # Where an InP was absent, the period's loads are means over fewer cells.
        if not period.absent and not np.allclose(ours, np.array(theirs, float), rtol=1e-6, atol=0):
            raise InputError(_OTHER_SCENARIO)
        self._loads += loads
        if period.has_queues:  # no task has a deadline
            return

        times = np.column_stack([ratio(upload, air), ratio(work, server), finish / deadline])
        kinds = np.select([missed > 0, time == 0, sent == 0, sent < bits * (1 - 1e-9)], range(4), 4)
        for place, kind in enumerate(KINDS):
            rows = np.flatnonzero(kinds == place)
            self._times[kind].append(times[rows])
            room = NAMED_TASKS - len(self.names[kind])
            self.names[kind] += [(ues.ids[row], deadline[row]) for row in rows[:room]]

        late = np.flatnonzero(missed)
        unserved = {row.ue for row in period.allocation if period.absent and not row.sbs}
        mvnos = agent_names(MVNO, ues.owners) if period.absent else {}
        for row, needs in zip(late.tolist(), needs_of(problem, late, self.stations), strict=True):
            cause = _DROWNED if time[row] else _clock(period)
            if mvnos.get(ues.owners[row]) in period.absent:
                cause = "without its MVNO"
            elif needs and ues.ids[row] in unserved:
                cause = cause or "without its InP"
            if not cause:
                self._count(needs)
            self.misses.add(
                ues.ids[row],
                ues.owners[row],
                period.period,
                finish[row],
                deadline[row],
                needs,
                cause,
            )

    def _count(self, needs: Needs | None) -> None:
        if needs:
            self._short[int(needs.server_s > needs.upload_s), self._number[needs.sbs]] += 1

    def _columns(self, period: Result, ues: list[str]) -> tuple[Ints, Floats]:
        """In the order of `ues`. A UE without a link adds nothing to the first SBS."""
        if not period.allocation:
            return np.zeros(len(ues), np.int64), np.zeros((6, len(ues)))
        by_id = {row.ue: vars(row) for row in period.allocation}
        if by_id.keys() != set(ues):
            raise InputError(_OTHER_SCENARIO)
        rows = [by_id[ue] for ue in ues]
        keys = "time_s", "offloaded_bits", "air_share", "server_share", "finish_s", "missed"
        sbs = np.array([self._number.get(row["sbs"], 0) for row in rows])
        return sbs, np.array([[row[key] for row in rows] for key in keys], float)


def _loads(sbs: Ints, upload: Floats, work: Floats, stations: int) -> Floats:
    """For each cell Σ a/D, Σ C·x/(f·D), and how full it is.

    The last is the least part of every deadline in which the best shares would serve its senders.
    """
    needs = needs_by(sbs, np.column_stack([upload, np.sqrt(upload * work), work]), stations)
    return np.array([needs[:, 0], needs[:, 2], load_of(needs)])
