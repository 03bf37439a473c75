"""What the summary says under [interference]."""

from greenmec.offloading.basics.wording import counted, percent, quantity
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.totals import gap_between, is_wide

_PLANS = {
    "priced": "interference is planned for, and phones pay for what they cause",
    "measured": "interference is planned for, and nobody pays for causing it",
    "ignore": "as if no cell heard another",
}
_FAINT_DB = 0.1  # changes no rate by more than 2.3%


def noise_rows(result: Result) -> list[tuple[str, str]]:
    if not result.plan or result.channels is None:
        return []
    text = counted(result.channels, "channel")
    text += f', with the plan "{result.plan}" ({_PLANS[result.plan]})'
    if result.max_rise_db:
        mean, most = decibels(result.mean_rise_db or 0.0), decibels(result.max_rise_db)
        text += (
            f"; in the cells with senders, the noise rises by {mean} on average and {most} at most"
        )
    elif result.max_rise_db == 0:
        text += "; no cell with senders hears those of another"
    return [("Channels", text), *_plan_and_facts(result)]


def decibels(rise_db: float) -> str:
    return "under 0.1 dB" if 0 < rise_db < 0.05 else f"{rise_db:.1f} dB"


def _plan_and_facts(result: Result) -> list[tuple[str, str]]:
    if not (bits := result.planned_throughput_bits):
        return []

    def told(energy_j: float | None, cost_j: float | None, missed: int | None) -> str:
        text = f"energy {quantity(energy_j or 0.0, 'J')}"
        if cost_j is None or result.has_queues:
            return text
        return f"{text}, cost {quantity(cost_j, 'J')}, {missed:,} missed"

    sent = result.throughput_bits or 0.0
    planned = told(result.planned_energy_j, result.planned_cost_j, result.planned_missed)
    each = ", each period from the backlog that it in fact had" * result.has_queues
    facts = told(result.energy_j, result.cost_j, result.missed)
    return [
        ("Planned", f"{quantity(bits, 'bit')} offloaded, {planned}{each}"),
        ("In fact", f"{quantity(sent, 'bit')} get through ({percent(sent / bits)}), {facts}"),
    ]


def _spent(result: Result) -> float:
    """In the periods that the bounds are for."""
    return result.bounded_cost_j or result.cost_j or result.energy_j or 0.0


def _planned(result: Result) -> float | None:
    """The same as it was planned, if that is known."""
    is_whole = result.bounded_periods in (None, result.periods)
    return (result.planned_cost_j or result.planned_energy_j) if is_whole else None


def is_felt(result: Result) -> bool:
    """Whether interference may be what has left a gap wide, or the floor unmet."""
    if result.plan != "ignore":  # a plan may have silenced cells to keep the noise down
        return 0 < (result.channels or 0) < result.stations
    if not result.max_rise_db:
        return False
    is_dearer = (planned := _planned(result)) and is_wide(gap_between(_spent(result), planned))
    return bool(is_dearer) or result.max_rise_db > _FAINT_DB or result.status == "floor_not_met"


def has_a_wide_gap_of_its_own(result: Result) -> bool:
    """One that interference does not explain."""
    if not is_felt(result):
        return is_wide(result.gap)
    if planned := _planned(result):
        return is_wide(gap_between(planned, result.lower_bound_j))
    return bool(result.level_bound_j) and is_wide(gap_between(_spent(result), result.level_bound_j))


def gap_notes(result: Result, verb: str) -> list[tuple[str, str]]:
    """What follows the proven gap. The result's costs are those above its `base_cost_j`."""
    rows, spent, level = [], _spent(result), result.level_bound_j
    if is_felt(result) and result.gap is not None and is_wide(result.gap):
        # Each pair differs only in whether the cells hear one another.
        noisy, quiet = (
            (spent, _planned(result)) if result.plan == "ignore" else (level, result.lower_bound_j)
        )
        is_shown = noisy and quiet and is_wide(gap_between(noisy, quiet))
        cause = "interference widens this gap" if is_shown else "interference may widen this gap"
        if is_shown and not has_a_wide_gap_of_its_own(result):
            cause = "the gap is wide because of interference"
        why = "the bound is that of cells that do not hear one another"
        rows.append(("", f"{cause}: {why}, and may be far below the optimum"))
    if level and level > (result.lower_bound_j or 0.0) and is_felt(result):  # else it adds nothing
        above = percent(gap_between(spent, level) or 0.0, 2, at_most=True)
        base = result.base_cost_j or 0.0
        text = (
            f"{quantity(level + base, 'J')}: no allocation that leaves every cell's noise as it is "
            f"here can {verb} less, and this one is within {above} of that"
            f"{', both without the base' * bool(base)}. It tells how well the parties negotiated, "
            "and proves nothing of the optimum"
        )
        rows.append(("Level bound", text))
    return rows


def advice_on_noise(result: Result) -> str | None:
    """If it is felt."""
    if result.plan == "ignore":
        return (
            'to plan for the interference, use --method bidding with interference.plan = "priced"'
        )
    if result.status == "floor_not_met":
        return (
            "the cells carry less while they hear one another: give them more channels, or lower "
            "task.min_throughput_bits"
        )
    return None
