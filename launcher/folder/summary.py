"""A result in plain words."""

import shlex
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from greenmec.inputs.scenario.own_code import file_named_in
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder import delay_summary, load_summary, network_summary, noise_summary
from greenmec.launcher.folder.run_folder import resume_command
from greenmec.launcher.folder.status import last_closed
from greenmec.launcher.folder.stored_run import Network, StoredRun
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import (
    counted,
    duration,
    less_or_more,
    listed,
    percent,
    quantity,
)
from greenmec.offloading.model import costs
from greenmec.offloading.model.parameters import departures
from greenmec.offloading.results.assignments import TimedAssignment
from greenmec.offloading.results.result import ALLOCATION, Assignment, Result
from greenmec.offloading.results.totals import has_a_false_bound, is_wide
from greenmec.protocol.messages.common import CLOSING, SETUP

_HEADLINES = {
    "converged": "converged",
    "not_converged": "not converged",
    "floor_not_met": "floor not met (the floor is the least that all phones must offload together)",
    "late": "late (closed by the clock with no allocation)",
    "infeasible": "infeasible (no allocation offloads the required total, called the floor)",
    "agent_lost": "agent lost",
}
_NAMED = 5
_MANY_LATE = 0.05
TIES_TO_THE_LAST_PERIOD = frozenset({"handover_j", "wake_j"})


Source = Scenario | Network | Path | None  # of a result; a path is its run folder


def summary_rows(result: Result, source: Source = None) -> list[tuple[str, str]]:
    """Only the `source`, by default the result's folder, tells whether handovers and waking have a
    cost, and how much of the network is needed."""
    converged = result.status == "converged"
    status = [_HEADLINES[result.status], "" if converged else result.reason]
    rows = [("Status", ": ".join(filter(None, status)))]
    if result.periods is not None:
        handovers = counted(result.handovers or 0, "handover")
        rows.append(
            ("Periods", f"{result.periods:,}, with {handovers}; the figures are their totals")
        )
    if result.late is not None:
        rows += _live_rows(result)
    if result.unlinked:
        where = " to a party that took part" if result.absences or result.absent else ""
        tasks = counted(result.unlinked, "task")
        text = f"for {tasks}{where}, computed locally"
        if result.has_queues:
            text = f"{counted(result.unlinked, 'time')}, a phone with a backlog had none{where}"
        rows.append(("No link", text))
    if result.energy_j is not None:
        network, priced = _behind(result, source)
        rows += _energy_rows(result, result.energy_j)
        if result.has_queues:
            rows += delay_summary.queue_rows(result, network)
        else:
            rows += _allocation_rows(result, priced) + delay_summary.delay_rows(result)
        rows += load_summary.load_rows(result, network) if result.has_compute else []
        if result.network_energy_j is not None:
            rows += network_summary.network_rows(result, network)
    rows += noise_summary.noise_rows(result)
    if result.iterations:
        rows.append(("Iterations", f"{result.iterations:,}" + _duration(result)))
    if result.messages:
        rows.append(("Messages", _traffic(result)))
    if converged and result.reason:
        rows.append(("Cause", result.reason))
    if advice := _advice(network_summary.above_the_base(result)):
        rows.append(("Advice", advice))
    return rows


def summary(result: Result, source: Source = None, *, go_on: str | None = None) -> str:
    """`go_on` says how to go on after a lost agent, if the run was not on this machine."""
    rows = summary_rows(result, source)
    if result.status == "agent_lost" and result.folder:
        go_on = go_on or resume_command(result.folder)
        advice = advice_after_a_loss(go_on)
        if file_named_in(result.method):
            advice = f"after a change to {result.method}, start a new run; otherwise {advice}"
        if last_closed(result.folder):
            stop = f"greenmec stop {shlex.quote(str(result.folder))}"
            advice += f". To end it with the totals so far: {stop}"
        rows.append(("Advice", advice))
    has_misses = result.missed and not result.has_queues
    if has_misses and result.folder and (result.is_live or not result.is_unsolved):
        command = f"greenmec report {shlex.quote(str(result.folder))}"
        rows.append(("Report", f"{command} shows what each miss and each cell lacks"))
    if result.folder:
        rows.append(("Run folder", str(result.folder)))
    return "\n".join(f"{label:<12}{text}" for label, text in rows)


