"""A price on time, and tasks that queue, on fresh draws.

    python benchmarks/delay.py [TABLE ...] [--draws 4] [--figure energy-delay.png]

Tables: small, lydroo, curve, targets, pace, memory. Together they take about 40 minutes.
"""

import argparse
import json
import sys
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
import psutil
from interference import in_parallel, preset, solved
from measuring import ENVIRONMENT, GREENMEC, row, scratch, set_flags

import greenmec
from greenmec.analysis.plotting import COLOURS, new_figure

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.delay_oracle import hurried_scenario, searched_cost
from support.edge_cases import REGIMES
from support.lydroo import UES, lydroo_scenario

FIRST_SEED = 9100
POISSON = {"queues.arrivals": "poisson", "task.bits": 1.5e5}
PICO = {"infrastructure.idle_w": 13.6, "infrastructure.sleep_w": 8.6}
TARGETS_S = 0.2, 0.3, 0.5, 1.0, 2.0
LOADS = {  # the periods, and what differs from `edge`
    "A task in every period": (300, {}),
    "The same, aiming at 2 s": (600, {"queues.target_delay_s": 2.0}),
    "The same, for twice as long": (1200, {"queues.target_delay_s": 2.0}),
    "A task in a tenth of the periods": (300, {"periods.task_chance": 0.1}),
    "That load, for twice as long": (600, {"periods.task_chance": 0.1}),
    "Exponential sizes, sent or computed": (
        300,
        {"queues.arrivals": "exponential", "compute.splittable": False},
    ),
    "Poisson arrivals, cells that sleep": (150, POISSON | PICO),
}


def edge(seed, periods, changes):
    moving = {"periods.count": periods, "mobility.speed_m_s": 1.5}
    return greenmec.Scenario(seed=seed).replace(preset("edge") | moving | changes)


def against_the_search(whole, regime, seed):
    scenario = hurried_scenario(regime, 12, 4, seed, whole=whole)
    ours, best = solved(scenario), searched_cost(scenario)
    return [100 * (figure / best - 1) for figure in (ours.cost_j, ours.lower_bound_j)]


def small(seeds, _):
    print("| Tasks | Above brute force, mean (worst) % | Highest bound, % above it |")
    found = in_parallel(against_the_search, (True, False), REGIMES, seeds)
    for kind, (excess, bound) in zip(
        ("Whole", "Split"), found.reshape(2, -1, 2).swapaxes(1, 2), strict=True
    ):
        print(f"| {kind} | {excess.mean():.3f} ({excess.max():.2f}) | {bound.max():.1e} |")


def at_a_rate(rate, seed):
    with scratch() as folder:
        result = solved(lydroo_scenario(folder, 1500, seed, rate_bits_per_s=rate))
    return result.mean_backlog_bits / UES / 1e6, 1e3 * result.max_power_w, result.backlog_grows


def lydroo(seeds, _):
    print("| Mbit/s a UE | Mean backlog of a UE, Mbit | Greatest mean power, mW | Growing |")
    rates = 3e6, 3.15e6, 3.35e6
    for rate, found in zip(rates, in_parallel(at_a_rate, rates, seeds), strict=True):
        backlog, power, grows = found.T
        figures = f"{backlog.min():.0f} to {backlog.max():.0f} | {power.max():.1f}"
        print(f"| {rate / 1e6:g} | {figures} | {grows.sum():.0f} of {len(grows)} |", flush=True)


def on_the_curve(target_s, seed):
    """The delay, and a bit's energy and bound in nJ."""
    result = solved(edge(seed, 600, POISSON | {"queues.target_delay_s": target_s}))
    bound = greenmec.energy_bound(result)
    each = (1e9 * joules / bound.served_bits for joules in (bound.used_j, bound.bound_j))
    return result.mean_delay_s, result.p95_delay_s, *each


