"""Independent solvers that prove their own answers.

Each raises `OracleError` unless its answer comes with a certificate. So a solver that stalls on
some CPU is never mistaken for a fault of the product.
"""

import itertools
import math

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp, minimize_scalar, nnls
from scipy.special import lambertw

CERTAINTY = 1e-7  # the largest share by which an answer and its proof may differ
_LOWEST_PRICE, _HIGHEST_PRICE = 1e-60, 1e40


class OracleError(Exception):
    """The oracle has not converged. This says nothing about the product."""


def require(certified, what):
    if not certified:
        raise OracleError(f"the oracle has not converged: {what}")


def argmin_between(function, low, high):
    """For a convex function of one number."""
    found = minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9})
    require(found.success, found.message)
    return found.x


def nearest_point(point, rows, limits):
    """The y nearest to `point` with rows·y ≤ limits, by Lawson and Hanson's least distance."""
    excess = rows @ point - limits
    matrix, target = np.vstack([-rows.T, excess]), np.append(np.zeros(len(point)), 1.0)
    weights = nnls(matrix, target, maxiter=10_000)[0]
    multipliers = weights / (1 - excess @ weights)
    nearest = point - rows.T @ multipliers
    # With these multipliers, feasibility and complementary slackness prove the optimum.
    slack = limits - rows @ nearest
    require(slack.min() > -1e-6 and abs(multipliers @ slack) < 1e-6, "its KKT conditions fail")
    return nearest


def brute_force(scenario, halvings=52):
    """The least energy over every association, or infinity if none meets the floor."""
    layout = scenario.layout()
    choices = [np.flatnonzero(layout.links.ue == ue) for ue in range(len(layout.ues))]
    return least_energy(scenario, np.array(list(itertools.product(*choices))), halvings)


def least_energy(scenario, associations, halvings=52):
    """The least energy over these rows of links, each with its best times and powers."""
    problem = _FixedAssociations(scenario, associations, halvings)
    energy, bound = problem.solve()
    best = energy.min()
    if best < math.inf:
        proved = abs(bound.min() - best) <= CERTAINTY * best
        require(proved, f"its allocation uses {best} J, and its bound is {bound.min()} J")
    return best


