"""What every agent works out alike from the settings and the iteration number."""

import math

from greenmec.offloading.model.scale import Scale
from greenmec.offloading.model.settings import Algorithm, Shared

MS = 1e3  # ms in a second, and mJ in a joule
_WARM_PACE = 3
_MOST_GROWTH = 1e15  # far past the point where the iterate freezes; keeps ρ finite


def scale(settings: Shared) -> Scale:
    """The factors on the starting values of Section V."""
    return Scale.of(settings.radio, settings.task, settings.algorithm)


def rho(algorithm: Algorithm, iteration: int, is_warm: bool = False) -> float:
    """Fixed for `rho_hold` iterations. Then it grows, which ends a cycling association."""
    hold, pace = algorithm.rho_hold, 1
    if is_warm:  # with the prices nearly known, the association settles sooner
        hold, pace = hold // 2, _WARM_PACE
    exponent = max(iteration - hold, 0) * math.log(algorithm.rho_growth) * pace
    return algorithm.rho * math.exp(min(exponent, math.log(_MOST_GROWTH)))


def keeps_prices(iteration: int) -> bool:
    """Any prices give a valid bound. The last are not always best, so those of 2ⁿ are tried too."""
    return iteration >= 16 and iteration.bit_count() == 1


def bound_attempts(iterations: int) -> int:
    """How many sets of prices closing tries: zero prices, those kept, and the last."""
    return 2 + max(iterations.bit_length() - 4, 0)
