"""The urban micro street canyon channel of 3GPP TR 38.901. Distances are along the ground."""

from collections.abc import Callable

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.model.settings import Radio

NEAREST_M, FARTHEST_M = 10.0, 5000.0  # where the model holds
_LIGHT_M_S = 299_792_458.0
_SHADOWING_IN_SIGHT_DB, _SHADOWING_HIDDEN_DB = 4.0, 7.82


def path_loss_db(radio: Radio, distance: Floats, in_sight: Bools) -> Floats:
    distance = np.maximum(distance, NEAREST_M)
    rise = radio.sbs_height_m - radio.ue_height_m
    log_air, log_ghz = np.log10(np.hypot(distance, rise)), np.log10(radio.carrier_hz / 1e9)
    breakpoint_m = (
        4 * (radio.sbs_height_m - 1) * (radio.ue_height_m - 1) * radio.carrier_hz / _LIGHT_M_S
    )
    beyond = 40 * log_air - 9.5 * np.log10(breakpoint_m**2 + rise**2)
    direct = 32.4 + 20 * log_ghz + np.where(distance <= breakpoint_m, 21 * log_air, beyond)
    hidden = 22.4 + 35.3 * log_air + 21.3 * log_ghz - 0.3 * (radio.ue_height_m - 1.5)
    loss: Floats = np.where(in_sight, direct, np.maximum(direct, hidden))
    return loss


def chance_of_sight(distance: Floats) -> Floats:
    near = 18 / np.maximum(distance, 18)
    chance: Floats = near + np.exp(-distance / 36) * (1 - near)
    return chance


def gains(radio: Radio, distance: Floats, draw: Callable[[str], Floats]) -> Floats:
    """Without fading. `draw` gives each link a number in (0, 1) for the purpose named."""
    if radio.line_of_sight == "random":
        in_sight = draw("sight") < chance_of_sight(distance)
    else:
        in_sight = np.full(len(distance), radio.line_of_sight == "always")
    loss_db = path_loss_db(radio, distance, in_sight)
    if radio.shadowing:
        radius, angle = (
            np.sqrt(-2 * np.log(draw("shadow/radius"))),
            2 * np.pi * draw("shadow/angle"),
        )
        spread_db = np.where(in_sight, _SHADOWING_IN_SIGHT_DB, _SHADOWING_HIDDEN_DB)
        loss_db = loss_db + spread_db * radius * np.cos(angle)
    gain: Floats = 10 ** (-loss_db / 10)
    return gain
