"""What outlives a period.

Theory of operation. A *series* is an agent that only opens and closes periods. For each it makes a
new agent of the method, from a bundle that describes this period as a run of its own: with the UEs
that have a task, and without the MVNOs that have none. So a method needs to know nothing of
periods. The `StageRunner` runs the series and these agents in turn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from greenmec.agents.roles.agent import Agent, Next, Stage
from greenmec.agents.roles.bundle import Bundle, OwnData, Period
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.layout import Carried, Unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.step import with_those_alone
from greenmec.protocol.messages.common import Stations
from greenmec.protocol.messages.periods import PeriodBegins


@stored_as("participation")
@dataclass(frozen=True)
class Participation:
    """A period in which this party takes part."""

    terms: PeriodBegins
    data: OwnData | None  # unless it is that of the bundle


class Series(Agent):
    UNSAVED = Agent.UNSAVED | {"make_agent", "schedule"}

    def __init__(self, bundle: Bundle, make_agent: Callable[[Bundle], Agent]) -> None:
        super().__init__(bundle)
        assert bundle.settings.periods
        self.make_agent, self.schedule = make_agent, bundle.settings.periods
        self.period = 0
        self.participation: Participation | None = None
        self.warm_start: Any = None
        # Only an MVNO has these.
        self.announced: list[Stations] = []
        self.carried = Carried()
        # Only the coordinator has this: the period's UEs that the method does not hear of.
        self.unlinked: Unlinked | None = None

    def open_period(self) -> Stage:
        """Ends with None once it has set `participation`, or when the run is over."""
        raise NotImplementedError

    def close_period(self) -> Stage:
        """Follows the method's agent at once, with no checkpoint between."""
        raise NotImplementedError

    def period_agent(self) -> Agent | None:
        if self.participation is None:
            return None
        absent, manifest = self.participation.terms.absent, self.bundle.manifest
        settings, period = self.terms_of_period()
        agents = {name: at for name, at in manifest.agents.items() if name not in absent}
        manifest = manifest.model_copy(update={"agents": agents, "settings": settings})
        agent = self.make_agent(
            Bundle(manifest, self.participation.data or self.bundle.data, period)
        )
        agent.received_messages, agent.received_bytes = self.received_messages, self.received_bytes
        agent.bytes_spared = self.bytes_spared
        return agent

    def terms_of_period(self) -> tuple[Shared, Period]:
        assert self.participation
        terms = self.participation.terms
        carried = replace(self.carried, asleep=tuple(terms.asleep or ()))
        period = Period(
            self.period, terms.warm, terms.hint, self.warm_start, self.announced, carried
        )
        return self.settings.in_period(self.period, is_warm=terms.warm), period

    def take_over(self, agent: Agent) -> None:
        """The agent has ended, and has handed in its tally."""
        self.participation = None
        self.forget_counts()
        # An agent that never solved, as the floor was out of reach, has nothing to hand on.
        self.warm_start = agent.hand_on() if self.schedule.warm_start and agent.iteration else None

    def for_all_ues(self, row: dict[str, Any]) -> dict[str, Any]:
        return with_those_alone(self.settings, row, self.unlinked)

    def forget_counts(self) -> None:
        self.received_messages, self.received_bytes, self.bytes_spared = {}, {}, 0

    def next_period(self) -> Next:
        return self.open_period if self.period < self.schedule.count else None
