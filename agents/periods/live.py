"""The series of a live run. They have no clock: each is told when a period opens and closes.

What one sends in a period depends only on its `memory`, the `Opening`, and the messages that it
used before the close. The trace has all three, so a live run replays.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from greenmec.agents.periods import feed
from greenmec.agents.periods.coordinator import unlinked_in
from greenmec.agents.periods.parties import MvnoSeries, stations_now
from greenmec.agents.periods.series import Participation, Series
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.agent import Agent, Stage
from greenmec.agents.roles.bundle import OwnData, Period
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.model.layout import Carried, Unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods import absence
from greenmec.offloading.periods.timeline import Motion, PeriodInputs
from greenmec.protocol.messages.common import Stations
from greenmec.protocol.messages.live import Opening
from greenmec.protocol.messages.periods import PeriodUes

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

    def begin(self, opening: Opening) -> None:
        if opening.afresh or opening.period != self.period + 1:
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


class LiveMvnoSeries(LiveSeries, MvnoSeries):
    LASTING = ("cells", "motion", "fed_bytes")
    WARM = (*LiveSeries.WARM, "providers")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.cells: dict[str, Stations] = {}  # by InP
        self.motion, self.fed_bytes = Motion(), 0  # up to the period before `inputs`
        self.inputs: PeriodInputs | None = None
        self.providers: list[str] = []  # the InPs of its last period

    @property
    def unknown_inps(self) -> list[str]:
        return [inp for inp in self.inps if inp not in self.cells]

    def prepare(self, period: int, fed: Fed) -> None:
        if self.inputs and self.inputs.period == period:
            return
        self.announced = [self.cells[inp] for inp in self.inps]  # as the timeline needs them
        if self.schedule.fed:
            self.inputs = self._as_fed(period, fed)
            return
        if self.inputs:
            self.motion = self.inputs.motion
        else:  # the first move imports what would hold up a later period
            self.timeline.after(self.timeline.after(Motion()).motion)
        self.motion = self.timeline.skip(self.motion, period - 1)
        self.inputs = self.timeline.after(self.motion)

    def _as_fed(self, period: int, fed: Fed) -> PeriodInputs:
        while (record := fed(self.fed_bytes)) and self.motion.period < period - 1:
            self.motion = replace(self.motion, period=self.motion.period + 1)
            self.fed_bytes += len(record)
        if not (inputs := record and self.inputs_in(record)):
            raise InputError(f"{feed.file_name(self.name)} lacks period {period:,}")
        return inputs

    def tasks(self) -> dict[str, Any]:
        """The further fields of its answer to the roll call."""
        assert self.inputs and self.bundle.data
        layout, data = self.inputs.layout, self.bundle.data
        owners = {layout.stations.owners[sbs] for sbs in np.unique(layout.links.sbs).tolist()}
        none = Unlinked(layout.ues, layout.bits, self.inputs.rows)
        alone = absence.all_local(self.settings, self.inputs) or none
        fields = {
            "reaches": [inp for inp in self.inps if self.cells[inp].owner in owners],
            "steady": self.timeline.has_steady_tasks,
            "mvno": data.sites.owners[0],
            **{"row": data.rows[alone.rows], "ue": alone.ues.ids, "bits": alone.bits},
        }
        if account := alone.account:
            fields |= {"finish": account.finish_s, "late": account.missed}
            fields["bill"] = list(account.bill[:-1])
        return fields

    def data_now(self) -> OwnData:
        assert self.inputs and self.bundle.data
        providers = [inp for inp in self.inps if inp not in self.opening.absent]
        if providers != self.providers:  # it has kept prices by their places among the SBSs
            self.warm_start = None
        self.providers, self.announced = providers, [self.cells[inp] for inp in providers]
        gone = {self.cells[inp].owner for inp in self.inps if inp not in providers}
        inputs = absence.without(self.settings, self.inputs, inps=gone)
        owner = self.bundle.data.sites.owners[0]
        self.carried = Carried({(owner, ue): sbs for ue, sbs in self.opening.serving})
        self.announce(inputs.layout)
        return self.data_in(inputs)


class LiveCoordinatorSeries(LiveSeries):
    ended: Coordinator | None = None  # the agent of this period, once it is over
    unlinked: Unlinked | None = None  # among the UEs of the MVNOs that take part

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
