"""Seeded fault schedules against the real delivery and recovery code.

    python tests/fault_simulation.py --schedules 10000
    python tests/fault_simulation.py --seed 1234     # replay one, with every agent's log

A schedule loses, repeats, delays and reorders frames, cuts links, and kills agents: between steps,
between two sends, and before, within or after a write. Then everything must be as in a clean run.
Every tenth schedule also has a run in which one directed link is cut until the run has given up.
"""

import argparse
import csv
import json
import logging
import random
import re
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from unittest.mock import patch

import numpy as np

from greenmec import Result, Scenario
from greenmec.agents.hosting.logs import open_log
from greenmec.agents.runtime import fixed_state
from greenmec.agents.runtime.memory_network import MemoryNetwork
from greenmec.analysis.traces.reader import PeriodCounter
from greenmec.launcher.folder.plan import Plan
from greenmec.offloading.basics.storage import MemoryStorage, read
from greenmec.offloading.periods.trajectory import LinkRows, Trajectory
from greenmec.offloading.results.tables import TABLES, parse_history
from greenmec.protocol.traces import trace
from greenmec.protocol.transport.outbox import NO_ANSWER

LONGEST_RUN_S = 3000


class Killed(BaseException):
    pass


class TreacherousStorage(MemoryStorage):
    def __init__(self, maybe_die, random):
        super().__init__()
        self._maybe_die, self._random = maybe_die, random

    def write(self, name, data, *, sync=False):
        assert not re.search(rb"greenmec\.\w+\.", data), f"{name} holds a class that has no tag"
        self._maybe_die("before a write", 10)
        super().write(name, data)
        self._maybe_die("after a write", 10)

    def append(self, name, data):
        cut = self._random.randrange(len(data) + 1)
        super().append(name, data[:cut])
        self._maybe_die("within a write", 1)
        super().append(name, data[cut:])

    def move(self, name, new_name):
        self._maybe_die("before a move", 10)
        super().move(name, new_name)


def logger(name, verbose):
    log = open_log(name, None)
    if verbose:
        log.addHandler(handler := logging.StreamHandler())
        handler.setFormatter(logging.Formatter(f"{name}: %(message)s"))
    return log


class FaultyNetwork(MemoryNetwork):
    def __init__(self, bundles, seed, verbose):
        self.random = choose = random.Random(seed)
        self.faults, self._logger = Counter(), partial(logger, verbose=verbose)
        self._loss = choose.choice([0, 0.02, 0.1, 0.3])
        self._repeats = choose.choice([0, 0.1])
        self._delay = choose.choice([0.002, 0.05, 0.5])
        self._checkpoint_s = choose.choice([0, 0.1, 2])
        self._deaths_left = choose.choice([0, 1, 3, 8])
        self._mortality = choose.choice([0.001, 0.004, 0.02])
        self._cut_until = {}
        self._long_cuts_left = choose.choice([0, 0, 1])
        super().__init__(bundles, TreacherousStorage(self._maybe_die, choose), self._logger)
        self._time = lambda: 1e9  # or what is traced, and so each later draw, depends on the CPU

    def _maybe_die(self, moment, weight):
        if self._deaths_left and self.random.random() < weight * self._mortality:
            self._deaths_left -= 1
            self.faults[f"killed {moment}"] += 1
            raise Killed(moment)

    def start(self, name):
        if self.now == 0 and self.random.random() < 0.2:
            self.at(self.random.uniform(0.1, 3), partial(self.start, name))
        else:
            super().start(name, checkpoint_s=self._checkpoint_s)
            if participant := self.running.get(name):
                participant.tick_s *= 5  # most ticks find nothing to do

    def step(self, participant, action):
        try:
            assert self.now < LONGEST_RUN_S, f"{sorted(self.running)} never ended"
            self._maybe_die("between steps", 0.2)
            super().step(participant, action)
        except Exception:
            self._deaths_left = 0  # so that no death hides this failure while the rest close
            raise
        except Killed as moment:
            whole_run = self.random.random() < 0.1
            self.faults["whole run killed"] += whole_run
            for name in list(self.running) if whole_run else [participant.name]:
                self._logger(name).info("killed %s at %.3f s", moment, self.now)
                del self.running[name]
                self.at(self.random.uniform(0.01, 3), partial(self.start, name))

    def delays(self, sender, receiver):
        self._maybe_die("between sends", 0.5)
        link, chance = (sender, receiver), self.random.random
        if chance() < self._loss / 20:
            self.faults["link cut"] += 1
            self._cut_until[link] = max(self.now + 3 * chance(), self._cut_until.get(link, 0))
        if self._long_cuts_left and chance() < 0.01:
            self._long_cuts_left -= 1
            self.faults["link cut one way for long"] += 1
            self._cut_until[link] = self.now + 30 * chance()
        if self.now < self._cut_until.get(link, 0) or chance() < self._loss:
            self.faults["lost"] += 1
            return []
        repeated = chance() < self._repeats
        self.faults["repeated"] += repeated
        return [self._delay * chance() for _ in range(1 + repeated)]


