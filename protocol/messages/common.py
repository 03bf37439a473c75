"""The messages that every method shares: set-up, closing and liveness.

A *party* is any agent but the coordinator. An *owner* is the name of an MVNO or InP as its input
spells it, such as `1` for the agent `mvno-1`. These axes occur throughout:

- `ue`: all of the MVNO's UEs, in the order of its bundle.
- `sbs`: all of the InP's SBSs, in the order of `stations`. Between an MVNO and the data center, the
  SBSs of all InPs end to end.
- `link`: the pairs of a UE and an SBS that it can reach, in the order of `link_list`. An MVNO that
  has no link to an InP sends it empty arrays. Between an MVNO and the data center, all of the
  MVNO's links, sorted by UE and then by SBS.
- `every_sbs`: the SBSs of all InPs end to end.
"""

import sys
from dataclasses import dataclass
from itertools import repeat
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.limits import MAX_UES
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.results.assignments import Assignment, rows_of
from greenmec.offloading.results.result import Status
from greenmec.protocol.messages.payload import Along, Bits, Count, Joules, Name, Payload, Unit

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
    """InP → MVNO: its SBSs, with positions if the MVNOs are to compute their own gains."""

    kind, step = "stations", SETUP
    added_later = ("channels",)
    owner: Name
    """The InP's name as an owner."""
    ids: Annotated[list[Name], Along("sbs"), Field(min_length=1)]
    """Each SBS's id, which no other InP may use."""
    # Protocol 1 names the two coordinates so. Code uses `of` and `positions`.
    first: Annotated[Floats | None, Along("sbs", "x in m, or latitude")] = None
    """Each SBS's first coordinate."""
    second: Annotated[Floats | None, Along("sbs", "y in m, or longitude")] = None
    """Each SBS's second coordinate."""
    geographic: bool = False
    """Whether the coordinates are degrees of latitude and longitude."""
    channels: Annotated[list[Name] | None, Along("sbs")] = None
    """Under `[interference]`, the name of each SBS's channel, which all InPs use alike."""

    @classmethod
    def of(cls, sites: Sites) -> Self:
        coordinates = (None, None) if sites.positions is None else sites.positions.T
        return cls(
            owner=sites.owners[0],
            ids=sites.ids,
            first=coordinates[0],
            second=coordinates[1],
            geographic=sites.geographic,
            channels=sites.channels,
        )

    @property
    def positions(self) -> Floats | None:
        if self.first is None or self.second is None:
            return None
        return np.column_stack([self.first, self.second])


class LinkList(Payload):
    """MVNO → InP: the links between them, sorted by UE and then by SBS."""

    kind, step = "link_list", SETUP
    ue_count: int = Field(ge=1, le=MAX_UES)
    """How many UEs the MVNO has, with or without a link to this InP."""
    ue: Annotated[Ints, Along("link", into="ue")]
    """Each link's UE."""
    sbs: Annotated[Ints, Along("link", into="sbs")]
    """Each link's SBS."""
    peak_rate: Annotated[Floats | None, Along("sbs", "bit/s", signed=False)] = None
    """The best rate of any of its UEs at each SBS at full power, or 0. Nil if the floor is 0."""

    @model_validator(mode="after")
    def _ues_exist(self) -> Self:
        if np.count_nonzero(self.ue >= self.ue_count):
            raise ValueError(f"ue holds an index beyond {self.ue_count - 1}")
        return self


class Ready(Payload):
    """Party → coordinator: its size, and the most that it could carry. The data center sends 0s."""

    kind, step = "ready", SETUP
    added_later: ClassVar[tuple[str, ...]] = ("most_cost_j", "surplus_j")
    sites: Count = 0
    """How many UEs an MVNO has, or how many SBSs an InP has."""
    links: Count = 0
    """How many links an MVNO has, and 0 from an InP."""
    task_bits: Bits = 0.0
    """The sum of an MVNO's tasks, and 0 from an InP."""
    capacity_bits: Bits = 0.0
    """From an MVNO, the sum over its UEs of the task or of t times the best rate at full power,
    whichever is less. From an InP, t times the sum over its SBSs of the greatest `peak_rate` that
    any MVNO has sent, with nil as 0."""
    most_cost_j: Joules | None = None
    """The most that an MVNO's UEs could cost, if values of `[compute]` depart from the paper's."""
    surplus_j: Joules | None = None
    """Under `[queues]`, the cost of the bits that an MVNO's UEs leave waiting whatever they are
    granted. The method's own messages leave those bits and that cost out."""


class Start(Payload):
    """Coordinator → all: whether to run the method. If not, each party sends only its `tally`."""

    kind, step = "start", SETUP
    solvable: bool
    """False if the MVNOs' or the InPs' `capacity_bits` add up to less than the floor. Always true
    if values of `[compute]` depart from the paper's."""
    ues: Annotated[Count, Field(ge=1)]
    """The sum of the MVNOs' `sites`."""
    task_bits: Annotated[Bits, Field(ge=1)]
    """The sum of the MVNOs' `task_bits`."""


