"""Speed and memory as ratios, each side by side in this one run.

    python benchmarks/speed.py [--repeats 5] [ROW ...]

Rows: iteration, start, overheads, agents, highs, reading, idle, step. The default is all of them.
DISROPT's row needs the `bench` extra, and the last the `gym` extra.
"""

import importlib.util
import math
import multiprocessing
import shutil
import socket
import statistics
import subprocess
import sys
import time
from pathlib import Path

import psutil
from measuring import (
    ENVIRONMENT,
    GREENMEC,
    at_the_papers_density,
    iteration_ms,
    print_rows,
    row,
    run,
    scratch,
    set_flags,
    side_by_side,
    timed,
)

import greenmec
from greenmec.analysis.baselines.linear import associate, if_well_scaled
from greenmec.analysis.baselines.problem import Problem
from greenmec.inputs.scenario.overrides import parse_settings

BARE = Path(__file__).with_name("bare_exchange.py")
GAP, PATIENCE_S = 0.001, 60


def exchange_ms(*command):
    return 1e3 * float(subprocess.check_output(command, env=ENVIRONMENT, timeout=300))


def iteration(repeats):
    ours, bare = side_by_side(repeats, iteration_ms, lambda: exchange_ms(sys.executable, BARE))
    row("One `admm` iteration", "Bare pyzmq and msgpack", ours, bare, "ms")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if not (mpiexec and importlib.util.find_spec("disropt")):
        print("| One `admm` iteration | | DISROPT is not installed | | |")
        return
    command = mpiexec, "-hosts", "localhost", "-n", "7", sys.executable, BARE, "mpi"
    ours, mpi = side_by_side(repeats, iteration_ms, lambda: exchange_ms(*command))
    row("One `admm` iteration", "DISROPT over MPI", ours, mpi, "ms", gain="faster")


def start(repeats):
    def seven_pythons():
        command = sys.executable, "-c", "import zmq, numpy, msgpack; from pydantic import BaseModel"
        began = time.perf_counter()
        for process in [subprocess.Popen(command, env=ENVIRONMENT) for _ in range(7)]:
            process.wait()
        return time.perf_counter() - began

    ours, theirs = side_by_side(repeats, lambda: run()[1], seven_pythons)
    row("`greenmec run`, start to exit", "7 Pythons importing", ours, theirs, "s")


def overheads(repeats):
    full, off, encrypted, dense = side_by_side(
        repeats,
        lambda: iteration_ms("trace.level=full"),
        lambda: iteration_ms("trace.level=off"),
        lambda: iteration_ms("trace.level=full", "network.encrypt=true"),
        lambda: iteration_ms("trace.level=full", "network.encoding=dense"),
    )
    row("An iteration, compact", "Dense", full, dense, "ms")
    row("An iteration, full tracing", "Tracing off", full, off, "ms")
    row("An iteration, encrypted", "Not encrypted", encrypted, full, "ms")


def agents(repeats):
    def message_us(*settings):
        result = run("trace.level=full", *settings)[0]
        return 1e6 * result.solve_s / result.messages

    many = "topology.mvnos=30", "topology.inps=10", "algorithm.max_iterations=60"
    ours, few = side_by_side(repeats, lambda: message_us(*many), message_us)
    row("A message, 30 MVNOs and 10 InPs", "The paper's 7 agents", ours, few, "µs")


def highs_seconds(solve, settings):
    """The solve alone, with all UEs at 0.6 W, which is optimal here. None if it is too slow."""
    scenario = greenmec.Scenario().replace(parse_settings(settings))
    problem = Problem.of(scenario.shared(), scenario.layout())
    with multiprocessing.Pool(1) as pool:  # HiGHS overruns a limit of its own by minutes
        began = time.perf_counter()
        try:
            assert pool.apply_async(solve, (problem, 0.6, GAP, math.inf)).get(PATIENCE_S).finished
        except multiprocessing.TimeoutError:
            return None
        return time.perf_counter() - began


