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

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

from agents.bundle import Bundle
from offloading.names import INP, MVNO, role_of
from offloading.result import Result
from protocol.payload import Payload

Body = TypeVar("Body", bound=Payload)
Value = TypeVar("Value")


@dataclass(slots=True)
class Wait:
    """The agent needs the next message of `peer`, which must be one of `kinds`."""

    peer: str
    kinds: tuple[type[Payload], ...]
    peek: bool = False


@dataclass(slots=True)
class Send:
    peer: str
    body: Payload
    iteration: int


class Progress(NamedTuple):
    """One row of history.csv."""

    row: dict[str, float | str | None]


class Labels(NamedTuple):
    """The names behind the axes of the messages to and from `peer`, for traces."""

    peer: str
    names: dict[str, Any]


Output: TypeAlias = Send | Progress | Labels | Result
Waiting: TypeAlias = Generator[Wait, Any, Value]
Stage: TypeAlias = "Generator[Wait, Any, Callable[[], Stage] | None]"
Next: TypeAlias = "Callable[[], Stage] | None"


class Agent:
    # Rebuilt from the bundle after a restart, and so not saved.
    UNSAVED = frozenset({"bundle", "name", "settings", "mvnos", "inps", "outputs"})

    def __init__(self, bundle: Bundle) -> None:
        self.bundle = bundle
        self.name = bundle.name
        self.settings = bundle.settings
        self.mvnos = [peer for peer in bundle.peers if role_of(peer) == MVNO]
        self.inps = [peer for peer in bundle.peers if role_of(peer) == INP]
        self.outputs: list[Output] = []
        self.iteration = 0
        # The length of each axis, by peer. A message that does not fit never reaches a stage.
        self.axes: dict[str, dict[str, int]] = {peer: {} for peer in bundle.peers}
        self.received_messages: dict[str, int] = {}
        self.received_bytes: dict[str, int] = {}

    def set_up(self) -> Stage:
        """The first stage."""
        raise NotImplementedError

    def solve(self) -> Stage:
        """The method's first stage."""
        raise NotImplementedError

    def send(self, peer: str, body: Payload) -> None:
        self.outputs.append(Send(peer, body, self.iteration))

    def broadcast(self, peers: Iterable[str], body: Payload) -> None:
        for peer in peers:
            self.send(peer, body)

    def receive(self, peer: str, kind: type[Body]) -> Waiting[Body]:
        body: Body = yield Wait(peer, (kind,))
        return body

    def gather(self, peers: Iterable[str], kind: type[Body]) -> Waiting[list[Body]]:
        """One message from each peer, in the order of `peers`."""
        bodies = []
        for peer in peers:
            bodies.append((yield Wait(peer, (kind,))))
        return bodies

    def next_kind(self, peer: str, *kinds: type[Payload]) -> Waiting[type[Payload]]:
        """Which of these kinds `peer` sends next. The message stays to be received."""
        body = yield Wait(peer, kinds, peek=True)
        return type(body)
