"""Method `bidding`: a period in a few round trips. See docs/explanation/methods.md.

An MVNO describes its links once, and each InP does the many rounds in its own memory. A *trip* is
one message from each MVNO to each InP, and the answer. The MVNOs and InPs have a stage for each.

| Trip      | MVNO sends   | InP answers | Arithmetic, in `offloading/solvers/` |
|-----------|--------------|-------------|--------------------------------------|
| `price`   | `Outlook`    | `Quote`     | `prices.py`                          |
| `recruit` | `BidRequest` | `MoveBids`  | `local_search.py`                    |
| `assign`  | `Claims`     | `Grants`    | `local_search.py`, `settlement/`     |

A *cycle* is a few trips, of which the last assigns. So each cycle ends with an allocation and a
bound, after which the coordinator may stop. `plans.py` has the kinds of cycle, and `decisions.py`
the rules by which the coordinator orders the next. Where prices leave a wide gap, `rewards.py` and
branch-and-price search each cell's subsets of UEs.

Each role is handed the `Market` whose arithmetic it uses. `market_for` makes that choice. Where
cells plan for interference, the modules `channel_*.py` and `tuning.py` add to the roles.
"""

from dataclasses import replace

from greenmec.agents.methods.bidding.channel_coordinator import ChannelCoordinator
from greenmec.agents.methods.bidding.channel_market import CHANNELS
from greenmec.agents.methods.bidding.channel_mvno import ChannelMvno
from greenmec.agents.methods.bidding.coordinator import BiddingCoordinator
from greenmec.agents.methods.bidding.datacenter import BiddingDataCenter
from greenmec.agents.methods.bidding.format_3 import SHARES_OF_FORMAT_3
from greenmec.agents.methods.bidding.inp import BiddingInp
from greenmec.agents.methods.bidding.market import Market
from greenmec.agents.methods.bidding.messages import MESSAGES
from greenmec.agents.methods.bidding.mvno import BiddingMvno
from greenmec.agents.methods.bidding.plans import FEWEST_TRIPS
from greenmec.agents.methods.bidding.role import BiddingRole
from greenmec.agents.methods.bidding.share_market import SHARES
from greenmec.agents.methods.bidding.time_market import TIME
from greenmec.agents.methods.method import Method
from greenmec.agents.roles.bundle import Bundle
from greenmec.offloading.model.settings import Shared

_ON_A_CHANNEL: dict[type, type[BiddingRole]] = {
    BiddingMvno: ChannelMvno,
    BiddingCoordinator: ChannelCoordinator,
}


def market_for(settings: Shared) -> Market:
    if settings.interference and settings.interference.plan != "ignore":
        return CHANNELS if settings.departs else replace(CHANNELS, minimises="energy_j")
    if not settings.departs:
        return TIME
    is_older = settings.algorithm.search == "format-3" and not settings.outgrows_format_3
    return SHARES_OF_FORMAT_3 if is_older else SHARES


def _agent(role: type[BiddingRole], bundle: Bundle) -> BiddingRole:
    market = market_for(bundle.settings)
    return (_ON_A_CHANNEL.get(role, role) if market.hears else role)(bundle, market)


METHOD = Method(
    mvno=BiddingMvno,
    inp=BiddingInp,
    datacenter=BiddingDataCenter,
    coordinator=BiddingCoordinator,
    make_agent=_agent,
    messages=MESSAGES,
    least_iterations=FEWEST_TRIPS,
    knows_compute=True,
    knows_interference=True,
    knows_infrastructure=True,
    knows_delay=True,
    stops_early=True,
)
