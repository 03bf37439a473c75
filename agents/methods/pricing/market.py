"""Stage 1: prices on SBS time, found by letting each UE hesitate ever less between its links."""

from typing import NamedTuple

import numpy as np

from greenmec.agents.roles.agent import Agent
from greenmec.offloading.basics.arrays import Floats, Ints, Runs, ratio

_FIRST_TEMPERATURE, _LAST_TEMPERATURE = 0.1, 0.002
_CONTENDING = 12.0  # temperatures behind its UE's best, at which a link's weight is 6e-6
_UNWANTED_DROP = 0.1  # share of its price that an SBS gives up when no link contends for it
_MOMENTUM = 0.7
_LARGEST_LOG_STEP = 3.0
_LEAST_LOG_WEIGHT = -60.0  # a weight of exactly 0 would hide which way a price should move


class Pace(NamedTuple):
    """How the rounds of one pass go."""

    rounds: int
    contenders_only: bool = False
    is_warm: bool = False  # whether it starts from the last prices
    skipped: float = 0.0  # the share of the cooling that a warm pass leaves out
    silent_rounds: int = 0  # the first ones, of which the coordinator hears nothing

    def progress(self, round_: int) -> float:
        return self.skipped + (1 - self.skipped) * (round_ / max(self.rounds - 1, 1))


_QUICK, _FULL = Pace(30, contenders_only=True), Pace(80)
_FEWEST_WARM_ROUNDS, _FIRST_WARM_ROUNDS, _MOST_WARM_ROUNDS = 6, 12, 20
_EASY, _HARD = 0.5, 5  # times the target gap
_AGAIN = Pace(25, is_warm=True, skipped=0.2)
_WARM_AGAIN = _AGAIN._replace(silent_rounds=22)


def _warm_rounds(agent: Agent) -> int:
    hint = agent.bundle.period.hint if agent.bundle.period else 0
    return min(max(hint or _FIRST_WARM_ROUNDS, _FEWEST_WARM_ROUNDS), _MOST_WARM_ROUNDS)


def next_warm_rounds(agent: Agent, first_gap: float) -> int:
    """Fewer if the rounds alone, before any exchange, left a gap well within the target."""
    target = agent.settings.algorithm.target_gap
    if agent.settings.periods:  # the first period has a target of its own
        target = max(target, agent.settings.periods.target_gap)
    if first_gap > _HARD * target:
        return _MOST_WARM_ROUNDS
    if first_gap > target:  # an exchange had to follow, which costs as much as six rounds
        return _warm_rounds(agent) + 2
    return _warm_rounds(agent) - int(first_gap <= _EASY * target)


def wanted_pace(agent: Agent, earlier_passes: int, floor_price: float) -> Pace:
    """Every party works this out alike."""
    paces = [_QUICK, _AGAIN]
    if agent.is_warm:
        rounds = _warm_rounds(agent)
        paces = [Pace(rounds, is_warm=True, skipped=0.2, silent_rounds=rounds - 2), _WARM_AGAIN]
    pace = paces[earlier_passes] if earlier_passes < len(paces) and not floor_price else _FULL
    if exactly := agent.settings.algorithm.price_rounds:
        pace = pace if agent.is_warm else _FULL
        return pace._replace(rounds=exactly, contenders_only=False, silent_rounds=0)
    return pace


def pace_of(agent: Agent, earlier_passes: int, floor_price: float) -> Pace:
    pace = wanted_pace(agent, earlier_passes, floor_price)
    cut = max(pace.rounds - agent.settings.algorithm.max_iterations, 0)
    return pace._replace(rounds=pace.rounds - cut, silent_rounds=max(pace.silent_rounds - cut, 0))


def temperatures(progress: float, worth: Floats, least_cost: Floats) -> Floats:
    """Each UE's hesitation in joules, as `progress` runs from 0 to 1.

    It starts as a share of what the UE's bits are `worth`. It ends as a smaller share of what the
    UE spends on them, which is what tells its links apart when sending is cheap.
    """
    spent = np.maximum(worth + np.minimum(least_cost, 0.0), 1e-4 * worth)
    first, last = _FIRST_TEMPERATURE * worth, _LAST_TEMPERATURE * spent
    temperature: Floats = first * (last / first) ** progress
    return temperature


def weights(cost: Floats, least_cost: Floats, temperature: Floats, ues: Runs) -> Floats:
    """Each link's share of its UE, in proportion to exp(−cost/T). Staying local costs 0."""
    best = np.minimum(least_cost, 0.0)
    log_weight = (best[ues.owner] - cost) / temperature[ues.owner]
    weight = np.exp(np.maximum(log_weight, _LEAST_LOG_WEIGHT))
    local = np.exp(np.maximum(best / temperature, _LEAST_LOG_WEIGHT))
    shares: Floats = weight / (ues.sum(weight) + local)[ues.owner]
    return shares


def contenders(cost: Floats, least_cost: Floats, temperature: Floats, ue: Ints) -> Ints:
    """The links that can still win: each UE's cheapest, and those not far behind."""
    limit = np.maximum(np.minimum(least_cost, 0.0) + _CONTENDING * temperature, least_cost)
    return np.flatnonzero(cost <= limit[ue])


def lowered_where_unwanted(price: Floats, demand: Floats) -> Floats:
    """Without a contender an SBS has no slope to go by."""
    return np.where(demand > 0, price, (1 - _UNWANTED_DROP) * price)


def moved_prices(
    price: Floats, last_move: Floats, demand: Floats, slope: Floats, uplink_s: float
) -> Floats:
    """A Newton step on ln(demand / t) = 0, with momentum."""
    excess = np.log(np.maximum(demand / uplink_s, 1e-9))
    step: Floats = ratio(demand, slope) * np.clip(excess, -_LARGEST_LOG_STEP, _LARGEST_LOG_STEP)
    return np.maximum(price + step + _MOMENTUM * last_move, 0.0)
