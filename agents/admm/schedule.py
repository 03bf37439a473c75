"""What every agent works out alike from the iteration number."""

from offloading.settings import Algorithm

MS = 1e3  # ms in a second, and mJ in a joule
_MOST_GROWTH = 1e15  # far past the point where the iterate freezes; keeps ρ finite


def growth(algorithm: Algorithm, iteration: int) -> float:
    """The factor on the penalties: 1 for `rho_hold` iterations, then ever more."""
    try:
        return min(algorithm.rho_growth ** max(iteration - algorithm.rho_hold, 0), _MOST_GROWTH)
    except OverflowError:
        return _MOST_GROWTH


def rho(algorithm: Algorithm, iteration: int) -> float:
    return algorithm.rho * growth(algorithm, iteration)


def rho_inner(algorithm: Algorithm, iteration: int) -> float:
    return algorithm.rho_inner


def keeps_prices(iteration: int) -> bool:
    """Any prices give a valid bound. The last are not always best, so those of 2ⁿ are tried too."""
    return iteration >= 16 and iteration.bit_count() == 1


def bound_attempts(iterations: int) -> int:
    """How many sets of prices closing tries: zero prices, those kept, and the last."""
    return 2 + max(iterations.bit_length() - 4, 0)
