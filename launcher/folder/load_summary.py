"""What the summary says under [compute] of the room that is left, and of what more would save."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from greenmec.launcher.folder.stored_run import Network
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.basics.wording import counted, percent, printable
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.needs import load_of
from greenmec.offloading.model.problem import Problem, Solution
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.step import PeriodState
from greenmec.offloading.periods.timeline import beside
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import with_tables
from greenmec.offloading.solvers.upgrades import Served

_FEWEST_SAMPLES, _MOST_SAMPLES, _PERIODS_A_SAMPLE = 8, 40, 50
_MOST_UES = 2000  # to settle again; of several periods, down to a quarter of that in each
_LIVE_ROWS, _ROWS_A_PERIOD = 1_000_000, 100  # to retrace a live day would take an hour
_GOLDEN = 0.618
_OTHER_SCENARIO = "the scenario's files have changed"


def load_rows(result: Result, network: Network | None) -> list[tuple[str, str]]:
    try:
        if result.has_queues:
            raise InputError("bits may wait under [queues]")
        if network is None:
            raise InputError("that takes the scenario")
        return _worked_out(result, network)
    except InputError as why:
        if not result.air_load:
            return [("Load", "none, since nothing is offloaded")]
        air, server = percent(result.air_load), percent(result.server_load or 0.0)
        filled = f"the allocation fills {air} of the air and {server} of the servers"
        return [("Load", f"{filled}; how much of them it needs is not known, as {why}")]


def _worked_out(result: Result, network: Network) -> list[tuple[str, str]]:
    if result.periods and result.folder and not result.by_period:
        result = with_tables(result, FolderStorage(result.folder))
    sample, busiest, seen = _sampled(result)
    if not busiest:
        raise InputError("no period at hand has an allocation of its own, by all parties")
    chosen = {one.period or 1: (before, one) for before, one in [*sample, busiest]}
    in_sample = {one.period for _, one in sample if one.status != "floor_not_met"}
    if is_blind := result.plan == "ignore" and result.max_rise_db:  # no cost to compare with
        in_sample.clear()
    upgrade, load = _Upgrade(_MOST_UES // min(max(len(sample), 1), 4)), ""
    for period, inputs in beside(network.world, (chosen[at][1] for at in sorted(chosen))):
        if before := chosen[period.period or 1][0]:
            inputs = PeriodState().after(before).facing(inputs)
        served = _served(network.settings, inputs.layout, period)
        if period is busiest[1]:
            load = _load(served, period, inputs.layout.stations.ids)
        if period.period in in_sample and served.problem.servers.server_hz.any():
            upgrade.add(served, period)
    if (result.periods or 1) > 1:
        among = "" if seen == result.periods else f" of {seen:,} that were looked at"
        load = f"in period {busiest[1].period:,}, the busiest{among}, {load}"
    said = upgrade.in_words(result) if upgrade.cost_j > 0 else ""
    said = "not estimated, since the plan ignores the interference" if is_blind else said
    return [("Load", load), *[("Upgrade", said)] * bool(said)]


class _Upgrade:
    """The savings of some periods, against their cost above the base."""

    def __init__(self, most_ues: int) -> None:
        self._most_ues, self._savings = most_ues, np.zeros((2, 2))
        self.cost_j, self._a_cell_j, self._periods = 0.0, 0.0, 0
        self._has_servers = self._is_partial = False

    def add(self, served: Served, period: Result) -> None:
        cells, upkeep = served.patches(self._most_ues), served.problem.upkeep
        self._savings += served.savings(cells)
        self.cost_j += (period.cost_j or 0.0) - (period.base_cost_j or 0.0)
        self._periods += 1
        self._has_servers |= _has_finite_servers(served.problem)
        self._is_partial |= not cells[served.cell].all()
        if upkeep and (paid := upkeep.opening_cost[np.unique(served.cell[served.bits > 0])]).any():
            self._a_cell_j += float(paid[paid > 0].mean())

    def in_words(self, result: Result) -> str:
        whole = " of the cost" + " above the base" * bool(result.base_cost_j)
        band, speed = (
            _about(joules / self.cost_j) + what + " with fewer misses" * bool(misses > 0)
            for (joules, misses), what in zip(self._savings, (whole, ""), strict=True)
        )
        text = f"a tenth more band would save {band}"
        if self._has_servers:
            text += f", and a tenth more server speed {speed}"
        else:
            text += "; the servers are infinitely fast"
        if self._a_cell_j:
            further = percent(self._a_cell_j / self.cost_j)  # less what its UEs then pay
            text = f"with the same cells awake, {text}; each cell that could then sleep would save "
            text += f"up to {further} more, and only a run tells how many can"
        notes = {
            f"from {self._periods:,} of the periods": self._periods < (result.periods or 1),
            "from some of the cells": self._is_partial,
            "at this run's interference": result.max_rise_db,
        }
        said = "; ".join(note for note, holds in notes.items() if holds)
        return f"{text} ({said})" if said else text


def _about(share: float) -> str:
    return f"about {share:.1%}" if share >= 1e-3 else "under 0.1%"


_Period = tuple[Result | None, Result]  # with the one before it, if that is at hand


def _sampled(result: Result) -> tuple[list[_Period], _Period | None, int]:
    """Some periods from all over the run, the one with the most to offload, and of how many."""
    reach = _LIVE_ROWS // (result.ues + _ROWS_A_PERIOD) + 1 if result.is_live else np.inf
    every = result.by_period or [result]
    count = int(min(len(every), reach))
    samples = min(max(count // _PERIODS_A_SAMPLE, _FEWEST_SAMPLES), _MOST_SAMPLES)
    # Unevenly, so as not to keep step with a load that comes and goes.
    due = [int((k + (k + 1) * _GOLDEN % 1) * count / samples) for k in range(samples)]
    due = list(range(count)) if count <= samples else due
    sample: list[_Period] = []
    busiest, seen = None, 0
    for place, period in _usable(takewhile(lambda one: (one.period or 1) <= reach, every)):
        seen += 1
        if not busiest or _work(period[1]) > _work(busiest[1]):
            busiest = period
        if due and place >= due[0]:
            sample.append(period)
            due = [later for later in due if later > place]
    return sample, busiest, seen


def _usable(periods: Iterator[Result]) -> Iterator[tuple[int, _Period]]:
    before = None
    for place, period in enumerate(periods):
        is_own = not (period.is_unsolved or period.absent or period.estimated or period.age)
        if is_own and any(row.sbs for row in period.allocation):
            yield place, (before, period)
        before = period


def _work(period: Result) -> tuple[int, float]:
    return period.no_offloading_missed or 0, period.no_offloading_j or 0.0


def _served(settings: Shared, layout: Layout, period: Result) -> Served:
    number = {sbs: row for row, sbs in enumerate(layout.stations.ids)}
    rows = [vars(row) for row in period.allocation if row.sbs]
    if [row["ue"] for row in rows] != layout.ues.ids:
        raise InputError(_OTHER_SCENARIO)
    problem, pairs = Problem.of(settings, layout), layout.links.pairs
    wanted = (np.arange(len(rows)) << 32) | [number.get(row["sbs"], len(number)) for row in rows]
    link = pairs.searchsorted(wanted).clip(max=len(pairs) - 1)
    keys = "time_s", "power_w", "offloaded_bits", "missed", "air_share", "server_share"
    time, power, bits, missed, *shares = np.array([[r[key] for r in rows] for key in keys], float)
    solution = Solution(link, time, power, *shares)
    rise = 1 + (problem.caused(solution) if problem.hearing else np.zeros(problem.stations))
    sent = problem.at(rise).sent(solution)
    ours = problem.account(solution, bits).bill.server_load, *(() if problem.hearing else sent)
    theirs = period.server_load or 0.0, *(() if problem.hearing else bits)
    if (pairs[link] != wanted).any() or not np.allclose(ours, theirs, rtol=1e-4):
        raise InputError(_OTHER_SCENARIO)
    return Served(problem, link, bits * (1 - missed), rise, problem.cost(solution, bits))


def _has_finite_servers(problem: Problem) -> bool:
    speed = problem.servers.server_hz
    return bool(((speed > 0) & (speed < np.inf)).any())


def _load(served: Served, period: Result, stations: list[str]) -> str:
    problem, missed = served.problem, period.missed or 0
    bits = problem.least_bits * (problem.is_late_alone & (served.bits > 0))
    subject = "the deadlines that are met need" if missed else "the deadlines need"
    if not bits.any():
        if missed:
            return "no task that needs a cell is on time, so there is no room to tell of"
        none = "none is needed, as every phone would be on time by itself"
        bits, subject = served.bits, f"{none}; what they offload takes"
        if not bits.any():
            return none
    serving = np.flatnonzero(problem.servers.server_hz > 0)
    needs = served.needs(bits)[serving]
    (air, _, server), full = needs.mean(axis=0), load_of(needs)
    servers = f" and {percent(server)} of the servers" * _has_finite_servers(problem)
    text = f"{subject} {percent(air)} of the air{servers} at full power"
    if len(serving) > 1:
        fullest = printable(stations[serving[full.argmax()]])
        text += (
            f", as a mean of {counted(len(serving), 'cell')}; "
            f"the fullest, SBS {fullest}, is then {percent(full.max())} full"
        )
    elif servers:
        text += f"; the cell is then {percent(full[0])} full"
    left_out = [counted(missed, "missed task")] * bool(missed)
    left_out += ["the floor"] * bool(problem.floor_bits and bits is not served.bits)
    return f"{text}; this leaves out {' and '.join(left_out)}" if left_out else text
