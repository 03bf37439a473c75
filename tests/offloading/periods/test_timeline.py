"""Movement, fading and tasks from period to period."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import j0

import greenmec
from greenmec import InputError, InputWarning, Scenario
from greenmec.offloading.basics.files import write_csv
from greenmec.offloading.periods.timeline import Timeline


def moving(count, speed, **settings):
    tables = {"periods": {"count": count}, "mobility": {"speed_m_s": speed}}
    return Scenario(**tables).replace(settings)


@pytest.mark.parametrize("channel", [{}, {"radio.model": "3gpp-umi", "radio.noise_w": 1e-13}])
def test_the_first_period_is_the_run_of_one_period_and_static_ues_keep_it(channel):
    alone = Scenario().replace(channel).layout().links.gain.tobytes()
    placed = channel | {"mobility.waypoint_start": "placed"}
    assert moving(3, 14, **placed).layout().links.gain.tobytes() == alone
    assert all(m.layout.links.gain.tobytes() == alone for m in moving(3, 0, **channel).world())


@pytest.mark.parametrize(("speed", "carrier"), [(0.2, 3.5e9), (1.4, 3.5e9), (1.4, 0.8e9)])
def test_the_gauss_markov_chain_stays_rayleigh_with_jakes_correlation_over_one_step(speed, carrier):
    settings = {
        "mobility.model": "static",
        "mobility.fading": "gauss-markov",
        "radio.carrier_hz": carrier,
        "topology.sbs_per_inp": 100,
    }
    *_, before, last = (m.motion.fading for m in moving(12, speed, **settings).world())
    expected = j0(2 * np.pi * speed * 0.05 * carrier / 3e8)
    assert np.vdot(before.amplitude, last.amplitude).real / 12_000 == pytest.approx(
        expected, abs=0.03
    )
    assert stats.kstest(last.power, "expon").statistic < 0.02


@pytest.mark.parametrize("placement", ["normal", "uniform"])
def test_ues_keep_their_speed_and_their_area_and_links_follow_them(placement):
    settings = {
        "periods.interval_s": 1.0,
        "topology.placement": placement,
        "topology.links_per_ue": 2,
    }
    periods = list(moving(200, "36 km/h", **settings).world())
    points = np.array([inputs.layout.ues.positions for inputs in periods])
    steps = np.linalg.norm(np.diff(points, axis=0), axis=2)
    assert steps.max() <= 10 + 1e-9 and np.median(steps) == pytest.approx(10)
    assert points.min() >= 0 and points.max() <= 500 and np.ptp(points, axis=0).min() > 50
    last = periods[-1].layout
    distance = np.linalg.norm(points[-1][:, None] - last.stations.positions, axis=2)
    assert (last.links.sbs.reshape(-1, 2) == np.sort(distance.argsort()[:, :2])).all()


def test_a_party_alone_draws_what_the_launcher_draws_for_all():
    settings = {"periods.task_chance": 0.6, "periods.task_bits": ["1 Mbit", "2 Mbit"]}
    whole = moving(30, [10, 3000], **settings | {"mobility.pause_s": [0, 0.2]}).world()
    rows = whole.ues.rows_by_owner()["2"]
    parts = (
        whole.ues.take(rows),
        whole.bits[rows],
        whole.stations,
        whole.trajectory.of_ues(rows, 60),
    )
    sizes = []
    for (everyone, *_), (own, *_) in zip(whole, Timeline(whole.settings, *parts), strict=True):
        mine = np.array(everyone.ues.owners) == "2"
        assert own.bits.tolist() == everyone.bits[mine].tolist()
        assert own.links.gain.tolist() == everyone.links.gain[mine[everyone.links.ue]].tolist()
        sizes += everyone.bits.tolist()
    assert len(sizes) / 1800 == pytest.approx(0.6, abs=0.05)
    assert stats.kstest(sizes, "uniform", (1e6, 1e6)).statistic < 0.06


def test_a_ue_that_joins_a_trace_late_fades_alike_for_its_mvno_and_the_launcher(tmp_path):
    rows = [
        [f"u{ue}", ue % 2, time, 0.02 * time + 30 * ue, ue]
        for ue in range(5)
        for time in range(ue, 7)
    ]
    write_csv(tmp_path / "trace.csv", ["id", "mvno", "time", "x_m", "y_m"], rows)
    whole = Scenario(mobility={"trace": tmp_path / "trace.csv"}).world()
    for mvno, own_rows in whole.ues.rows_by_owner().items():
        ues, trajectory = whole.ues.take(own_rows), whole.trajectory.of_ues(own_rows, 5)
        alone = Timeline(whole.settings, ues, whole.bits[own_rows], whole.stations, trajectory)
        for (everyone, *_), (own, *_) in zip(whole, alone, strict=True):
            mine = np.array(everyone.ues.owners) == mvno
            assert own.links.gain.tolist() == everyone.links.gain[mine[everyone.links.ue]].tolist()
    assert list(whole)[-1].motion.gone_m == pytest.approx([0.12, 0.1, 0.08, 0.06, 0.04])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"periods.interval_s": "10 ms"}, "would overlap"),
        ({"periods.task_bits": [2e6, 1e6]}, "low to high"),
        ({"mobility.model": "trace"}, "go together"),
        ({"mobility.max_gap_s": 5}, "none is given"),
        ({"mobility.speed_m_s": "3 kg"}, "speed"),
        ({"periods.task_chance": 1e-12}, "no UE has a task"),
        ({"periods.interval_s": 1e6, "topology.area_m": 1}, "cross its area"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        scenario = moving(3, 14, **settings)
        scenario.layout(), list(scenario.world())


def test_movement_without_periods_is_warned_of():
    with pytest.warns(InputWarning, match="periods.count"):
        greenmec.baseline("no-offloading", Scenario(mobility={"speed_m_s": 14}))
