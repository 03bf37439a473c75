"""The series of a live run. They have no clock: each is told when a period opens and closes.

What one sends in a period depends only on its `memory`, the `Opening`, any backlog that it opens
with, and the messages that it used before the close. The trace has them all, so a live run replays.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from greenmec.agents.periods import feed, fits
from greenmec.agents.periods.coordinator import unlinked_in
from greenmec.agents.periods.parties import MvnoSeries, stations_now
from greenmec.agents.periods.series import Participation, Series
from greenmec.agents.roles import Coordinator, Mvno
from greenmec.agents.roles.agent import Agent, Stage
from greenmec.agents.roles.bundle import OwnData, Period
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.model.backlog import Backlog
from greenmec.offloading.model.layout import Carried, Specs, Unlinked
from greenmec.offloading.model.parameters import SERVER_KEYS
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods import absence, queues
from greenmec.offloading.periods.timeline import Motion, PeriodInputs
from greenmec.protocol.messages.common import Stations
from greenmec.protocol.messages.live import (
    HeldFit,
    HeldShares,
    InpPresent,
    MvnoPresent,
    Opening,
    Present,
    Serving,
)
from greenmec.protocol.messages.periods import PeriodUes
from greenmec.protocol.messages.queues import QueuedCall, QueuedPresent

Fed = Callable[[int], bytes | None]  # the record at an offset of the agent's feed


class LiveSeries(Series):
    """As it stands, the data center's. Its stages serve one period, from `set_up` on."""

    LASTING: ClassVar[tuple[str, ...]] = ()  # the attributes that a restart needs
    WARM: ClassVar[tuple[str, ...]] = ("period", "warm_start")  # and those that a warm start does
    opening: Opening

    def memory(self, *, warm: bool) -> dict[str, Any]:
        """What outlives a period; unless `warm`, only what outlives the process too."""
        names = (*self.LASTING, *(self.WARM if warm else ()))
        return {name: getattr(self, name) for name in names}

    def prepare(self, period: int, fed: Fed) -> None:
        """Work that can be done before the period opens."""

    def present(self, fields: dict[str, Any], fed: Fed) -> Present:
        """Its answer to a roll call, which may be for a later period than it negotiates."""
        return Present.model_validate(fields)

    def opens_with(self) -> Backlog | None:
        """In the period that it has prepared."""
        return None

    def begin(self, opening: Opening) -> None:
        if opening.afresh or self.period != (opening.follows or opening.period - 1):
            self.warm_start = None
        self.period, self.opening, self.participation = opening.period, opening, None
        self.forget_counts()

    def set_up(self) -> Stage:
        yield from ()
        self.participation = Participation(self.opening, self.data_now())
        return None

    def data_now(self) -> OwnData | None:
        return None

    def terms_of_period(self) -> tuple[Shared, Period]:
        settings, period = super().terms_of_period()
        opening = self.opening
        if opening.is_brief or DATACENTER in opening.absent:  # so no branch-and-price
            algorithm = settings.algorithm.model_copy(update={"subset_links": 0})
            settings = settings.model_copy(update={"algorithm": algorithm})
        return settings, replace(
            period, floor_price=opening.floor_price, is_partial=opening.is_partial
        )

    def close_period(self) -> Stage:
        yield from ()
        return None

    def cut(self, agent: Agent) -> None:
        """The clock has closed the period. Prices that were on their way are worth keeping."""
        if agent is not self and agent.iteration:
            self.take_over(agent)


class LiveInpSeries(LiveSeries):
    def data_now(self) -> OwnData | None:
        return stations_now(self)

    def present(self, fields: dict[str, Any], fed: Fed) -> Present:
        if not (self.schedule.hold or self.settings.infrastructure):
            return super().present(fields, fed)
        data = self.bundle.data
        assert data
        servers = data.trajectory.servers if data.trajectory else None
        change = servers.next_change(fields["period"]) if servers else None
        until = math.ceil(change) - 1 if change else None
        sites = data.sites_in(fields["period"]) if self.settings.infrastructure else data.sites
        fields = fields | InpPresent.fields_of(self.settings, sites)
        return InpPresent(stations=len(sites), equipped_until=until, **fields)


