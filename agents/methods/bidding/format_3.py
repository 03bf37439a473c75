"""The rules of `algorithm.search = "format-3"`, by which older runs repeat. They never change.

There is no search by rewards. So `decisions.py` hurries every warm period, however stale its
prices, and gives a cold one to branch-and-price if the network is small. No result says why it
stopped above its target.
"""

from dataclasses import replace

from greenmec.agents.methods.bidding.plans import Plan
from greenmec.agents.methods.bidding.share_market import SHARES, ShareSeller
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.settings import Shared


@stored_as("bidding/format-3-seller")
class Format3Seller(ShareSeller):
    sends_home = False  # only the chains of moves do

    def revalue(self, settings: Shared, plan: Plan) -> None:
        """A warm period keeps its short cuts, also if it prices afresh."""
        self.market.revalue(plan.floor_price, afresh=plan.afresh)

    @property
    def is_near(self) -> bool:
        return True


SHARES_OF_FORMAT_3 = replace(SHARES, seller=Format3Seller.of, has_rewards=False)
