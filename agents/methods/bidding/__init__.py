"""Method `bidding`: a period in a few round trips. docs/bidding.md explains it.

An MVNO describes its links once, and each InP does the many rounds in its own memory. A *trip* is
one message from each MVNO to each InP, and the answer. The MVNOs and InPs have a stage for each.

| Trip      | MVNO sends | InP answers | Arithmetic, in `offloading/model/`  |
|-----------|------------|-------------|-------------------------------------|
| `price`   | `Outlook`  | `Quote`     | `outside_options.py`                |
| `recruit` | `BidRequest`  | `MoveBids`  | `local_search.py`                   |
| `assign`  | `Claims`   | `Grants`    | `local_search.py`, `settlement/`    |

A *cycle* is a few trips, of which the last assigns. So each cycle ends with an allocation and a
bound, after which the coordinator may stop. `plans.py` has the kinds of cycle, and `decisions.py`
the rules by which the coordinator orders the next.

Where [compute] departs from the paper's model, the stages stay and their arithmetic is that of
`offloading/model/shares/`. `shares_mvno.py` and `shares_inp.py` put it in.
"""

from greenmec.agents.methods.bidding.coordinator import BiddingCoordinator
from greenmec.agents.methods.bidding.datacenter import BiddingDataCenter
from greenmec.agents.methods.bidding.inp import BiddingInp
from greenmec.agents.methods.bidding.messages import MESSAGES
from greenmec.agents.methods.bidding.mvno import BiddingMvno
from greenmec.agents.methods.bidding.plans import FEWEST_TRIPS
from greenmec.agents.methods.bidding.shares_inp import SharesInp
from greenmec.agents.methods.bidding.shares_mvno import SharesMvno
from greenmec.agents.methods.method import Method
from greenmec.agents.roles.agent import Agent
from greenmec.agents.roles.bundle import Bundle
from greenmec.offloading.basics.names import INP, MVNO, role_of


class _Bidding(Method):
    def _agent_for_one_period(self, bundle: Bundle) -> Agent:
        role = {MVNO: SharesMvno, INP: SharesInp}.get(role_of(bundle.name))
        agent = role(bundle) if role and bundle.settings.departs else None
        return agent or super()._agent_for_one_period(bundle)


METHOD = _Bidding(
    mvno=BiddingMvno,
    inp=BiddingInp,
    datacenter=BiddingDataCenter,
    coordinator=BiddingCoordinator,
    messages=MESSAGES,
    least_iterations=FEWEST_TRIPS,
    knows_compute=True,
    stops_early=True,
)
