"""The paper's radio and energy model, in SI units. `snr` is g = h / (N0 + I), per watt."""

import math

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.limits import MIN_GAIN
from greenmec.offloading.model.settings import Radio


def snr_per_watt(radio: Radio, gain: Floats) -> Floats:
    return gain / (radio.noise_w + radio.interference_w)


def rate(radio: Radio, snr: Floats, power: Floats | float) -> Floats:
    """(3), in bit/s."""
    return radio.bandwidth_hz / math.log(2) * np.log1p(power * snr)


def snr_at_top_rate(radio: Radio, top_rate: Floats) -> Floats:
    """The inverse of `rate` at the greatest power."""
    nats = top_rate * math.log(2) / radio.bandwidth_hz
    return np.maximum(np.expm1(nats) / radio.power_max_w, MIN_GAIN**2)


def longest_time(radio: Radio, bits: Floats, rates: Floats) -> Floats:
    """min(t, R_u / r), from (9) and (10); safe where r is 0."""
    return np.minimum(bits / np.maximum(rates, bits / radio.uplink_s), radio.uplink_s)


def best_power(radio: Radio, snr: Floats, joules_per_bit: float) -> Floats:
    """(53), clipped to the power range."""
    unclipped = joules_per_bit * radio.bandwidth_hz / math.log(2) - 1 / snr
    return np.minimum(np.maximum(unclipped, radio.power_min_w), radio.power_max_w)


def power_to_send(radio: Radio, snr: Floats, bits: Floats, time: Floats | float) -> Floats:
    """The power that sends `bits` in exactly `time`. It may lie outside the range."""
    nats = bits * math.log(2) / (radio.bandwidth_hz * time)
    return np.expm1(np.minimum(nats, 300.0)) / snr
