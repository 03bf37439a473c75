"""A function of the user's as a baseline: what it is shown, and how its answer is read."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from greenmec.agents.loading.faults import note_own_line
from greenmec.analysis import baselines
from greenmec.analysis.baselines.problem import Answer, Problem, Solution, settle
from greenmec.analysis.baselines.worker import Timed
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, blaming
from greenmec.offloading.basics.limits import refuse_above
from greenmec.offloading.model.layout import Layout, Links, Sites
from greenmec.offloading.model.parameters import Devices, Servers
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import PeriodInputs
from greenmec.offloading.results.result import Result

LOCAL = -1
MOST_PAIRS = 50_000_000


class Network:
    """One period: the UEs that have a task, all SBSs, and the links. A policy may change it."""

    def __init__(self, settings: Shared, layout: Layout, period: int, rows: Ints) -> None:
        self.radio, self.task, self.seed = settings.radio, settings.task, settings.seed
        self.period, self.rows = period, rows.copy()  # each UE's place among those of all periods
        self.ues, self.stations = _copy(layout.ues), _copy(layout.stations)
        self.bits = layout.bits.copy()
        self.links: Links = layout.links.take(np.arange(len(layout.links)))
        self._settings, self._layout = settings, layout

    @cached_property
    def devices(self) -> Devices:
        """A vector for each of a UE's keys in [compute]; without that table, the paper's values."""
        layout = self._layout
        return Devices.of(self._settings, layout.ues.specs, layout.bits).take(
            np.arange(len(layout.ues))
        )

    @cached_property
    def servers(self) -> Servers:
        stations = self._layout.stations
        servers = Servers.filled(self._settings, stations.specs, len(stations))
        return servers.take(np.arange(len(stations)))

    @cached_property
    def last_cells(self) -> Ints:
        """The SBS that each UE sent to in the last period, or `LOCAL`."""
        return self._layout.last_sbs()

    @cached_property
    def gains(self) -> Floats:
        """UEs × SBSs, linear, with 0 for no link."""
        shape = len(self.ues), len(self.stations)
        refuse_above(MOST_PAIRS, shape[0] * shape[1], "pairs of UE and SBS", "use network.links")
        gains = np.zeros(shape)
        gains[self.links.ue, self.links.sbs] = self.links.gain
        return gains


Policy = Callable[[Network], Any]


def _copy(sites: Sites) -> Sites:
    return sites.take(np.arange(len(sites)))


def cells_in(answer: Any, layout: Layout) -> Ints:
    """Each UE's SBS or `LOCAL`, from a policy's numbers or ids."""
    ues, stations = layout.ues.ids, layout.stations.ids
    given = np.asarray(answer, dtype=object)
    if given.shape != (len(ues),):
        what = f"shape {given.shape}" if given.ndim else f"{answer!r:.60}"
        raise InputError(f"it must return one SBS for each of {len(ues):,} UEs, and not {what}")
    cell_of: dict[Any, int] = {None: LOCAL} | {n: n for n in range(LOCAL, len(stations))}
    cell_of |= {name: n for n, name in enumerate(stations)}
    for ue, value in zip(ues, given, strict=True):
        is_scalar = isinstance(value, str | int | float | np.number | None)
        if not is_scalar or isinstance(value, bool) or value not in cell_of:
            raise InputError(
                f"it gives UE {ue} {value!r:.60}, which is no SBS's id, no number from 0 to "
                f"{len(stations) - 1}, and not {LOCAL} or None for staying local"
            )
    return np.array([cell_of[value] for value in given], np.int64)


def settled(problem: Problem, cells: Ints) -> tuple[Solution, Bools]:
    """The best times and powers, and which UEs are served: those with a link to their cell.

    Under [compute], a cell that cannot hold all who are sent to it turns some away.
    """
    link, served = problem.strongest(), np.zeros(len(cells), bool)
    chosen = np.flatnonzero(problem.sbs == cells[problem.ue])
    link[problem.ue[chosen]], served[problem.ue[chosen]] = chosen, True
    return settle(problem, link, served).solution, served


def solve_with_policy(name: str, policy: Policy, scenario: Scenario) -> Result:
    settings = scenario.shared()

    def ask(problem: Problem, inputs: PeriodInputs) -> Timed:
        layout, period = inputs.layout, inputs.period
        network, began = Network(settings, layout, period, inputs.rows), time.perf_counter()
        try:
            answer = policy(network)
        except Exception as error:
            note_own_line(error)
            raise
        with blaming(f"policy {name}, in period {period:,}"):
            cells = cells_in(answer, layout)
            solution, served = settled(problem, cells)
            if len(astray := np.flatnonzero(~served & (cells != LOCAL))):
                ue, sbs = layout.ues.ids[astray[0]], cells[astray[0]]
                raise InputError(
                    f"it sends UE {ue} to SBS number {sbs} (id {layout.stations.ids[sbs]}), to "
                    "which it has no link: there, network.gains is 0"
                )
        return Answer(solution), time.perf_counter() - began

    return baselines.period_by_period(name, scenario, scenario.world(), ask)
