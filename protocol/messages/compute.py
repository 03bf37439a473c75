"""The messages that every method shares under [compute]. Only such a run has them."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.accounts import Account, Bill
from greenmec.offloading.model.equipment import Servers
from greenmec.offloading.model.layout import Specs
from greenmec.protocol.messages.common import SETUP, Allocation
from greenmec.protocol.messages.payload import Along, Amount, Count, Payload
from greenmec.protocol.messages.periods import UnlinkedUes


class Equipment(Payload):
    """InP to MVNO, if values depart from the paper's: each SBS's band and server in this period."""

    kind, step = "equipment", SETUP
    bandwidth: Annotated[Floats, Along("sbs", "Hz", signed=False)]
    server: Annotated[Floats, Along("sbs", "Hz, or 0 for no limit", signed=False)]

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if not self.bandwidth.all():
            raise ValueError("a bandwidth must be positive")
        return self

    @classmethod
    def of(cls, servers: Servers) -> Self:
        speed = np.where(np.isinf(servers.server_hz), 0.0, servers.server_hz)
        return cls(bandwidth=servers.bandwidth_hz, server=speed)

    @staticmethod
    def specs_in(parts: list["Equipment"]) -> Specs:
        speed = np.concatenate([part.server for part in parts])
        return {
            "bandwidth_hz": np.concatenate([part.bandwidth for part in parts]),
            "server_hz": np.where(speed > 0, speed, np.inf),
        }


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
        return Bill._make(getattr(self, name) for name in Bill._fields)


class TimedAllocation(_Billed, Allocation):
    """In place of an `Allocation`: also each UE's shares and finish, and what they all spend."""

    kind = "timed_allocation"
    air_share: Annotated[Floats, Along("ue", signed=False)]
    server_share: Annotated[Floats, Along("ue", signed=False)]
    finish: Annotated[Floats, Along("ue", "s", signed=False)]
    late: Annotated[Ints, Along("ue")]

    @classmethod
    def of(cls, plain: Allocation, account: Account) -> Self:
        columns = dict(zip(("air_share", "server_share", "finish", "late"), account, strict=False))
        return cls.model_validate(vars(plain) | columns | account.bill._asdict())

    @property
    def account(self) -> Account:
        return Account(self.air_share, self.server_share, self.finish, self.late > 0, self.bill)


class TimedUnlinkedUes(_Billed, UnlinkedUes):
    """The same in place of `UnlinkedUes`."""

    kind = "timed_unlinked_ues"
    finish: Annotated[Floats, Along("unlinked", "s", signed=False)]
    late: Annotated[Ints, Along("unlinked")]

    @classmethod
    def of(cls, plain: UnlinkedUes, account: Account) -> Self:
        columns = {"finish": account.finish_s, "late": account.missed}
        return cls.model_validate(vars(plain) | columns | account.bill._asdict())

    @property
    def account(self) -> Account:
        none = np.zeros(len(self.finish))
        return Account(none, none, self.finish, self.late > 0, self.bill)


MESSAGES = (Equipment, TimedAllocation, TimedUnlinkedUes)
