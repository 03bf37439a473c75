"""Seeded fault schedules against the real live runtime, under a simulated clock.

    python tests/live_simulation.py --schedules 10000 --jobs 2
    python tests/live_simulation.py --seed 1234     # replay one, with its faults and periods

A schedule loses, repeats, delays and reorders frames, cuts links, pauses agents, and kills them:
between steps, between two sends, and before, within or after a write. The tables are then set
against the frames that were seen on the wire. In some schedules the faults stop before the run
does, and everybody must come back. In some, every trace is replayed. In some, a program feeds the
periods as a `Session` does. `live_rules.py` has what must hold.
"""

import argparse
import csv
import gc
import heapq
import io
import math
import pickle
import random
import sys
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from fault_simulation import Killed, TreacherousStorage, logger
from live_rules import check_steps, check_tables, periods_in

from greenmec import Result, Scenario
from greenmec.agents.loading.finding import method_of
from greenmec.agents.methods.method import Method
from greenmec.agents.runtime.memory_network import MemoryNetwork
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.replay import replay
from greenmec.launcher.folder.checking import breaches
from greenmec.launcher.folder.feeding import Feeder
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.steps import Steps
from greenmec.offloading.basics.names import COORDINATOR, role_of
from greenmec.offloading.basics.storage import MemoryStorage, read
from greenmec.offloading.periods.absence import all_local
from greenmec.offloading.periods.timeline import Motion, Timeline
from greenmec.offloading.periods.trajectory import LinkRows, Trajectory
from greenmec.offloading.results.tables import TABLES, with_tables
from greenmec.protocol.messages.live import PERIOD_SPAN

NETWORKS = 101  # a prime, so that each meets every kind of schedule
STORMY_PERIODS, PERIODS_TO_RETURN = 3, 5
HOP_S = 0.001
_HEARD = "offers", "grants", "order", "allocation"
COMPUTE = {
    "compute.server_hz": [2e10, 4e10],
    "compute.cpu_hz": [2e9, 3e10],
    "compute.handover_j": 1e-3,
}
INFRASTRUCTURE = {
    "infrastructure.idle_w": [0.2, 0.5],
    "infrastructure.sleep_w": 0.1,
    "infrastructure.server_j_per_cycle": 1e-11,
    "infrastructure.wake_j": 0.01,
}
QUEUES = {"compute.cpu_hz": [2e9, 3e10], "compute.server_hz": [2e10, 4e10], "queues": {}}
PRICE_ON_TIME = {"compute.delay_j_per_s": [0.1, 2.0], "compute.cpu_hz": [2e9, 3e10]}


def scenario(changes):
    """Two MVNOs and two InPs, with periods of 100 ms."""
    return Scenario(
        task={"min_throughput_bits": 0, "local_j_per_bit": 2e-8},
        topology={"mvnos": 2, "ues_per_mvno": 3, "inps": 2, "sbs_per_inp": 2},
        algorithm={"method": "bidding"},
        periods={"live": True, "count": 10, "interval_s": 0.1},
        mobility={"speed_m_s": 14},
        trace={"level": "off"},
    ).replace(changes)


class Case:
    """What all runs of a scenario share."""

    def __init__(self, scenario, world=None, fed=False):
        self.scenario, self.plan = scenario, Plan.of(scenario, world)
        self.world, self.count = self.plan.world, self.plan.settings.periods.count
        if fed:
            self.plan = Feeder(scenario).plan
        self.bundles, self.settings = self.plan.bundles(), self.plan.settings
        method = method_of(self.bundles[0])
        self.codec = method.codec(self.settings)
        self._draws = {}
        self._headers = {bundle.name: method.trace_header(bundle) for bundle in self.bundles}
        self.sites = {b.name: b.data.sites for b in self.bundles if b.data}

    @contextmanager
    def remembering(self):
        """What each process would work out alike takes much of a schedule's time."""
        draw = Timeline.draw

        def drawn(timeline, motion):
            sites = timeline.ues.ids, timeline.stations.ids
            key = *map(tuple, sites), pickle.dumps((motion.period, motion.points, motion.gone_m))
            if key not in self._draws:
                self._draws[key] = draw(timeline, motion)
            return self._draws[key]

        with (
            patch.object(Timeline, "draw", drawn),
            patch.object(Method, "codec", lambda *_: self.codec),
            patch.object(Method, "trace_header", lambda _, bundle: self._headers[bundle.name]),
        ):
            yield

    @cached_property
    def arrivals(self):
        return [moment.layout.arrivals.bits for moment in self.world]

    @cached_property
    def tasks(self):
        """Of each period, as the launcher sees them."""
        return [all_local(self.settings, moment) for moment in self.world]


