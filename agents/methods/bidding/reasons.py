"""Why a period under [compute] has stopped above its target gap, and what would help."""

from greenmec.agents.methods.bidding import plans
from greenmec.agents.methods.bidding.decisions import (
    CROWDED,
    FEW_LINKS,
    ROUNDS_AFTER_REWARDS,
    TRIPS_FOR_REWARDS,
    VAST,
    WIDE_IF_CROWDED,
    Situation,
)
from greenmec.agents.methods.branch_and_price.roles import WIDE_GAP, WIDE_IF_WARM
from greenmec.offloading.basics.wording import percent
from greenmec.offloading.results.totals import gap_between
from greenmec.offloading.solvers.subsets.search import NARROW_GAP

_EITHER = "The bound may be at fault as well as the answer"
_MANY_LINKS = 5000


def why_above_the_target(now: Situation) -> str:
    """Empty if it has not."""
    if not now.has_rewards or now.bounds.are_within(now.gap_to_explain):
        return ""
    if now.bound is None:
        cause = "under so low a cap a period goes on from the cells that were awake"
        return f"{cause}, and proves no bound; raise periods.max_rounds or algorithm.max_iterations"
    gap = gap_between(now.bounds.upper_j, now.bound)
    figure = "" if gap is None else f" of {percent(gap, 2, at_most=True)}"
    cause, *remedy = _cause(now)
    figure += " without the base" * now.cells_sleep
    above = f"the proven gap{figure} is above {100 * now.gap_to_explain:.3g}%, since {cause}"
    return "; ".join([f"{above}. {_EITHER}", *remedy])


def _cause(now: Situation) -> tuple[str, ...]:
    """And any remedy."""
    algorithm = now.settings.algorithm
    if now.cells_linger:
        return ("cells linger awake for a few periods, needed or not, to spare their wake_j",)
    if now.has_run("branch"):
        is_capped = now.has_run("reward") and now.links > FEW_LINKS
        cap = f", and here after at most {ROUNDS_AFTER_REWARDS} rounds" if is_capped else ""
        return (f"branch-and-price ends at 0.2%, or at more in a long search{cap}",)
    if now.has_run("reward"):
        is_narrow = now.bounds.are_within(NARROW_GAP)
        ended = f"ends within {NARROW_GAP:.1%}" if is_narrow else "had little more to gain"
        return f"the search by rewards {ended}", *_way_to_branch(now)
    if now.can_reward:
        many = (
            f"{CROWDED} links a cell" if now.is_crowded else f"{VAST:,} links and cells that sleep"
        )
        cause = f"with more than {many} the search by rewards is slow"
        cause += f", and runs only above {WIDE_IF_CROWDED:.0%}"
        return cause, "topology.links_per_ue leaves fewer links"
    if algorithm.max_iterations < TRIPS_FOR_REWARDS:
        caps = "algorithm.max_iterations and periods.max_rounds"
        least = TRIPS_FOR_REWARDS + plans.gathering(0.0).trips * now.cells_sleep
        return (f"the search by rewards needs {caps} to be at least {least}",)
    if now.settings.is_live:  # where the clock may have set `subset_links` to 0
        cause = "a live period only prices and recruits, to be in time"
        return cause, (
            "with periods.warm_start = false, a period of a second or more is searched in full, "
            "if it has its data center and at most algorithm.subset_links links"
        )
    return ("algorithm.subset_links = 0 forbids the search by rewards",)


def _way_to_branch(now: Situation) -> list[str]:
    is_narrow = now.bounds.are_within(WIDE_IF_CROWDED if now.is_slow_to_branch else WIDE_GAP)
    if is_narrow and now.bounds.are_within(now.gap_worth_branching):
        return []
    needs = []
    if now.bounds.are_within(now.gap_worth_branching):
        needs.append(f"a target under 1/{WIDE_IF_WARM} of that gap")
    if now.is_large:
        needs.append(f"algorithm.subset_links = {now.links}, the number of links,")
    slow = ", though with so many links that takes long" if now.links > _MANY_LINKS else ""
    return [f"with {' and '.join(needs)} branch-and-price would go on{slow}"] if needs else []
