"""The settlement that baselines and policies share, against an oracle that proves its answer."""

import numpy as np
import pytest
from support.oracles import least_energy
from support.tiny import tiny_at_any_scale

from greenmec import Scenario
from greenmec.offloading.solvers.settlement import settle


def settled(scenario, link):
    """The settlement, and each UE's bits and joules by the paper's formulas."""
    radio, task, layout = scenario.radio, scenario.task, scenario.layout()
    snr = layout.links.gain[link] / (radio.noise_w + radio.interference_w)
    found = settle(radio, task, layout.links.sbs[link], snr, layout.bits)
    sent = found.time * radio.bandwidth_hz * np.log1p(found.power * snr) / np.log(2)
    return found, sent, found.power * found.time + task.local_j_per_bit * (layout.bits - sent)


def test_nobody_to_serve_takes_no_time():
    scenario, none = Scenario(), np.zeros(0)
    found = settle(scenario.radio, scenario.task, none.astype(int), none, none)
    assert [len(column) for column in found] == [0, 0, 0]


def test_equal_links_in_one_cell_fill_it_and_no_more():
    scenario = Scenario.from_gains(np.full((5, 1), 1e-3), bits=4e6, task={"min_throughput_bits": 0})
    found, _, energy = settled(scenario, np.arange(5))
    assert found.time.sum() == pytest.approx(0.05, rel=1e-12)
    assert energy.sum() == pytest.approx(least_energy(scenario, np.arange(5)[None]), rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_a_cells_price_is_what_more_time_would_save(seed):
    scenario = tiny_at_any_scale(seed, ues=4, stations=1).replace({"task.min_throughput_bits": 0})
    uplink, link = scenario.radio.uplink_s, np.arange(4)
    found, _, energy = settled(scenario, link)
    shorter, longer = (
        settled(scenario.replace({"radio.uplink_s": uplink * factor}), link)[2].sum()
        for factor in (0.99, 1.01)
    )
    # The energy is convex in the time, so its slope lies between those of the two chords.
    saving, rounding = found.cell_price[0] * 0.01 * uplink, 1e-9 * energy.sum()
    assert energy.sum() - longer - rounding <= saving <= shorter - energy.sum() + rounding
