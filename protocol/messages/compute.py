"""The messages that every method shares under [compute]. Only such a run has them."""

from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import create_model, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.accounts import BILL_FIGURES, Account, Bill
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.parameters import PARAMETERS, Servers
from greenmec.protocol.messages.common import SETUP, Allocation
from greenmec.protocol.messages.payload import Along, Amount, Count, Name, Number, Payload
from greenmec.protocol.messages.periods import UnlinkedUes

_TOLD = {row.on_the_wire: key for key, row in PARAMETERS.items() if row.on_the_wire}
_NO_SERVER_HZ = 1.0  # on the wire 0 means no limit, and no real server is this slow


def _is_unlimited_at_0(key: str) -> bool:
    return bool((quantity := PARAMETERS[key].quantity) and quantity.may_be_infinite)


def _field(key: str) -> Any:
    row, note = PARAMETERS[key], ", or 0 for no limit" * _is_unlimited_at_0(key)
    along = Along("sbs", (row.quantity.unit if row.quantity else "") + note, signed=False)
    if row.is_recent:
        return Annotated[Floats | None, along], None
    return Annotated[Floats, along], ...


if TYPE_CHECKING:
    _Servers = Payload
else:
    _FIELDS = {name: _field(_TOLD[name]) for name in sorted(_TOLD)}
    _Servers = create_model("_Servers", __base__=Payload, **_FIELDS)


class Equipment(_Servers):
    """InP to MVNO, if values depart from the paper's: its SBSs' parameters in this period."""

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

    energy_j: Amount
    cost_j: Amount
    missed: Count
    no_offloading_j: Amount
    no_offloading_cost_j: Amount
    no_offloading_missed: Count
    air_load: Amount
    server_load: Amount

    @property
    def bill(self) -> Bill:
        return Bill(*(getattr(self, name) for name in BILL_FIGURES))


class TimedAllocation(_Billed, Allocation):
    """In place of an `Allocation`: also each UE's shares and finish, and what they all spend."""

    kind = "timed_allocation"
    added_later = ("cost_terms",)
    air_share: Annotated[Floats, Along("ue", signed=False)]
    server_share: Annotated[Floats, Along("ue", signed=False)]
    finish: Annotated[Floats, Along("ue", "s", signed=False)]
    late: Annotated[Ints, Along("ue")]
    cost_terms: dict[Name, Number] | None = None

    @classmethod
    def of(cls, plain: Allocation, account: Account) -> Self:
        columns = dict(zip(("air_share", "server_share", "finish", "late"), account, strict=False))
        bill = account.bill._asdict() | {"cost_terms": account.bill.cost_terms or None}
        return cls.model_validate(vars(plain) | columns | bill)

    @property
    def account(self) -> Account:
        bill = self.bill._replace(cost_terms=self.cost_terms or {})
        return Account(self.air_share, self.server_share, self.finish, self.late > 0, bill)


class TimedUnlinkedUes(_Billed, UnlinkedUes):
    """The same in place of `UnlinkedUes`."""

    kind = "timed_unlinked_ues"
    finish: Annotated[Floats, Along("unlinked", "s", signed=False)]
    late: Annotated[Ints, Along("unlinked")]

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
