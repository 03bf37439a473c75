"""The centralised baseline of Fig. 5: dual ascent on P2 at 1 W, in ms and mJ.

Each iteration minimises the Lagrangian over a and y together, and moves the multipliers of a = y
and of the floor by ρ/√k. It stops by the criteria of step 6. The Lagrangian is linear, so a and y
jump between extremes, and seldom meet.
"""

import numpy as np

from greenmec.analysis.baselines.problem import Answer, Problem
from greenmec.analysis.baselines.settle import settle
from greenmec.offloading.basics.arrays import least_few


def dual_ascent(problem: Problem) -> Answer:
    algorithm, power, links = problem.settings.algorithm, problem.one_watt, problem.every_link
    bits_a_ms, longest = problem.rate(links, power) / 1e3, problem.longest(links, power) * 1e3
    saving = problem.task.local_j_per_bit * 1e3 * bits_a_ms
    # The floor in ms at the mean rate, so that one step length suits both multipliers.
    relative_rate = bits_a_ms / bits_a_ms.mean()
    floor = problem.task.min_throughput_bits / bits_a_ms.mean()
    lam, mu, a, mean_a = np.full(len(links), power), 0.0, 0.0 * longest, 0.0 * longest
    iteration, stopped = 0, False
    while not stopped and iteration < algorithm.max_iterations:
        iteration += 1
        previous, a, y = a, 0.0 * a, 0.0 * a
        cost = (lam - saving - mu * relative_rate) * longest
        chosen = problem.ues.argmin(cost)
        a[chosen] = longest[chosen] * (cost[chosen] < 0)
        dearest = least_few(problem.sbs, -lam, 1)
        y[dearest] = problem.radio.uplink_s * 1e3 * (lam[dearest] > power)
        step = algorithm.rho / np.sqrt(iteration)
        lam = lam + step * (a - y)
        mu = max(mu + step * (floor - (relative_rate * a).sum()) / len(chosen), 0.0)
        mean_a += (a - mean_a) * 2 / (iteration + 1)
        stopped = bool(
            np.linalg.norm(a - y) <= algorithm.primal_tolerance
            and np.linalg.norm(a - previous) <= algorithm.change_tolerance
        )
    # If it never stopped, the average iterate says more than the last. Unused links go by gain.
    link = problem.ues.argmin(-(a if stopped else mean_a) - 1e-12 * relative_rate)
    solution = settle(problem.at_power(power), link).solution
    return Answer(solution, iterations=iteration, finished=stopped)
