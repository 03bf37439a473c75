"""The envelope, and the messages that every method shares. docs/protocol.md lists them all."""

import sys
from dataclasses import dataclass
from itertools import repeat
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.limits import MAX_UES
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.results.assignments import Assignment, rows_of
from greenmec.offloading.results.result import Status
from greenmec.protocol.messages.payload import Along, Amount, Count, Name, Payload

VERSION = 1
COMPACT_VERSION = 2  # wraps a frame of version 1

SETUP = "setup"
CLOSING = "closing"
LIVENESS = "liveness"


def step_name(step: str) -> str:
    return f"step {step}" if step.isdigit() else step


@dataclass(slots=True)
class Message:
    """The envelope, with its body."""

    run: str
    sender: str
    receiver: str
    seq: int  # from 1 on each directed link; 0 for liveness messages
    clock: int  # Lamport's, which orders traces without trusting any host's time
    iteration: int
    step: str
    kind: str
    body: Payload
    frame: bytes  # all of the above, encoded densely
    wire: bytes  # what travels: `frame`, or its compact form
    arrived: float = 0.0  # when the receiver took it from its socket; this does not travel


class Stations(Payload):
    """InP to MVNO: its SBSs, with positions if MVNOs are to compute their own gains."""

    kind, step = "stations", SETUP
    owner: Name
    ids: Annotated[list[Name], Along("sbs"), Field(min_length=1)]
    # Protocol 1 names the two coordinates so. Code uses `of` and `positions`.
    first: Annotated[Floats | None, Along("sbs", "x in m, or latitude")] = None
    second: Annotated[Floats | None, Along("sbs", "y in m, or longitude")] = None
    geographic: bool = False

    @classmethod
    def of(cls, sites: Sites) -> Self:
        coordinates = (None, None) if sites.positions is None else sites.positions.T
        return cls(
            owner=sites.owners[0],
            ids=sites.ids,
            first=coordinates[0],
            second=coordinates[1],
            geographic=sites.geographic,
        )

    @property
    def positions(self) -> Floats | None:
        if self.first is None or self.second is None:
            return None
        return np.column_stack([self.first, self.second])


class LinkList(Payload):
    """MVNO to InP: the links between them, in the order of every later array."""

    kind, step = "link_list", SETUP
    ue_count: int = Field(ge=1, le=MAX_UES)
    ue: Annotated[Ints, Along("link", into="ue")]
    sbs: Annotated[Ints, Along("link", into="sbs")]
    # Only with a floor, whose feasibility it bounds: the best rate of any UE at each SBS.
    peak_rate: Annotated[Floats | None, Along("sbs", "bit/s", signed=False)] = None

    @model_validator(mode="after")
    def _ues_exist(self) -> Self:
        if np.count_nonzero(self.ue >= self.ue_count):
            raise ValueError(f"ue holds an index beyond {self.ue_count - 1}")
        return self


class Ready(Payload):
    """To the coordinator: how many UEs or SBSs, and the most bits that they could carry."""

    kind, step = "ready", SETUP
    added_later = ("most_cost_j",)
    sites: Count = 0
    links: Count = 0
    task_bits: Amount = 0.0
    capacity_bits: Amount = 0.0
    most_cost_j: Amount | None = None  # that its UEs could have, if they depart from the paper's


class Start(Payload):
    """Coordinator to all. If the floor is out of reach, nobody iterates."""

    kind, step = "start", SETUP
    solvable: bool
    ues: Annotated[Count, Field(ge=1)]
    task_bits: Annotated[Amount, Field(ge=1)]


class Allocation(Payload):
    """MVNO to coordinator: what each of its UEs does."""

    kind, step = "allocation", CLOSING
    mvno: Name
    row: Annotated[Ints, Along("ue")]
    ue: Annotated[list[Name], Along("ue")]
    sbs: Annotated[list[Name], Along("ue")]
    inp: Annotated[list[Name], Along("ue")]
    time: Annotated[Floats, Along("ue", "s", signed=False)]
    power: Annotated[Floats, Along("ue", "W", signed=False)]
    bits: Annotated[Floats, Along("ue", "bit", signed=False)]

    def rows(self) -> list[Assignment]:
        figures = self.time.tolist(), self.power.tolist(), self.bits.tolist()
        return rows_of(self.ue, repeat(self.mvno), self.sbs, map(sys.intern, self.inp), *figures)


class Tally(Payload):
    """An agent's last message: how many messages and bytes it has received, by step."""

    kind, step = "tally", CLOSING
    added_later = ("spared",)
    messages: dict[Name, Count]
    sizes: dict[Name, Count]
    spared: Count | None = None  # the bytes by which compact frames were shorter, if any


class Hello(Payload):
    """Sent until the peer has been heard. One that is no answer gets an answer."""

    kind, step = "hello", LIVENESS
    instance: Name
    answer: bool
    settings: dict[Name, str | bool | int | float | None]


class Heartbeat(Payload):
    """I have sent you `sent` messages, and no crash can make me need your first `saved` again."""

    kind, step = "heartbeat", LIVENESS
    sent: Count = 0
    saved: Count = 0
    discarded: Count = 0  # my first messages to you, which I can no longer resend


class Missing(Payload):
    kind, step = "missing", LIVENESS
    seqs: list[Count] = Field(max_length=4096)


class End(Payload):
    """From the coordinator: the run is over. To it: this agent cannot go on."""

    kind, step = "end", LIVENESS
    status: Status
    reason: str = Field(default="", max_length=4000)
    lost: Name | None = None


class Goodbye(Payload):
    kind, step = "goodbye", LIVENESS


COMMON: tuple[type[Payload], ...] = (
    *(Stations, LinkList, Ready, Start, Allocation, Tally),
    *(Hello, Heartbeat, Missing, End, Goodbye),
)