class Archive(TreacherousStorage):
    """It remembers the tables that `periods.keep` discards."""

    def __init__(self, maybe_die, random):
        super().__init__(maybe_die, random)
        self._moved = defaultdict(list)

    def move(self, name, new_name):
        data = read(self, name)
        super().move(name, new_name)
        self._moved[name].append(data)

    def truncate(self, name, size):
        assert name not in TABLES or size >= len(read(self, name)), f"{name} withdraws rows"
        return super().truncate(name, size)

    def rows(self, name):
        parts = (*self._moved[name], read(self, name))
        return [row for part in parts for row in csv.DictReader(io.StringIO(part.decode()))]

    def save_to(self, folder):
        for name, data in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        return folder


class LiveNetwork(MemoryNetwork):
    """It has the faults that it is told to have, and listens to the wire."""

    def __init__(self, case, hop_s=HOP_S, seed=0, verbose=False):
        self.case, self.schedule, self.hop_s = case, case.settings.periods, hop_s
        self.random, self.faults, self._verbose = random.Random(seed), Counter(), verbose
        storage = Archive(self.maybe_die, self.random)
        super().__init__(case.bundles, storage, partial(logger, verbose=verbose))
        self._time = lambda: 1e9  # or what is traced, and so each later draw, depends on the CPU
        self.began_at = None  # when the first period opened
        self.clock_off_s = 0.0  # by which the wall clock has been set
        self.budgets_s = [self.schedule.interval_s] * case.count  # if a program feeds the periods
        self.steps = []  # and what it was told
        self.gone = set()  # for good
        self.lag_s = {}  # by agent: what each frame to or from it takes longer
        self.heard = defaultdict(dict)  # by period and kind, then by sender, receiver and number
        self._granters = {}  # by period and InP: the process
        self._script, self._cut_until, self._queued = [], {}, {}

    def during(self, period, fault, *arguments):
        """Half of period 3 is over at 3.5."""
        self._script.append(((period - 1) * self.schedule.interval_s, partial(fault, *arguments)))
        return self

    def note(self, fault, *about):
        self.faults[fault] += 1
        if self._verbose:
            print(f"{self.now:.4f} s: {fault}", *about, file=sys.stderr)

    def unix_time(self):
        return self.now + self.clock_off_s

    def set_the_clock(self, seconds):
        self.note("clock set", seconds)
        self.clock_off_s += seconds

    def run(self):
        (self._run_fed if self.schedule.fed else super().run)()

    def _run_fed(self):
        for name in self.bundles:
            self.start(name)
        feeder, own = Feeder(self.case.scenario), MemoryStorage()
        own.files = self.storage.files  # the program is never killed
        program = Steps(feeder, own, lambda: self.now, lambda _: self._pass(HOP_S))
        for budget_s in self.budgets_s:
            due = self.now + self.schedule.interval_s
            self.steps.append(program.step(None, None, budget_s)[0])
            self._pass(due - self.now)
        feeder.end(own)
        while COORDINATOR not in self.closed:
            self._pass(self.schedule.interval_s)
        for participant in self.running.values():
            participant.close()

    def _pass(self, seconds):
        until = self.now + max(seconds, 0)
        while self._events and self._events[0][0] <= until:
            self.now, _, event = heapq.heappop(self._events)
            event()
        self.now = max(self.now, until)

    def pause(self, name, seconds):
        if (participant := self.running.get(name)) and participant not in self._queued:
            self.note("paused", name, seconds)
            self._queued[participant] = []
            self.at(seconds, partial(self._wake, participant))

    def _wake(self, participant):
        for action in (*self._queued.pop(participant), participant.tick):
            if self.running.get(participant.name) is participant:
                self.step(participant, action)

    def kill(self, name, seconds=math.inf):
        del self.running[name]
        if seconds == math.inf:
            self.gone.add(name)
        else:
            self.at(seconds, partial(self.start, name))

    def cut(self, links, seconds=math.inf):
        for link in links:
            self._cut_until[link] = max(self.now + seconds, self._cut_until.get(link, 0))

    def maybe_die(self, moment, weight):
        """Raises `Killed`, if ever."""

    def step(self, participant, action):
        if participant in self._queued:
            if isinstance(action, partial):  # a frame; ticks and alarms do not pile up
                self._queued[participant].append(action)
            return
        super().step(participant, action)
        if participant.name == COORDINATOR:
            if self.began_at is None and participant.is_under_way:
                self.began_at = self.now
                for delay, fault in self._script:
                    self.at(delay, fault)
            if COORDINATOR in self.closed:  # a party that has missed the end would wait for 900 s
                self._events.clear()
        assert self.now < 60 + sum(self.budgets_s), "it never ends"

    def delays(self, sender, receiver):
        if self.now < self._cut_until.get((sender, receiver), 0):
            return []
        return [self.hop_s + self.lag_s.get(sender, 0) + self.lag_s.get(receiver, 0)]

    def _send(self, sender, receiver, frame):
        if kind := next((k for k in _HEARD if k.encode() in frame), None):
            self._listen(kind, self.case.codec.decode(frame))
        super()._send(sender, receiver, frame)

    def _listen(self, kind, message):
        if message.kind.endswith(kind):
            period, sender = message.seq // PERIOD_SPAN, message.sender
            self.heard[period, kind][sender, message.receiver, message.seq] = message
            if kind == "grants":
                process = self._granters.setdefault((period, sender), self.running[sender])
                assert process is self.running[sender], f"{sender} grants period {period} twice"

    def checked(self):
        """Run it, and return the result if it is safe and adds up."""
        case = self.case
        with case.remembering():
            self.run()
            result = Result.model_validate_json(read(self.storage, "result.json"))
            result = with_tables(result, self.storage)
            found = list(breaches(result, case.settings, case.world, excuse_floor=True))
        check_tables(self, result)
        if self.schedule.fed:
            check_steps(self.steps, result)
        assert not found, found
        return result


