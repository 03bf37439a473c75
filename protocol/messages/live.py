"""The messages that open and close the periods of a live run. None is numbered or sent again.

They take the place of `stations`, `period_begins` and `periods_over`. The method's run for one
period is a *negotiation*. With `periods.hold` above 0, *shares are held*: the last agreed shares of
each cell serve a period that has no allocation of its own. Each period goes as follows:

1. The coordinator sends `held_shares` to each MVNO if shares stand, and `roll_call` to all.
2. Each party answers with `present`, `inp_present` or `mvno_present`. An MVNO that got shares then
   sends `held_fit`.
3. The coordinator sends `opening` to those who take part.
4. Each of those MVNOs sends `period_ues`, and `unlinked_ues` if it has any. The method follows
   until it ends, or a roll call cuts it.

An `allocation` may come several times. Under `bidding` it follows each `standing` of a cycle with
one rung, and otherwise each `order` that names a new best. If a negotiation ends in a later period
with time to spare, that period's roll is called again without `goes_on`.

In the negotiation that opens in period p, `seq` and `clock` count on from p × 1,000,000, and a
message of another negotiation is dropped as *stale*. All frames are dense. `missing` works within
the negotiation, and heartbeats count nothing. Under `network.loss`, roll calls, shares, their
answers, openings and a party's pings are sent twice. Once the run is under way, only the
coordinator's `end` ends it.

The axis `task` has the MVNO's UEs with a task in the period, and `holder` those with a share.
"""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.accounts import BILL_FIGURES, Account, Bill
from greenmec.offloading.model.layout import Sites, Unlinked
from greenmec.offloading.results.network import Needs
from greenmec.protocol.messages.common import LIVENESS, Stations
from greenmec.protocol.messages.compute import WithNeeds
from greenmec.protocol.messages.infrastructure import Figures
from greenmec.protocol.messages.payload import (
    Along,
    Amount,
    Bits,
    Count,
    JoulesPerBit,
    Name,
    Number,
    Payload,
    Seconds,
)
from greenmec.protocol.messages.periods import PeriodBegins

# The method's messages of period p are numbered from p times this, and so is Lamport's clock.
PERIOD_SPAN = 1_000_000
LOCAL = ""  # in place of an InP's name, for the UEs that send nothing
Serving = list[Annotated[list[Name], Field(min_length=2, max_length=2)]]


class LiveStations(Stations):
    """InP → MVNO: in place of `stations`, after each `hello` from that MVNO."""

    kind, step = "cells", LIVENESS


class RollCall(Payload):
    """Coordinator → all: asks who can take part in this period."""

    kind, step = "roll_call", LIVENESS
    added_later = ("goes_on", "patience_s", "skipped")
    period: Annotated[Count, Field(ge=1)]
    """The period, counted from 1."""
    check_links: bool
    """Whether to ping the other parties, and report at the next roll call."""
    goes_on: Count | None = None
    """An earlier period whose negotiation goes on. Without it, the call cuts every earlier one."""
    patience_s: Seconds | None = None
    """If shares are held, how long a ping may be unanswered over a sound link."""
    skipped: Count | None = None
    """Under `periods.keep`, how many periods so far have had no row of their own, if any."""

    @property
    def negotiation(self) -> int:
        return self.goes_on or self.period


class Ping(Payload):
    """Party → party: tests the link between two peers."""

    kind, step = "ping", LIVENESS
    answer: bool
    """Whether it answers a `ping`. If not, the receiver must answer it."""


class Present(Payload):
    """Data center or InP → coordinator: the answer to a roll call."""

    kind, step = "present", LIVENESS
    added_later: ClassVar[tuple[str, ...]] = ("negotiation", "opened")
    period: Count
    """The period of that roll call."""
    instance: Name
    """The sender's process, as in `hello`."""
    unreached: list[Name]
    """The parties that have not answered its ping."""
    busy_s: Seconds
    """How long it computed in its last negotiation."""
    prepare_s: Seconds
    """How long it computed for this answer."""
    negotiation: Count | None = None
    """If shares are held, the period whose messages it takes."""
    opened: Count | None = None
    """If shares are held, the last period that it has opened."""


class InpPresent(Figures, Present):
    """InP → coordinator: in place of `present`, if shares are held or under `[infrastructure]`.

    Its SBSs count with these figures in a period that it does not negotiate.
    """

    kind = "inp_present"
    added_later = (*Present.added_later, "ids", "figures")
    stations: Annotated[Count, Field(ge=1)]
    """How many SBSs it has."""
    equipped_until: Count | None
    """The last period before a value of its SBSs changes, or nil if none will."""