def highs(repeats):
    def pricing_seconds(settings):
        result, seconds, *_ = run(*settings, f"algorithm.target_gap={GAP}")
        assert result.gap <= GAP
        return seconds

    models = {"HiGHS, whole model": associate, "HiGHS, slack floor left out": if_well_scaled}
    for size, settings in (
        ("6,000 × 2,000", at_the_papers_density(6000, 2000, 3, 2)),
        ("60 × 20", ["algorithm.method=pricing"]),
    ):
        ours = statistics.median(pricing_seconds(settings) for _ in range(repeats))
        for model, solve in models.items():
            theirs = highs_seconds(solve, settings)
            work = f"`pricing` to {GAP:.1%}, {size}, start to exit"
            beside = model if theirs else f"{model}, stopped unfinished"
            row(work, beside, ours, theirs or PATIENCE_S, "s", gain="faster")


def reading(repeats):
    sizes = "topology.ues_per_mvno=100", "topology.sbs_per_inp=50", "algorithm.max_iterations=350"
    sizes += ("network.encoding=dense",)  # for a trace of a gigabyte
    with scratch() as out:
        timed(*GREENMEC, "run", "--out", out, "--trace", "full", *set_flags(sizes))
        size = sum(path.stat().st_size for path in out.glob("traces/*.trace")) / 1e6
        commands = ["list"], ["stats"], ["replay"], ["export", "--format", "chrome"]
        peak = max(timed(*GREENMEC, "trace", *command, out)[1] for command in commands)
    row("Memory to list, count, replay or export", "The traces", peak, size, "MB")


def idle(repeats):
    names = "coordinator", "datacenter", "mvno-1", "mvno-2", "mvno-3", "inp-1", "inp-2"
    # Ports of our own that refuse every connection, as those of absent peers do.
    held = [socket.socket() for _ in names]
    for port in held:
        port.bind(("127.0.0.1", 0))
    with scratch() as out:
        lines = (
            f'{n} = "127.0.0.1:{s.getsockname()[1]}"\n' for n, s in zip(names, held, strict=True)
        )
        (out / "hosts.toml").write_text("".join(lines))
        held[0].close()
        timed(*GREENMEC, "deploy", "--hosts", out / "hosts.toml", "--out", out / "bundles")
        command = *GREENMEC, "agent", out / "bundles/coordinator", "--out", out / "run"
        with psutil.Popen(command, stderr=subprocess.DEVNULL, env=ENVIRONMENT) as agent:
            time.sleep(4)
            busy = agent.cpu_percent(10) / 10
            agent.terminate()
    row("CPU time of a waiting agent", "The time it waited", busy, 10, "s")


def step(repeats):
    periods = 200
    moving = greenmec.Scenario(periods={"count": periods}, mobility={"speed_m_s": 14})
    env = greenmec.OffloadingEnv(moving, bound=False)
    env.action_space.seed(1)

    def step_ms(senders):
        actions = [env.action_space.sample() for _ in range(periods)]
        for action in actions:
            action[senders:] = len(env.stations)
        began = time.perf_counter()
        env.reset()
        for action in actions:
            env.step(action)
        return 1e3 * (time.perf_counter() - began) / periods

    def solve_ms(draws=5):
        began = time.perf_counter()
        for seed in range(draws):
            greenmec.run(method="pricing", network="memory", seed=seed)
        return 1e3 * (time.perf_counter() - began) / draws

    *steps, cold = side_by_side(repeats, lambda: step_ms(60), lambda: step_ms(16), solve_ms)
    kinds = "random actions", "with 44 UEs local, so that the floor binds"
    for kind, ours in zip(kinds, steps, strict=True):
        row(
            f"An `OffloadingEnv` step, {kind}",
            "Cold `pricing` in memory",
            ours,
            cold,
            "ms",
            gain="faster",
        )


if __name__ == "__main__":
    print_rows(__doc__, [iteration, start, overheads, agents, highs, reading, idle, step])