class StormyNetwork(LiveNetwork):
    """Random faults, of which none but a death for good outlasts `stormy_periods`."""

    def __init__(self, case, seed, stormy_periods, verbose):
        super().__init__(case, seed=seed, verbose=verbose)
        choose, self._interval_s = self.random, self.schedule.interval_s
        self._storm_s = stormy_periods * self._interval_s
        self._spares_set_up = choose.random() < 0.85
        self._loss = choose.choice([0, 0, 0, 0.003, 0.01, 0.05])
        self._repeats = choose.choice([0, 0.1])
        self._stragglers = choose.choice([0, 0, 0.003, 0.02])
        self._jitter_s = choose.choice([0.001, 0.01, 0.04, 0.1]) * self._interval_s
        # Far apart, negotiations outlast their periods. Farther, so do the roll calls.
        self._far_s = (
            choose.choice([0, 0, 0, 0.1, 0.35])
            * self._interval_s
            * (stormy_periods > STORMY_PERIODS)
        )
        self._deaths_left = choose.choice([0, 0, 1, 1, 2, 5])
        self._mortality = choose.choice([0.001, 0.003, 0.01])
        if choose.random() < 0.2:
            self.during(1 + 2 * choose.random(), self.set_the_clock, choose.choice([-2, 3600]))
        for fault in choose.choices(
            [self._pause_one, self._cut_one, self._kill_one], k=choose.choice([0, 1, 1, 2, 3])
        ):
            # Most of a period is idle, so half of these fall into its busy beginning.
            within = choose.random() * choose.choice([1, 5 * self._jitter_s / self._interval_s])
            self.during(choose.randint(1, min(stormy_periods, case.count)) + within % 1, fault)

    @property
    def _left_s(self):
        """Of the storm."""
        if self.began_at is None:
            return 0 if self._spares_set_up else self._storm_s
        return 0 if COORDINATOR in self.closed else self.began_at + self._storm_s - self.now

    def _a_while(self):
        most_s = self.random.choice([0.05, 0.5, 3]) * self._interval_s
        return max(min(self.random.uniform(0, most_s), self._left_s), 0)

    def _anyone(self):
        return self.random.choice(list(self.bundles))

    def _pause_one(self):
        self.pause(self._anyone(), self._a_while())

    def _cut_one(self):
        one = self._anyone()
        other, seconds = self.random.choice(self.bundles[one].peers), 2 * self._a_while()
        links = [(one, other), (other, one)][: self.random.randint(1, 2)]
        self.note(f"link cut {'one way' if len(links) == 1 else 'both ways'}", *links[0], seconds)
        self.cut(links, min(seconds, self._left_s))

    def _kill_one(self):
        if (name := self._anyone()) in self.running:
            self._die(name, "while idle")

    def _die(self, name, moment):
        may_stay_away = name != COORDINATOR and self.began_at is not None
        seconds = math.inf if may_stay_away and self.random.random() < 0.1 else self._a_while()
        self.note(f"killed {moment}", name, seconds)
        self.faults[f"{role_of(name)} killed"] += 1
        self.faults["restarted within half a period"] += seconds < self._interval_s / 2
        self.faults["never returned"] += seconds == math.inf
        self.kill(name, seconds)

    def maybe_die(self, moment, weight):
        is_due = self._deaths_left and self.random.random() < weight * self._mortality
        if is_due and self._left_s > 0:
            self._deaths_left -= 1
            raise Killed(moment)

    def step(self, participant, action):
        try:
            self.maybe_die("between steps", 0.2)
            super().step(participant, action)
        except Exception:
            self._deaths_left = 0  # so that no death hides this failure while the rest close
            raise
        except Killed as moment:
            self._die(participant.name, moment)

    def delays(self, sender, receiver):
        sound, chance = super().delays(sender, receiver), self.random.random
        if not sound or self._left_s <= 0:
            return sound
        self.maybe_die("between sends", 0.5)
        if chance() < self._loss:
            self.faults["lost"] += 1
            return []
        delays = [self._jitter_s * chance()]
        if chance() < self._repeats:
            self.faults["repeated"] += 1
            delays.append(self._jitter_s * chance())
        if chance() < self._stragglers:
            self.faults["delayed beyond a period"] += 1
            delays[-1] += self._interval_s * (1 + chance())
        return [delay + self._far_s for delay in delays]


