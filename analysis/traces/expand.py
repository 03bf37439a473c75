"""Whole frames from the differences in one agent's trace."""

import zlib
from typing import Any

from greenmec.offloading.basics.limits import MAX_MESSAGE_BYTES
from greenmec.protocol.delivery.events import SEND
from greenmec.protocol.messages.codec import BadFrameError
from greenmec.protocol.messages.compact import Delta, Link, is_compact
from greenmec.protocol.traces.trace import Record


class Expander:
    """Takes every record of a trace, in order."""

    def __init__(self, header: dict[str, Any]) -> None:
        self._run, self._agent = header["run"], header["agent"]
        self._steps = {kind: described["step"] for kind, described in header["kinds"].items()}
        self._links: dict[tuple[str, str], Link] = {}
        self._has_gap = False

    def __call__(self, record: Record) -> Record:
        """A damaged difference stays as it is, so that whoever decodes it reports the damage."""
        if not record.is_protocol:
            return record
        self._has_gap |= record.frame is None
        if not (type(record.frame) is bytes and is_compact(record.frame)):
            return record
        if self._has_gap:
            return record._replace(frame=None)
        link = self._link(record)
        try:
            frame, body = link.expand(Delta.read(record.frame), record.kind)
        except (BadFrameError, KeyError):
            return record
        link.remember(record.kind, body)
        intact = record.event != SEND and zlib.crc32(record.frame) == record.checksum
        return record._replace(frame=frame, checksum=zlib.crc32(frame) if intact else 0)

    def _link(self, record: Record) -> Link:
        ends = (self._agent, record.peer) if record.event == SEND else (record.peer, self._agent)
        if ends not in self._links:
            sender, receiver = ends
            self._links[ends] = Link(self._run, sender, receiver, self._steps, MAX_MESSAGE_BYTES)
        return self._links[ends]
