"""What an allocation comes to for the cells: their energy, their loads and their rents.

Theory of operation. `use_of` is the one place where the network's energy is worked out. Scoring
calls it for the cells that a negotiation or a baseline was about. The period step calls it for all
the others, which serve nobody: an absent InP's, or in a period without an allocation every cell.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, sum_by, total
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.layout import Carried, Layout, Sites
from greenmec.offloading.model.parameters import Servers
from greenmec.offloading.model.problem import Problem
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.model.upkeep import Upkeep
from greenmec.offloading.results.assignments import Assignment
from greenmec.offloading.results.cells import Cell, Usage
from greenmec.offloading.results.result import NETWORK_COLUMNS, Result
from greenmec.offloading.results.totals import gap_between, meets_floor

_NO_PRICES = math.nan, math.nan
_WITH_BASE = (
    *("cost_j", "no_offloading_cost_j", "planned_cost_j", "bounded_cost_j"),
    *("lower_bound_j", "level_bound_j"),
)


@stored_as("cells-known")
@dataclass(frozen=True)
class Cells:
    """What is known of the SBSs in a period, beside its allocation."""

    stations: Sites  # under [infrastructure], with the values of that table
    asleep: tuple[str, ...] = ()  # in the period before
    prices: dict[str, tuple[float, float]] = field(default_factory=dict)  # of air and server, by id

    @classmethod
    def of(cls, layout: Layout) -> Self:
        return cls(layout.stations, layout.carried.asleep if layout.carried else ())

    def upkeep(self, settings: Shared) -> Upkeep:
        servers = Servers.filled(settings, self.stations.specs, len(self.stations))
        return Upkeep.of(settings, servers, Carried(asleep=self.asleep).slept(self.stations))


class Needs(NamedTuple):
    """Under [compute], for each UE: what turns its time and bits into loads. NaN is not known."""

    deadline: Floats
    cycles_per_bit: Floats
    server_per_bit: Floats  # seconds of its whole server

    @classmethod
    def of(cls, problem: Problem, link: Ints) -> Self:
        devices = problem.devices.take(problem.ue[link])
        return cls(devices.deadline_s, devices.cycles_per_bit, problem.server_s_per_bit(link))

    @classmethod
    def gathered(cls, rows: Ints, parts: Iterable[tuple[Ints, "Needs | None"]]) -> Self:
        """For the UEs at these rising places in the input, from parts that have some of them."""
        columns = np.full((len(cls._fields), len(rows)), np.nan)
        for own, needs in parts:
            if needs and len(needs.deadline) == len(own):
                columns[:, rows.searchsorted(own)] = needs
        return cls(*columns)


class Use(NamedTuple):
    keys: dict[str, Any]  # of a `Result`
    base_j: float = 0.0
    cost_j: float = 0.0  # with the base


def use_of(
    settings: Shared,
    cells: Cells,
    allocation: Sequence[Assignment] = (),
    needs: Needs | None = None,
    rise: Floats | None = None,
) -> Use:
    places = [place for place, row in enumerate(allocation) if row.time_s > 0]
    senders = [allocation[place] for place in places]
    owners = dict(zip(cells.stations.ids, cells.stations.owners, strict=True))
    owners |= {row.sbs: row.inp for row in allocation if row.sbs and row.sbs not in owners}
    number, count = {sbs: at for at, sbs in enumerate(owners)}, len(owners)
    pairs = {pair: at for at, pair in enumerate(sorted({(r.mvno, r.inp) for r in senders}))}
    cell = np.array([number[row.sbs] for row in senders], np.int64)
    pair = np.array([pairs[row.mvno, row.inp] for row in senders], np.int64)

    def column(name: str) -> Floats:
        return np.array([getattr(row, name) for row in senders], float)

    time, bits, unknown = column("time_s"), column("offloaded_bits"), np.full(count, np.nan)
    deadline, cycles_per_bit, server_per_bit = (
        np.array(needs)[:, places] if needs else (settings.radio.uplink_s, math.nan, math.nan)
    )
    cycles, heads = cycles_per_bit * bits, np.bincount(cell, minlength=count)
    air, server = time / settings.radio.uplink_s, 0 * time
    if settings.departs:
        air, server = column("air_share"), column("server_share")
    prices = np.reshape([cells.prices.get(sbs, _NO_PRICES) for sbs in owners], (-1, 2)).T
    use, states, energy = Use({}), [[None] * count] * 2, unknown
    if settings.infrastructure:
        if count > len(cells.stations) or np.isnan(cycles).any():
            raise GreenmecError(
                "[infrastructure] needs each sender's cycles and an SBS that an InP has, and an "
                "MVNO's allocation lacks one of them"
            )
        use, states, energy = _energy(settings, cells, heads, sum_by(cell, cycles, count))
    by_cell = (
        sum_by(cell, bits, count),
        sum_by(cell, time / deadline, count),
        sum_by(cell, server_per_bit * bits / deadline, count) if settings.compute else unknown,
        *prices,
        energy,
        10 * np.log10(rise) if rise is not None and len(rise) == count else unknown,
    )
    amounts = time, cycles, air * prices[0, cell], server * prices[1, cell]
    by_pair = zip(pairs, *(_known(sum_by(pair, one, len(pairs))) for one in amounts), strict=True)
    tables = {
        "cells": list(
            map(Cell, owners, owners.values(), *states, heads.tolist(), *map(_known, by_cell))
        ),
        "usage": [Usage(*names, *sums) for names, *sums in by_pair],
    }
    return use._replace(keys=use.keys | tables)


def _known(values: Floats) -> list[Any]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _energy(
    settings: Shared, cells: Cells, senders: Ints, cycles: Floats
) -> tuple[Use, list[Any], Floats]:
    """With whether each cell is awake and active, and its joules."""
    upkeep = cells.upkeep(settings)
    is_awake, server_j = upkeep.are_awake(senders > 0), upkeep.j_per_cycle * cycles
    sleeps, energy = upkeep.is_active & ~is_awake, upkeep.cells_j(senders > 0) + server_j
    keys = {
        "format": 4,
        "network_energy_j": total(energy),
        "server_energy_j": total(server_j),
        "waking_energy_j": total(upkeep.waking_j * is_awake),
        "saved_by_sleep_j": total((upkeep.awake_j - upkeep.asleep_j) * sleeps),
        "no_offloading_network_j": total(upkeep.cells_j(False)),
        "base_cost_j": (base_j := total(upkeep.base_cost)),
        "asleep": int(sleeps.sum()),
        "woken": int((is_awake & Carried(asleep=cells.asleep).slept(cells.stations)).sum()),
    }
    states = [is_awake.tolist(), upkeep.is_active.tolist()]
    return Use(keys, base_j, total(upkeep.weight * energy)), states, energy


def with_base(figures: Mapping[str, Any], base_j: float) -> dict[str, Any]:
    """The costs and bounds among the fields of a result or a row of its history, raised by it."""
    return {key: figures[key] + base_j for key in _WITH_BASE if figures.get(key) is not None}


def with_idle_cells(settings: Shared, result: Result, cells: Cells) -> Result:
    """With those of the cells that it does not have yet. They serve nobody."""
    known, count = {cell.sbs for cell in result.cells}, result.stretch
    if not (rest := [at for at, sbs in enumerate(cells.stations.ids) if sbs not in known]):
        return result
    keys, base_j, _ = use_of(settings, Cells(cells.stations.take(np.array(rest)), cells.asleep))
    changes: dict[str, Any] = {}
    if settings.infrastructure:
        keys["cells"] = [replace(cell, energy_j=cell.energy_j * count) for cell in keys["cells"]]
        changes = {key: (getattr(result, key) or 0) + keys[key] * count for key in NETWORK_COLUMNS}
        changes |= with_base(vars(result), base_j * count) | {"format": 4}
        changes["history"] = [row | with_base(row, base_j) for row in result.history]
        if "lower_bound_j" in changes and meets_floor(settings, result.throughput_bits or 0.0):
            changes["gap"] = gap_between(changes["cost_j"], changes["lower_bound_j"])
    if result.energy_j is None:  # a single run without an allocation knows only no offloading
        kept = "format", "no_offloading_cost_j", "no_offloading_network_j", "base_cost_j"
        return result.model_copy(update={key: changes[key] for key in kept if key in changes})
    return result.model_copy(update=changes | {"cells": [*result.cells, *keys["cells"]]})
