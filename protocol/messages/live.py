"""The messages that open and close the periods of a live run. None is numbered or sent again."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.accounts import BILL_FIGURES, Account, Bill
from greenmec.offloading.model.layout import Sites, Unlinked
from greenmec.protocol.messages.common import LIVENESS, Stations
from greenmec.protocol.messages.payload import Along, Amount, Count, Name, Number, Payload
from greenmec.protocol.messages.periods import PeriodBegins

# The method's messages of period p are numbered from p times this, and so is Lamport's clock.
PERIOD_SPAN = 1_000_000
LOCAL = ""  # in place of an InP's name, for the UEs that send nothing
# Under [compute], to an MVNO: the SBS that each of its UEs sent to in the last period.
Serving = list[Annotated[list[Name], Field(min_length=2, max_length=2)]]


class LiveStations(Stations):
    """InP to MVNO, at each greeting."""

    kind, step = "cells", LIVENESS


class RollCall(Payload):
    """Coordinator to all: who can take part in this period?"""

    kind, step = "roll_call", LIVENESS
    added_later = ("goes_on", "patience_s", "skipped")
    period: Annotated[Count, Field(ge=1)]
    check_links: bool  # whether to ping the other parties, and report at the next roll call
    goes_on: Count | None = None  # an earlier period whose negotiation is not cut
    patience_s: Amount | None = None  # how long a ping may be unanswered over a sound link
    skipped: Count | None = None  # the periods so far that have no row of their own

    @property
    def negotiation(self) -> int:
        return self.goes_on or self.period


class Ping(Payload):
    """Between two parties."""

    kind, step = "ping", LIVENESS
    answer: bool


class Present(Payload):
    """The answer to a roll call."""

    kind, step = "present", LIVENESS
    added_later: ClassVar[tuple[str, ...]] = ("negotiation", "opened")
    period: Count
    instance: Name  # of the process
    unreached: list[Name]  # the parties that have not answered its ping
    busy_s: Amount  # how long it computed in its last period
    prepare_s: Amount  # and for this answer
    # If shares are held: the period whose messages it takes, and the last that it has opened.
    negotiation: Count | None = None
    opened: Count | None = None


class InpPresent(Present):
    """If shares are held."""

    kind = "inp_present"
    owner: Name
    stations: Annotated[Count, Field(ge=1)]
    equipped_until: Count | None  # the last period before a value of its SBSs changes


class MvnoPresent(Present):
    """With the period's tasks, which count as computed locally if it comes to nothing more."""

    kind = "mvno_present"
    added_later = (*Present.added_later, "carries")
    carries: bool | None = None  # true if its costs depend on the last period's allocation
    reaches: list[Name]  # the InPs to which any of these UEs has a link
    steady: bool  # whether every period has the same tasks
    mvno: Name
    row: Annotated[Ints, Along("task")]
    ue: Annotated[list[Name], Along("task")]
    bits: Annotated[Floats, Along("task", "bit", signed=False)]
    # Under [compute], their `Account` if they are computed locally.
    finish: Annotated[Floats | None, Along("task", "s", signed=False)] = None
    late: Annotated[Ints | None, Along("task")] = None
    bill: list[Count | Amount] | None = Field(
        default=None, min_length=len(BILL_FIGURES), max_length=len(BILL_FIGURES)
    )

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
    """Coordinator to those who take part. `absent` names all who do not."""

    kind, step = "opening", LIVENESS
    added_later = (*PeriodBegins.added_later, "follows")
    follows: Count | None = None  # the period that was negotiated last, unless it is the one before
    period: Count
    instance: Name  # that answered the roll call; a later process must not grant a second time
    floor_price: Amount  # at which a warm period starts; a party that returns would not know it
    afresh: bool  # whether all drop their prices, as an InP has none
    is_brief: bool  # whether the period is too short for steps that may take a second
    is_partial: bool  # whether an MVNO or an InP is left out
    serving: Serving


class _Columns(Payload):
    period: Annotated[Count, Field(ge=1)]
    agreed: Count  # the period for which the shares were negotiated
    row: Annotated[Ints, Along("holder")]

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        if misfit := self.misfit({}) or ((np.diff(self.row) <= 0).any() and "row does not rise"):
            raise ValueError(misfit)
        return self


class HeldShares(_Columns):
    """Coordinator to an MVNO, before a roll call: its UEs' shares that stand in that period."""

    kind, step = "held_shares", LIVENESS
    sbs: Annotated[list[Name], Along("holder")]
    air: Annotated[Floats, Along("holder", signed=False)]
    server: Annotated[Floats, Along("holder", signed=False)]
    least_bits: Amount  # its part of the floor
    serving: Serving


class HeldFit(_Columns):
    """MVNO to coordinator: what those holders that gain by it would send."""

    kind, step = "held_fit", LIVENESS
    time: Annotated[Floats, Along("holder", "s", signed=False)]
    power: Annotated[Floats, Along("holder", "W", signed=False)]
    bits: Annotated[Floats, Along("holder", "bit", signed=False)]
    # Under [compute]. A bill for each InP, since its shares may yet lapse, and one for the rest.
    finish: Annotated[Floats | None, Along("holder", "s", signed=False)] = None
    bills: dict[str, dict[Name, Number]] | None = None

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
