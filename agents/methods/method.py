"""A method is four agent classes and the messages between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from greenmec.agents.periods import LIVE_SERIES, SERIES
from greenmec.agents.roles import Coordinator, DataCenter, Inp, Mvno
from greenmec.agents.roles.agent import Agent
from greenmec.agents.roles.bundle import Bundle
from greenmec.offloading.basics import names
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.model.settings import Shared
from greenmec.protocol.messages import compute, infrastructure, live, periods, queues, scoring
from greenmec.protocol.messages.codec import Codec
from greenmec.protocol.messages.common import COMMON, COMPACT_VERSION, VERSION
from greenmec.protocol.messages.payload import Payload

BUILT_IN = {
    name: f"greenmec.agents.methods.{name}:METHOD" for name in ("admm", "pricing", "bidding")
}


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to negotiate: a class for each role that takes part, and the messages between them."""

    mvno: type[Mvno]
    """Your subclass of `Mvno`."""
    inp: type[Inp] = Inp
    """Your subclass of `Inp`, if the InPs take part."""
    datacenter: type[DataCenter] = DataCenter
    """Your subclass of `DataCenter`, if it takes part."""
    coordinator: type[Coordinator] = Coordinator
    """Your subclass of `Coordinator`, if it does more than collect the allocation."""
    messages: tuple[type[Payload], ...] = ()
    """Your subclasses of `Payload`."""
    name: str = ""
    """Its name in results, if it is passed as an object. The default is that of its MVNO's
    class."""
    full_trace_links: int = 200_000
    """With more links than this, the trace level `auto` keeps headers only."""
    compact_trace_factor: int = 1
    """A factor on that limit, with the compact encoding."""
    least_iterations: int = 1
    """A lower cap on the iterations is warned of."""
    knows_compute: bool = False
    """Unless it is true, the method refuses values of [compute] that depart from the paper's model.
    `settings.departs` tells its agents whether any do."""
    knows_interference: bool = False
    """Unless it is true, the method runs under [interference] with the plan `"ignore"` and a
    warning. Either way, its allocation is scored at the interference that it causes."""
    knows_infrastructure: bool = False
    """Unless it is true, the method refuses [infrastructure] if the network's energy counts in the
    cost, which `settings.prices_the_network` tells. Its bound is for the cost above
    `base_cost_j`."""
    knows_delay: bool = False
    """Unless it is true, the method refuses a price on time, and [queues]. `settings.prices_time`
    and `settings.queues` tell its agents which there is."""
    stops_early: bool = False
    """Unless it is true, a live run refuses the method. It promises to hand in each new best
    allocation while `settings.is_live`, with `Mvno.propose` and `Coordinator.keep`."""
    make_agent: Callable[[Any, Bundle], Agent] | None = None
    """A function that gets the role's class and the bundle, and returns the agent in place of
    `role(bundle)`. It can hand the agent a solver, or choose another class by `bundle.settings`."""

    def __post_init__(self) -> None:
        roles = {"mvno": Mvno, "inp": Inp, "datacenter": DataCenter, "coordinator": Coordinator}
        for role, base in roles.items():
            if not (isinstance(given := getattr(self, role), type) and issubclass(given, Agent)):
                raise InputError(f"a Method's {role} is a subclass of {base.__name__}")
        if self.name in BUILT_IN.keys() - {"bidding"}:  # that name was free in earlier releases
            raise InputError(f"the name {self.name} is that of a built-in method")
        kinds = [payload.kind for payload in (*COMMON, *self.messages)]
        if repeated := {kind for kind in kinds if kinds.count(kind) > 1}:
            raise InputError(f"two messages of the method have the kind {min(repeated)!r}")

    def agent(self, bundle: Bundle) -> Agent:
        """With several periods, one that starts this method's agent anew for each."""
        if bundle.settings.periods:
            series = LIVE_SERIES if bundle.settings.is_live else SERIES
            return series[names.role_of(bundle.name)](bundle, self._agent_for_one_period)
        return self._agent_for_one_period(bundle)

    def _agent_for_one_period(self, bundle: Bundle) -> Agent:
        roles: dict[str, type[Agent]] = {
            names.MVNO: self.mvno,
            names.INP: self.inp,
            names.DATACENTER: self.datacenter,
            names.COORDINATOR: self.coordinator,
        }
        role = roles[names.role_of(bundle.name)]
        return self.make_agent(role, bundle) if self.make_agent else role(bundle)

    def codec(self, settings: Shared) -> Codec:
        return Codec(self._kinds(settings), settings.network.max_message_bytes)

    def _kinds(self, settings: Shared) -> tuple[type[Payload], ...]:
        by_period = periods.MESSAGES if settings.periods else ()
        return (
            *COMMON,
            *by_period,
            *(live.MESSAGES if settings.is_live else ()),
            *(compute.MESSAGES if settings.compute else ()),
            *(infrastructure.MESSAGES if settings.infrastructure else ()),
            *(queues.MESSAGES if settings.queues else ()),
            *(queues.LIVE_MESSAGES if settings.queues and settings.is_live else ()),
            *(scoring.MESSAGES if settings.interference else ()),
            *(scoring.LIVE_MESSAGES if settings.interference and settings.is_live else ()),
            *self.messages,
        )

    def trace_header(self, bundle: Bundle) -> dict[str, Any]:
        settings = bundle.settings
        compact = settings.network.encoding == "compact"
        return {
            "live": settings.is_live,
            "protocol": COMPACT_VERSION if compact else VERSION,
            "run": bundle.manifest.run,
            "agent": bundle.name,
            "agents": list(bundle.manifest.agents),
            "method": bundle.settings.algorithm.method,
            "level": bundle.manifest.trace,
            "kinds": {
                payload.kind: {"step": payload.step, "arrays": payload.layout()}
                for payload in self._kinds(bundle.settings)
            },
        } | ({"periods": True} if settings.periods else {})