class Allocation(Payload):
    """MVNO → coordinator: what each of its UEs does."""

    kind, step = "allocation", CLOSING
    added_later: ClassVar[tuple[str, ...]] = ("stations", "air_price", "server_price")
    mvno: Name
    """The MVNO's name as an owner."""
    row: Annotated[Ints, Along("ue")]
    """Each UE's place in the input, from `rows` in the bundle. The result is sorted by it."""
    ue: Annotated[list[Name], Along("ue")]
    """Each UE's id."""
    sbs: Annotated[list[Name], Along("ue")]
    """The id of its SBS, which it has even if it sends nothing."""
    inp: Annotated[list[Name], Along("ue")]
    """The owner of that SBS."""
    time: Annotated[Floats, Along("ue", "s", signed=False)]
    """How long it sends."""
    power: Annotated[Floats, Along("ue", "W", signed=False)]
    """Its transmit power."""
    bits: Annotated[Floats, Along("ue", "bit", signed=False)]
    """What it offloads: its rate at that power, times `time`."""
    stations: dict[Name, list[Name]] | None = None
    """For cells.csv, the ids of all SBSs by their owner, with the InPs in order. Only the first
    MVNO that takes part sends this and the prices, and only if its bundle has format 4 or later.
    Without it, that file has no prices, and may lack the SBSs that no UE's row names."""
    air_price: Annotated[Floats | None, Along("every_sbs", "J", signed=False)] = None
    """For each of those SBSs, the price of all its air for the period, if the method has one."""
    server_price: Annotated[Floats | None, Along("every_sbs", "J", signed=False)] = None
    """The same for its server."""

    @model_validator(mode="after")
    def _prices_fit(self) -> Self:
        count = sum(map(len, (self.stations or {}).values()))
        if any(len(p) != count for p in (self.air_price, self.server_price) if p is not None):
            raise ValueError("prices need one entry for each of `stations`")
        return self

    def rows(self) -> list[Assignment]:
        figures = self.time.tolist(), self.power.tolist(), self.bits.tolist()
        return rows_of(self.ue, repeat(self.mvno), self.sbs, map(sys.intern, self.inp), *figures)


class Tally(Payload):
    """Party → coordinator: its last numbered message. The result's traffic is the sum of these."""

    kind, step = "tally", CLOSING
    added_later = ("spared",)
    messages: dict[Name, Count]
    """How many numbered messages it has received and used, by their step."""
    sizes: dict[Name, Annotated[Count, Unit("byte")]]
    """The sizes of those frames as they travelled, by step."""
    spared: Annotated[Count, Unit("byte")] | None = None
    """The bytes by which compact frames were shorter than dense ones, if any."""


class Hello(Payload):
    """Any agent → peer: a greeting, by which the two compare their settings.

    To build `settings`, start from the table `settings` of `bundle.toml`:

    - Flatten it, with dots in the keys: `seed`, `radio.uplink_s`, `algorithm.options.NAME`.
    - Of the keys under `network`, keep only `network.encoding`.
    - Leave out each key that has the value under "Settings left out of a greeting". Older releases
      lacked these keys, and so can still take part.
    - Add `agents`: the names of all agents in their order, with one space between them.
    - For a method that travels as a file, add `the method's code`, a digest of its files.

    Two agents agree if every key has the same value, where a missing key counts as nil. An agent
    whose run already has a result adds `finished` as true, which is not compared. A receiver that
    has not yet begun then gives up, since the sender belongs to an earlier run.
    """

    kind, step = "hello", LIVENESS
    instance: Name
    """Any text that is new each time the sender's process starts."""
    answer: bool
    """Whether it answers a `hello`. If not, the receiver must answer it."""
    settings: dict[Name, str | bool | int | float | None]
    """The shared settings, as described above."""


class Heartbeat(Payload):
    """Any agent → peer: a sign of life, with counts of the numbered messages between the two.

    Counts of 0 claim nothing, and an agent sends those during a long computation.
    """

    kind, step = "heartbeat", LIVENESS
    sent: Count = 0
    """The `seq` of the sender's last message to this peer."""
    saved: Count = 0
    """The sender will never ask again for the peer's messages up to this `seq`, even after a
    crash."""
    discarded: Count = 0
    """The sender can no longer resend its own messages up to this `seq`."""


class Missing(Payload):
    """Any agent → peer: a request to send numbered messages again, byte for byte."""

    kind, step = "missing", LIVENESS
    seqs: list[Count] = Field(max_length=4096)
    """The `seq` of each. Those that the peer has not sent, or no longer has, are ignored."""


class End(Payload):
    """Coordinator → all, or after a loss any agent → peer: the run is over."""

    kind, step = "end", LIVENESS
    status: Status
    """The result's status. Only the coordinator may send another than `agent_lost`."""
    reason: str = Field(default="", max_length=4000)
    """Why, in words for the user."""
    lost: Name | None = None
    """Under `agent_lost`, the name of the agent at fault, which may be the sender."""


class Goodbye(Payload):
    """Any agent → peer: the answer to each `end`."""

    kind, step = "goodbye", LIVENESS


COMMON: tuple[type[Payload], ...] = (
    *(Stations, LinkList, Ready, Start, Allocation, Tally),
    *(Hello, Heartbeat, Missing, End, Goodbye),
)
