"""Both ends of each message on one clock, and how much of the time between was the network's."""

import bisect

import numpy as np

from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.timing.clocks import Clocks, Pair
from greenmec.analysis.traces.timing.tracks import Table, Track, read_tracks
from greenmec.offloading.basics.arrays import Floats
from greenmec.protocol.delivery.events import DUPLICATE, RECEIVE, RESEND, SEND, STALE
from greenmec.protocol.messages.common import Heartbeat, Hello
from greenmec.protocol.messages.live import Opening
from greenmec.protocol.traces.trace import BUSY, PAUSE, UNSENT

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
