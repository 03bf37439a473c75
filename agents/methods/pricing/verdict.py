"""What every party waits for after a settlement."""

from greenmec.agents.methods.pricing.messages import Verdict
from greenmec.agents.methods.pricing.subsets.messages import Refine
from greenmec.agents.roles.agent import Agent, Waiting
from greenmec.offloading.basics.names import COORDINATOR


def await_verdict(party: Agent) -> Waiting[Verdict | Refine]:
    if (yield from party.next_kind(COORDINATOR, Verdict, Refine)) is Refine:
        return (yield from party.receive(COORDINATOR, Refine))
    return (yield from party.receive(COORDINATOR, Verdict))
