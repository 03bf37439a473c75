"""The shares that were last agreed, and the allocation that the MVNOs' fits make of them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.checking.tasks import TOLERANCE
from greenmec.offloading.model.accounts import Bill
from greenmec.offloading.model.layout import Unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.step import idle_rows
from greenmec.offloading.results.assignments import Assignment, checked_already
from greenmec.offloading.results.network import Cells
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.scoring import Uploads
from greenmec.protocol.messages.live import LOCAL, HeldFit, HeldShares, bill_in
from greenmec.protocol.messages.scoring import NoisyFit


@stored_as("standing/holders")
class Holders(NamedTuple):
    """An MVNO's UEs that sent."""

    row: Ints  # rising
    sbs: list[str]
    inp: list[str]
    air: Floats
    server: Floats
    bits: Floats


@stored_as("standing")
@dataclass(frozen=True)
class Standing:
    """MVNOs and InPs go by their names in an allocation's rows."""

    agreed: int  # the period for whose gains they were negotiated
    holders: dict[str, Holders]
    until: dict[str, int]  # the last period in which each InP's stand
    links: int = 0  # among which they were chosen
    # Under [interference], by the row of each holder: its cell's rise, and its own power.
    rise_and_power: dict[int, list[float]] = field(default_factory=dict)
    prices: dict[str, tuple[float, float]] = field(default_factory=dict)  # as in `Cells`

    @classmethod
    def of(
        cls,
        settings: Shared,
        agreed: int,
        result: Result,
        rows: Ints,
        until: dict[str, int],
        senders_rise: Floats,
        cells: Cells | None = None,
    ) -> Self:
        by_mvno: dict[str, list[tuple[Any, ...]]] = {}
        for row, one in zip(rows.tolist(), map(vars, result.allocation), strict=True):
            own = by_mvno.setdefault(one["mvno"], [])
            if one["time_s"]:
                shares = one["time_s"] / settings.radio.uplink_s, 0.0
                shares = (one["air_share"], one["server_share"]) if settings.departs else shares
                own.append((row, one["sbs"], one["inp"], *shares, one["offloaded_bits"]))
        holders = {}
        for mvno, own in by_mvno.items():
            places, sbs, inp, *amounts = zip(*own, strict=True) if own else [()] * 6
            holders[mvno] = Holders(
                np.array(places, np.int64), list(sbs), list(inp), *map(np.array, amounts)
            )
        senders = zip(rows.tolist(), result.allocation, strict=True)
        powers = ((row, one.power_w) for row, one in senders if one.time_s)
        pairs = zip(powers, senders_rise.tolist(), strict=True) if settings.interference else ()
        noise = {row: [rise, power] for (row, power), rise in pairs}
        return cls(agreed, holders, until, result.links, noise, cells.prices if cells else {})

    def offered(
        self, period: int, inps: Collection[str], floor_bits: float
    ) -> dict[str, dict[str, Any]]:
        """By MVNO, the fields of its `HeldShares`. Each keeps its part of the floor."""
        places = {
            mvno: np.flatnonzero([inp in inps for inp in own.inp])
            for mvno, own in self.holders.items()
        }
        sent = {mvno: total(self.holders[mvno].bits[own]) for mvno, own in places.items()}
        return {
            mvno: {
                "period": period,
                "agreed": self.agreed,
                "row": self.holders[mvno].row[own],
                "sbs": [self.holders[mvno].sbs[place] for place in own.tolist()],
                "air": self.holders[mvno].air[own],
                "server": self.holders[mvno].server[own],
                "least_bits": floor_bits * sent[mvno] / (sum(sent.values()) or 1.0),
            }
            for mvno, own in places.items()
        }

    def rows_of(
        self, settings: Shared, tasks: Unlinked, fit: HeldFit | None, inps: Collection[str]
    ) -> tuple[list[Assignment], list[Bill]]:
        """For one MVNO's tasks. Only the shares at these InPs hold. The bills' loads are sums."""
        rows, bills = idle_rows(tasks), [tasks.account.bill] if tasks.account else []
        if not (fit and len(fit.row)):
            return rows, bills
        own = self.holders[tasks.ues.owners[0]]
        holder = own.row.searchsorted(fit.row)
        columns = {"time_s": fit.time, "power_w": fit.power, "offloaded_bits": fit.bits}
        if tasks.account and fit.finish is not None:
            air = own.air[holder] if settings.departs else fit.time / settings.radio.uplink_s
            columns |= {"air_share": air, "server_share": own.server[holder]}
            columns |= {"finish_s": fit.finish, "missed": np.zeros(len(air), bool)}
        place_of = {row: place for place, row in enumerate(tasks.rows.tolist())}
        lists = (column.tolist() for column in (fit.row, holder, *columns.values()))
        for row, at, *values in zip(*lists, strict=True):
            if own.inp[at] in inps:
                sent = dict(zip(columns, values, strict=True), sbs=own.sbs[at], inp=own.inp[at])
                rows[place_of[row]] = checked_already(vars(rows[place_of[row]]) | sent)
        parts = ((inp, bill_in(fields)) for inp, fields in (fit.bills or {}).items())
        return rows, [b if inp == LOCAL or inp in inps else b.if_local for inp, b in parts]

    def uploads_of(self, mvno: str, fit: NoisyFit, inps: Collection[str]) -> Uploads:
        """Of the senders whose shares hold. The others cause no interference."""
        own, by_inp = self.holders[mvno], fit.caused.reshape(len(fit.inps), fit.stations)
        parts = (part for inp, part in zip(fit.inps, by_inp, strict=True) if inp in inps)
        holds = [own.inp[at] in inps for at in own.row.searchsorted(fit.row).tolist()]
        return fit.uploads(fit.row, sum(parts, np.zeros(fit.stations))).take(np.flatnonzero(holds))


def misfit(settings: Shared, fit: HeldFit, shares: HeldShares, tasks: Unlinked) -> str | None:
    """Why the fit may not be used, if it is so."""
    if not (np.isin(fit.row, shares.row).all() and np.isin(fit.row, tasks.rows).all()):
        return "it is for a UE without a share or without a task"
    granted_s = shares.air[shares.row.searchsorted(fit.row)] * settings.radio.uplink_s
    if (fit.time > granted_s * (1 + TOLERANCE / 10)).any():
        return "it takes more time than the shares give"
    if settings.compute and (fit.finish is None or not fit.bills):
        return "it lacks the finish times or the costs of [compute]"
    if settings.infrastructure and not (fit.needs and len(fit.needs.deadline) == len(fit.row)):
        return "it lacks the cycles that [infrastructure] needs"
    if settings.interference and not isinstance(fit, NoisyFit):
        return "it lacks what [interference] needs to score it"
    return None
