"""What the summary says under a price on time, and under [queues]."""

import math
import shlex
from collections import defaultdict

import numpy as np

from greenmec.launcher.folder.stored_run import Network
from greenmec.offloading.basics.wording import counted, less_or_more, percent, printable, quantity
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.results.result import Result

Rows = list[tuple[str, str]]
_NEAR_THE_TARGET = 0.15
_BARS, _MOST_BARS = "▁▂▃▄▅▆▇█", 24
_BUDGET = "power_budget_w"
_GROWING = (
    "the backlog is still growing, so the energy and delay above leave out work that is piling "
    "up. If the network is overloaded, lower the arrivals, add band, servers or power, or set "
    "queues.limit_bits or expire_s. A short run may merely be filling up to the level that "
    "queues.v or target_delay_s implies: more periods tell which it is"
)


def _s(seconds: float | None) -> str:
    return quantity(seconds or 0.0, "s", 3)


def _bits(bits: float | None) -> str:
    return quantity(bits or 0.0, "bit")


def delay_rows(result: Result) -> Rows:
    if not result.completed:
        return [("Delay", "none to tell of, as no task is done")] * (result.completed == 0)
    text = f"{_s(result.mean_delay_s)} on average, and {_s(result.p95_delay_s)} at the 95th "
    text += f"percentile, of the {counted(result.completed, 'task')} done"
    if result.backlog_bits or result.dropped_bits:
        text += "; those that wait or were dropped do not count"
    if not result.delays:
        return [("Delay", text)]
    seconds, tasks = np.array(result.delays).T
    median = seconds[np.searchsorted(tasks.cumsum(), tasks.sum() / 2)]
    spread = f"from {_s(seconds[0])} to {_s(seconds[-1])}, and half within {_s(median)}"
    return [("Delay", text), ("", spread)]


def queue_rows(result: Result, network: Network | None) -> Rows:
    """They take the place of those on cost, bounds and deadlines."""
    parts = {"offloaded": result.throughput_bits, "computed": result.local_bits}
    parts |= {"dropped": result.dropped_bits, "left": result.backlog_bits}
    come = f"{_bits(result.arrived_bits)} arrived"
    if result.periods is None:
        come = f"{_bits(sum(bits or 0.0 for bits in parts.values()))} waited or arrived"
    rows = [("Bits", f"{come} = " + " + ".join(f"{_bits(n)} {how}" for how, n in parts.items()))]
    if result.missed:
        why = "for want of room (queues.limit_bits) or of time (queues.expire_s)"
        rows.append(("Dropped", f"{counted(result.missed, 'task')}, {why}"))
    rows += delay_rows(result)
    world = network.world if network and result.periods else None
    if isinstance(world, Timeline):
        rows += _target_rows(result, world) + _budget_rows(result, world)
    elif result.periods:  # no scenario tells of any budget
        rows.append(("Power", _most_power(result)))
    return rows + _backlog_rows(result) + _gap_rows(result)


def _target_rows(result: Result, world: Timeline) -> Rows:
    queues, mean_s = world.settings.queues, result.mean_delay_s
    if not queues or queues.v is not None or mean_s is None:
        return []
    target_s = queues.target_s(world.schedule.interval_s)
    text = f"a mean delay of {_s(target_s)} (queues.target_delay_s) is "
    if abs(mean_s / target_s - 1) <= _NEAR_THE_TARGET:
        so_far = ", but only by the tasks done so far" * bool(result.backlog_grows)
        return [("Target", f"{text}met to {_NEAR_THE_TARGET:.0%}{so_far}")]
    why = "the run may be too short to settle, or the load or a budget may not allow it"
    if mean_s < target_s:
        why = "the run may be too short to settle, or longer waits may save no energy"
    off = f"not met to {_NEAR_THE_TARGET:.0%}, as the mean is {less_or_more(mean_s, target_s, 1)}"
    return [("Target", f"{text}{off}: {why}")]


def _most_power(result: Result) -> str:
    return f"the greatest mean power of a phone is {quantity(result.max_power_w or 0.0, 'W', 3)}"


def _budget_rows(result: Result, world: Timeline) -> Rows:
    most = _most_power(result)
    if (changes := world.trajectory.devices) and _BUDGET in changes.specs:
        return [("Budget", f"{most}; the budgets change in the run, so allocation.csv must tell")]
    budgets = np.nan_to_num(world.ues.specs.get(_BUDGET, [math.inf]), nan=math.inf, posinf=math.inf)
    if budgets.min() == math.inf:
        return []
    watts, whose, budget_w = result.max_power_w or 0.0, "the phone that uses most", budgets.min()
    if budget_w < budgets.max():
        if len(result.by_period) != result.periods:
            return [("Budget", f"{most}; to hold each against its own takes every period's rows")]
        joules = defaultdict[str, float](float)
        for row in (row for period in result.by_period for row in period.allocation):
            joules[row.ue] += vars(row)["energy_j"]
        means = np.array([joules[ue] for ue in world.ues.ids]) / len(result.by_period)
        ue = int((means / budgets).argmax())
        watts, budget_w = means[ue] / world.schedule.interval_s, budgets[ue]
        whose = f"UE {printable(world.ues.ids[ue])}, which uses most of its own,"
    used = f"{whose} has a mean of {quantity(watts, 'W', 3)} against {quantity(budget_w, 'W', 3)}"
    if watts <= budget_w:
        return [("Budget", f"kept: {used}")]
    later = "a budget holds only in the long run, so run more periods"
    later = "it is not kept while the backlog grows" if result.backlog_grows else later
    return [("Budget", f"exceeded by {percent(watts / budget_w - 1)}: {used}; {later}")]


def _backlog_rows(result: Result) -> Rows:
    if not result.backlog_course:
        return []
    text = f"{_bits(result.mean_backlog_bits)} on average, {_bits(result.backlog_bits)} at the end"
    course = np.array(result.backlog_course)[:, 1]
    means = np.array([part.mean() for part in np.array_split(course, min(len(course), _MOST_BARS))])
    if len(means) > 1 and means.any():
        bars = "".join(_BARS[round(7 * share)] for share in means / means.max())
        text += f"; over time {bars} (0 to {quantity(means.max(), 'bit', 3)})"
    return [("Backlog", text), *[("Warning", _GROWING)] * bool(result.backlog_grows)]


def _gap_rows(result: Result) -> Rows:
    folder = shlex.quote(str(result.folder)) if result.folder else "RUN"
    rows = [("Bound", f"greenmec bound {folder} gives a bound on the whole run's energy")]
    if result.gap is None:
        return rows
    whose = "the periods' own costs" if result.periods else "this period's cost"
    if result.bounded_periods not in (None, result.periods):
        whose = (
            f"the own costs of the {counted(result.bounded_periods or 0, 'period')} with a bound"
        )
    text = f"at most {percent(result.gap, 2, at_most=True)} in {whose} (drift-plus-penalty)"
    text += ", against cells that do not hear one another" * bool(result.plan)
    text += ", with the parties that took part" * bool(result.absences or result.absent)
    return [("Proven gap", f"{text}; that proves nothing of the energy"), *rows]
