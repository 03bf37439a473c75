"""Settings in the units that people type."""

import pytest

from greenmec import InputError, Scenario


def read(key, text):
    table, name = key.split(".")
    scenario = Scenario(radio={"power_min_w": 0}).replace({key: text})
    return getattr(getattr(scenario, table), name)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("radio.power_max_w", "30 dBm", 1),
        ("radio.power_max_w", "200mW", 0.2),
        ("radio.power_max_w", "-10 dBW", 0.1),
        ("radio.noise_w", "\u2212100 dBm", 1e-13),
        ("radio.noise_w", "2.7 nW", 2.7e-9),
        ("radio.bandwidth_hz", "20 MHz", 20e6),
        ("radio.bandwidth_hz", "180 khz", 180e3),
        ("radio.uplink_s", "50 ms", 0.05),
        ("radio.uplink_s", "125 µs", 125e-6),
        ("task.bits", "10 Mbit", 10e6),
        ("task.bits", "1.5e3 kb", 1.5e6),
        ("task.bits", "2 MB", 16e6),
        ("task.local_j_per_bit", "20 nJ/bit", 2e-8),
        ("topology.area_m", "1.2 km", 1200),
        ("algorithm.primal_tolerance", "20 us", 0.02),
        ("network.join_timeout_s", "15 min", 900),
        ("network.max_message_bytes", "64 MiB", 64 << 20),
    ],
)
def test_a_unit_gives_exactly_the_plain_number(key, text, value):
    assert read(key, text) == value


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("radio.power_max_w", "20 MHz", "is a frequency, but this is a power"),
        ("radio.bandwidth_hz", "23 dBm", "is a power, but this is a frequency"),
        ("radio.uplink_s", "50 m", "is a length, but this is a time"),
        ("radio.power_max_w", "23 dB", "does not fit"),
        ("radio.noise_w", "-174 dBm/Hz", "does not fit"),
        ("task.bits", "10 Mbit/s", "is a data rate"),
        ("task.bits", "10 mb", "does not fit"),
        ("task.bits", "1,5 Mbit", "should be a number"),
        ("task.bits", "1 500 bit", "should be a number"),
        ("task.bits", "1e5", "task.bits"),
        ("radio.power_max_w", "1e999 dBm", "less than or equal"),
        ("radio.uplink_s", "-1 ms", "greater than or equal"),
    ],
)
def test_a_wrong_dimension_is_an_error(key, text, words):
    with pytest.raises(InputError, match=words):
        read(key, text)
