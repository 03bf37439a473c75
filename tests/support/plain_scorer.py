"""An allocation at the interference that it causes, in plain loops over all the gains."""

import math

import pytest

from greenmec.offloading.checking.tasks import given, tasks


def assert_scored(result, settings, layout, gains=None):
    """Unlike the check, it wants all the bits that get through. `gains` has every pair's."""
    gains, ids, radio = gains or layout.heard, layout.stations.ids, settings.radio
    pairs = zip(gains.ue, gains.sbs, gains.gain, strict=True)
    gain = {(layout.ues.ids[ue], ids[sbs]): h for ue, sbs, h in pairs}
    channel = dict(zip(ids, layout.stations.channels, strict=True))
    task_of = {task.ue: task for task in tasks(settings, layout.ues, layout.bits)}
    senders, rises = [row for row in result.allocation if row.time_s], {}
    for row in senders:
        hertz = given(layout.stations, "bandwidth_hz").get(row.sbs, radio.bandwidth_hz)
        noise = quiet = (radio.noise_w + radio.interference_w) * hertz / radio.bandwidth_hz
        for other in senders:
            if other.sbs != row.sbs and channel[other.sbs] == channel[row.sbs]:
                noise += other.time_s * other.power_w * gain[other.ue, row.sbs] / radio.uplink_s
        rises[row.sbs], task = 10 * math.log10(noise / quiet), task_of[row.ue]
        rate = hertz * math.log2(1 + row.power_w * gain[row.ue, row.sbs] / noise)
        bits = min(rate * row.time_s, task.bits)
        if server_hz := given(layout.stations, "server_hz").get(row.sbs):
            left_s = task.deadline_s - row.time_s / row.air_share
            bits = min(bits, left_s * row.server_share * server_hz / task.cycles_per_bit)
        if not task.splittable and bits < task.bits * (1 - 1e-9):
            bits = 0
        assert row.offloaded_bits == pytest.approx(bits, rel=1e-7, abs=1e-7 * task.bits)
        if settings.compute:
            assert row.missed == (task.fastest_s(task.bits - bits) > task.deadline_s * (1 + 1e-7))
    mean = sum(rises.values()) / len(rises) if rises else None
    assert result.mean_rise_db == pytest.approx(mean, abs=1e-9)
    assert result.max_rise_db == pytest.approx(max(rises.values(), default=None), abs=1e-9)
    return rises
