"""The messages that open and close the periods of a live run. None is numbered or sent again."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.accounts import BILL_FIGURES, Account, Bill
from greenmec.offloading.model.layout import Sites, Unlinked
from greenmec.protocol.messages.common import LIVENESS, Stations
from greenmec.protocol.messages.payload import Along, Amount, Count, Name, Payload
from greenmec.protocol.messages.periods import PeriodBegins

# The method's messages of period p are numbered from p times this, and so is Lamport's clock.
PERIOD_SPAN = 1_000_000


class LiveStations(Stations):
    """InP to MVNO, at each greeting."""

    kind, step = "cells", LIVENESS


class RollCall(Payload):
    """Coordinator to all: every period before this one is closed. Who can take part in it?"""

    kind, step = "roll_call", LIVENESS
    period: Annotated[Count, Field(ge=1)]
    check_links: bool  # whether to ping the other parties, and report at the next roll call


class Ping(Payload):
    """Between two parties."""

    kind, step = "ping", LIVENESS
    answer: bool


class Present(Payload):
    """The answer to a roll call."""

    kind, step = "present", LIVENESS
    period: Count
    instance: Name  # of the process
    unreached: list[Name]  # the parties that have not answered its ping
    busy_s: Amount  # how long it computed in its last period
    prepare_s: Amount  # and for this answer


class MvnoPresent(Present):
    """With the period's tasks, which count as computed locally if it comes to nothing more."""

    kind = "mvno_present"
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
    period: Count
    instance: Name  # that answered the roll call; a later process must not grant a second time
    floor_price: Amount  # at which a warm period starts; a party that returns would not know it
    afresh: bool  # whether all drop their prices, as an InP has none
    is_brief: bool  # whether the period is too short for steps that may take a second
    is_partial: bool  # whether an MVNO or an InP is left out
    # Under [compute], to an MVNO: the SBS that each of its UEs sent to in the last period.
    serving: list[Annotated[list[Name], Field(min_length=2, max_length=2)]]


MESSAGES = (LiveStations, RollCall, Ping, Present, MvnoPresent, Opening)
