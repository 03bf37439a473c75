"""Whether `trace stats` names what made a run slow, and what recording arrivals costs.

    python benchmarks/bottlenecks.py [--first-seed 1000] [--trials 20] [--keep FOLDER] [PART ...]

Parts: faults, clean, loaded, cost. A trial is a deployment of real processes on loopback, each with
a clock that is up to 2.5 s ahead or behind. Its seed chooses the method, the fault and the victim.
`cost` needs a git clone, from whose history it takes the code that did not record arrivals.
"""

import argparse
import os
import random
import signal
import statistics
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from measuring import ENVIRONMENT, GREENMEC, earlier_code, iteration_ms, scratch, set_flags

import greenmec
from greenmec.offloading.basics.names import agent_order, peers_of

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support import free_ports
from support.delaying_proxy import delaying_proxy
from support.deployments import PAPER_AGENTS as AGENTS

WITHOUT_ARRIVALS = "9785808"
FAULTS = "links into a party", "one link, one way", "one link, both ways", "paused", "computing"
MOVING = "mobility.speed_m_s=14"
RUNS = (
    ("algorithm.method=admm", "algorithm.max_iterations=100"),
    ("algorithm.method=pricing",),
    ("algorithm.method=bidding", "periods.count=10", MOVING),
)
LARGE_RUNS = (
    ("algorithm.method=admm", "algorithm.max_iterations=40", "topology.ues_per_mvno=400"),
    ("algorithm.method=pricing", "topology.ues_per_mvno=2000", "topology.links_per_ue=10"),
    ("algorithm.method=bidding", "topology.ues_per_mvno=6"),
    ("algorithm.method=bidding", "compute.server_hz=[2e10, 4e10]"),
)
AGENT = """
import sys, time
bundle, out, ahead_s, slowness = *sys.argv[1:3], *map(float, sys.argv[3:])
true_time = time.time
time.time = lambda: true_time() + ahead_s

from pathlib import Path
from greenmec.agents.hosting.process import run_agent
from greenmec.agents.runtime.stage_runner import StageRunner

def slowly(self, stage, resume=StageRunner._resume):
    began = time.thread_time()
    resume(self, stage)
    done = began + slowness * (time.thread_time() - began)
    while time.thread_time() < done:
        pass

if slowness > 1:
    StageRunner._resume = slowly
sys.exit(run_agent(Path(bundle), Path(out)))
"""


@dataclass
class Trial:
    seed: int
    settings: tuple
    fault: str = "none"
    culprit: str | None = None
    delays_s: dict = field(default_factory=dict)  # by sender and receiver
    cycle_s: float = 0.0  # of which the culprit is paused for three quarters
    slowness: float = 1.0


def faulty(seed):
    choose = random.Random(seed)
    trial = Trial(seed, RUNS[seed % len(RUNS)], FAULTS[seed % len(FAULTS)])
    # Only what a method uses in each round can hold it up.
    is_admm = trial.settings == RUNS[0]
    idle = ["datacenter"] * (not is_admm)
    party = trial.culprit = choose.choice([agent for agent in AGENTS if agent not in idle])
    delay_s = choose.uniform(0.01, 0.06)
    if trial.fault == "links into a party":
        trial.delays_s = {(peer, party): delay_s for peer in peers_of(party, AGENTS)}
    elif trial.fault.startswith("one link"):
        others = ["inp-1", "inp-2", *["coordinator", "datacenter"] * is_admm]
        ends = choose.sample([f"mvno-{choose.randint(1, 3)}", choose.choice(others)], 2)
        ways = [tuple(ends), tuple(ends[::-1])][: 1 + ("both" in trial.fault)]
        trial.delays_s = dict.fromkeys(ways, delay_s)
        trial.culprit = " <-> ".join(sorted(ends, key=agent_order))
    elif trial.fault == "paused":
        trial.cycle_s = choose.uniform(0.02, 0.2)
    else:
        trial.slowness = choose.uniform(10, 30)
    return trial


def clean(seed):
    runs = (*RUNS, *LARGE_RUNS)
    return Trial(seed, runs[seed % len(runs)])


@contextmanager
def process(*command, **options):
    with subprocess.Popen(list(map(str, command)), env=ENVIRONMENT, **options) as started:
        try:
            yield started
        finally:
            started.kill()


def pause_in_cycles(agent, cycle_s, log):
    while not log.exists() and agent.poll() is None:  # or its imports would take four times as long
        time.sleep(0.005)
    while agent.poll() is None:
        agent.send_signal(signal.SIGSTOP)
        time.sleep(0.75 * cycle_s)
        agent.send_signal(signal.SIGCONT)
        time.sleep(0.25 * cycle_s)


