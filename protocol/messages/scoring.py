"""The messages with which the coordinator scores an allocation under `[interference]`. Only such a
run has them.

There, `allocation` and `held_fit` have the bits, finishing times and totals that would hold if no
cell heard another, and no more bits than a task has or its shares serve on time. The coordinator
adds up what each cell hears, and works out what gets through. A cell's *rise* is its noise with
that interference over its noise without.

The axis `sender` has the UEs with a time above 0, in the order of their rows. The SBSs are numbered
across the InPs in order: those of the negotiation, or in a fit those of the whole run. The axis
`every_sbs` has them all, and `inp_and_sbs` has them all once for each of `inps`. The axis `value`
has all senders for the first of `keys`, then all for the second, and so on.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.parameters import PARAMETERS, WAITING
from greenmec.offloading.results.scoring import Uploads
from greenmec.protocol.messages.common import CLOSING
from greenmec.protocol.messages.live import HeldFit, HeldShares
from greenmec.protocol.messages.payload import Along, Count, Name, Payload

_UNLIMITED = -1.0


class _Senders(Payload):
    always_dense = True
    cell: Annotated[Ints, Along("sender")]
    """The number of each sender's SBS."""
    snr: Annotated[Floats, Along("sender", "1/W", signed=False)]
    """Its signal-to-noise ratio there for one watt, if no cell heard another."""
    task_bits: Annotated[Floats, Along("sender", "bit", signed=False)]
    """Its task."""
    keys: list[Name]
    """If any value of `[compute]` departs, the keys in which a sender's device or its cell lacks
    the default, and `miss_penalty_j`. The range of powers and `handover_j` are never among them."""
    values: Annotated[Floats, Along("value")]
    """For each of those keys in turn, each sender's value in SI units, or −1 for no limit."""
    channels: Annotated[Count, Field(ge=1)]
    """How many channels the SBSs have."""

    @model_validator(mode="after")
    def _values_fit(self) -> Self:
        unknown = set(self.keys) - {*PARAMETERS, WAITING}
        if unknown or len(self.values) != len(self.keys) * len(self.snr):
            raise ValueError("each key must be one of [compute], and have a value for each sender")
        return self

    @staticmethod
    def fields_of(uploads: Uploads) -> dict[str, Any]:
        values = np.concatenate([np.zeros(0), *uploads.specs.values()])
        fields = {name: getattr(uploads, name) for name in ("cell", "snr", "task_bits", "channels")}
        values = np.where(np.isinf(values), _UNLIMITED, values)
        return fields | {"keys": list(uploads.specs), "values": values}

    def uploads(self, rows: Ints, caused: Floats) -> Uploads:
        values = np.where(self.values == _UNLIMITED, np.inf, self.values)
        specs = dict(zip(self.keys, values.reshape(len(self.keys), len(rows)), strict=True))
        return Uploads(rows, self.cell, self.snr, self.task_bits, specs, caused, self.channels)


class Emissions(_Senders):
    """MVNO → coordinator: after each `allocation`, what is needed to score it."""

    kind, step = "emissions", CLOSING
    caused: Annotated[Floats, Along("every_sbs", signed=False)]
    """What its UEs together add to each SBS's rise."""


class NoisyShares(HeldShares):
    """Coordinator → MVNO: in place of `held_shares`, with the noise to plan for."""

    kind = "noisy_shares"
    rise: Annotated[Floats, Along("holder", signed=False)]
    """The rise of each UE's cell under the allocation that was agreed."""
    power: Annotated[Floats, Along("holder", "W", signed=False)]
    """The power that the UE had in it. To send louder would raise the noise of others."""


class NoisyFit(_Senders, HeldFit):
    """MVNO → coordinator: in place of `held_fit`, with what is needed to score it."""

    kind = "noisy_fit"
    caused: Annotated[Floats, Along("inp_and_sbs", signed=False)]
    """For each of `inps` in turn, what the senders to its cells add to each SBS's rise."""
    inps: list[Name]
    """The owners of the senders' cells. The shares of any may yet lapse."""
    stations: Count
    """How many SBSs there are."""

    @model_validator(mode="after")
    def _sums_fit(self) -> Self:
        if len(self.caused) != len(self.inps) * self.stations or len(self.cell) != len(self.row):
            raise ValueError("it lacks a sum for an SBS, or the values of a sender")
        if (self.cell >= self.stations).any() or not self.time.all():
            raise ValueError("a sender has no SBS or no time")
        return self


MESSAGES, LIVE_MESSAGES = (Emissions,), (NoisyShares, NoisyFit)