class MvnoPresent(Present):
    """MVNO → coordinator: in place of `present`, with the period's tasks.

    They count as computed locally if the period comes to nothing more.
    """

    kind = "mvno_present"
    added_later = (*Present.added_later, "carries")
    carries: bool | None = None
    """If shares are held, true if its costs depend on the last period's allocation."""
    reaches: list[Name]
    """The InP agents to which any of these UEs has a link."""
    steady: bool
    """Whether every period has the same tasks."""
    mvno: Name
    """The MVNO's name as an owner."""
    row: Annotated[Ints, Along("task")]
    """Each UE's place in the input."""
    ue: Annotated[list[Name], Along("task")]
    """Each UE's id."""
    bits: Annotated[Floats, Along("task", "bit", signed=False)]
    """Each UE's task."""
    finish: Annotated[Floats | None, Along("task", "s", signed=False)] = None
    """Under `[compute]`, when each task is done if it is computed locally."""
    late: Annotated[Ints | None, Along("task")] = None
    """Under `[compute]`, 1 if it then misses its deadline."""
    bill: list[Count | Amount] | None = Field(
        default=None, min_length=len(BILL_FIGURES), max_length=len(BILL_FIGURES)
    )
    """Under `[compute]`, the totals of `timed_allocation` from `energy_j` to `server_load`, in that
    order and those units, if all compute locally."""

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        if misfit := self.misfit({}):
            raise ValueError(misfit)
        return self

    @staticmethod
    def fields_of(mvno: str, tasks: Unlinked) -> dict[str, Any]:
        fields = {"mvno": mvno, "row": tasks.rows, "ue": tasks.ues.ids, "bits": tasks.bits}
        if account := tasks.account:
            fields |= {"finish": account.finish_s, "late": account.missed}
            fields["bill"] = list(account.bill[:-1])
        return fields

    @property
    def tasks(self) -> Unlinked:
        account = None
        if self.bill and self.finish is not None and self.late is not None:
            none = np.zeros(len(self.ue))
            account = Account(none, none, self.finish, self.late > 0, Bill._make([*self.bill, {}]))
        return Unlinked(Sites(self.ue, [self.mvno] * len(self.ue)), self.bits, self.row, account)


class Opening(PeriodBegins):
    """Coordinator → those who take part: the negotiation opens. `all_were_local` is unused."""

    kind, step = "opening", LIVENESS
    added_later = (*PeriodBegins.added_later, "follows")
    follows: Count | None = None
    """The period that was negotiated last, unless it is the one before."""
    period: Count
    """The period that opens."""
    instance: Name
    """The process that answered the roll call. No other may take part, lest it grant twice."""
    floor_price: JoulesPerBit
    """The μ at which a warm period starts, which a party that returns would not know."""
    afresh: bool
    """Whether all drop their prices, because an InP has none."""
    is_brief: bool
    """Whether the period has less than a second, and so no search over subsets."""
    is_partial: bool
    """Whether an MVNO or an InP is left out."""
    serving: Serving
    """Under `[compute]`, to an MVNO: the ids of a UE and of the SBS that it sent to in the last
    period, for each that sent. Otherwise it is empty."""


class _Columns(Payload):
    period: Annotated[Count, Field(ge=1)]
    """The period in which the shares are to serve."""
    agreed: Count
    """The period for which they were negotiated."""
    row: Annotated[Ints, Along("holder")]
    """Each UE's place in the input, in rising order."""

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        if misfit := self.misfit({}) or ((np.diff(self.row) <= 0).any() and "row does not rise"):
            raise ValueError(misfit)
        return self


class HeldShares(_Columns):
    """Coordinator → MVNO: its UEs' shares that stand in a period.

    They go before that period's roll call, or half way through a program's step that may yet be
    negotiated in time.
    """

    kind, step = "held_shares", LIVENESS
    added_later = ("only_if_late",)
    sbs: Annotated[list[Name], Along("holder")]
    """The id of the SBS at which each UE holds its shares."""
    air: Annotated[Floats, Along("holder", signed=False)]
    """Its share of that cell's air."""
    server: Annotated[Floats, Along("holder", signed=False)]
    """Its share of that cell's server."""
    least_bits: Bits
    """The MVNO's part of the floor."""
    serving: Serving
    """As in `opening`."""
    only_if_late: Annotated[Ints | None, Along("holder")] = None
    """Under `[infrastructure]`, 1 if the UE is to send only if it would otherwise miss its
    deadline, because its cell has fallen asleep since these shares began to serve."""


class HeldFit(WithNeeds, _Columns):
    """MVNO → coordinator: what its UEs would send within those shares. It lists only senders."""

    kind, step = "held_fit", LIVENESS
    added_later = Needs._fields
    time: Annotated[Floats, Along("holder", "s", signed=False)]
    """How long each UE sends."""
    power: Annotated[Floats, Along("holder", "W", signed=False)]
    """Its transmit power."""
    bits: Annotated[Floats, Along("holder", "bit", signed=False)]
    """What it offloads."""
    finish: Annotated[Floats | None, Along("holder", "s", signed=False)] = None
    """Under `[compute]`, when its task is done."""
    bills: dict[str, dict[Name, Number]] | None = None
    """Under `[compute]`, the totals and cost terms of `timed_allocation` by name: for each InP's
    senders under its owner, since its shares may yet lapse, and for all other UEs under the empty
    name. The loads are sums, and not divided by the number of SBSs."""

    @model_validator(mode="after")
    def _bills_are_whole(self) -> Self:
        if any(set(BILL_FIGURES) - bill.keys() for bill in (self.bills or {}).values()):
            raise ValueError("a bill lacks a figure")
        return self


def bill_fields(bill: Bill) -> dict[str, float]:
    """Its figures, and its cost terms by their keys."""
    return dict(zip(BILL_FIGURES, map(float, bill[:-1]), strict=True)) | dict(bill.cost_terms)


def bill_in(fields: dict[str, float]) -> Bill:
    figures = (int(fields[key]) if key.endswith("missed") else fields[key] for key in BILL_FIGURES)
    return Bill._make([*figures, {k: v for k, v in fields.items() if k not in BILL_FIGURES}])


MESSAGES = (
    *(LiveStations, RollCall, Ping, Present, InpPresent, MvnoPresent),
    *(Opening, HeldShares, HeldFit),
)