def advice_after_a_loss(go_on: str) -> str:
    return f"mend the cause, then go on from the last checkpoint: {go_on}"


def _duration(result: Result) -> str:
    return f" in {duration(result.solve_s)}" if result.solve_s > 0 else ""


def _behind(result: Result, source: Source) -> tuple[Network | None, set[str] | None]:
    """The network, if it matters, and those keys with a cost that tie this period to the last.

    Either is None if nothing tells, as for a coordinator on its own: it never learns the devices.
    """
    if not result.has_compute:
        return None, set()
    found = result.folder if source is None else source
    keys = set(TIES_TO_THE_LAST_PERIOD if _follows_a_period(result) else ())
    if isinstance(found, Network):
        specs = found.world.ues.specs | found.world.stations.specs
        return found, keys.intersection(departures(found.settings, specs))
    with suppress(InputError), warnings.catch_warnings(action="ignore"):  # the run has given them
        if scenario := StoredRun(found).scenario if isinstance(found, Path) else found:
            return Network.of(scenario), keys.intersection(scenario.departures())
    return None, None if keys else keys


def _against(joules: float, local: float | None, whose: str = "") -> str:
    spent = quantity(joules, "J") + whose
    if not local:
        return spent
    if change := less_or_more(joules, local):
        return f"{spent}, {change} than the {quantity(local, 'J')} of no offloading"
    return f"{spent}, the same as with no offloading"


def _energy_rows(result: Result, phones_j: float) -> list[tuple[str, str]]:
    compares = not result.has_queues  # there, no offloading would have led to other backlogs
    if result.network_energy_j is None:
        local = result.no_offloading_j if compares else None
        return [
            ("Energy", _against(phones_j, local, " for the phones")),
            ("", "an [infrastructure] table would add that of cells and servers"),
        ]
    spent, alone = network_summary.in_all(result)
    rows = [("Energy", _against(spent, alone * compares, " in all"))]
    for whose, (spent, alone) in network_summary.parts_of(result).items():
        none = ", and none with no offloading" * bool(compares and spent and not alone)
        rows.append(("", f"{whose}: {_against(spent, alone * compares)}{none}"))
    return rows


def _allocation_rows(result: Result, priced: set[str] | None) -> list[tuple[str, str]]:
    rows, verb = [], "use"
    if result.cost_j is not None:
        cost, verb = _against(result.cost_j, result.no_offloading_cost_j), "cost"
        terms = [term for term in costs.TERMS if not term.key or term.key in result.cost_terms]
        prices_handovers = "handover_j" in (priced or ())
        *others, last = (one.name for one in terms if prices_handovers or one.name != "handovers")
        named = f"{', '.join(others)} and {last}" if others else last
        penalties = "" if priced is None else f" for {named}"
        time = " and the price on time" * (result.completed is not None)
        rows.append(("Cost", f"{cost} (weighted energy{time}, plus any penalties{penalties})"))
        for term in (term for term in terms if term.key):
            added = result.cost_terms[term.key or ""]
            side = f"{quantity(abs(added), 'J')} {'more' if added > 0 else 'less'}"
            rows.append(("", f"{term.name}: {side} than with no offloading"))
    rows += _gap_rows(result, verb, priced)
    senders = sum(row.offloaded_bits > 0 for row in result.allocation)
    sent = quantity(result.throughput_bits or 0.0, "bit")
    phones = counted(result.ues, "phone")
    by = (
        f"{senders:,} of {phones} (UEs)"
        if result.periods is None
        else f"up to {phones} (UEs) a period"
    )
    rows.append(("Offloaded", f"{sent}, {'by' if result.periods is None else 'with'} {by}"))
    if result.has_compute:
        rows.append(("Missed", _missed(result)))
    return rows


