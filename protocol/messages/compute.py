"""The messages that every method shares under `[compute]`. Only such a run has them.

Wherever another sequence has `allocation` or `unlinked_ues`, such a run has the timed form. Totals
are over the UEs of that message, and mean what they do in a result. The axis `sender` has the UEs
with a time above 0.
"""

from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, create_model, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.accounts import BILL_FIGURES, Account, Bill
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.parameters import PARAMETERS, Servers
from greenmec.offloading.results.network import Needs
from greenmec.protocol.messages.common import SETUP, Allocation
from greenmec.protocol.messages.payload import (
    Along,
    Amount,
    Count,
    Joules,
    Name,
    Payload,
    SignedJoules,
)
from greenmec.protocol.messages.periods import UnlinkedUes

_TOLD = {row.on_the_wire: key for key, row in PARAMETERS.items() if row.on_the_wire}
_NO_SERVER_HZ = 1.0  # on the wire 0 means no limit, and no real server is this slow


def _is_unlimited_at_0(key: str) -> bool:
    return bool((quantity := PARAMETERS[key].quantity) and quantity.may_be_infinite)


def _field(key: str) -> Any:
    row, note = PARAMETERS[key], ", or 0 for no limit" * _is_unlimited_at_0(key)
    along = Along("sbs", (row.quantity.unit if row.quantity else "") + note, signed=False)
    meaning = Field(description=f"Each SBS's `{row.table}.{key}`.")
    if row.is_recent:
        return Annotated[Floats | None, along, meaning], None
    return Annotated[Floats, along, meaning], ...


if TYPE_CHECKING:
    _Servers = Payload
else:
    _FIELDS = {name: _field(_TOLD[name]) for name in sorted(_TOLD)}
    _Servers = create_model("_Servers", __base__=Payload, **_FIELDS)


class Equipment(_Servers):
    """InP → MVNO: its SBSs' values, if any value of `[compute]` departs from the paper's.

    It follows `stations`, and with several periods it opens the method in each. A `server` of 1
    stands for no server, or an SBS that is not active. `cycle_cost` includes the SBS's weight.
    """

    kind, step = "equipment", SETUP
    added_later = tuple(name for name, key in _TOLD.items() if PARAMETERS[key].is_recent)

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if not vars(self)["bandwidth"].all():
            raise ValueError("a bandwidth must be positive")
        return self

    @classmethod
    def of(cls, servers: Servers, given: Specs) -> Self:
        told = (n for n in _TOLD if n not in cls.added_later or _TOLD[n] in given)
        columns = {name: getattr(servers, _TOLD[name]) for name in told}
        if "cycle_cost" in columns:
            columns["cycle_cost"] = servers.server_j_per_cycle * servers.network_weight
        columns["server"] = np.where(servers.server_hz, servers.server_hz, _NO_SERVER_HZ)
        return cls(**{name: np.where(np.isinf(v), 0.0, v) for name, v in columns.items()})

    @staticmethod
    def specs_in(parts: list["Equipment"]) -> Specs:
        specs = {}
        for name, key in _TOLD.items():
            columns = [(vars(part)[name], len(vars(part)["bandwidth"])) for part in parts]
            values = np.concatenate([np.full(n, np.nan) if v is None else v for v, n in columns])
            specs[key] = np.where((values == 0) & _is_unlimited_at_0(key), np.inf, values)
        specs["server_hz"][specs["server_hz"] == _NO_SERVER_HZ] = 0.0
        return specs


class _Billed(Payload):
    """The fields of a `Bill`."""

    energy_j: Joules
    """The energy that these UEs use."""
    cost_j: Joules
    """Their cost: weighted energy, penalties for misses, and handovers."""
    missed: Count
    """How many of them miss their deadline."""
    no_offloading_j: Joules
    """Their energy if all computed locally."""
    no_offloading_cost_j: Joules
    """Their cost if all computed locally."""
    no_offloading_missed: Count
    """How many would miss if all computed locally."""
    air_load: Amount
    """The sum of their times on the air over their deadlines, divided by the number of SBSs."""
    server_load: Amount
    """The same for the times that their bits would take on a whole server."""

    @property
    def bill(self) -> Bill:
        return Bill(*(getattr(self, name) for name in BILL_FIGURES))


