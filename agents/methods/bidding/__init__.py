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

Each role is handed the `Market` whose arithmetic it uses. `market_for` makes that choice.
"""

from greenmec.agents.methods.bidding.coordinator import BiddingCoordinator
from greenmec.agents.methods.bidding.datacenter import BiddingDataCenter
from greenmec.agents.methods.bidding.format_3 import SHARES_OF_FORMAT_3
from greenmec.agents.methods.bidding.inp import BiddingInp
from greenmec.agents.methods.bidding.market import Market
from greenmec.agents.methods.bidding.messages import MESSAGES
from greenmec.agents.methods.bidding.mvno import BiddingMvno
from greenmec.agents.methods.bidding.plans import FEWEST_TRIPS
from greenmec.agents.methods.bidding.share_market import SHARES
from greenmec.agents.methods.bidding.time_market import TIME
from greenmec.agents.methods.method import Method
from greenmec.offloading.model.settings import Shared


def market_for(settings: Shared) -> Market:
    if not settings.departs:
        return TIME
    return SHARES_OF_FORMAT_3 if settings.algorithm.search == "format-3" else SHARES


METHOD = Method(
    mvno=BiddingMvno,
    inp=BiddingInp,
    datacenter=BiddingDataCenter,
    coordinator=BiddingCoordinator,
    make_agent=lambda role, bundle: role(bundle, market_for(bundle.settings)),
    messages=MESSAGES,
    least_iterations=FEWEST_TRIPS,
    knows_compute=True,
    stops_early=True,
)
