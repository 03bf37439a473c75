"""What each of `admm`'s departures from the printed Algorithm 3 is worth.

python benchmarks/departures.py [--draws 10] [--first-seed 1000]

The first table takes back one departure at a time. The second repeats the measurements behind the
paper's claims with Algorithm 1 as printed.
"""

import argparse
import dataclasses
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

import greenmec
from greenmec.agents.methods import admm
from greenmec.agents.methods.admm import schedule
from greenmec.agents.methods.admm.messages import LinksInUse
from greenmec.offloading.solvers.projections import best_times


class Mvno(admm.AdmmMvno):
    """The default, but for the one thing that `algorithm.options.printed` names."""

    def printed(self, what):
        return self.settings.algorithm.options["printed"] == what

    def step2_algorithm1(self):
        rho = schedule.rho(self.settings.algorithm, self.iteration)
        rho_s = self.settings.algorithm.rho_inner
        outer_part = self.lam - self.saving - rho * self.y
        if self.printed("afresh"):
            self.start_algorithm1()
        if self.printed("afterwards"):
            in_use = self.link if self.iteration > 1 else self.strongest
            self.send("datacenter", LinksInUse(link=in_use))
        passes, done = 0, False
        while not done:
            passes += 1
            b = outer_part + self.nu - rho_s * self.g
            z = best_times(b, rho + rho_s, self.longest)
            rank = rho / 2 * z + outer_part if self.printed("rank") else (rho + rho_s) / 2 * z + b
            link = self.ues.argmin(rank * z)
            self.time, self.a = z[link], np.zeros(len(z))
            self.a[link] = self.time
            done = yield from self.agree_on(z if self.printed("afterwards") else self.a)
        self.keep(link)
        if self.printed("idle"):
            self.link = link
        return passes

    step2_algorithm1_per_link = step2_algorithm1

    def set_power(self, power):
        if self.printed("unclipped") and not self.iteration:
            power = self.draw("power", len(power), 1, 1.5) * schedule.scale(self.settings).power
        super().set_power(power)


class DataCenter(admm.AdmmDataCenter):
    def residual(self, apart):
        of_a_sum = self.settings.algorithm.options["printed"] == "sum"
        return float(abs(apart.sum()) if of_a_sum else np.sqrt((apart * apart).sum()))


METHOD = dataclasses.replace(admm.METHOD, mvno=Mvno, datacenter=DataCenter)
PER_LINK = {"algorithm.inner_loop": "per-link"}


def only(printed):
    return {"algorithm.method": "departures:METHOD", "algorithm.options": {"printed": printed}}


VARIANTS = {
    "The default": {},
    "Choose after the loop": only("afterwards") | PER_LINK,
    "Rank by L′ρ alone": only("rank"),
    "Start G and ν afresh": only("afresh"),
    "Test the norm of a sum": only("sum"),
    "All four: `per-link`": PER_LINK,
    "Starting powers not clipped": only("unclipped"),
    "An idle UE keeps its first link": only("idle"),
}
SMALL = {"topology.ues_per_mvno": 4, "topology.sbs_per_inp": 3, "task.min_throughput_bits": 25e6}
CASES = {
    "60×20": {},
    "18×20": {"topology.ues_per_mvno": 6},
    "12×6, floor binds": SMALL | {"task.local_j_per_bit": 2e-9, "algorithm.max_iterations": 400},
    "12×6, weak links": SMALL
    | {"radio.power_min_w": 0, "radio.path_loss_exponent": 3.8, "task.min_throughput_bits": 0},
}


@cache
def baseline(name, case, seed):
    scenario = greenmec.Scenario(seed=seed).replace(CASES[case])
    return greenmec.baseline(name, scenario, time_limit_s=None).energy_j


def measure(case, changes, seed, against="optimal"):
    scenario = greenmec.Scenario(seed=seed).replace(CASES[case] | changes)
    result = greenmec.run(scenario, network="memory")
    above = 100 * (result.energy_j / baseline(against, case, seed) - 1)
    return result.status, above, result.iterations, result.messages


def mean_above(runs):
    feasible = [above for status, above, _, _ in runs if status != "floor_not_met"]
    return f"{statistics.mean(feasible):.2f}%" if feasible else "-"


def cell(runs):
    text = f"{mean_above(runs)}, {statistics.mean(run[3] for run in runs) / 1000:.1f}k"
    failed = sum(run[0] != "converged" for run in runs)
    return f"{text}, {failed} fail" if failed else text


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.draws)
    with ProcessPoolExecutor() as pool:

        def runs(case, changes, against="optimal"):
            jobs = [pool.submit(measure, case, changes, seed, against) for seed in seeds]
            return [job.result() for job in jobs]

        print(f"| As printed | {' | '.join(CASES)} |\n{'|---' * (len(CASES) + 1)}|")
        for name, changes in VARIANTS.items():
            print(f"| {name} | {' | '.join(cell(runs(c, changes)) for c in CASES)} |", flush=True)

        print("\n| Fixed ρ | Stop within 1,000 | Median iterations | Above the optimum after 200 |")
        print("|---" * 4 + "|")
        for rho in (0.01, 0.1, 1, 10):
            fixed = PER_LINK | {"algorithm.rho": rho, "algorithm.rho_growth": 1}
            stops = [run[2] for run in runs("60×20", fixed) if run[0] == "converged"]
            median = f"{statistics.median(stops):.0f}" if stops else "-"
            energy = mean_above(runs("60×20", fixed | {"algorithm.max_iterations": 200}))
            print(f"| {rho:g} | {len(stops)} of {len(seeds)} | {median} | {energy} |", flush=True)
        papers = fixed | {"algorithm.rho": 0.1, "algorithm.max_iterations": 90}
        for case in ("60×20", "18×20"):
            for name in ("milp-1w", "belief-propagation", "optimal"):
                above = mean_above(runs(case, papers, name))
                print(f"{case} at ρ = 0.1 and 90 iterations, above {name}: {above}")


if __name__ == "__main__":
    main()