def _gap_rows(result: Result, verb: str, priced: set[str] | None) -> list[tuple[str, str]]:
    proves_nothing = result.status == "floor_not_met" or result.late == (result.periods or 1)
    if result.bounded_periods == 0:
        return [("Proven gap", "none, since no period has a bound")] if result.periods else []
    if result.lower_bound_j is None or (proves_nothing and not result.bounded_periods):
        return []
    bound = f"no allocation can {verb} less than {quantity(result.lower_bound_j, 'J')}"
    gap = "unknown"
    if result.gap is not None:
        gap = f"at most {percent(result.gap, 2, at_most=True)} above the optimum"
    if result.bounded_periods and result.bounded_periods != result.periods:
        spent = quantity(result.bounded_cost_j or 0.0, "J")
        gap += f" in the {result.bounded_periods:,} of {result.periods:,} periods with a bound"
        bound += f" in those, against their {spent}"
    if priced:  # other cells, other handovers and wakes
        cells = "cells" if "handover_j" in priced else "cells awake"
        bound = f"if each period starts from this run's {cells} in the one before, {bound}"
    elif priced is None:
        bound = f"period by period, {bound}"
    if result.absences or result.absent:
        bound = f"with the parties that took part, {bound}"
    notes = noise_summary.gap_notes(network_summary.above_the_base(result), verb)
    return [("Proven gap", f"{gap} ({bound})"), *network_summary.gap_rows(result), *notes]


def _traffic(result: Result) -> str:
    setup, closing = (
        result.traffic[step].messages if step in result.traffic else 0 for step in (SETUP, CLOSING)
    )
    size = quantity(result.bytes, "B")
    if result.dense_bytes != result.bytes:
        size += f", or {quantity(result.dense_bytes, 'B')} dense"
    is_cut = result.statuses.keys() - {"converged"}
    cut = "; trace stats also counts those of negotiations that were cut" if is_cut else ""
    return (
        f"{result.messages:,} with {size} "
        f"({result.messages - setup - closing:,} in the method's steps, "
        f"{setup:,} to set up, {closing:,} to close){cut}"
    )


def _advice(result: Result) -> str | None:
    if result.energy_j is None:
        return None
    if result.status == "infeasible":
        return "every period must meet the floor by itself: lower task.min_throughput_bits"
    if result.late is not None and (advice := _advice_on_lateness(result)):
        return advice
    if has_a_false_bound(result):
        return (
            "the allocation is feasible, but may be far from the best, as an agent has sent a "
            "wrong figure; greenmec trace replay shows whether one has run other code"
        )
    if noise_summary.is_felt(result):  # what follows holds for cells that do not hear one another
        return noise_summary.advice_on_noise(result)
    is_priced = result.method in ("pricing", "bidding") and not result.has_queues
    if is_priced and result.status == "converged" and is_wide(result.gap):
        if result.has_compute:  # where pricing may refuse
            return _advice_on_a_wide_cost(result)
        other = "; --method pricing searches further" if result.method == "bidding" else ""
        return (
            "the bound may be at fault, and not the answer, as it is loose where few phones share "
            "a cell; algorithm.subset_links at or above the number of links tightens it, and "
            f"greenmec compare --methods {result.method},optimal tells which it is{other}"
        )
    if result.method != "admm":
        return None
    if result.status == "floor_not_met":
        return (
            "the paper's rule (53) never raises a power to meet the floor; algorithm.settle = true "
            "does, and --method pricing also chooses the cells for it"
        )
    if is_wide(result.gap):
        return "the proven gap is wide; --method pricing usually ends closer to the optimum"
    if result.status == "not_converged":
        return "raise algorithm.max_iterations, or let algorithm.rho_growth exceed 1"
    return None


def _follows_a_period(result: Result) -> bool:
    return max(result.periods or 0, result.period or 0) > 1


def _advice_on_a_wide_cost(result: Result) -> str:
    compare = (
        f"on a small network, greenmec compare --methods {result.method},optimal tells whether "
        "the bound or the answer is at fault"
    )
    if result.reason:  # which names the remedy
        return compare
    key = "periods" if _follows_a_period(result) else "algorithm"
    return (
        f"the search stops within {key}.target_gap, so lower that if it is wide. A scenario of "
        'format 3 or older may stop far above it, unless it sets algorithm.search = "rewards"; '
        f"{compare}"
    )


