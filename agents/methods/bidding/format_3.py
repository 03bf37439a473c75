"""The rules of `algorithm.search = "format-3"`, by which older runs repeat. They never change.

There is no search by rewards. So `decisions.py` hurries every warm period, and gives a cold one to
branch-and-price if the network is small. No result says why it stopped above its target.
"""

from dataclasses import replace

from greenmec.agents.methods.bidding.share_market import SHARES

SHARES_OF_FORMAT_3 = replace(SHARES, has_rewards=False)
