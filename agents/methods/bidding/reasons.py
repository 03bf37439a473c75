"""Why a period under [compute] has stopped above its target gap, and what would help."""

from greenmec.agents.methods.bidding.decisions import TRIPS_FOR_REWARDS, Situation
from greenmec.agents.methods.branch_and_price.roles import WIDE_GAP


def why_above_the_target(now: Situation) -> str:
    """Empty if it has not. A single run aims higher than it needs, so only a wide gap counts."""
    periods = now.settings.periods
    target = max(now.target_gap, periods.target_gap if periods else WIDE_GAP)
    return _cause(now) if now.has_rewards and not now.bounds.are_within(target) else ""


def _cause(now: Situation) -> str:
    algorithm, loose = now.settings.algorithm, "prices alone give a loose bound"
    if now.has_run("branch"):
        return (
            "branch-and-price ended at its tolerance, which is 0.2% and grows with the length of "
            "the search, so the gap may be the bound's as well as the answer's"
        )
    if now.has_run("reward"):
        ended = "the search by rewards stopped gaining, and its bound may be at fault too"
        if now.links > algorithm.subset_links:
            return (
                f"{ended}; branch-and-price would go on if algorithm.subset_links were at least "
                f"{now.links:,}, the number of links, and takes long beyond a few thousand"
            )
        return f"{ended}; branch-and-price goes on only above {now.gap_worth_branching:.2%}"
    if now.settings.is_live:
        return f"a live period only prices and recruits, so as to be in time, and {loose}"
    if not algorithm.subset_links:
        return f"algorithm.subset_links = 0 forbids a search over subsets, and {loose}"
    if algorithm.max_iterations < TRIPS_FOR_REWARDS:
        return (
            f"{loose}, and the search by rewards needs algorithm.max_iterations and "
            f"periods.max_rounds to be at least {TRIPS_FOR_REWARDS}"
        )
    return f"a cold period is searched by rewards only above {WIDE_GAP:.0%}"
