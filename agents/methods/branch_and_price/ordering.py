"""When a coordinator orders branch-and-price."""

from greenmec.agents.methods.market.bounds import Bounds
from greenmec.offloading.model.settings import Algorithm

WIDE_GAP = 0.01  # a narrower one is not worth it
WIDE_IF_WARM = 5  # times the target gap
_MOST_ROUNDS = 300


def rounds_to_order(
    algorithm: Algorithm, bounds: Bounds, *, links: int, is_warm: bool, iterations_left: int
) -> int:
    """0 if the gap is narrow or the network large. One iteration is kept for the settlement."""
    wide = max(WIDE_GAP, WIDE_IF_WARM * algorithm.target_gap) if is_warm else WIDE_GAP
    if bounds.are_within(wide) or links > algorithm.subset_links:
        return 0
    return max(min(iterations_left - 1, _MOST_ROUNDS), 0)
