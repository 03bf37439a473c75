"""Real agents on a simulated clock, with faults whose truth is known. No real time is read."""

import heapq
import random
from collections import defaultdict
from functools import partial

from greenmec.agents.hosting.logs import open_log
from greenmec.agents.runtime.memory_network import MemoryNetwork
from greenmec.launcher.folder.plan import Plan
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.protocol.traces.trace import BUSY, PAUSE

HOP_S = 1e-4
_GLANCE_S = 2e-5  # an agent's work is counted in looks at its stopwatch


class TimedNetwork(MemoryNetwork):
    """Each agent has a core of its own, and a clock that is up to `skew_s` ahead or behind."""

    def __init__(self, scenario, folder, seed=1, skew_s=2.5):
        folder.mkdir(exist_ok=True)
        bundles = Plan.of(scenario).bundles()
        super().__init__(bundles, FolderStorage(folder), partial(open_log, folder=None))
        self.random = random.Random(seed)
        self.ahead_s = {name: self.random.uniform(-skew_s, skew_s) for name in self.bundles}
        self.drift = defaultdict(float)  # by agent, in seconds a second
        self.slowness = defaultdict(lambda: 1.0)  # by agent
        self.cycle_s = {}  # by agent, which is paused for the last three quarters of each
        self.delay_s = defaultdict(float)  # by sender and receiver, as are the next two
        self.jitter_s, self.loss = defaultdict(float), defaultdict(float)
        self._time, self._acting, self._spent_s = self._read_clock, None, 0.0
        self._free_at, self._pauses_noted = defaultdict(float), defaultdict(int)

    def _read_clock(self):
        self._spent_s += _GLANCE_S * self.slowness[self._acting]
        return self._own_time(self._acting, self.now + self._spent_s) - self.now

    def _own_time(self, name, time):
        return 1e9 + self.ahead_s[name] + time * (1 + self.drift[name])

    def start(self, name):
        self._acting = name
        super().start(name, checkpoint_s=0.05)

    def kill(self, name, seconds, clock_set_by_s=0.0):
        del self.running[name]
        self.ahead_s[name] += clock_set_by_s
        self.at(seconds, partial(self.start, name))

    def interrupt(self):
        self._events.clear()

    def step(self, participant, action):
        name = participant.name
        if self.running.get(name) is not participant:
            return
        if (ready_at := self._ready_at(name)) > self.now:
            later = partial(self.step, participant, action)
            heapq.heappush(self._events, (ready_at, next(self._order), later))
            return
        while (cycle_s := self.cycle_s.get(name)) and self._pauses_noted[
            name
        ] < self.now // cycle_s:
            self._pauses_noted[name] += 1
            ended = self._pauses_noted[name] * cycle_s
            self._note(participant, PAUSE, max(ended - 0.75 * cycle_s, self._free_at[name]), ended)
        self._acting, self._spent_s = name, 0.0
        super().step(participant, action)
        self._free_at[name] = self.now + self._spent_s
        self._note(participant, BUSY, self.now, self._free_at[name])

    def _ready_at(self, name):
        time = max(self.now, self._free_at[name])
        if (cycle_s := self.cycle_s.get(name)) and time % cycle_s > cycle_s / 4:
            return (time // cycle_s + 1) * cycle_s + 1e-9
        return time

    def _note(self, participant, event, began, ended):
        if ended - began > 0.001:
            times = (self._own_time(participant.name, time) for time in (began, ended))
            participant.recorder.stretch(event, *times)

    def delays(self, sender, receiver):
        link = sender, receiver
        if self.random.random() < self.loss[link]:
            return []
        jitter_s = self.jitter_s[link] * self.random.random()
        return [self._spent_s + HOP_S + self.delay_s[link] + jitter_s]

    def _deliver(self, sender, receiver, frame, _sent):
        """As with a socket, the frame is seen only when its receiver turns to it."""

        def take():
            participant.receive(frame, sender, self._own_time(receiver, self.now))

        if participant := self.running.get(receiver):
            self.step(participant, take)
