"""One agent's streams to its peers: what comes in is checked, and what was lost is sent again."""

from collections.abc import Callable
from typing import Any

from greenmec.offloading.model.settings import Network
from greenmec.protocol.delivery.compaction import SEALED, Compaction
from greenmec.protocol.delivery.events import DUPLICATE, RECEIVE, RESEND, SEND
from greenmec.protocol.delivery.stream import Stream
from greenmec.protocol.messages.codec import BadFrameError, Codec
from greenmec.protocol.messages.common import LIVENESS, Heartbeat, Message, Missing
from greenmec.protocol.messages.compact import START
from greenmec.protocol.messages.payload import Payload

Wire = Callable[[str, bytes], None]


class Delivery:
    def __init__(
        self,
        *,
        run: str,
        name: str,
        peers: list[str],
        network: Network,
        codec: Codec,
        record: Callable[[str, str, Message], None],
        refuse: Callable[[str, str, str, int], None],
        clock: Callable[[], float],
        wire: Wire,
        departure: Callable[[], None] = lambda: None,
    ) -> None:
        """`record` is told the event, the peer and the message, for every frame.

        `refuse` is told the peer, cause, detail and size of one that proves bad at its turn.
        `departure` is called just before frames go on the wire.
        """
        self._refuse, self._departure = refuse, departure
        compact = network.encoding == "compact"
        self.compaction = Compaction(run, name, peers, codec) if compact else None
        self._run, self._name, self._wire = run, name, wire
        self._codec, self._record, self._clock = codec, record, clock
        self.streams = {peer: Stream() for peer in peers}
        self.round_trip_s = 2 * (network.delay_s + network.jitter_s) + 0.005
        self.unsaved_bytes = 0  # sent or used since the last snapshot
        self._outgoing: list[tuple[str, bytes]] = []

    def flush(self) -> None:
        """Frames wait for this call, so that the caller can first save what they promise."""
        if not self._outgoing:
            return
        outgoing, self._outgoing = self._outgoing, []
        self._departure()
        for peer, frame in outgoing:
            self._wire(peer, frame)

    def send(self, message: Message) -> None:
        if self.compaction and not message.body.always_dense:
            self.compaction.shrink(message)
        peer, frame = message.receiver, message.wire
        self.streams[peer].keep(frame, self._clock())
        self.unsaved_bytes += len(frame)
        self._record(SEND, peer, message)
        self._outgoing.append((peer, frame))

    def head(self, peer: str) -> Message | None:
        """The peer's next message, if it has arrived."""
        stream = self.streams[peer]
        message = stream.held.get(stream.used + 1)
        if self.compaction and message and message.body is SEALED:
            try:
                self.compaction.open(message)
            except BadFrameError as bad:
                self.refuse(message, bad.cause, str(bad))
                return None
        return message

    def refuse(self, message: Message, cause: str, detail: str) -> None:
        self.streams[message.sender].remove_head(used=False)
        self._refuse(message.sender, cause, detail, len(message.wire))

    def use(self, message: Message) -> None:
        self.streams[message.sender].remove_head(used=True)
        if self.compaction:
            self.compaction.used(message)
        self.unsaved_bytes += len(message.wire)
        self._record(RECEIVE, message.sender, message)

    def encode_signal(self, peer: str, body: Payload) -> Message:
        return self._codec.encode(self._run, self._name, peer, 0, 0, 0, body)

    def signal(self, peer: str, body: Payload) -> None:
        """Send a liveness message, which has no number and is never resent."""
        message = self.encode_signal(peer, body)
        self._record(SEND, peer, message)
        self._outgoing.append((peer, message.frame))

    def beat(self, peer: str) -> None:
        stream = self.streams[peer]
        self.signal(
            peer, Heartbeat(sent=stream.sent, saved=stream.saved, discarded=stream.discarded)
        )

    def ask_for_next(self, peer: str) -> None:
        self.signal(peer, Missing(seqs=[self.streams[peer].used + 1]))

    def accept(self, frame: bytes, origin: str | None, arrived: float = 0.0) -> Message:
        """Check and file one frame. `origin` is the owner of the key it came under, if any."""
        message = self._read(frame, own=False)
        peer, message.arrived = message.sender, arrived
        if origin is not None and peer != origin:
            raise BadFrameError("impersonation", f"it claims to be {peer!r:.60}")
        if message.run != self._run:
            detail = f"it belongs to run {message.run!r:.40}, and this is run {self._run!r}"
            raise BadFrameError("other_run", detail, peer)
        signal = message.step == LIVENESS
        known = peer in self.streams or (signal and peer == self._name)
        if message.receiver != self._name or not known:
            raise BadFrameError("misaddressed", f"from {peer!r:.60} to {message.receiver!r:.60}")
        if signal != (message.seq == 0):
            raise BadFrameError("invalid", f"{message.kind} has number {message.seq}")
        if signal:
            self._record(RECEIVE, peer, message)
            if peer != self._name:
                self._repair(peer, message.body)
        else:
            self._file(message)
        return message

    def _file(self, message: Message) -> None:
        stream = self.streams[message.sender]
        if stream.is_duplicate(message.seq):
            self._record(DUPLICATE, message.sender, message)
        elif not stream.hold(message):
            raise BadFrameError("too_early", f"number {message.seq} is too far ahead")

    def _read(self, frame: bytes, *, own: bool) -> Message:
        if self.compaction and frame.startswith(START):
            return self.compaction.sealed(frame, own)
        return self._codec.decode(frame)

    def _repair(self, peer: str, body: Payload) -> None:
        stream = self.streams[peer]
        if isinstance(body, Heartbeat):
            stream.discard_through(body.saved)
            # A heartbeat follows the messages it counts, so on a sound link none is missing.
            if missing := stream.missing(body.sent):
                self.signal(peer, Missing(seqs=missing))
        elif isinstance(body, Missing):
            for seq in body.seqs:
                if frame := stream.resend(seq, self._clock(), self.round_trip_s):
                    self._record(RESEND, peer, self._read(frame, own=True))
                    self._outgoing.append((peer, frame))

    def snapshot(self) -> dict[str, Any]:
        return {peer: stream.snapshot() for peer, stream in self.streams.items()}

    def announce_saved(self) -> None:
        """Call once a `snapshot` is safely stored."""
        self.unsaved_bytes = 0
        for peer, stream in self.streams.items():
            stream.saved = stream.used
            self.beat(peer)

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.streams = {peer: Stream.restored(state) for peer, state in snapshot.items()}
