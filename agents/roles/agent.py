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
Next: TypeAlias = "Callable[[], Stage] | None"


class Agent:
    # Rebuilt from the bundle after a restart, and so not saved.
    UNSAVED = frozenset({"bundle", "name", "settings", "mvnos", "inps", "outputs", "handed_on"})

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
        self.handed_on: Any = bundle.period and bundle.period.handed_on
        # The length of each axis, by peer. A message that does not fit never reaches a stage.
        self.axes: dict[str, dict[str, int]] = {peer: {} for peer in bundle.peers}
        self.received_messages: dict[str, int] = {}
        self.received_bytes: dict[str, int] = {}
        self.bytes_spared = 0  # by which compact frames were shorter than dense ones

    def set_up(self) -> Stage:
        """The first stage."""
        raise NotImplementedError

    def solve(self) -> Stage:
        """The method's first stage."""
        raise NotImplementedError

    def hand_on(self) -> Any:
        """What this party's agent of the next period gets as `handed_on`, for a warm start."""
        return None

    def send(self, peer: str, body: Payload) -> None:
        self.outputs.append((peer, body, self.iteration))

    def broadcast(self, peers: Iterable[str], body: Payload) -> None:
        for peer in peers:
            self.send(peer, body)

    def receive(self, peer: str, kind: type[Body]) -> Waiting[Body]:
        body: Body = (yield (peer,), (kind,), False)[0]
        return body

    def gather(self, peers: Iterable[str], kind: type[Body]) -> Waiting[list[Body]]:
        """One message from each peer, in the order of `peers`."""
        peers = tuple(peers)
        return (yield peers, (kind,), False) if peers else []

    def next_kind(self, peer: str, *kinds: type[Payload]) -> Waiting[type[Payload]]:
        """Which of these kinds `peer` sends next. The message stays to be received."""
        return type((yield (peer,), kinds, True)[0])