class WithNeeds(Payload):
    deadline: Annotated[Floats | None, Along("sender", "s", signed=False)] = None
    """Each sender's deadline. This and the next two give the loads of cells.csv and the servers'
    cycles. They come under `[compute]` if the bundle has format 4 or later, and only
    `[infrastructure]` cannot do without them."""
    cycles_per_bit: Annotated[Floats | None, Along("sender", signed=False)] = None
    """The cycles that each bit of its task needs."""
    server_per_bit: Annotated[Floats | None, Along("sender", "s", signed=False)] = None
    """How long one of its bits would take on the whole of its server."""

    @property
    def needs(self) -> Needs | None:
        columns = [getattr(self, name) for name in Needs._fields]
        is_whole = all(column is not None for column in columns) and columns[0].all()
        return Needs(*columns) if is_whole else None


class TimedAllocation(WithNeeds, _Billed, Allocation):
    """MVNO → coordinator: in place of `allocation`, with shares, finishing times and totals."""

    kind = "timed_allocation"
    added_later = (*Allocation.added_later, "cost_terms", *Needs._fields, "finish_alone")
    air_share: Annotated[Floats, Along("ue", signed=False)]
    """Each UE's share of its cell's air."""
    server_share: Annotated[Floats, Along("ue", signed=False)]
    """Its share of its cell's server."""
    finish: Annotated[Floats, Along("ue", "s", signed=False)]
    """When its task is done."""
    late: Annotated[Ints, Along("ue")]
    """1 if it misses its deadline, and otherwise 0."""
    cost_terms: dict[Name, SignedJoules] | None = None
    """What each further term adds to the cost against no offloading, by its key, if any does."""
    finish_alone: Annotated[Floats | None, Along("ue", "s", signed=False)] = None
    """When its task would be done if it computed locally, as it does in an infeasible period. It
    comes under a price on time, in a run with a floor and several periods."""

    @classmethod
    def of(
        cls,
        plain: Allocation,
        account: Account,
        needs: Needs | None = None,
        finish_alone: Floats | None = None,
    ) -> Self:
        columns = dict(zip(("air_share", "server_share", "finish", "late"), account, strict=False))
        columns["finish_alone"] = finish_alone
        bill = account.bill._asdict() | {"cost_terms": account.bill.cost_terms or None}
        return cls.model_validate(vars(plain) | columns | bill | (needs._asdict() if needs else {}))

    @property
    def account(self) -> Account:
        bill = self.bill._replace(cost_terms=self.cost_terms or {})
        return Account(self.air_share, self.server_share, self.finish, self.late > 0, bill)


class TimedUnlinkedUes(_Billed, UnlinkedUes):
    """MVNO → coordinator: in place of `unlinked_ues`, with finishing times and totals."""

    kind = "timed_unlinked_ues"
    finish: Annotated[Floats, Along("unlinked", "s", signed=False)]
    """When each UE's task is done."""
    late: Annotated[Ints, Along("unlinked")]
    """1 if it misses its deadline, and otherwise 0."""

    @classmethod
    def of(cls, plain: UnlinkedUes, account: Account) -> Self:
        columns = {"finish": account.finish_s, "late": account.missed}
        bill = dict(zip(BILL_FIGURES, account.bill, strict=False))
        return cls.model_validate(vars(plain) | columns | bill)

    @property
    def account(self) -> Account:
        none = np.zeros(len(self.finish))
        return Account(none, none, self.finish, self.late > 0, self.bill)


MESSAGES = (Equipment, TimedAllocation, TimedUnlinkedUes)