def check_return(network):
    """By the last period. One that was left out as slow rests for longer."""
    last = periods_in(network.storage)[-1]
    absent, slow = set(last["absent"].split()), set(last["slow"].split())
    if network.gone and network.faults["coordinator killed"] and COORDINATOR in absent:
        return  # after a restart it gives its last members a second to find it
    assert absent - slow == network.gone, f"{sorted(absent)} are absent in the end"
    assert absent or last["status"] != "late", "the last period is late"


def verdicts(network, folder):
    """Of the present traces, and of those that `periods.keep` has put aside."""
    network.storage.save_to(folder)
    for traces in (Traces(path.parent) for path in folder.rglob("traces")):
        yield from (replay(traces, network.bundles[name]) for name in traces.present)


@cache
def random_case(number, is_long, is_traced, is_fed=False):
    choose = random.Random(f"network {number}")
    changes = {
        "seed": number + 1,
        "topology.mvnos": choose.choice([1, 1, 1, 1, 2, 2, 2, 2, 3]),
        "topology.inps": choose.choice([1, 1, 1, 1, 2, 2, 2, 2, 3]),
        "topology.ues_per_mvno": choose.randint(2, 3),
        "topology.sbs_per_inp": choose.randint(1, 2),
        "topology.links_per_ue": choose.choice([None, None, 1, 2]),
        "mobility.waypoint_start": "placed",  # which is quicker
        "periods.count": STORMY_PERIODS
        + (PERIODS_TO_RETURN if is_long else choose.choice([0, 2, 5])),
        "periods.interval_s": choose.choice([0.05, 0.1, 0.1, 0.1, 0.2]),
        "periods.task_chance": choose.choice([1, 1, 0.5]),
        "periods.keep": choose.choice([None, None, None, 2]),
        "periods.hold": choose.choice([None, None, None, 0, 2]),
        "algorithm.max_iterations": choose.choice([2, 2, 3]),
        "network.loss": choose.choice([0, 0, 0.01]),  # if declared, agents ask for what is lost
        "trace.level": "full" if is_traced else "off",
    }
    if choose.random() < 0.3:
        changes |= {"task.min_throughput_bits": 6e6, "task.local_j_per_bit": 2e-9}
    if choose.random() < 0.2:
        changes |= COMPUTE
    if choose.random() < 0.08:  # gaps are left, so later cycles beat what was handed in
        changes |= {"radio.power_min_w": 0, "task.bits": 2e6, "periods.target_gap": 0}
        changes |= {"algorithm.max_iterations": 16, "periods.max_rounds": 8}
        if choose.random() < 0.25:  # long enough for branch-and-price
            changes |= {"periods.interval_s": 1, "algorithm.max_iterations": 37}
    if choose.random() < 0.15:
        plan = choose.choice(["priced", "priced", "measured", "ignore"])
        changes |= {"interference.plan": plan, "topology.area_m": 200}
        if plan != "ignore":  # from 3 on, an allocation is scored before it is handed in
            changes["algorithm.max_iterations"] = choose.choice([2, 3, 6, 20])
    if choose.random() < 0.2:
        changes |= INFRASTRUCTURE | {"infrastructure.network_weight": choose.choice([0, 0.5, 1])}
    changes |= {"periods.keep": None} if is_fed else {}
    if (kind := choose.random()) < 0.1:
        changes |= PRICE_ON_TIME
    elif kind < 0.35:
        changes |= QUEUES | {"task.min_throughput_bits": 0}
        changes["queues"] = random_queues(choose, changes["periods.interval_s"])
        changes |= {"periods.task_chance": 1} if "arrivals" in changes["queues"] else {}
        if kind < 0.2 and not is_fed:
            return Case(chosen := scenario(changes), as_if_from_files(chosen))
    return Case(scenario(changes), fed=is_fed)


