"""The chain of work and messages that a run's length depends on, followed back from its end."""

from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from greenmec.analysis.traces.timing.journeys import Journeys, Link
from greenmec.analysis.traces.timing.tracks import NOBODY, Stretches, Track
from greenmec.protocol.delivery.events import RECEIVE, SEND
from greenmec.protocol.messages.live import PERIOD_SPAN, Opening
from greenmec.protocol.traces.trace import BUSY, PAUSE

_MUCH = 0.25  # of the path


class Steps:
    """An agent's sends and uses of the method's messages, and what it did before each."""

    def __init__(self, track: Track, is_live: bool) -> None:
        self.track = track
        self.rows = np.flatnonzero(track.of_event(SEND, RECEIVE) & (track.rows["key"] > 0))
        self.table = table = track.rows[self.rows]
        self.is_receipt = track.of_event(RECEIVE)[self.rows]
        since_last = np.maximum(np.diff(table["time"], prepend=table["time"][:1]), 0.0)
        waited = np.diff(table["waited"], prepend=table["waited"][:1])
        self.waited_s = np.clip(waited, 0.0, since_last)
        self.is_opening = track.of_kind(Opening.kind)[self.rows] & is_live
        if is_live:  # a period's first wait would include the time between periods
            self.waited_s[~self.is_receipt | self.is_opening] = 0.0
            since_last[self.is_opening] = 0.0
        down_s = track.downtime().within(table["time"] - since_last, table["time"])
        self.computed_s = np.maximum(since_last - self.waited_s - down_s, 0.0)
        self.periods = set(np.unique(table["key"] // PERIOD_SPAN).tolist()) if is_live else {0}
        self.waits = np.flatnonzero((self.waited_s > 0) | (self.is_opening & self.is_receipt))

    def waited_for(self) -> dict[int, float]:
        peers = np.where(self.is_receipt, self.table["peer"], NOBODY)
        return {
            peer: float(self.waited_s[peers == peer].sum())
            for peer in np.unique(peers[self.waited_s > 0]).tolist()
            if peer != NOBODY
        }


class CriticalPath:
    """Its seconds, by agent or by directed link. A live run has one for each period."""

    def __init__(self, journeys: Journeys) -> None:
        self._journeys, is_live = journeys, journeys.traces.is_live
        self.steps = {number: Steps(track, is_live) for number, track in journeys.tracks.items()}
        self.network_s: dict[Link, float] = defaultdict(float)
        self.unknown_s = 0.0  # spent waiting for a message whose sending is in no trace
        # The start and the end of each span, in turn.
        self._working = {agent: array("d") for agent in self.steps}
        self._idle = {agent: array("d") for agent in self.steps}
        # Under `periods.keep`, an absent party's trace stays at older periods than the first's.
        self.periods = next((steps.periods for steps in self.steps.values()), set())
        self.missed = {agent: len(self.periods - s.periods) for agent, s in self.steps.items()}
        spans = []
        for start, agent, last_step in self._periods() if is_live else self._whole_run():
            if (end := float(self.steps[agent].table["time"][last_step])) > start:
                spans.append((start, end))
                self._follow_back(agent, last_step, start, end)
        self.computing_s: dict[int, float] = {}
        self.paused_s: dict[int, float] = {}
        self.down_s: dict[int, float] = {}
        self.queued_s: dict[int, float] = {}  # the rest of the time for which a message lay there
        for agent in self.steps:
            self._add_up(agent)
        self.seconds = sum(end - start for start, end in spans)
        self.spans = np.reshape(spans, (-1, 2)).T  # their starts, and their ends
        self.stretches = Stretches(*self.spans)

    def is_much(self, seconds: float) -> bool:
        return seconds >= _MUCH * self.seconds

    def missed_s(self, agent: int) -> float:
        """The part of a live run that went without this agent."""
        return self.seconds * self.missed[agent] / max(len(self.periods), 1)

    def _whole_run(self) -> Iterator[tuple[float, int, int]]:
        """It starts when the last agent is ready, as their own timesheets have it."""
        starts, ends = [], []
        for agent, steps in self.steps.items():
            if (timed := steps.table[steps.table["waited"] > 0]).size:
                starts.append(float(timed["time"][0] - timed["waited"][0]))
                ends.append((timed["time"][-1], agent, len(steps.table) - 1))
        if starts:
            yield max(starts), *max(ends)[1:]

    def _periods(self) -> Iterator[tuple[float, int, int]]:
        starts: dict[int, float] = {}
        ends: dict[int, tuple[float, int, int]] = {}
        for agent, steps in self.steps.items():
            times, periods = steps.table["time"].tolist(), steps.table["key"] // PERIOD_SPAN
            for step, (time, period) in enumerate(zip(times, periods.tolist(), strict=True)):
                starts[period] = min(time, starts.get(period, time))
                if not steps.is_opening[step]:
                    ends[period] = max((time, agent, step), ends.get(period, (-np.inf, 0, 0)))
        return ((starts[period], *ends[period][1:]) for period in sorted(self.periods & set(ends)))

    def _follow_back(self, agent: int, step: int, start: float, now: float) -> None:
        def back_to(time: float) -> tuple[float, float]:
            nonlocal now
            until, now = now, max(min(float(time), now), start)
            return now, until

        passed: dict[int, int] = {}  # so that no damaged trace can lead in a circle
        while now > start:
            steps = self.steps[agent]
            latest = steps.waits.searchsorted(min(step, passed.get(agent, step)), "right") - 1
            if latest < 0:
                self._working[agent].extend(back_to(start))
                return
            step = int(steps.waits[latest])
            passed[agent], record = step - 1, steps.table[step]
            self._working[agent].extend(back_to(record["time"]))
            ready = start if steps.is_opening[step] else record["time"] - steps.waited_s[step]
            sender = int(record["peer"]) if steps.is_receipt[step] else NOBODY
            journey = self._journeys.find((sender, agent), record["key"])
            if journey is None and sender != NOBODY:
                since, until = back_to(ready)
                self.unknown_s += until - since
            elif journey is None or journey["reached"] <= ready:
                self._idle[agent].extend(back_to(ready))
            else:
                self._idle[agent].extend(back_to(journey["reached"]))
                launched, reached = back_to(journey["launched"])
                self.network_s[sender, agent] += reached - launched
                self._idle[sender].extend(back_to(journey["left"]))
                agent = sender
                step = int(self.steps[sender].rows.searchsorted(int(journey["send_row"])))

    def _add_up(self, agent: int) -> None:
        track, downtime = self.steps[agent].track, self._journeys.downtime[agent]
        working, idle = (np.reshape(s[agent], (-1, 2)).T for s in (self._working, self._idle))
        down_at_work, down_idle = (downtime.within(*spans).sum() for spans in (working, idle))
        busy, paused = (track.stretches(event).within(*idle).sum() for event in (BUSY, PAUSE))
        self.computing_s[agent] = float(np.diff(working, axis=0).sum() - down_at_work + busy)
        self.paused_s[agent], self.down_s[agent] = float(paused), float(down_at_work + down_idle)
        self.queued_s[agent] = float(
            max(np.diff(idle, axis=0).sum() - down_idle - busy - paused, 0)
        )
