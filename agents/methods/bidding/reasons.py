"""Why a period under [compute] has stopped above its target gap, and what would help."""

from greenmec.agents.methods.bidding.decisions import (
    CROWDED,
    FEW_LINKS,
    ROUNDS_AFTER_REWARDS,
    TRIPS_FOR_REWARDS,
    WIDE_IF_CROWDED,
    Situation,
)
from greenmec.offloading.solvers.subsets.search import NARROW_GAP

_EITHER = "The bound may be at fault as well as the answer"


def why_above_the_target(now: Situation) -> str:
    """Empty if it has not."""
    if not now.has_rewards or now.bounds.are_within(now.gap_to_explain):
        return ""
    return f"the proven gap is above {100 * now.gap_to_explain:.3g}%, since {_cause(now)}"


def _cause(now: Situation) -> str:
    algorithm = now.settings.algorithm
    if now.has_run("branch"):
        limit = f", and here after at most {ROUNDS_AFTER_REWARDS} rounds"
        limit *= now.has_run("reward") and now.links > FEW_LINKS
        return f"branch-and-price ends at 0.2%, or at more in a long search{limit}. {_EITHER}"
    if now.has_run("reward"):
        ended = f"the search by rewards ends once it gains little, or is within {NARROW_GAP:.1%}"
        if now.bounds.are_within(now.gap_worth_branching):
            further = f"branch-and-price goes on only above {100 * now.gap_worth_branching:.3g}%"
        else:
            further = (
                f"with algorithm.subset_links = {now.links}, the number of links, branch-and-price "
                "would go on, though beyond a few thousand that takes long"
            )
        return f"{ended}. {_EITHER}; {further}"
    if now.can_reward:
        return (
            f"with more than {CROWDED} links a cell the search by rewards is slow, and runs only "
            f"above {WIDE_IF_CROWDED:.0%}. {_EITHER}; topology.links_per_ue leaves fewer links"
        )
    if now.settings.is_live and now.hint:
        remedy = "the same scenario without periods.live shows what a full search gains"
        return f"a warm live period only prices and recruits, to be in time. {_EITHER}; {remedy}"
    if not algorithm.subset_links:
        return f"algorithm.subset_links = 0 forbids the search by rewards. {_EITHER}"
    return (
        "the search by rewards needs algorithm.max_iterations and periods.max_rounds to be at "
        f"least {TRIPS_FOR_REWARDS}. {_EITHER}"
    )
