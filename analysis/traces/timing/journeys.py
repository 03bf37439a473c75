"""Both ends of each message on one clock, and how much of the time between was the network's.

Each agent's trace is held as a table of numbers, since a long one has millions of records.
"""

import bisect
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.timing.clocks import Clocks, Pair
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.protocol.delivery.events import DROP, DUPLICATE, RECEIVE, RESEND, SEND, STALE
from greenmec.protocol.messages.common import End, Heartbeat, Hello
from greenmec.protocol.messages.live import PERIOD_SPAN, Opening
from greenmec.protocol.traces.trace import BUSY, MARKS, PAUSE, RESTART, UNSENT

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
_UNSEEN_S = 0.006  # a shorter wait for a core leaves no `pause` record
_BACKLOG_S = 0.002  # a frame that is taken this soon after a stretch may have lain there
_ENOUGH_MESSAGES = 10
_JOURNEY = np.dtype(
    [
        ("key", np.int64),
        *((name, np.int32) for name in ("send_row", "receive_row", "from_life", "to_life")),
        # It `left` the sender, was `launched` by its host, `reached` the other host, and
        # `arrived` in the receiver. The two in the middle are estimates.
        *((name, np.float64) for name in ("left", "launched", "reached", "arrived")),
        ("is_sure", np.bool_),  # that the frame which arrived is the one which left then
    ]
)
Link = tuple[int, int]  # by the agents' places in `Traces.agents`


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


class Journeys:
    def __init__(self, traces: Traces) -> None:
        self.traces = traces
        self.tracks = {track.number: track for track in read_tracks(traces)}
        self.has_arrivals = all("arrivals" in header for header in traces.headers.values())
        self.links: dict[Link, Table] = {
            (sender.number, receiver): _match(sender, self.tracks[receiver])
            for sender in self.tracks.values()
            for receiver in np.unique(sender.rows["peer"]).tolist()
            if receiver in self.tracks and receiver != sender.number
        }
        self.clocks = self._estimate_clocks()
        self._correct_clocks()
        self._deaf = {n: track.stretches(BUSY, PAUSE) for n, track in self.tracks.items()}
        self.downtime = {n: track.downtime() for n, track in self.tracks.items()}
        self._measured = {link for link in self.links if self._was_listened_for(link)}
        for link in self.links:
            self._split(link)

    def _estimate_clocks(self) -> Clocks:
        """Liveness messages are matched by counting, so the numbered ones must bear them out."""

        def sure(least_key: float) -> Table:
            parts = (j[j["is_sure"] & (j["key"] >= least_key)] for j in self.links.values())
            return np.concatenate([np.zeros(0, _JOURNEY), *parts])

        by_numbered = Clocks(sure(1))
        for journeys in self.links.values():
            signals = journeys["key"] < 0
            journeys["is_sure"][signals] &= by_numbered.allows(journeys[signals])
        return Clocks(sure(-np.inf))

    def _correct_clocks(self) -> None:
        correct = self.clocks.corrected
        for track in self.tracks.values():
            self.clocks.carry_over(track.lives)
            track.rows["time"] = correct(track.rows["life"], track.rows["time"])
        for journeys in self.links.values():
            journeys["left"] = correct(journeys["from_life"], journeys["left"])
            journeys["arrived"] = correct(journeys["to_life"], journeys["arrived"])

    def _was_listened_for(self, link: Link) -> bool:
        """Whether any of its messages was taken from the socket as soon as it was there."""
        journeys = self.links[link][self.links[link]["is_sure"]]
        arrived = journeys["arrived"]
        was_quick = arrived - journeys["left"] < _BACKLOG_S / 2
        was_deaf = self._deaf[link[1]].within(arrived - _BACKLOG_S, arrived) > 0
        # A greeting may have waited for the connection to be made.
        is_greeting = self.tracks[link[0]].of_kind(Hello.kind)[journeys["send_row"]]
        return bool((was_quick | ~(was_deaf | is_greeting)).any())

    def _split(self, link: Link) -> None:
        """What a message took beyond the link's quickest is first put down to its two ends."""
        journeys, (sender, receiver) = self.links[link], link
        left, arrived = journeys["left"], journeys["arrived"]
        took = np.maximum(arrived - left, 0.0)
        least = np.minimum(took, took[journeys["is_sure"]].min() if link in self._measured else 0)
        excess = np.maximum(took - least - self._deaf[receiver].within(left + least, arrived), 0.0)
        at_sender = np.minimum(excess, self._deaf[sender].within(left, arrived))
        excess -= at_sender
        was_down = sum(self.downtime[end].within(left, arrived) for end in link) > 0
        journeys["launched"] = left + at_sender
        journeys["reached"] = left + at_sender + least + excess * ((excess > _UNSEEN_S) & ~was_down)

    def network_s(self, link: Link) -> Floats:
        """Of each message of the method."""
        journeys = self.links.get(link, np.zeros(0, _JOURNEY))
        return np.asarray((journeys["reached"] - journeys["launched"])[journeys["key"] > 0])

    def pair(self, link: Link) -> Pair | None:
        """The lower number comes first. None unless a message was timed in each direction."""
        if not {link, link[::-1]} <= self._measured:
            return None
        firsts, seconds = (self.tracks[end].lives for end in link)
        found = (self.clocks.pairs.get((first, second)) for first in firsts for second in seconds)
        return min(filter(None, found), default=None)

    def is_rough(self, link: Link) -> bool:
        """Whether all of its few messages may have waited for a core. It needs a `pair`."""
        sure = [self.links[way][self.links[way]["is_sure"]] for way in (link, link[::-1])]
        quickest_s = sum((one["arrived"] - one["left"]).min() for one in sure)
        return min(map(len, sure)) < _ENOUGH_MESSAGES and bool(quickest_s > _BACKLOG_S)

    def mean_round_trip_s(self, link: Link) -> float:
        """With jitter, resends and the time that large messages take. It needs a `pair`."""
        total_s = 0.0
        for way in (link, link[::-1]):
            took = self.links[way]["reached"] - self.links[way]["launched"]
            # A lost liveness message makes all later ones seem late.
            total_s += self.network_s(way).mean() if self.network_s(way).size else took.min()
        return float(total_s)

    def find(self, link: Link, key: int) -> np.void | None:
        """None if an end is not traced, or the traces have no arrivals."""
        if link not in self.links or not self.has_arrivals:
            return None
        journeys = self.links[link]
        at = bisect.bisect_left(journeys["key"], key)  # NumPy's search would copy the column
        return journeys[at] if at < len(journeys) and journeys["key"][at] == key else None


