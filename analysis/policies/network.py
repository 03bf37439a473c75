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
from greenmec.offloading.model.layout import Carried, Layout, Links, Sites, Unlinked
from greenmec.offloading.model.parameters import Devices, Servers
from greenmec.offloading.model.settings import Radio, Shared, Task
from greenmec.offloading.periods.timeline import PeriodInputs
from greenmec.offloading.results.result import Result

LOCAL = -1
MOST_PAIRS = 50_000_000


class Network:
    """One period, as a policy is shown it. The policy may change this copy.

    A policy is a function that takes a `Network` and returns an entry for each UE: a column of
    `gains`, an SBS's id as text, or -1 or None for staying local. Anything else is an error, and so
    is an SBS to which that UE has no link. It is called once a period, with no time limit.

    greenmec then finds the times and powers that use the least energy for that choice, so a UE may
    get no time at its SBS. A choice that cannot meet the floor sends as much as it can, and ends as
    `floor_not_met`.

    Under [compute], it finds the powers and shares that cost least. A cell that cannot hold all who
    are sent to it turns some away, and a UE stays local if that costs less.

    Under [infrastructure], a cell that is not active turns all away. So does one whose UEs together
    gain less than it costs to keep it awake, if the floor allows.

    Under [queues], a UE's task is its whole backlog, and the cost is the period's
    drift-plus-penalty. A UE that stays local or is turned away computes as many bits as are worth
    it, and the others wait.
    """

    bits: Floats
    """The size of each UE's task. Under [queues] it is its backlog, with this period's arrival."""
    arrivals: Floats
    """The bits that arrive at each UE in this period, even if they are dropped. Without [queues]
    they equal `bits`."""
    ues: Sites
    """The UEs that have a task and a link in this period, with `ids`, `owners` and `positions`.
    Positions are None or in metres, or if `geographic` is true in latitude and longitude."""
    stations: Sites
    """All SBSs, in the same form."""
    links: Links
    """The gains as the flat arrays `ue`, `sbs` and `gain`, with an entry for each link."""
    period: int
    """The period's number, from 1."""
    rows: Ints
    """Each UE's place among the UEs of all periods."""
    radio: Radio
    """The scenario's [radio] table."""
    task: Task
    """The scenario's [task] table."""
    seed: int
    """The scenario's seed."""

    def __init__(self, settings: Shared, layout: Layout, period: int, rows: Ints) -> None:
        self.radio, self.task, self.seed = settings.radio, settings.task, settings.seed
        self.period, self.rows = period, rows.copy()
        self.ues, self.stations = _copy(layout.ues), _copy(layout.stations)
        self.bits = layout.bits.copy()
        self.arrivals = layout.arrivals.bits[rows] if layout.arrivals else layout.bits.copy()
        self.links = layout.links.take(np.arange(len(layout.links)))
        self._settings, self._layout = settings, layout

    @cached_property
    def devices(self) -> Devices:
        """An array for each of a UE's keys in [compute], such as `devices.deadline_s`. Without that
        table they hold the paper's values.

        Under [queues], `wait_j_per_bit` is what each bit costs that is left waiting, and
        `energy_weight` is what a joule counts in this period, which rises while the UE is beyond
        its `power_budget_w`. Without that table, `wait_j_per_bit` is infinite."""
        layout = self._layout
        return Devices.of(self._settings, layout.ues.specs, layout.bits).take(
            np.arange(len(layout.ues))
        )

    @cached_property
    def servers(self) -> Servers:
        """The same for the SBSs, such as `servers.server_hz`, and for their keys in
        [infrastructure]. An SBS that is not `active` has a speed of 0."""
        stations = self._layout.stations
        servers = Servers.filled(self._settings, stations.specs, len(stations))
        return servers.take(np.arange(len(stations)))

    @cached_property
    def last_cells(self) -> Ints:
        """The SBS that each UE sent to in the last period, as a column of `gains`, or -1."""
        return self._layout.last_sbs()

    @cached_property
    def slept(self) -> Bools:
        """Under [infrastructure], whether each SBS was asleep or not active in the last period, so
        that it would cost `servers.wake_j`. In the first period none was."""
        return (self._layout.carried or Carried()).slept(self._layout.stations)

    @cached_property
    def gains(self) -> Floats:
        """A UEs × SBSs matrix of linear gains, with 0 for no link. Above 50 million pairs it is
        refused, so use `links` there."""
        shape = len(self.ues), len(self.stations)
        refuse_above(MOST_PAIRS, shape[0] * shape[1], "pairs of UE and SBS", "use network.links")
        gains = np.zeros(shape)
        gains[self.links.ue, self.links.sbs] = self.links.gain
        return gains


Policy = Callable[[Network], Any]


def unlinked_in(network: Network) -> Unlinked | None:
    """The UEs that have a task and no link, so that a policy has nothing to choose for them."""
    return network._layout.unlinked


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