class CutNetwork(MemoryNetwork):
    """From `cut_at` on, these directed links carry nothing. Every hop takes a millisecond."""

    def __init__(self, bundles, links, cut_at):
        super().__init__(bundles, MemoryStorage(), partial(open_log, folder=None))
        self.links, self.cut_at = links, cut_at

    def _is_cut(self, sender, receiver):
        return self.now >= self.cut_at and (sender, receiver) in self.links

    def delays(self, sender, receiver):
        assert self.now < LONGEST_RUN_S, f"{sorted(self.running)} never ended"
        return [] if self._is_cut(sender, receiver) else [0.001]

    def link_trouble(self, sender, receiver):
        cut = self._is_cut(sender, receiver)
        return NO_ANSWER if cut else super().link_trouble(sender, receiver)


def directed_links(bundles):
    return [(bundle.name, peer) for bundle in bundles for peer in bundle.peers]


def simulate_cut(bundles, expected, links, cut_at):
    """The run must end in time, and go on once mended. Returns how each agent first ended."""
    network = CutNetwork(bundles, links, cut_at)
    network.run()
    endings = {name: agent.shutdown.end for name, agent in network.closed.items()}
    assert network.now < bundles[0].settings.network.deadline_s + 10
    if endings["coordinator"].status == "agent_lost":
        MemoryNetwork(bundles, network.storage, partial(open_log, folder=None)).run()
    assert outcome(bundles, network.storage) == expected
    return endings


@cache
def clean_run(
    method,
    floor_binds,
    lossy,
    level,
    variant=False,
    encoding="compact",
    periods=False,
    compute=False,
    plan=None,
    infrastructure=False,
    delay=False,
):
    scenario = Scenario(
        task={"min_throughput_bits": 6e6, "local_j_per_bit": 2e-9 if floor_binds else 2e-8},
        topology={"mvnos": 2, "ues_per_mvno": 3, "inps": 2, "sbs_per_inp": 2},
        algorithm={"method": method, "price_rounds": 2, "exchange_moves": 2},
        # With loss declared, agents ask sooner for what is missing.
        network={"loss": 0.1 * lossy, "delay_s": 0.05 * lossy, "encoding": encoding},
        trace={"level": level},
    )
    limits = {"algorithm.max_iterations": {"admm": 3, "pricing": 8, "bidding": 14}[method]}
    if variant and method == "admm":
        limits |= {"algorithm.inner_loop": "per-link", "algorithm.settle": True}
    elif variant:  # small tasks at free power, where prices leave a gap for the subsets
        cap = 12 if method == "pricing" else 37
        limits = {"radio.power_min_w": 0, "task.bits": 2e6, "algorithm.max_iterations": cap}
    if periods:  # in some of them an MVNO has no UE
        limits |= {"periods.count": 3, "periods.task_chance": 0.4, "periods.max_rounds": 4}
        limits |= {"mobility.speed_m_s": 14, "task.min_throughput_bits": 6e6 * floor_binds}
    if compute:  # with misses, handovers and, in the variant, subsets
        limits |= {"compute.server_hz": [2e10, 4e10], "compute.cpu_hz": [2e9, 3e10]}
        limits |= {"compute.handover_j": 1e-3, "compute.splittable": not variant}
    if plan:  # long enough for a second attempt or the search by rewards, and then for the bound
        limits |= {"interference.plan": plan, "topology.area_m": 200}
    if plan in ("priced", "measured"):
        limits |= {"algorithm.max_iterations": 60 if variant else 24}
        limits |= {"periods.max_rounds": 20} if periods else {}
    if infrastructure:  # only `bidding` can weigh it
        table = {"idle_w": [0.2, 0.5], "sleep_w": 0.1, "server_j_per_cycle": 1e-11}
        table |= {"network_weight": int(method == "bidding")}
        limits |= {"infrastructure": table | ({"wake_j": 0.01} if periods else {})}
    if delay:
        limits |= {"compute.server_hz": [2e10, 4e10], "compute.cpu_hz": [2e9, 3e10]}
    if delay and periods:
        queues = {"limit_bits": 1.5e7, "power_budget_w": 0.05, "v": 1e15} if floor_binds else {}
        limits |= {"queues": queues, "task.min_throughput_bits": 0}
    elif delay:
        limits |= {"compute.delay_j_per_s": [0.1, 2.0]}
    scenario = scenario.replace(limits | {"algorithm.max_inner_iterations": 2})
    planned = Plan.of(scenario, with_outages(scenario) if periods and variant else None)
    bundles = planned.bundles()
    storage = MemoryStorage()
    MemoryNetwork(bundles, storage, partial(open_log, folder=None)).run()
    if delay and periods:
        check_conservation(planned.world, storage)
    return bundles, outcome(bundles, storage)


