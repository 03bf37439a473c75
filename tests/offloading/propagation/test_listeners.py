"""Who hears whom, against every pair of a scenario that has no table and cuts no link."""

import itertools
import math

import numpy as np
import pytest

from greenmec import InputError, Scenario
from greenmec.offloading.model.settings import Radio
from greenmec.offloading.periods import absence
from greenmec.offloading.periods.timeline import periods_of
from greenmec.offloading.propagation import channel, listeners
from greenmec.offloading.propagation.listeners import Listeners

UMI = {"radio.model": "3gpp-umi", "radio.noise_w": 1e-13}
MOVING = {"periods.count": 3, "periods.task_chance": 0.7, "mobility.speed_m_s": 300}
CUT = {"topology.links_per_ue": 3}
MODELS = [{}, UMI, MOVING, MOVING | UMI, MOVING | {"mobility.fading": "gauss-markov"}]


def by_name(layout, links):
    rows = zip(links.ue, links.sbs, links.gain, strict=True)
    return {(layout.ues.ids[ue], layout.stations.ids[sbs]): gain for ue, sbs, gain in rows}


def layouts(settings):
    return [inputs.layout for inputs in periods_of(Scenario().replace(settings).world())]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_a_small_network_hears_every_pair_and_keeps_its_links(model):
    table = {"interference.channels": 2}
    for on, off, every in zip(
        *map(layouts, (model | CUT | table, model | CUT, model)), strict=True
    ):
        assert off.heard is None and off.stations.channels is None
        links = by_name(on, on.links)
        assert links == by_name(off, off.links)
        expected = by_name(every, every.links) | links
        assert by_name(on, on.heard) == pytest.approx(expected, rel=1e-12, abs=0)
        assert (np.diff(on.heard.pairs) > 0).all()


@pytest.mark.parametrize("model", MODELS[:4], ids=str)
def test_the_nearest_cells_on_each_channel_of_a_ues_links_hear_it(model):
    settings = model | CUT | {"topology.sbs_per_inp": 25, "interference.channels": 5}
    settings |= {"interference.heard_by": 8}
    on = layouts(settings)[-1]
    every = layouts(settings | {"topology.links_per_ue": None})[-1]
    cells, gains, expected = on.stations, by_name(every, every.links), {}
    allowance = Listeners(cells, Scenario().replace(settings).shared()).allowance
    for ue, point in enumerate(on.ues.positions):
        by_distance = sorted(range(len(cells)), key=lambda j: math.dist(point, cells.positions[j]))
        for name in {cells.channels[sbs] for sbs in by_distance[:3]}:
            for sbs in [j for j in by_distance if cells.channels[j] == name][:8]:
                pair = on.ues.ids[ue], cells.ids[sbs]
                expected[pair] = gains[pair] + allowance[sbs]
    assert allowance.any()
    assert by_name(on, on.heard) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("channels", [1, 12])
@pytest.mark.parametrize("model", [{}, UMI], ids=str)
def test_the_allowance_errs_on_the_safe_side(model, channels):
    size = {"topology.mvnos": 1, "topology.ues_per_mvno": 1000, "topology.area_m": 2000}
    size |= {"topology.inps": 1, "topology.sbs_per_inp": 300, "interference.channels": channels}
    (on,), (every,) = layouts(model | size | CUT), layouts(model | size)
    target = on.links.sbs[::3]
    names = np.array(on.stations.channels)
    disturbs = (names[target, None] == names) & (target[:, None] != np.arange(300))
    modelled = np.zeros((1000, 300))
    modelled[on.heard.ue, on.heard.sbs] = on.heard.gain
    over = (modelled * disturbs).sum(0) / (every.links.gain.reshape(1000, 300) * disturbs).sum(0)
    assert len(on.heard) < len(every.links) / 5
    assert np.mean(over >= 1) > 0.9 and np.median(over) < 1.6


@pytest.mark.parametrize("sight", ["random", "always", "never", None])
def test_the_mean_gain_is_that_of_many_draws(sight):
    radio = Radio(model="3gpp-umi", line_of_sight=sight) if sight else Radio()
    random, distance = np.random.default_rng(1), np.full(200_000, 60.0)
    if sight:
        drawn = channel.gains(radio, distance, lambda _: random.random(len(distance)))
    else:
        drawn = np.sqrt(random.exponential(size=len(distance))) * distance**-1.9
    assert channel.mean_gain(radio, distance[:1])[0] == pytest.approx(drawn.mean(), rel=0.03, abs=0)


def test_absent_parties_neither_hear_nor_are_heard():
    scenario = Scenario().replace(CUT | {"interference.channels": 3})
    (inputs,) = periods_of(scenario.world())
    whole = inputs.layout
    left = absence.without(scenario.shared(), inputs, mvnos={"1"}, inps={"2"}).layout
    heard = by_name(whole, whole.heard)
    pairs = itertools.product(left.ues.ids, left.stations.ids)
    assert by_name(left, left.heard) == {pair: heard[pair] for pair in pairs}
    assert left.stations.channels == whole.stations.channels[::2]


def test_too_many_pairs_are_refused(monkeypatch):
    monkeypatch.setattr(listeners, "MAX_LINKS", 1000)
    with pytest.raises(InputError, match=r"1,200 pairs .* lower interference.heard_by"):
        layouts(CUT | {"interference": {}})
