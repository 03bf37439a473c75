"""One agent's channels to its peers: what comes in is checked, and what was lost is sent again."""

from collections.abc import Callable
from typing import Any

from offloading.settings import Network
from protocol.channel import Channel
from protocol.codec import BadFrameError, Codec
from protocol.messages import LIVENESS, Heartbeat, Message, Missing
from protocol.payload import Payload
from protocol.recorder import Recorder
from protocol.trace import DUPLICATE, RECEIVE, RESEND, SEND

Wire = Callable[[str, bytes], None]


class Delivery:
    def __init__(
        self,
        run: str,
        name: str,
        peers: list[str],
        network: Network,
        codec: Codec,
        recorder: Recorder,
        clock: Callable[[], float],
        wire: Wire,
    ) -> None:
        self._run, self._name, self._wire = run, name, wire
        self._codec, self._recorder, self._clock = codec, recorder, clock
        self.channels = {peer: Channel() for peer in peers}
        self.round_trip_s = 2 * (network.delay_s + network.jitter_s) + 0.005
        self.unsaved_bytes = 0  # sent or used since the last snapshot
        self._outgoing: list[tuple[str, bytes]] = []

    def flush(self) -> None:
        """Frames wait for this call, so that the caller can first save what they promise."""
        outgoing, self._outgoing = self._outgoing, []
        for peer, frame in outgoing:
            self._wire(peer, frame)

    def send(self, message: Message) -> None:
        peer, frame = message.receiver, message.frame
        self.channels[peer].keep(frame, self._clock())
        self.unsaved_bytes += len(frame)
        self._recorder.record(SEND, peer, message)
        self._outgoing.append((peer, frame))

    def head(self, peer: str) -> Message | None:
        """The peer's next message, if it has arrived."""
        channel = self.channels[peer]
        return channel.held.get(channel.used + 1)

    def use(self, message: Message) -> None:
        self.channels[message.sender].remove_head(used=True)
        self.unsaved_bytes += len(message.frame)
        self._recorder.record(RECEIVE, message.sender, message)

    def encode_signal(self, peer: str, body: Payload) -> Message:
        return self._codec.encode(self._run, self._name, peer, 0, 0, 0, body)

    def signal(self, peer: str, body: Payload) -> None:
        """Send a liveness message, which has no number and is never resent."""
        message = self.encode_signal(peer, body)
        self._recorder.record(SEND, peer, message)
        self._outgoing.append((peer, message.frame))

    def beat(self, peer: str) -> None:
        channel = self.channels[peer]
        self.signal(
            peer, Heartbeat(sent=channel.sent, saved=channel.saved, discarded=channel.discarded)
        )

    def ask_for_next(self, peer: str) -> None:
        self.signal(peer, Missing(seqs=[self.channels[peer].used + 1]))

    def accept(self, frame: bytes, origin: str | None) -> Message:
        """Check and file one frame. `origin` is the owner of the key it came under, if any."""
        message = self._codec.decode(frame)
        peer = message.sender
        if origin is not None and peer != origin:
            raise BadFrameError("impersonation", f"it claims to be {peer!r:.60}")
        if message.run != self._run:
            detail = f"it belongs to run {message.run!r:.40}, and this is run {self._run!r}"
            raise BadFrameError("other_run", detail, peer)
        signal = message.step == LIVENESS
        known = peer in self.channels or (signal and peer == self._name)
        if message.receiver != self._name or not known:
            raise BadFrameError("misaddressed", f"from {peer!r:.60} to {message.receiver!r:.60}")
        if signal != (message.seq == 0):
            raise BadFrameError("invalid", f"{message.kind} has number {message.seq}")
        if signal:
            self._recorder.record(RECEIVE, peer, message)
            if peer != self._name:
                self._repair(peer, message.body)
        elif self.channels[peer].is_duplicate(message.seq):
            self._recorder.record(DUPLICATE, peer, message)
        elif not self.channels[peer].hold(message):
            raise BadFrameError("too_early", f"number {message.seq} is too far ahead")
        return message

    def _repair(self, peer: str, body: Payload) -> None:
        channel = self.channels[peer]
        if isinstance(body, Heartbeat):
            channel.discard_through(body.saved)
            # A heartbeat follows the messages it counts, so on a sound link none is missing.
            if missing := channel.missing(body.sent):
                self.signal(peer, Missing(seqs=missing))
        elif isinstance(body, Missing):
            for seq in body.seqs:
                if frame := channel.resend(seq, self._clock(), self.round_trip_s):
                    self._recorder.record(RESEND, peer, self._codec.decode(frame))
                    self._outgoing.append((peer, frame))

    def snapshot(self) -> dict[str, Any]:
        return {peer: channel.snapshot() for peer, channel in self.channels.items()}

    def announce_saved(self) -> None:
        """Call once a `snapshot` is safely stored."""
        self.unsaved_bytes = 0
        for peer, channel in self.channels.items():
            channel.saved = channel.used
            self.beat(peer)

    def restore(self, snapshot: dict[str, Any]) -> None:
        self.channels = {peer: Channel.restored(state) for peer, state in snapshot.items()}