def on_a_grid_of_powers(scenario, steps=24):
    """The least energy to within 0.01%, or infinity, where there are too many associations.

    A mixed-integer program shares each link's time among a few powers. Its rates are raised by
    the most that the rate between two of them exceeds their chord, so its value is a bound. The
    association that it chooses is then solved exactly. The least power must be above 0.
    """
    layout, radio, task = scenario.layout(), scenario.radio, scenario.task
    links, count = layout.links, len(layout.links)
    powers = np.geomspace(radio.power_min_w, radio.power_max_w, steps + 1)
    snr = links.gain[:, None] / (radio.noise_w + radio.interference_w)
    nats = np.log1p(snr * powers) + (powers[1] / powers[0] - 1) ** 2 / 8
    bits = nats * radio.uplink_s * radio.bandwidth_hz / math.log(2)

    def sums(groups, values):
        rows = np.repeat(groups, values.size // count)
        return sparse.csr_array((values.ravel(), (rows, np.arange(values.size))))

    # Variables: each link's share of the period at each power, then whether the link is used.
    each, unit, if_used = np.arange(count), layout.bits.mean(), -sparse.eye_array(count)
    rows = [
        [None, sums(links.ue, np.ones(count))],  # one link a UE
        [sums(links.sbs, np.ones_like(bits)), None],  # one period a cell
        [sums(each, np.ones_like(bits)), if_used],
        [sums(each, bits / layout.bits[links.ue, None]), if_used],  # no more than the task
        [sums(0 * each, -bits / unit), None],  # the floor
    ]
    ones = np.ones(len(layout.ues) + links.sbs.max() + 1)
    limits = np.r_[ones, np.zeros(2 * count), -task.min_throughput_bits / unit]
    cost = powers * radio.uplink_s - task.local_j_per_bit * bits
    found = milp(
        np.append(cost, np.zeros(count)),
        integrality=np.append(np.zeros(cost.size), np.ones(count)),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(sparse.block_array(rows), ub=limits),
        options={"mip_rel_gap": 1e-5, "presolve": False},
    )
    if "infeasible" in found.message:
        return math.inf
    require(found.success, found.message)
    used = found.x[cost.size :]
    chosen = [max(each[links.ue == ue], key=used.__getitem__) for ue in range(len(layout.ues))]
    best = least_energy(scenario, np.array([chosen]))
    bound = found.mip_dual_bound + task.local_j_per_bit * layout.bits.sum()
    require(abs(best - bound) <= 1e-4 * bound, f"it uses {best} J, and its bound is {bound} J")
    return best


class _FixedAssociations:
    """Convex problems, one a row, solved by bisection on the prices of time and of the floor.

    Mixing the answers at both ends of a bisection gives a feasible allocation, and the prices
    give a bound by weak duality. Arrays are associations × UEs.
    """

    def __init__(self, scenario, associations, halvings):
        layout, self.radio, self.task = scenario.layout(), scenario.radio, scenario.task
        self.snr = layout.links.gain[associations] / (
            self.radio.noise_w + self.radio.interference_w
        )
        cell = layout.links.sbs[associations]
        self.same_cell = cell[:, :, None] == cell[:, None, :]
        self.bits, self.halvings = layout.bits, halvings
        self.bits_a_nat = self.radio.bandwidth_hz / math.log(2)

    def solve(self):
        """Each association's energy, which is infinite if it misses the floor, and its bound."""
        floor, rows = self.task.min_throughput_bits, (len(self.snr), 1)

        def surplus(floor_price):
            return self.share_cells(floor_price)[1].sum(axis=1, keepdims=True) - floor

        cheap = dear = np.zeros(rows)
        if (surplus(cheap) < 0).any():
            cheap, dear = self.bisect(lambda price: surplus(price) < 0, rows, 1e20)
        short, enough = self.share_cells(cheap), self.share_cells(dear)
        time, sent = _mix(enough[:2], short[:2], surplus(dear), -surplus(cheap))
        nats = np.divide(sent, time, out=np.zeros_like(time), where=time > 0) / self.bits_a_nat
        energy = time * np.expm1(nats) / self.snr + self.task.local_j_per_bit * (self.bits - sent)
        feasible = surplus(dear)[:, 0] >= 0
        bound = self.dual(enough[2], dear)
        return np.where(feasible, energy.sum(axis=1), np.inf), np.where(feasible, bound, np.inf)

    def bisect(self, too_low, shape, highest):
        low, high = np.full(shape, _LOWEST_PRICE), np.full(shape, highest)
        for _ in range(self.halvings):
            middle = np.sqrt(low * high)
            rises = too_low(middle)
            low, high = np.where(rises, middle, low), np.where(rises, high, middle)
        return low, high

    def cheapest_bit(self, price):
        """The least (P + price) / r(P) in the power range, and that rate."""
        scaled = price * self.snr
        exact = 1 + lambertw((np.maximum(scaled, 1e-8) - 1) / math.e).real
        nats = np.where(scaled < 1e-8, np.sqrt(2 * scaled), exact)
        power = np.clip(np.expm1(nats) / self.snr, self.radio.power_min_w, self.radio.power_max_w)
        rate = self.bits_a_nat * np.log1p(power * self.snr)
        return (power + price) / rate, rate

    def answer(self, price, floor_price):
        """Each UE's time and bits at these prices, and by how much its cell is overfull."""
        cost, rate = self.cheapest_bit(price)
        sent = np.where(cost < self.task.local_j_per_bit + floor_price, self.bits, 0.0)
        time = sent / rate
        return time, sent, (self.same_cell * time[:, None, :]).sum(axis=2) - self.radio.uplink_s

    def share_cells(self, floor_price):
        """Each UE's time and bits, and the price of its cell."""
        cheap, dear = self.bisect(
            lambda price: self.answer(price, floor_price)[2] > 0, self.snr.shape, _HIGHEST_PRICE
        )
        *overfull, excess = self.answer(cheap, floor_price)
        *fitting, room = self.answer(dear, floor_price)
        return *_mix(fitting, overfull, -room, excess), dear

    def dual(self, price, floor_price):
        a_bit = np.minimum(self.cheapest_bit(price)[0] - floor_price, self.task.local_j_per_bit)
        rent = self.radio.uplink_s * price / self.same_cell.sum(axis=2)
        reward = floor_price[:, 0] * self.task.min_throughput_bits
        return (self.bits * a_bit - rent).sum(axis=1) + reward


def _mix(feasible, beyond, margin, violation):
    """As far from `feasible` towards `beyond` as the constraint between them allows."""
    crosses = (violation > 0) & (margin > 0)
    share = np.divide(margin, margin + violation, out=np.zeros_like(margin), where=crosses)
    return [near + share * (far - near) for near, far in zip(feasible, beyond, strict=True)]