def _match(sender: Track, receiver: Track) -> Table:
    """The messages that both have traced, in the order of their keys."""
    to, back = sender.rows["peer"] == receiver.number, receiver.rows["peer"] == sender.number
    sends = np.flatnonzero(to & sender.of_event(SEND) & (sender.rows["key"] != 0))
    receipts = np.flatnonzero(back & receiver.of_event(RECEIVE, STALE))
    keys, sent, received = np.intersect1d(
        sender.rows["key"][sends], receiver.rows["key"][receipts], return_indices=True
    )
    journeys = np.zeros(len(keys), _JOURNEY)
    journeys["key"] = keys
    journeys["send_row"], journeys["receive_row"] = sends[sent], receipts[received]
    start, end = sender.rows[sends[sent]], receiver.rows[receipts[received]]
    journeys["from_life"], journeys["to_life"] = start["life"], end["life"]
    journeys["left"] = _departures(sender, sends[sent])
    journeys["arrived"] = end["time"] - end["span"]
    repeated = np.concatenate(
        [
            sender.rows["key"][to & sender.of_event(RESEND)],
            receiver.rows["key"][back & receiver.of_event(DUPLICATE)],
        ]
    )
    # An opening that comes late is taken for that of a later period.
    journeys["is_sure"] = ~np.isin(keys, repeated) & ~sender.of_kind(Opening.kind)[sends[sent]]
    return journeys


def _departures(sender: Track, send_rows: Table) -> Floats:
    """A message leaves when it is recorded, or at the end of the next `unsent` if within it."""
    sends, mark_rows = sender.rows[send_rows], np.flatnonzero(sender.of_event(UNSENT))
    if not mark_rows.size:
        return np.asarray(sends["time"])
    following = mark_rows[np.minimum(np.searchsorted(mark_rows, send_rows), len(mark_rows) - 1)]
    marks = sender.rows[following]
    is_within = (following > send_rows) & (sends["time"] > marks["time"] - marks["span"] - 1e-6)
    # During long work, another thread sends heartbeats, and those leave at once.
    is_within &= (marks["life"] == sends["life"]) & ~sender.of_kind(Heartbeat.kind)[send_rows]
    return np.where(is_within, marks["time"], sends["time"])
