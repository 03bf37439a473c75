"""What the MVNOs, the InPs and the data center have in common: they answer to the coordinator."""

from greenmec.agents.roles.agent import Agent, Next, Stage
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.protocol.messages.common import Ready, Start, Tally


def tally_of(agent: Agent) -> Tally:
    spared = agent.bytes_spared or None
    return Tally(messages=agent.received_messages, sizes=agent.received_bytes, spared=spared)


class Party(Agent):
    totals: Start

    def get_ready(self, ready: Ready) -> Stage:
        self.send(COORDINATOR, ready)
        self.totals = yield from self.receive(COORDINATOR, Start)
        self.is_set_up = True
        return self.solve if self.totals.solvable else self.leave()

    def solve(self) -> Stage:
        """By default a party has no part in the method."""
        yield from ()
        return self.leave()

    def leave(self) -> Next:
        """Send the last message. No stage follows."""
        self.send(COORDINATOR, tally_of(self))
        return None


class DataCenter(Party):
    """The agent of the data center. Its usual job is the floor, the one constraint that ties all
    MVNOs together. By default it takes no part. Its last stage returns `self.leave()`."""

    def set_up(self) -> Stage:
        return self.get_ready(Ready())
