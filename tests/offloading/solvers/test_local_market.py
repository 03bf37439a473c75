"""What an InP works out alone, against plain sums and brute force."""

import numpy as np
import pytest
from scipy.special import logsumexp
from support.oracles import least_energy

from greenmec import Scenario
from greenmec.offloading.basics.arrays import ShortRuns, changes
from greenmec.offloading.solvers.bound import Responder
from greenmec.offloading.solvers.local_market import LocalMarket
from greenmec.offloading.solvers.prices import at_known_prices, at_unknown_prices


def runs(owner):
    return ShortRuns.beginning_at(changes(owner))


@pytest.mark.parametrize("heat", [1e-6, 0.01, 10])
@pytest.mark.parametrize("seed", range(5))
def test_the_best_elsewhere_is_the_soft_minimum_without_that_inp(seed, heat):
    random = np.random.default_rng(seed)
    ue, inp, _ = np.nonzero((random.random((8, 4, 3)) < 0.3) | (np.arange(12) == 5).reshape(4, 3))
    cost, temperature = random.uniform(-1, 0.5, len(ue)), heat * random.uniform(1, 2, 8)
    bidders = runs(4 * ue + inp)
    found = at_known_prices(cost, temperature, bidders, runs(ue[bidders.starts])).elsewhere
    for link, soft in zip(bidders.starts, found, strict=True):
        others, own_heat = cost[(ue == ue[link]) & (inp != inp[link])], temperature[ue[link]]
        assert soft == pytest.approx(-own_heat * logsumexp(np.append(others, 0) / -own_heat))


def market_of(seed, power_min_w):
    """Seven UEs with a link to each of three cells, all of one InP."""
    random = np.random.default_rng(seed)
    gains, bits = 10 ** random.uniform(-6, -3, (7, 3)), random.uniform(1e6, 9e6, 7)
    tables = {"radio": {"power_min_w": power_min_w}, "task": {"min_throughput_bits": 0}}
    scenario = Scenario.from_gains(gains, bits=bits, **tables)
    settings, links = scenario.shared(), scenario.layout().links
    responder = Responder.of(settings.radio, links.gain / 2.7e-9, bits[links.ue], 2e-8)
    market = LocalMarket(runs(links.ue), links.sbs, responder, np.zeros(3))
    outside = at_unknown_prices(np.full(7, 0.01), market.bidders, runs(np.arange(7)))
    market.clear(settings, outside, is_first=True)
    return scenario, market, 3 * np.arange(7) + random.integers(0, 3, 7)


@pytest.mark.parametrize("power_min_w", [0.6, 0])
@pytest.mark.parametrize("seed", range(4))
def test_no_single_move_is_left_after_arranging_and_topping_up_never_harms(seed, power_min_w):
    scenario, market, members = market_of(seed, power_min_w)
    topped = market.top_up(scenario.shared(), members)
    arranged, _ = market.arrange(scenario.shared(), members)
    assert (topped // 3).tolist() == (arranged // 3).tolist() == list(range(7))
    before, after_topping, after = (
        least_energy(scenario, links[None]) for links in (members, topped, arranged)
    )
    moves = [np.where(np.arange(7) == link // 3, link, arranged) for link in range(21)]
    assert after < before and after_topping <= before * (1 + 1e-6)
    assert after <= least_energy(scenario, np.array(moves)) * 1.002  # the curves are coarse


def test_an_inp_recruits_one_ue_a_cell_and_only_where_the_gain_exceeds_the_loss():
    scenario, market, _ = market_of(0, 0.6)
    alone = -market.responder.unhurried.cost  # what each link saves with its cell to itself
    nobody, leavers = np.zeros(0, np.int64), np.arange(7)

    def bids(cells, loss):
        return market.recruit(scenario.shared(), nobody, leavers, cells, np.full(7, loss))

    link, gain = bids(np.full(7, 1), 0.01)
    assert link.tolist() == [alone.argmax()] and gain == pytest.approx([alone.max() - 0.01])
    link, gain = bids(leavers + 1, 0.01)
    assert len(link) == len(set(link % 3)) > 1 and gain == pytest.approx(alone[link] - 0.01)
    assert len(bids(leavers + 1, alone.max() * 1.001)[0]) == 0
