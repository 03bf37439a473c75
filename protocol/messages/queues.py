"""The messages that tell of a backlog under `[queues]`. Only such a run has them.

An MVNO's task for each UE is then all that the UE has waiting. The totals of `timed_allocation` and
`timed_unlinked_ues` are those of drift-plus-penalty, and the coordinator works out from the rows
which tasks are done.

The axis `queue` has all of the MVNO's UEs. The axis `entry` has what waits, by UE and oldest first.
An entry is one task, or several if a UE has very many. The axis `value` has all UEs for the first
of `keys`, then all for the second, and so on.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.backlog import Backlog, Fifo
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.lyapunov import Weights
from greenmec.offloading.model.parameters import PARAMETERS
from greenmec.protocol.messages.common import SETUP
from greenmec.protocol.messages.live import MvnoPresent, RollCall
from greenmec.protocol.messages.payload import Along, Count, Name, Payload

_UNLIMITED, _DEFAULT = -1.0, -2.0
_NOT_NEEDED = "power_min_w", "miss_penalty_j", "handover_j"
_OF_A_UE = "bits", "energy_j", "arrived_bits", "dropped_bits", "dropped_tasks"


class Queued(Payload):
    always_dense = True
    owner: Name
    """The MVNO's name as an owner."""
    admitted: Count
    """The last period whose arrivals are in it."""
    places: Annotated[Ints, Along("queue")]
    """Each UE's place in the input."""
    ids: Annotated[list[Name], Along("queue")]
    """Each UE's id."""
    keys: list[Name]
    """The keys of `[compute]` and `[queues]` that are given for any UE, and that decide what it
    computes itself."""
    values: Annotated[Floats, Along("value")]
    """For each of those keys in turn, each UE's value in SI units. −1 stands for no limit, and −2
    for the default."""
    queue_bits: Annotated[Floats, Along("queue", "bit", signed=False)]
    """What each UE has waiting."""
    queue_energy_j: Annotated[Floats, Along("queue", "J", signed=False)]
    """What it has used in all periods so far."""
    queue_arrived_bits: Annotated[Floats, Along("queue", "bit", signed=False)]
    """What has arrived in that period."""
    queue_dropped_bits: Annotated[Floats, Along("queue", "bit", signed=False)]
    """What was dropped in that period."""
    queue_dropped_tasks: Annotated[Floats, Along("queue", signed=False)]
    """How many tasks that was."""
    weights: Annotated[Floats, Along("weight")]
    """The state from which each UE's V and Y follow: all UEs for each field of `Weights` in
    `offloading/model/lyapunov.py` in turn."""
    entry_ue: Annotated[Ints, Along("entry", into="queue")]
    """Each entry's UE."""
    entry_born: Annotated[Floats, Along("entry", signed=False)]
    """The mean period in which its tasks arrived."""
    entry_end: Annotated[Floats, Along("entry", "bit", signed=False)]
    """What its UE must serve until the entry is done."""
    entry_size: Annotated[Floats, Along("entry", "bit", signed=False)]
    """The mean size of its tasks."""
    entry_tasks: Annotated[Floats, Along("entry", signed=False)]
    """How many of them are not done."""

    @model_validator(mode="after")
    def _columns_fit(self) -> Self:
        ues = len(self.ids)
        if set(self.keys) - PARAMETERS.keys() or len(self.values) != len(self.keys) * ues:
            raise ValueError("each key must be one of a device, and have a value for each UE")
        if not (ues and len(self.weights) == len(Weights._fields) * ues and self.entry_size.all()):
            raise ValueError("it lacks a UE, a weight, or the size of a task")
        if misfit := self.misfit({}):
            raise ValueError(misfit)
        for key, column in self.backlog.ues.specs.items():
            if (quantity := PARAMETERS[key].quantity) and quantity.outside(column).any():
                raise ValueError(f"{key} must be {quantity.limits}")
        return self

    @staticmethod
    def fields_for(backlog: Backlog) -> dict[str, Any]:
        ues = backlog.ues
        specs = {key: column for key, column in ues.specs.items() if key not in _NOT_NEEDED}
        values = np.concatenate([np.zeros(0), *specs.values()])
        fields = {"owner": ues.owners[0], "admitted": backlog.period, "places": backlog.rows}
        fields |= {"ids": ues.ids, "keys": list(specs), "weights": np.concatenate(backlog.weights)}
        fields["values"] = np.nan_to_num(values, nan=_DEFAULT, posinf=_UNLIMITED)
        fields |= {f"queue_{name}": getattr(backlog, name) for name in _OF_A_UE}
        return fields | {f"entry_{name}": one for name, one in backlog.fifo._asdict().items()}

    @property
    def backlog(self) -> Backlog:
        count, told = len(self.ids), self.values
        values = np.select([told == _UNLIMITED, told == _DEFAULT], [np.inf, np.nan], told)
        specs = dict(zip(self.keys, values.reshape(len(self.keys), count), strict=True))
        return Backlog(
            Sites(self.ids, [self.owner] * count, specs=specs),
            self.places,
            self.admitted,
            Fifo._make(getattr(self, f"entry_{name}") for name in Fifo._fields),
            Weights._make(self.weights.reshape(-1, count)),
            *(getattr(self, f"queue_{name}") for name in _OF_A_UE),
        )


class BacklogTold(Queued):
    """MVNO → coordinator → MVNO: the MVNO's backlog, unless the run is live.

    The MVNO sends it after `period_ues` and any `timed_unlinked_ues`, with the period's arrivals.
    Under `[interference]` only the coordinator knows what gets through, so it sends the backlog
    back as the period ends, unless that is the last.
    """

    kind, step = "backlog", SETUP


class QueuedCall(Queued, RollCall):
    """Coordinator → MVNO: in place of `roll_call`, with the backlog that the last period left.

    Only the coordinator knows which allocation has counted, so it looks after the backlog between
    live periods. The first period has a plain `roll_call`, and nothing waits before it.
    """

    kind = "queued_call"
    owed: Count
    """How many of the periods just before this one have gone without the MVNO's arrivals."""


class QueuedPresent(Queued, MvnoPresent):
    """MVNO → coordinator: in place of `mvno_present`, with the period's arrivals in the backlog.

    The arrivals that were owed come first, each with the period in which it arrived. They count in
    `queue_arrived_bits`, and are dropped if they have already expired or do not fit. The tasks are
    the whole backlogs, `carries` is true, and `steady` says whether there are `usual_bits`.
    """

    kind = "queued_present"
    usual_bits: Annotated[Floats | None, Along("queue", "bit", signed=False)]
    """Each UE's usual task, from which the coordinator draws the arrivals of a period that the MVNO
    has not told of. It is nil if they come from files or from a program."""

    @staticmethod
    def fields_of_queue(backlog: Backlog, usual_bits: Floats | None) -> dict[str, Any]:
        about = {"usual_bits": usual_bits, "steady": usual_bits is not None, "carries": True}
        return Queued.fields_for(backlog) | about

    @model_validator(mode="after")
    def _tasks_are_the_backlog(self) -> Self:
        if sorted(self.row) != sorted(self.places[self.queue_bits > 0]):
            raise ValueError("its tasks must be those of the UEs that have a backlog")
        is_steady = self.usual_bits is not None
        if (self.mvno, self.carries, self.steady) != (self.owner, True, is_steady):
            raise ValueError("mvno, carries or steady is at odds with its backlog")
        return self


MESSAGES = (BacklogTold,)
LIVE_MESSAGES = (QueuedCall, QueuedPresent)