def random_queues(choose, interval_s):
    some = {"limit_bits": 2.5e7, "expire_s": 2.5 * interval_s, "power_budget_w": 0.05, "v": 1e15}
    some["arrivals"] = choose.choice(["poisson", "exponential"])
    table = {key: value for key, value in some.items() if choose.random() < 0.4}
    return table if "v" in table else table | {"target_delay_s": 2 * interval_s}


def as_if_from_files(scenario):
    """Its UEs come and go as a file of gains says, so only their MVNO knows their arrivals."""
    timeline = scenario.world()
    links, count = timeline.draw(Motion()).links, timeline.schedule.count
    ue, sbs, gain = (np.tile(column, count) for column in vars(links).values())
    period = np.repeat(np.arange(1, count + 1), len(links))
    gains = LinkRows(*(column[(ue + period) % 4 > 0] for column in (ue, period, sbs, gain)))
    still = timeline.schedule.model_copy(update={"mobility": "static", "speed_m_s": 0.0})
    settings = timeline.settings.model_copy(update={"periods": still})
    return replace(timeline, settings=settings, trajectory=Trajectory(gains=gains))


def simulate(seed, verbose=False):
    """Raises if the schedule breaks a rule. Returns counts of its faults and periods."""
    is_long, is_traced = seed % 12 == 0, seed % 23 == 0
    case = random_case(seed % NETWORKS, is_long, is_traced, seed % 5 == 1)
    # Unless everybody is to come back, the faults go on through the end of the run.
    network = StormyNetwork(case, seed, STORMY_PERIODS if is_long else case.count + 3, verbose)
    try:
        result, counts = network.checked(), network.faults
        if is_long:
            check_return(network)
        if is_traced:
            with tempfile.TemporaryDirectory() as folder:
                for verdict in verdicts(network, Path(folder)):
                    assert not verdict.mismatch, str(verdict)
                    counts["messages replayed"] += verdict.confirmed
    except Exception as error:
        error.add_note(f"replay it: python tests/live_simulation.py --seed {seed}")
        raise
    finally:
        for row in network.storage.rows("periods.csv") if verbose else ():
            print(
                *(row[name] for name in ("period", "status", "age", "absent", "slow", "reason")),
                sep="|",
            )
    periods = network.storage.rows("periods.csv")
    return counts + Counter(
        {
            "periods": result.periods,
            "late periods": result.late,
            "held periods": result.held,
            "periods in an outage": result.outage_periods,
            "steps of a program": len(network.steps),
            "periods allocated without a party": sum(
                bool(row["absent"] and float(row["throughput_bits"])) for row in periods
            ),
            "periods with a backlog": sum(float(r.get("backlog_bits", 0)) > 0 for r in periods),
            "periods that owe arrivals": result.estimated_periods * bool(case.settings.queues),
            "periods with a price on time": result.periods * case.settings.prices_time,
            "cells woken": result.woken or 0,
            "periods cut short": sum("clock" in row["reason"] for row in periods),
            "returns checked": int(is_long),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--schedules", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0, help="the first schedule's seed")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if options.seed is not None:
        print(dict(simulate(options.seed, verbose=True)))
        return
    gc.set_threshold(20_000)  # the cached cases make a full collection slow
    counts, seeds = Counter(), range(options.first, options.first + options.schedules)
    with ProcessPoolExecutor(options.jobs) as pool:
        each = partial(pool.map, chunksize=20) if options.jobs > 1 else map
        for done, more in enumerate(each(simulate, seeds), 1):
            counts += more
            if done % 500 == 0:
                print(f"{done:,} schedules: {dict(counts)}", file=sys.stderr)
    print(f"{options.schedules:,} schedules broke no rule")
    for name, count in sorted(counts.items()):
        print(f"{count:>10,}  {name}")


if __name__ == "__main__":
    main()
