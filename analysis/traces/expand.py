"""Whole frames from the differences in one agent's trace."""

import zlib
from typing import Any

import msgpack

from greenmec.offloading.basics.limits import MAX_MESSAGE_BYTES
from greenmec.protocol.delivery.events import SEND
from greenmec.protocol.messages.codec import BadFrameError
from greenmec.protocol.messages.compact import START, Channel, read_compact
from greenmec.protocol.traces.trace import Record


class Expander:
    """Takes every record of a trace, in order."""

    def __init__(self, header: dict[str, Any]) -> None:
        self._run, self._agent = header["run"], header["agent"]
        self._steps = {kind: described["step"] for kind, described in header["kinds"].items()}
        self._channels: dict[tuple[str, str, str], Channel] = {}
        self._packer = msgpack.Packer()
        self._has_gap = False

    def __call__(self, record: Record) -> Record:
        """A damaged difference stays as it is, so that whoever decodes it reports the damage."""
        if not record.is_protocol:
            return record
        self._has_gap |= record.frame is None
        if not (type(record.frame) is bytes and record.frame.startswith(START)):
            return record
        if self._has_gap:
            return record._replace(frame=None)
        try:
            channel, (_, counts, delta) = self._channel(record), read_compact(record.frame)
            frame, body = channel.expand(counts, delta, MAX_MESSAGE_BYTES)
        except (BadFrameError, KeyError):
            return record
        channel.remember(body)
        intact = record.event != SEND and zlib.crc32(record.frame) == record.checksum
        return record._replace(frame=frame, checksum=zlib.crc32(frame) if intact else 0)

    def _channel(self, record: Record) -> Channel:
        agent, peer, kind = self._agent, record.peer, record.kind
        sender, receiver = (agent, peer) if record.event == SEND else (peer, agent)
        if (key := (sender, receiver, kind)) not in self._channels:
            step = self._steps[kind]
            self._channels[key] = Channel(self._run, sender, receiver, step, kind, self._packer)
        return self._channels[key]