class _Drawn(NamedTuple):
    """A period, and where the MVNO stood before it."""

    motion: Motion
    fed_bytes: int
    inputs: PeriodInputs
    tasks: Unlinked  # as if all stayed local, with their places among all MVNOs' UEs


class LiveMvnoSeries(LiveSeries, MvnoSeries):
    LASTING = ("cells", "motion", "fed_bytes")
    WARM = (*LiveSeries.WARM, "providers")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.cells: dict[str, Stations] = {}  # by InP
        self.motion, self.fed_bytes = Motion(), 0  # up to the period before `inputs`
        self.inputs: PeriodInputs | None = None
        self.providers: list[str] = []  # the InPs of its last period
        self.equipment: dict[str, Specs] = {}  # by InP, as in the last negotiation with it
        self._latest: _Drawn | None = None
        self.call: QueuedCall | None = None  # the latest, from the second period on
        self._owed: dict[int, Floats] = {}  # kept, lest each answer come as late as the last

    @property
    def unknown_inps(self) -> list[str]:
        return [inp for inp in self.inps if inp not in self.cells]

    def prepare(self, period: int, fed: Fed) -> None:
        self.motion, self.fed_bytes, self.inputs, _ = self._drawn(period, fed)

    def opens_with(self) -> Backlog | None:
        return queues.backlog_in(self.inputs) if self.inputs else None

    def _queued(self, inputs: PeriodInputs) -> PeriodInputs:
        if not self.settings.queues:
            return inputs
        if not (self.backlog and self.backlog.period == inputs.period):  # as a replay has set it
            owed = range(inputs.period - (self.call.owed if self.call else 0), inputs.period)
            known = self._owed
            self._owed = {p: known[p] if p in known else self._arrivals_in(p) for p in owed}
            before = self.call.backlog if self.call else None
            self.backlog = self.with_arrivals(before, inputs, list(self._owed.values()))
        return queues.with_backlog(self.settings, inputs, self.backlog)

    def _arrivals_in(self, period: int) -> Floats:
        """They do not depend on where the UEs have been."""
        return self.timeline.draw(Motion(period - 1, self.timeline.ues.positions)).bits

    @cached_property
    def _usual_bits(self) -> Floats | None:
        own = self.timeline
        return own.bits * own.draw(Motion()).present if own.has_foreseeable_tasks else None

    def _drawn(self, period: int, fed: Fed) -> _Drawn:
        if (latest := self._latest) and latest.inputs.period == period:
            return latest
        self.announced = [self.cells[inp] for inp in self.inps]  # as the timeline needs them
        if self.schedule.fed:
            motion, fed_bytes = latest[:2] if latest else (self.motion, self.fed_bytes)
            self._latest = self._as_fed(period, fed, motion, fed_bytes)
            return self._latest
        if not latest:  # the first move imports what would hold up a later period
            self.timeline.after(self.timeline.after(Motion()).motion)
        motion = self.timeline.skip(latest.inputs.motion if latest else self.motion, period - 1)
        inputs = self._queued(self.timeline.after(motion))
        self._latest = _Drawn(motion, 0, inputs, self._tasks_in(inputs))
        return self._latest

    def _as_fed(self, period: int, fed: Fed, motion: Motion, fed_bytes: int) -> _Drawn:
        while (record := fed(fed_bytes)) and motion.period < period - 1:
            motion, fed_bytes = replace(motion, period=motion.period + 1), fed_bytes + len(record)
        if not (inputs := record and self.inputs_in(record, motion)):
            raise InputError(f"{feed.file_name(self.name)} lacks period {period:,}")
        inputs = self._queued(inputs)
        return _Drawn(motion, fed_bytes, inputs, self._tasks_in(inputs))

    def present(self, fields: dict[str, Any], fed: Fed) -> Present:
        assert self.bundle.data
        drawn, sites = self._drawn(fields["period"], fed), self.bundle.data.sites
        layout = drawn.inputs.layout
        owners = {layout.stations.owners[sbs] for sbs in np.unique(layout.links.sbs).tolist()}
        fields = fields | MvnoPresent.fields_of(sites.owners[0], drawn.tasks)
        fields["reaches"] = [inp for inp in self.inps if self.cells[inp].owner in owners]
        if backlog := queues.backlog_in(drawn.inputs):
            fields |= QueuedPresent.fields_of_queue(backlog, self._usual_bits)
            return QueuedPresent(**fields)
        return MvnoPresent(
            steady=self.timeline.has_steady_tasks,
            carries=True if self.schedule.hold and "handover_j" in layout.ues.specs else None,
            **fields,
        )

    def _tasks_in(self, inputs: PeriodInputs) -> Unlinked:
        assert self.bundle.data
        none = Unlinked(inputs.layout.ues, inputs.layout.bits, inputs.rows)
        tasks = absence.all_local(self.settings, inputs) or none
        return replace(tasks, rows=self.bundle.data.rows[tasks.rows])

    def fit(self, shares: HeldShares, fed: Fed) -> HeldFit | None:
        """None if it was restarted, and has yet to hear of the InPs' equipment again."""
        assert self.bundle.data
        *_, inputs, tasks = self._drawn(shares.period, fed)
        layout = replace(inputs.layout, carried=self._carried(shares.serving))
        if self.settings.departs:
            unknown = (self.cells[inp].ids for inp in self.inps if inp not in self.equipment)
            if set().union(*unknown).intersection(shares.sbs):
                return None
            specs = {key: np.concatenate(list(self._told(key))) for key in SERVER_KEYS}
            layout = replace(layout, stations=replace(layout.stations, specs=specs))
        rows = self.bundle.data.rows[inputs.rows]
        return fits.fit(self.settings, layout, rows, tasks, shares, self.bundle.has_cell_tables)

    def _told(self, key: str) -> Iterator[Floats]:
        for inp in self.inps:
            told = self.equipment.get(inp)
            yield told[key] if told else np.full(len(self.cells[inp].ids), np.nan)

    def take_over(self, agent: Agent) -> None:
        super().take_over(agent)
        self._note_equipment(agent)

    def cut(self, agent: Agent) -> None:
        super().cut(agent)
        self._note_equipment(agent)

    def _note_equipment(self, agent: Agent) -> None:
        if isinstance(agent, Mvno) and agent.is_set_up and self.settings.departs:
            servers = vars(agent.problem.servers).items()
            for inp in agent.inps:
                self.equipment[inp] = {key: column[agent.cells_of(inp)] for key, column in servers}

    def _carried(self, serving: Serving) -> Carried:
        assert self.bundle.data
        return Carried({(self.bundle.data.sites.owners[0], ue): sbs for ue, sbs in serving})

    def data_now(self) -> OwnData:
        assert self.inputs
        providers = [inp for inp in self.inps if inp not in self.opening.absent]
        if providers != self.providers:  # it has kept prices by their places among the SBSs
            self.warm_start = None
        self.providers, self.announced = providers, [self.cells[inp] for inp in providers]
        gone = {self.cells[inp].owner for inp in self.inps if inp not in providers}
        inputs = absence.without(self.settings, self.inputs, inps=gone)
        self.carried = self._carried(self.opening.serving)
        self.announce(inputs.layout)
        return self.data_in(inputs)


class LiveCoordinatorSeries(LiveSeries):
    ended: Coordinator | None = None  # the agent of this period, once it is over

    def begin(self, opening: Opening) -> None:
        super().begin(opening)
        self.ended = self.unlinked = None

    def set_up(self) -> Stage:
        mvnos = [mvno for mvno in self.mvnos if mvno not in self.opening.absent]
        counts = yield from self.gather(mvnos, PeriodUes)
        self.unlinked = yield from unlinked_in(self, dict(zip(mvnos, counts, strict=True)))
        return (yield from super().set_up())

    def cut(self, agent: Agent) -> None:
        if agent is not self:
            self.take_over(agent)

    def take_over(self, agent: Agent) -> None:
        assert isinstance(agent, Coordinator)
        super().take_over(agent)
        self.ended = agent
