"""The rewards at which each UE is wanted just once, and how far they may move in a round.

Each cell spreads its choice over its subsets by a softmax, as UEs do over links in `prices.py`. The
work is linear in the pool, and the rewards change smoothly, where a linear program's would jump.
The pool only tells what happens near the last rewards, so each has a *reach* that it may not leave.
"""

from dataclasses import dataclass

import numpy as np

from greenmec.offloading.basics.arrays import Floats, least_few, ratio, sum_by, total
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.solvers.subsets.pool import Pool

# Heat is the sum of the cells' temperatures, as a share of the cost.
_FIRST_HEAT = 0.25  # of the gap
_MOST_HEAT, _LEAST_HEAT, _COOLING = 0.2, 0.004, 0.6
_HEAT_A_GAIN = 2.0  # rewards move in proportion to the heat, so it stays while they gain
_WARMTH, _SMALL_GAIN = 0.6, 0.3  # of the tolerance: the least heat, and a gain that ends it
_LEAST_GAIN, _MOST_ROUNDS = 2e-3, 30
_ACTIVE, _TYPICAL = 150, 3  # subsets of a cell: those that count, and those that set its heat
_FIRST_REACH = 1.0
_WIDER, _NARROWER, _AT_REST = 2.5, 0.5, 0.75  # factors on a reach
_LEAST_REACH, _MOST_REACH = 1.5, 3.0  # the first is in temperatures
_SMALL_REWARD = 0.05  # of the mean cost; a smaller one moves as if it were that large
_UNWANTED = 0.2
_STEPS, _STEPS_A_SCALE, _DAMPING, _MOMENTUM = 60, 5, 0.4, 0.93
_LARGEST_STEP, _LEAST_EXPONENT = 3.0, -600.0


@stored_as("rewards/balance")
@dataclass
class Balance:
    reward: Floats
    reach: Floats  # as a share of each reward
    pushed: Floats  # 1 or -1 if a reward last ended at the top or the bottom of its reach
    heat: float
    temperature: Floats  # of each cell
    tolerance: float
    rounds: int = 0

    @classmethod
    def starting(
        cls, reward: Floats, cells: int, tolerance: float, bounds: tuple[float, float]
    ) -> "Balance":
        """From the rewards that prices suggest, and the `bounds` that those gave."""
        lower_j, upper_j = bounds
        gap, ues = 1 - lower_j / upper_j if upper_j else 0.0, len(reward)
        heat = min(max(_FIRST_HEAT * gap, _LEAST_HEAT), _MOST_HEAT)
        # Where the rewards are mostly rent, a small share of them is a large one of the cost.
        reach = _FIRST_REACH * gap * min(upper_j / (total(reward) + 1e-300), 1.0)
        temperature = np.full(cells, heat * min(upper_j, total(reward)) / cells)
        return cls(reward, np.full(ues, reach), np.zeros(ues), heat, temperature, tolerance)

    def resume(self, gap: float, tolerance: float) -> None:
        self.heat = min(max(_FIRST_HEAT * gap, self.heat), _MOST_HEAT)
        self.tolerance, self.rounds = tolerance, 0

    def move(self, pool: Pool, alone: Floats, cost: float, rise: float) -> bool:
        """After a round in which the bound has made this `rise`. True if more would gain little."""
        self.rounds += 1
        reward, cells = self.reward, len(self.temperature)
        pool, earned = self._active(pool)
        before, cost = pool.value(reward, cells), max(cost, _SMALL_REWARD * total(reward), 1e-100)
        share = self.heat * cost / total(earned)
        self.temperature = share * earned

        self.reach = self.reach.clip(_LEAST_REACH * share, _MOST_REACH)
        step = self.reach * np.maximum(reward, _SMALL_REWARD * cost / len(reward))
        low = np.maximum(reward - step / (1 + self.reach), 0.0)
        high = np.minimum(reward + step, alone)
        self.reward, wanted = _balanced(pool, reward, low, high, self.temperature)
        pushed = 1.0 * (self.reward >= high) * (high < alone) - (self.reward <= low)
        again, self.pushed = pushed * self.pushed, pushed
        factors = [_WIDER, _NARROWER, _AT_REST]
        self.reach *= np.select([again > 0, again < 0, pushed == 0], factors, 1.0)

        gain = (pool.value(self.reward, cells) - before) / cost
        unwanted = np.count_nonzero((pushed > 0) & (wanted < _UNWANTED)) / len(reward)
        least_heat = max(_LEAST_HEAT, _WARMTH * self.tolerance)
        is_settled = max(gain, unwanted / 4) < max(_LEAST_GAIN, _SMALL_GAIN * self.tolerance)
        is_done = is_settled and self.heat <= least_heat
        heat = max(_HEAT_A_GAIN * min(gain, rise / cost), _COOLING * self.heat)
        self.heat = max(min(heat, _MOST_HEAT), least_heat)
        return is_done or self.rounds >= _MOST_ROUNDS

    def _active(self, pool: Pool) -> tuple[Pool, Floats]:
        """The subsets that count; and what each cell earns, from microjoules to a miss."""
        cells = len(self.temperature)
        regret = pool.regrets(self.reward, cells)[0]
        active = least_few(pool.cell, regret, _ACTIVE)
        typical = pool.take(active[least_few(pool.cell[active], regret[active], _TYPICAL)])
        count = np.bincount(typical.cell, minlength=cells).astype(float)
        earned = ratio(sum_by(typical.cell, typical.sum(self.reward), cells), count)
        return pool.take(active), np.maximum(earned, 0.1 * np.median(self.reward)) + 1e-100


def _balanced(
    pool: Pool, reward: Floats, low: Floats, high: Floats, temperature: Floats
) -> tuple[Floats, Floats]:
    """New rewards between `low` and `high`, and how often each UE is then wanted."""
    owner, ue, cell, ues, cells = pool.owner, pool.ue, pool.cell, len(reward), len(temperature)
    coldness, move = 1 / temperature[cell], np.zeros(ues)
    for step in range(_STEPS):
        value = (pool.cost - sum_by(owner, reward.take(ue), len(cell))) * coldness
        least = np.zeros(cells)
        np.minimum.at(least, cell, value)
        weight = np.exp(np.maximum(least.take(cell) - value, _LEAST_EXPONENT))
        weight /= (sum_by(cell, weight, cells) + np.exp(least)).take(cell)
        wanted = sum_by(ue, weight.take(owner), ues) + 1e-300
        if not step % _STEPS_A_SCALE:  # the mean temperature of the cells that want it
            keenness = sum_by(ue, (weight * coldness).take(owner), ues)
            scale = _DAMPING * np.minimum(wanted / (keenness + 1e-320), high - low)
        # Steps by ln(wanted) are longer, but raise all rewards for as long as they swing.
        move = _MOMENTUM * move - scale * np.minimum(wanted - 1, _LARGEST_STEP)
        moved = np.minimum(np.maximum(reward + move, low), high)
        move, reward = moved - reward, moved
    return reward, wanted