def check_conservation(world, storage):
    """Each UE's true arrivals are served, dropped or left."""
    rows = list(csv.DictReader(read(storage, "allocation.csv").decode().splitlines()))
    arrived = sum(moment.layout.arrivals.bits for moment in world)
    for ue, bits in zip(world.ues.ids, arrived, strict=True):
        own = [row for row in rows if row["ue"] == ue]
        gone = sum(float(r[f"{k}_bits"]) for r in own for k in ("offloaded", "local", "dropped"))
        left = float(own[-1]["backlog_bits"]) if own else 0
        assert np.isclose(gone + left, bits, 1e-8, 0), f"UE {ue} has lost bits"


def with_outages(scenario):
    """Its periods, in which every second UE has lost its links."""
    timeline = scenario.replace({"periods.task_chance": 0.8}).world()
    links = scenario.replace({"periods": {}, "mobility": {}, "queues": None}).layout().links
    ue, sbs, gain = (np.tile(column, 3) for column in vars(links).values())
    period = np.repeat([1, 2, 3], len(links))
    gains = LinkRows(ue, period, sbs, gain * ((ue + period) % 2))
    still = timeline.schedule.model_copy(update={"mobility": "static", "speed_m_s": 0.0})
    settings = timeline.settings.model_copy(update={"periods": still})
    return replace(timeline, settings=settings, trajectory=Trajectory(gains=gains))


def outcome(bundles, storage):
    """All that a fault must not change."""
    result = Result.model_validate_json(read(storage, "result.json"))
    found = {name: read(storage, name) for name in TABLES if name != "periods.csv"}
    found["periods"] = [row | {"solve_s": 0} for row in parse_history(read(storage, "periods.csv"))]
    found["result"] = result.model_dump(exclude={"solve_s"})
    for bundle in bundles:
        counts = json.loads(read(storage, trace.counts_name(bundle.name)))["counts"]
        found[f"counts of {bundle.name}"] = sorted(
            tuple(row.values())
            for row in counts
            if row["event"] in ("send", "receive") and row["step"] != "liveness"
        )
        records = [item for _, item in trace.items(storage.open(trace.trace_name(bundle.name)))]
        found[f"trace of {bundle.name}"] = [
            record._replace(time=0, waited=0, span=0)
            for record in map(PeriodCounter(), records[1:])
            if record.seq and record.event in ("send", "receive")
        ]
    return found


def simulate(seed, verbose=False):
    """Raises if the schedule changes anything. Returns how many faults of each kind it had."""
    method = ("admm", "pricing", "bidding")[seed % 3]
    level = ("full", "headers", "off")[seed // 3 % 3]
    encoding = "dense" if seed % 13 == 0 else "compact"
    kind = seed % 5 == 0, seed % 7 == 0, level, seed % 11 < 2, encoding, seed % 17 < 4
    plans = ("priced", "measured", "priced", "ignore") if method == "bidding" else ("ignore",)
    plan = plans[seed // 19 % len(plans)] if seed % 19 > 15 else None
    further = method == "bidding" and seed % 2 == 0, plan, seed % 23 < 4
    further += (method == "bidding" and seed % 29 < (20 if kind[-1] else 5),)
    bundles, expected = clean_run(method, *kind, *further)
    network = FaultyNetwork(bundles, seed, verbose)
    # These networks are tiny, so a third of the schedules count nearly any attribute as large.
    large = patch.object(fixed_state, "LARGE_BYTES", 60 if seed // 9 % 3 == 0 else 1 << 18)
    try:
        with large:
            network.run()
        endings = {name: participant.shutdown.end for name, participant in network.closed.items()}
        statuses = [end.status for end in endings.values()]
        assert statuses == [expected["result"]["status"]] * len(bundles), endings
        for what, value in outcome(bundles, network.storage).items():
            assert value == expected[what], f"{what} differs"
        if seed % 10 == seed // 10 % 10:
            link = network.random.choice(directed_links(bundles))
            simulate_cut(bundles, expected, [link], network.random.uniform(0, 0.03))
            network.faults["link cut one way for good"] += 1
    except Exception as error:
        error.add_note(f"replay it: python tests/fault_simulation.py --seed {seed}")
        raise
    return network.faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--schedules", type=int, default=10_000)
    parser.add_argument("--seed", type=int)
    options = parser.parse_args()
    if options.seed is not None:
        print(dict(simulate(options.seed, verbose=True)))
        return
    faults = Counter()
    with ProcessPoolExecutor() as pool:
        for done, more in enumerate(pool.map(simulate, range(options.schedules), chunksize=20), 1):
            faults += more
            if done % 500 == 0:
                print(f"{done:,} schedules", file=sys.stderr)
    print(f"{options.schedules:,} schedules ended as the clean run did, through {dict(faults)}")


if __name__ == "__main__":
    main()
