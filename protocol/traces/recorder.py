"""An agent's record of its traffic: the trace, and counts that are exact at every trace level."""

import bisect
import json
import logging
import zlib
from collections import deque
from collections.abc import Callable
from typing import Any

import msgpack

from greenmec.offloading.basics.storage import Storage
from greenmec.protocol.delivery.events import DROP, DUPLICATE, RECEIVE, RESEND, SEND
from greenmec.protocol.messages.common import Message
from greenmec.protocol.traces import trace
from greenmec.protocol.traces.trace import CUT, LABELS, MARKS, PERIOD, RESTART, UNSENT, Record

AUTO_PAYLOAD_BYTES = 512 << 20
_BUFFER_BYTES = 1 << 20
_TRACED_DROPS = 1000  # so that a flood cannot fill the disk; the counts go on
_REPEAT_OF = {SEND: RESEND, RECEIVE: DUPLICATE}
_UNSENT_S = 0.001  # a shorter time until a frame leaves is not worth a record
_Note = tuple[str, float, float, str, int, int, int, str, str, bytes, int, float]


class Recorder:
    def __init__(
        self,
        header: dict[str, Any],
        storage: Storage,
        stopwatch: Callable[[], float],
        log: logging.Logger,
    ) -> None:
        self._header = {"format": trace.FORMAT, "live": False, "arrivals": True, **header}
        self._storage = storage
        self._stopwatch = stopwatch
        self._log = log
        self._name = trace.trace_name(header["agent"])
        self._level: str = header["level"]
        self._noted: list[_Note] = []
        self._noted_aside: deque[_Note] = deque()  # by another thread
        self._unsent_since: float | None = None
        self._has_arrivals = True  # unless it goes on with a file that was begun without them
        self._noted_bytes = 0
        self._buffer = msgpack.Packer(autoreset=False)
        self._written = 0
        self._counts: dict[tuple[str, str, str, str], list[int]] = {}
        self._traced: dict[tuple[str, str], int] = {}  # the last seq from before a restart
        self._drops = 0
        self._is_begun_anew = False  # by the process before this one
        self.computing_s = 0.0
        self.waiting_s = 0.0

    def open(self, snapshot: dict[str, Any] | None) -> None:
        """Go on from a checkpoint, taking in what was traced between it and the crash."""
        if snapshot:
            self._written, self._counts = snapshot["written"], snapshot["counts"]
            self._traced = snapshot["traced"]
            self.computing_s, self.waiting_s = snapshot["computing_s"], snapshot["waiting_s"]
        with self._storage.open(self._name) as file:
            _, header = next(trace.items(file), (0, None))
            if snapshot and self._header["live"]:
                self._find_part(header, snapshot.get("part", 0))
            file.seek(self._written)
            for self._written, item in trace.items(file):
                if isinstance(item, Record) and item.event not in MARKS:
                    self._count(item.event, item.peer, item.step, item.kind, item.size, item.spared)
                    self.waiting_s = item.waited
                    if item.is_protocol:
                        self._traced[item.event, item.peer] = item.seq
        self._written = self._storage.truncate(self._name, self._written)
        if self._written == 0:
            self._buffer.pack(self._header)
            self.flush()
        else:
            self._has_arrivals = isinstance(header, dict) and "arrivals" in header
            now = self._stopwatch()
            self.stretch(RESTART, now, now)

    def _find_part(self, header: Any, saved: int) -> None:
        """A live agent may have begun a new file after its last checkpoint."""
        part = header.get("part", 0) if isinstance(header, dict) else saved + 1
        self._header["part"], self._is_begun_anew = part, part != saved
        if self._is_begun_anew:
            self._written = 0

    def snapshot(self) -> dict[str, Any]:
        self.flush()
        return {
            "written": self._written,
            "part": self._header.get("part", 0),
            "counts": self._counts,
            "traced": self._traced,  # a restarted agent may save before it has caught up
            "computing_s": self.computing_s,
            "waiting_s": self.waiting_s,
        }

    def record(self, event: str, peer: str, message: Message) -> None:
        """Only noted here. Counting and packing cost far less many at a time, in `flush`."""
        frame, now = message.wire, self._stopwatch()
        if event == SEND and self._unsent_since is None:
            self._unsent_since = now
        self._noted.append(
            (
                event,
                now,
                self.waiting_s,
                peer,
                message.seq,
                message.clock,
                message.iteration,
                message.step,
                message.kind,
                frame,
                len(message.frame),
                message.arrived,
            )
        )
        self._noted_bytes += len(frame)
        if self._noted_bytes > _BUFFER_BYTES:
            self.flush()

    def record_aside(self, signal: Message) -> None:
        """A liveness message that another thread is about to send."""
        envelope = signal.receiver, 0, 0, 0, signal.step, signal.kind
        frame, now = signal.frame, self._stopwatch()
        self._noted_aside.append((SEND, now, self.waiting_s, *envelope, frame, len(frame), 0.0))

    def departure(self) -> None:
        """All that was recorded as sent is about to leave."""
        since, now, self._unsent_since = self._unsent_since, self._stopwatch(), None
        if since is not None and now - since > _UNSENT_S:
            self.stretch(UNSENT, since, now)

    def stretch(self, event: str, began: float, ended: float) -> None:
        if self._has_arrivals and self._level != "off":
            self._noted.append((event, ended, self.waiting_s, "", 0, 0, 0, "", "", b"", 0, began))

    def _work_off_notes(self) -> None:
        notes, self._noted, self._noted_bytes = self._noted, [], 0
        while self._noted_aside:
            bisect.insort(notes, self._noted_aside.popleft(), key=lambda note: note[1])
        traced, write, room = self._traced, self._buffer.pack, AUTO_PAYLOAD_BYTES - self._written
        for note in notes:
            event, time, waited, peer, seq, clock, iteration, step, kind, frame, dense, began = note
            if not frame:  # a stretch
                write((*note[:9], 0, 0, None, 0, time - began))
                continue
            if traced and 0 < seq <= traced.get((event, peer), 0):
                event = _REPEAT_OF[event]
            size = len(frame)
            spared = dense - size if event in _REPEAT_OF else 0
            self._count(event, peer, step, kind, size, spared)
            if self._level == "off":
                continue
            if (room := room - size) < 0 and self._level == "auto":
                self._keep_headers_only()
            kept = frame if self._level != "headers" and event in _REPEAT_OF else None
            # A replay computes each sent frame again, so only received ones need a checksum.
            crc = zlib.crc32(frame) if kept and event == RECEIVE else 0
            record = event, time, waited, peer, seq, clock, iteration, step, kind, size, crc, kept
            if began and self._has_arrivals:
                write((*record, spared, time - began))
            else:
                write((*record, spared) if spared else record)

    def _keep_headers_only(self) -> None:
        self._level = "headers"
        self._log.warning(
            'the trace has reached %d MiB and goes on with headers only; trace.level = "full" '
            "would keep every payload",
            AUTO_PAYLOAD_BYTES >> 20,
        )

    def drop(self, peer: str, cause: str, detail: str, size: int) -> None:
        count = self._count(DROP, peer, "", cause, size)
        if count <= 10 or count.bit_count() == 1:
            self._log.warning("dropped from %s (%s, number %d): %s", peer, cause, count, detail)
        self._drops += 1
        if self._level != "off" and self._drops <= _TRACED_DROPS:
            self._write(DROP, peer, cause, size, None)

    def labels(self, peer: str, labels: dict[str, Any]) -> None:
        self.mark(LABELS, msgpack.packb(labels), peer)

    def mark(self, event: str, payload: bytes, peer: str = "") -> None:
        if self._level in ("full", "auto"):
            self._write(event, peer, "", 0, payload)

    def cut(self, awaited: str, kind: str, iteration: int) -> None:
        if self._level != "off":
            self._write(CUT, awaited, kind, 0, None, iteration)

    def begin_anew(self, older: str) -> None:
        """The trace so far takes the name `older`. The counts go on."""
        if self._is_begun_anew:  # a second time would replace `older` with next to nothing
            self._is_begun_anew = False
            return
        self.flush()
        self._storage.move(self._name, older)
        self._header["part"] = self._header.get("part", 0) + 1
        self._written, self._level, self._has_arrivals = 0, self._header["level"], True
        self._buffer.pack(self._header)

    def period(self, number: int) -> None:
        if self._level != "off":
            self._write(PERIOD, "", "", 0, None, number)

    def _count(
        self, event: str, peer: str, step: str, kind: str, size: int, spared: int = 0
    ) -> int:
        entry = self._counts.setdefault((event, peer, step, kind), [0, 0, 0])
        entry[0] += 1
        entry[1] += size
        if spared:  # never in a dense run, whose checkpoint may hold entries of two
            entry[2] += spared
        return entry[0]

    def _write(
        self, event: str, peer: str, kind: str, size: int, frame: bytes | None, number: int = 0
    ) -> None:
        """A record that is no message."""
        self._work_off_notes()
        now = self._stopwatch()
        self._buffer.pack(
            (event, now, self.waiting_s, peer, 0, 0, number, "", kind, size, 0, frame)
        )

    def flush(self) -> None:
        self._work_off_notes()
        if data := self._buffer.bytes():
            self._buffer.reset()
            self._storage.append(self._name, data)
            self._written += len(data)

    def save_counts(self) -> None:
        self.flush()
        keys = ("event", "peer", "step", "kind", "messages", "bytes", "spared")
        counts = {
            "format": trace.COUNTS_FORMAT,
            "run": self._header["run"],
            "agent": self._header["agent"],
            "computing_s": self.computing_s,
            "waiting_s": self.waiting_s,
            "counts": [
                dict(zip(keys, (*key, *entry), strict=False)) for key, entry in self._counts.items()
            ],
        }
        name = trace.counts_name(self._header["agent"])
        self._storage.write(name, json.dumps(counts).encode())