def carry_out(trial, folder):
    """What `trace stats` says, and how far each agent's clock was ahead."""
    choose, ports = random.Random(-trial.seed), dict(zip(AGENTS, free_ports(7), strict=True))
    ahead_s = {agent: choose.uniform(-2.5, 2.5) for agent in AGENTS}
    hosts, bundles, out = folder / "hosts.toml", folder / "bundles", folder / "out"
    folder.mkdir(parents=True)
    hosts.write_text("".join(f'{name} = "127.0.0.1:{port}"\n' for name, port in ports.items()))
    flags = set_flags([*trial.settings, f"seed={trial.seed}"])
    deploy = *GREENMEC, "deploy", "--hosts", hosts, "--out", bundles, *flags
    subprocess.run(deploy, check=True, capture_output=True)
    with ExitStack() as stack:
        for (sender, receiver), delay_s in trial.delays_s.items():
            detour = stack.enter_context(delaying_proxy(ports[receiver], delay_s))
            file = bundles / sender / "bundle.toml"
            file.write_text(file.read_text().replace(f"127.0.0.1:{ports[receiver]}", detour))
        agents = {}
        for name in AGENTS:
            slowness = trial.slowness if name == trial.culprit else 1
            command = sys.executable, "-c", AGENT, bundles / name, out, ahead_s[name], slowness
            agents[name] = stack.enter_context(process(*command, stderr=subprocess.DEVNULL))
        if trial.cycle_s:
            cycles = agents[trial.culprit], trial.cycle_s, out / f"logs/{trial.culprit}.log"
            threading.Thread(target=pause_in_cycles, args=cycles, daemon=True).start()
        for name, agent in agents.items():
            assert agent.wait(600) in (0, 4), name  # 4: stopped at max_iterations
    return greenmec.trace_stats(out), ahead_s


def judge(name, trials, folder):
    right, errors, flagged, untimed, offsets_held = 0, [], 0, 0, 0
    for trial in trials:
        stats, ahead_s = carry_out(trial, folder / f"{name}-{trial.seed}")
        right += (is_right := stats["bottleneck"] == trial.culprit)
        for link in stats["latency"]:
            if link["round_trip_s"] is None:
                untimed += 1
                continue
            a, b = link["ends"]
            true_s = trial.delays_s.get((a, b), 0) + trial.delays_s.get((b, a), 0)
            errors.append((abs(link["round_trip_s"] - true_s), max(0.1 * true_s, 0.002)))
            flagged += link["is_rough"] and errors[-1][0] > errors[-1][1]
            offset_error_s = abs(link["offset_s"] - ahead_s[b] + ahead_s[a])
            offsets_held += offset_error_s <= link["offset_error_s"]
        what = f"{trial.seed} {' '.join(trial.settings)}, {trial.fault}, {trial.culprit}"
        print("right" if is_right else "WRONG", f"{what}\n     ", stats["explanation"], flush=True)
    off_ms = [1e3 * error for error, _ in errors]
    print(
        f"{name}: right in {right} of {len(trials)}. Round trips within 10% or 2 ms: "
        f"{sum(error <= allowed for error, allowed in errors)} of {len(errors)}; {flagged} of "
        f"the rest are marked as rough, and {untimed} more are unknown. Median error "
        f"{statistics.median(off_ms):.2f} ms, worst {max(off_ms):.2f} ms. "
        f"Offsets within their stated error: {offsets_held}.\n"
    )


def cost(pairs):
    """Each goes first in every other pair."""
    without, ratios = earlier_code(WITHOUT_ARRIVALS), []
    for pair in range(pairs):
        times = [iteration_ms(**where) for where in ({}, without)[:: (-1) ** pair]]
        ratios.append((times[0] / times[1]) ** (-1) ** pair)
    error = statistics.stdev(ratios) / pairs**0.5
    print(
        f"cost: an `admm` iteration takes {statistics.geometric_mean(ratios):.3f} ± {error:.3f} "
        f"times as long with arrivals (median {statistics.median(ratios):.3f}, {pairs} pairs)."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["faults", "clean", "loaded", "cost"])
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--pairs", type=int, default=40, help="of runs, for `cost`")
    parser.add_argument("--keep", type=Path, help="a new folder for the runs")
    options = parser.parse_args()
    if unknown := set(options.parts) - {"faults", "clean", "loaded", "cost"}:
        parser.error(f"no part {unknown.pop()}")
    seeds = range(options.first_seed, options.first_seed + options.trials)
    for part in options.parts:
        if part == "cost":
            cost(options.pairs)
            continue
        with (
            nullcontext(options.keep) if options.keep else scratch() as folder,
            ExitStack() as load,
        ):
            for _ in range(os.cpu_count() if part == "loaded" else 0):
                load.enter_context(process(sys.executable, "-c", "while True: pass"))
            judge(part, list(map(faulty if part == "faults" else clean, seeds)), folder)


if __name__ == "__main__":
    main()
