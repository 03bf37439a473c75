"""Exactly-once, in-order delivery between two agents, across loss and crashes.

Messages are numbered. The sender keeps each one until the receiver has saved a checkpoint from
after its use. A restarted receiver asks again for what followed its checkpoint; a restarted sender
computes the same messages with the same numbers again, and the receiver drops them.
"""

from dataclasses import dataclass, field
from typing import Any

from greenmec.protocol.messages.common import Message

WINDOW = 4096  # how far ahead of the next one a message may arrive
_MAX_HELD_BYTES = 256 << 20


@dataclass(slots=True)
class Stream:
    """The numbered messages to and from one peer."""

    sent: int = 0
    discarded: int = 0
    used: int = 0
    saved: int = 0
    kept: dict[int, tuple[bytes, float]] = field(default_factory=dict)  # frame, and when sent
    held: dict[int, Message] = field(default_factory=dict)
    held_bytes: int = 0

    def keep(self, frame: bytes, now: float) -> None:
        self.sent += 1
        if self.sent > self.discarded:
            self.kept[self.sent] = frame, now

    def discard_through(self, seq: int) -> None:
        if seq > self.discarded:
            self.discarded = seq
            self.kept = {number: entry for number, entry in self.kept.items() if number > seq}

    def resend(self, seq: int, now: float, in_flight_s: float) -> bytes | None:
        """The frame, unless it is gone or its last copy may still be on its way."""
        entry = self.kept.get(seq)
        if entry is None or now - entry[1] < in_flight_s:
            return None
        self.kept[seq] = entry[0], now
        return entry[0]

    def is_duplicate(self, seq: int) -> bool:
        return seq <= self.used or seq in self.held

    def hold(self, message: Message) -> bool:
        """False if there is no room. There is always room for the next in line."""
        ahead = message.seq - self.used
        if ahead > 1 and (ahead > WINDOW or self.held_bytes > _MAX_HELD_BYTES):
            return False
        self.held[message.seq] = message
        self.held_bytes += len(message.wire)
        return True

    def remove_head(self, *, used: bool) -> None:
        """An unused message leaves its number free for the right one."""
        self.held_bytes -= len(self.held.pop(self.used + 1).wire)
        if used:
            self.used += 1

    def missing(self, sent: int) -> list[int]:
        last = min(sent, self.used + WINDOW)
        return [seq for seq in range(self.used + 1, last + 1) if seq not in self.held]

    def snapshot(self) -> list[Any]:
        return [self.sent, self.discarded, self.used, {n: e[0] for n, e in self.kept.items()}]

    @classmethod
    def restored(cls, snapshot: list[Any]) -> "Stream":
        sent, discarded, used, frames = snapshot
        kept = {seq: (frame, float("-inf")) for seq, frame in frames.items()}
        return cls(sent, discarded, used, used, kept)
