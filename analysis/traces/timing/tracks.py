"""One agent's trace as a table of numbers, since a long one has millions of records."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenmec.analysis.traces.reader import Traces
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.protocol.delivery.events import DROP, DUPLICATE, RECEIVE, RESEND, SEND, STALE
from greenmec.protocol.messages.common import End
from greenmec.protocol.messages.live import PERIOD_SPAN, Opening
from greenmec.protocol.traces.trace import MARKS, RESTART

Table = NDArray[Any]
Mask = NDArray[np.bool_]
NOBODY = -1
_EVENTS = SEND, RECEIVE, RESEND, DUPLICATE, DROP, STALE, *MARKS
_CODES = {event: code for code, event in enumerate(_EVENTS)}
_SET_BACK_S = 1.0
_TIMES, _MOST_SECONDS = ("time", "span", "waited"), 1e11
_ROW = np.dtype(
    [
        *((name, np.float64) for name in _TIMES),
        # The same at both ends of a message: its `seq`, or below 0 for a liveness message.
        ("key", np.int64),
        # A life is the time of one process, and has one clock. No two agents share a number.
        *((name, np.int32) for name in ("life", "peer", "kind")),
        ("dense_bytes", np.int64),
        ("event", np.int8),
    ]
)


class Stretches:
    """Spans of time that do not overlap."""

    def __init__(self, begins: Floats, ends: Floats) -> None:
        self._edges = np.maximum.accumulate(np.column_stack([begins, ends]).ravel())
        lengths = np.diff(self._edges, prepend=self._edges[:1])
        lengths[::2] = 0.0
        self._covered = np.cumsum(lengths)

    def within(self, begins: Floats, ends: Floats) -> Floats:
        """How many seconds of each span they cover."""
        if not self._edges.size:
            return np.zeros(len(begins))
        before, after = (np.interp(times, self._edges, self._covered) for times in (begins, ends))
        return np.asarray(np.maximum(after - before, 0.0))


class Track:
    def __init__(self, traces: Traces, agent: str, first_life: int) -> None:
        self.agent, self.number = agent, traces.agents.index(agent)
        self.kinds = {kind: number for number, kind in enumerate(traces.header["kinds"])}
        damaged = InputError(f"{traces.paths[agent]} has a damaged record")
        try:
            self.rows = np.fromiter(self._read(traces, first_life), _ROW)
        except (KeyError, OverflowError):
            raise damaged from None
        if not all((abs(self.rows[name]) < _MOST_SECONDS).all() for name in _TIMES):
            raise damaged
        self.lives = range(first_life, self.rows["life"].max(initial=first_life) + 1)
        self.has_ended = bool(self.of_kind(End.kind).any())

    def _read(self, traces: Traces, life: int) -> Iterator[tuple[float, ...]]:
        peers = {peer: number for number, peer in enumerate(traces.agents)}
        # Liveness messages have no number, so they are counted, as long as that began at 0.
        counts_signals = not traces.headers[self.agent].get("part")
        signals: Counter[tuple[str, str, str]] = Counter()
        latest = -np.inf
        for record in traces.stored_records(self.agent):
            event, key, kind = record.event, record.seq, self.kinds.get(record.kind, NOBODY)
            if event == RESTART or (key and record.time < latest - _SET_BACK_S):
                life, latest, counts_signals = life + 1, -np.inf, False
            if key:
                latest = record.time
            elif traces.is_live and record.kind == Opening.kind:
                key = record.period * PERIOD_SPAN  # the number before the period's first
            elif counts_signals and event in (SEND, RECEIVE):
                signals[event, record.peer, record.kind] += 1
                key = kind - signals[event, record.peer, record.kind] * len(self.kinds)
            peer = peers[record.peer] if key else NOBODY
            about = life, peer, kind, record.size + record.spared, _CODES[event]
            yield record.time, record.span, record.waited, key, *about

    def of_event(self, *events: str) -> Mask:
        return np.isin(self.rows["event"], [_CODES[event] for event in events])

    def of_kind(self, *kinds: str) -> Mask:
        return np.isin(self.rows["kind"], [self.kinds[k] for k in kinds if k in self.kinds])

    def stretches(self, *events: str) -> Stretches:
        marks = self.rows[self.of_event(*events)]
        return Stretches(marks["time"] - marks["span"], marks["time"])

    def downtime(self) -> Stretches:
        """From the last record of each process to the first of the next."""
        restarts, times = np.flatnonzero(self.of_event(RESTART)), self.rows["time"]
        return Stretches(times[np.maximum(restarts - 1, 0)], times[restarts])


def read_tracks(traces: Traces) -> list[Track]:
    tracks: list[Track] = []
    for agent in filter(traces.has_records, traces.present):
        tracks.append(Track(traces, agent, tracks[-1].lives.stop if tracks else 0))
    return tracks
