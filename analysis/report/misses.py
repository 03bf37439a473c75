"""The UEs that miss their deadlines, and what each would have needed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from greenmec.launcher.folder.compute_summary import misses_in
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.results.result import Result

_NAMED_PERIODS = 4


class Needs(NamedTuple):
    """With a cell to itself, at its top power, and sending the least that puts it on time."""

    sbs: str  # the cell in which that is soonest done
    upload_s: float
    server_s: float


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

    @property
    def cause(self) -> str:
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
                misses.add(row.ue, row.mvno, period.period, row.finish_s, None, None)
        return misses

    def add(
        self,
        ue: str,
        mvno: str,
        period: int | None,
        finish_s: float,
        deadline_s: float | None,
        needs: Needs | None,
    ) -> None:
        miss = self._by_ue.setdefault(ue, Miss(ue, mvno, finish_s, deadline_s, needs))
        miss.count += 1
        if period and miss.count <= _NAMED_PERIODS:
            miss.periods.append(period)

    def most_often(self) -> list[Miss]:
        return sorted(self._by_ue.values(), key=lambda miss: -miss.count)


def needs_of(problem: Problem, ues: Ints, stations: list[str]) -> list[Needs | None]:
    """None for a UE beyond those of the problem, which has no link."""
    links = np.flatnonzero(np.isin(problem.ue, ues))
    ue = problem.ue[links]
    least = problem.least_bits[ue]
    upload = least / problem.rate(links, problem.devices.power_max_w[ue])
    server = least * problem.server_s_per_bit(links)
    order = np.lexsort((upload + server, ue))
    best = order[np.unique(ue[order], return_index=True)[1]]
    columns = (column[best].tolist() for column in (ue, problem.sbs[links], upload, server))
    found = {row: Needs(stations[sbs], *times) for row, sbs, *times in zip(*columns, strict=True)}
    return [found.get(row) for row in ues.tolist()]
