"""What the clock and absent parties have cost a live run, in plain words."""

from greenmec.launcher.folder.checking import VERIFIED_LIVE_PERIODS
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.results.outcome import is_wide
from greenmec.offloading.results.result import Result

_MANY_LATE = 0.05


def rows(result: Result) -> list[tuple[str, str]]:
    periods, late = result.periods or 0, result.late or 0
    share = f" ({late / periods:.1%})" if late else ""
    found = [("Late", f"{late:,} of {counted(periods, 'period')}{share}")]
    absences = [f"{name} in {counted(count, 'period')}" for name, count in result.absences.items()]
    found.append(("Absent", listed(absences) or "nobody"))
    if estimated := result.estimated_periods:
        guess = "an absent MVNO's tasks count as it last told them"
        found.append(("Estimated", f"in {counted(estimated, 'period')}, {guess}"))
    if periods > VERIFIED_LIVE_PERIODS:
        checked = f"every cell's time, and all constraints up to period {VERIFIED_LIVE_PERIODS:,}"
        found.append(("Checked", f"{checked}; greenmec.check does the rest"))
    return found


def advice(result: Result) -> str | None:
    """For lateness that no one agent's absence explains, or a wide gap that the clock has left."""
    unexplained = (result.late or 0) - max(result.absences.values(), default=0)
    is_often_late = unexplained > max(_MANY_LATE * (result.periods or 0), 1)
    is_hurried = result.status in ("late", "not_converged") and is_wide(result.gap)
    if not (is_often_late or (is_hurried and not result.absences)):
        return None
    return (
        "the periods may be too short for this network on these hosts: raise periods.interval_s, "
        "or set topology.links_per_ue to give the agents less to do"
    )
