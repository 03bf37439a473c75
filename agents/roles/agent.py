"""What every agent is made of.

Theory of operation. An agent is a chain of *stages*. A stage is a generator method that sends with
`send`, waits with `yield from receive(...)` or `gather(...)`, and returns the next stage, or None
at the end. It always waits for a named peer, never for "whoever comes first", and each peer's
messages come in order. So what an agent sends depends only on its bundle and on what its peers
send: arrival order, delay and duplicates cannot change one bit.

An agent has no socket, clock or file. Between two stages its attributes may be saved, and restored
in another process. So a stage is about one iteration long, and whatever outlives it is an attribute
made of numbers, strings, arrays, containers, messages or dataclasses.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from greenmec.agents.roles.bundle import Bundle
from greenmec.offloading.basics.names import INP, MVNO, role_of
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import Result
from greenmec.protocol.messages.payload import Payload

Body = TypeVar("Body", bound=Payload)
Value = TypeVar("Value")


# Plain tuples, since an agent makes these for every message.
Send: TypeAlias = tuple[str, Payload, int]  # peer, body, iteration
# The next message of each peer, which must be one of the kinds; and whether only to look at it.
Wait: TypeAlias = tuple[Sequence[str], tuple[type[Payload], ...], bool]


class Progress(NamedTuple):
    """One row of history.csv."""

    row: dict[str, float | str | None]


class Labels(NamedTuple):
    """The names behind the axes of the messages to and from `peer`, for traces."""

    peer: str
    names: dict[str, Any]


class PeriodOpens(NamedTuple):
    """The agent's messages from here on belong to this period."""

    number: int


class PeriodStarts(NamedTuple):
    """The coordinator has heard from every MVNO, and the period's time runs."""


class PeriodResult(NamedTuple):
    result: Result


Report: TypeAlias = Progress | Labels | PeriodOpens | PeriodStarts | PeriodResult | Result
Waiting: TypeAlias = Generator[Wait, list[Any], Value]
Stage: TypeAlias = "Generator[Wait, list[Any], Callable[[], Stage] | None]"
"""The return type of a stage: a generator method of an agent.

A stage sends, waits with `yield from`, and returns the next stage or its role's ending. To iterate,
add 1 to `self.iteration` and return the same stage again.

Attributes are checkpointed between stages, so keep a stage to about one iteration. Whatever
outlives it must be an attribute made of numbers, strings, arrays, lists, dicts, messages or
dataclasses. Use no clock and no file, take randomness only from `settings.seed`, and receive every
message that is sent.
"""
Next: TypeAlias = "Callable[[], Stage] | None"


class Agent:
    """What every role has. MVNOs and the coordinator can talk to every other role.

    Over several periods the agents are made anew for each, and see only the UEs and MVNOs that take
    part in it. A UE without a link is not among them, and greenmec adds its energy. In a live run,
    any party may be absent, the data center included, and the clock may end an agent at any wait.
    """

    UNSAVED = frozenset({"bundle", "name", "settings", "mvnos", "inps", "outputs", "handed_on"})
    """The attributes that are made anew after a restart, and not checkpointed. Add any of yours
    that cannot be saved, as in `UNSAVED = Mvno.UNSAVED.union({"solver"})`."""
    settings: Shared
    """The scenario's settings that all agents share. Your own keys are in
    `settings.algorithm.options`."""
    mvnos: list[str]
    """The names of the MVNOs among its peers."""
    inps: list[str]
    """The names of the InPs among its peers."""
    iteration: int
    """The iteration that its messages belong to. It starts at 0, and your stages count it up."""
    axes: dict[str, dict[str, int]]
    """The length of each axis, as `axes[peer][axis]`. A message whose array along that axis has
    another length is dropped. Between an MVNO and an InP, `link`, `ue` and `sbs` are set
    for you."""
    handed_on: Any
    """What this party's agent of the last period returned from `hand_on`. It is None if there is
    nothing or the party was absent, so it may be None while the others' is not."""
    is_warm: bool
    """Whether this period may start from the last one. It is the same for all agents."""

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.name = bundle.name
        self.settings = bundle.settings
        self.mvnos = [peer for peer in bundle.peers if role_of(peer) == MVNO]
        self.inps = [peer for peer in bundle.peers if role_of(peer) == INP]
        self.outputs: list[Send | Report] = []
        self.is_set_up = False  # whether the method has begun
        self.iteration = 0
        self.is_warm = bool(bundle.period and bundle.period.is_warm)
        self.handed_on = bundle.period and bundle.period.handed_on
        self.axes = {peer: {} for peer in bundle.peers}
        self.received_messages: dict[str, int] = {}
        self.received_bytes: dict[str, int] = {}
        self.bytes_spared = 0  # by which compact frames were shorter than dense ones

    def first_stage(self) -> str:
        return self.set_up.__name__

    def set_up(self) -> Stage:
        """The first stage."""
        raise NotImplementedError

    def solve(self) -> Stage:
        """The method's first stage, which you write. It runs once all agents are ready."""
        raise NotImplementedError

    def hand_on(self) -> Any:
        """Override it to return what this party's agent of the next period gets as `handed_on`, for
        a warm start. It is also called after the clock has cut in, if `iteration` is above 0."""
        return None

    def send(self, peer: str, body: Payload) -> None:
        """Send a message to a peer, without waiting."""
        self.outputs.append((peer, body, self.iteration))

    def broadcast(self, peers: Iterable[str], body: Payload) -> None:
        """Send the same message to each of these peers."""
        for peer in peers:
            self.send(peer, body)

    def receive(self, peer: str, kind: type[Body]) -> Waiting[Body]:
        """With `yield from`, wait for the peer's next message, which must be of this kind."""
        body: Body = (yield (peer,), (kind,), False)[0]
        return body

    def gather(self, peers: Iterable[str], kind: type[Body]) -> Waiting[list[Body]]:
        """With `yield from`, wait for one message from each peer. They come in the order of
        `peers`."""
        peers = tuple(peers)
        return (yield peers, (kind,), False) if peers else []

    def next_kind(self, peer: str, *kinds: type[Payload]) -> Waiting[type[Payload]]:
        """With `yield from`, learn which of these kinds the peer sends next. The message stays to
        be received."""
        return type((yield (peer,), kinds, True)[0])