def curve(seeds, figure):
    print("| Target | Mean delay | 95th percentile | nJ a bit | Bound |")
    found = in_parallel(on_the_curve, TARGETS_S, seeds[:1]).mean(axis=1)
    for target_s, (mean, p95, used, least) in zip(TARGETS_S, found, strict=True):
        print(f"| {target_s:g} s | {mean:.3f} s | {p95:.2f} s | {used:.2f} | {least:.2f} |")
    if figure:
        page, (axes,) = new_figure([("Mean delay [s]", "The phones' energy [nJ/bit]")], (6.4, 4.0))
        delay, _, used, least = found.T
        axes.plot(delay, used, "o-", color=COLOURS[0], label="bidding")
        axes.plot(delay, least, "--", color=COLOURS[1], label="bound for the bits that it served")
        axes.set(xlim=(0, None), ylim=(0, None))
        axes.legend(frameon=False)
        page.savefig(figure, dpi=110)


def off_target(load, seed):
    periods, changes = LOADS[load]
    scenario = edge(seed, periods, {"queues.target_delay_s": 0.5} | changes)
    return 100 * (solved(scenario).mean_delay_s / scenario.queues.target_delay_s - 1)


def targets(seeds, _):
    print("| Load | Periods | Mean delay against its target, % |")
    for load, (periods, _) in LOADS.items():
        off = in_parallel(off_target, [load], seeds)[0]
        print(f"| {load} | {periods} | {off.min():+.0f} to {off.max():+.0f} |", flush=True)


def later_periods(seed):
    """Their mean milliseconds of CPU, under each term in turn."""
    terms = [(12, {}), *((12, {"compute.delay_j_per_s": price}) for price in (0.01, 0.1, 1.0))]
    terms += [(count, {"queues": {}}) for count in (12, 200)]
    found = []
    for periods, changes in terms:
        began, result = time.process_time(), solved(edge(seed, periods, changes))
        later = 1 - result.by_period[0].solve_s / result.solve_s
        found.append(1e3 * (time.process_time() - began) * later / (periods - 1))
    return found


def pace(seeds, _):
    names = "0.01 J/s", "0.1 J/s", "1 J/s", "queues, periods 2 to 12", "queues, periods 2 to 200"
    plain, *others = in_parallel(later_periods, seeds).T
    for name, ours in zip(names, others, strict=True):
        work = f"A later period, {name} (at worst {(ours / plain).max():.1f} times)"
        row(work, "With neither", ours.mean(), plain.mean(), "ms")


def memory(*_):
    """An overloaded network over real processes, with few trips to keep it quick."""
    changes = preset("edge") | {"task.bits": 2e6, "queues.arrivals": "exponential"}
    changes |= {"topology.mvnos": 1, "topology.ues_per_mvno": 6, "trace.level": "off"}
    changes |= {"topology.inps": 1, "topology.sbs_per_inp": 1}
    changes |= {"periods.count": 100_000, "periods.max_rounds": 2}
    flags = set_flags(f"{key}={json.dumps(value)}" for key, value in changes.items())
    samples = []  # bytes of periods.csv, and megabytes of the launcher and of the largest agent
    with scratch() as out:
        command = *GREENMEC, "run", "--out", out, *flags
        with psutil.Popen(command, env=ENVIRONMENT, stdout=DEVNULL, stderr=DEVNULL) as run:
            while run.poll() is None:
                time.sleep(1)
                with suppress(psutil.Error, FileNotFoundError):
                    own, *agents = (
                        one.memory_info().rss / 1e6 for one in [run, *run.children(True)]
                    )
                    samples.append(((out / "periods.csv").stat().st_size, own, max([0, *agents])))
        result = greenmec.load_result(out)
    assert result.backlog_grows and result.periods == 100_000
    done, *sizes = np.transpose(samples)
    for who, size in zip(("the launcher and its check", "the largest agent"), sizes, strict=True):
        work = f"100,000 periods with {result.backlog_bits / 1e9:.0f} Gbit left, {who}"
        row(work, "The first 10,000", size.max(), size[done < done.max() / 10].max(), "MB")


def main():
    tables = {one.__name__: one for one in (small, lydroo, curve, targets, pace, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*")
    parser.add_argument("--draws", type=int, default=4)
    parser.add_argument("--figure")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(tables):
        parser.error(f"no table {unknown.pop()}")
    for name in options.tables or tables:
        tables[name](range(FIRST_SEED, FIRST_SEED + options.draws), options.figure)


if __name__ == "__main__":
    main()