def misses_in(allocation: Iterable[Assignment]) -> list[TimedAssignment]:
    """Of deadlines, and so not the drops of [queues]."""
    return [row for row in allocation if type(row) is TimedAssignment and row.missed]


def _missed(result: Result) -> str:
    count, alone = result.missed or 0, result.no_offloading_missed or 0
    text = counted(count, "deadline") if count else "no deadline"
    text += f", against {alone:,} with no offloading" if alone else ""
    if not count:
        return text
    period, ues = _first_misses(result)
    if ues:
        where = "" if period is result else f"in period {period.period:,}, "
        text += f": {where}{'UE' if len(ues) == 1 else 'UEs'} {listed(ues, _NAMED)}"
    if count > min(len(ues), _NAMED) and (result.is_live or not result.is_unsolved):
        if result.status == "infeasible":  # such a period has misses, but no rows
            return f"{text} (the report lists them)"
        table = ALLOCATION if result.folder else "the allocation"
        lacking = ["the coordinator's outages"] * bool(result.outage_periods)
        if result.is_live and len(result.by_period) < (result.periods or 0):
            lacking.append("the periods that are no longer kept")
        if result.late and result.format < 4:
            lacking.append("late periods")
        but = f", but for {' and '.join(lacking)}" if lacking else ""
        text += f" ({table} has {'the rest' if ues else 'them'}{but})"
    return text


def _first_misses(result: Result) -> tuple[Result, list[str]]:
    with suppress(InputError):  # the totals are worth showing also if the tables are gone
        for period in result.by_period or [result]:
            if rows := misses_in(period.allocation):
                return period, [row.ue for row in rows]
    return result, []


def _live_rows(result: Result) -> list[tuple[str, str]]:
    def share(count: int) -> str:
        periods = result.periods or 0
        return f"{count:,} of {counted(periods, 'period')}" + (
            f" ({percent(count / periods)})" if count else ""
        )

    def by_agent(counts: dict[str, int]) -> str:
        return listed([f"{name} in {counted(count, 'period')}" for name, count in counts.items()])

    found = [("Late", share(result.late or 0))]
    if result.held:
        found.append(("Held", f"{share(result.held)} used the shares of an earlier period"))
    found.append(("Absent", by_agent(result.absences) or "nobody"))
    if result.slow_periods:
        found.append(("Slow", by_agent(result.slow_periods)))
    if estimated := result.estimated_periods:
        guess = "an MVNO's tasks were not known in time, and count as it last told them"
        if result.has_queues:
            guess = guess.replace("count as it last told them", "any arrivals count once known")
        if result.base_cost_j is not None:
            guess = guess.replace("tasks", "tasks or an InP's values")
        found.append(("Estimated", f"in {counted(estimated, 'period')}, {guess}"))
    return [*found, ("Checked", result.checked)] if result.checked else found


def _advice_on_lateness(result: Result) -> str | None:
    """For periods that no one agent's absence explains, or a wide gap that the clock has left."""
    explained, many = max(result.absences.values(), default=0), _MANY_LATE * (result.periods or 0)
    is_often_late = (result.late or 0) - explained > max(many, 1)
    is_often_held = result.held - explained > max(many, 1)
    is_cut = result.statuses.get("not_converged", 0) > result.held or not result.statuses
    is_far = noise_summary.has_a_wide_gap_of_its_own(result)
    is_hurried = result.status in ("late", "not_converged") and is_cut and is_far
    remedy = "raise periods.interval_s, or set topology.links_per_ue to give the agents less to do"
    if is_often_held and not (is_often_late and (result.late or 0) > result.held):
        is_tight = bool(result.asleep and result.missed) and not result.has_queues
        risk = ", and where cells sleep, old shares have little room for a fade" * is_tight
        return f"negotiations outlast their periods{risk}; for newer shares and a bound, {remedy}"
    if (
        is_often_late
        or (is_hurried and not result.absences)
        or result.late == result.periods != explained
    ):
        return f"the periods may be too short for this network on these hosts: {remedy}"
    return None
