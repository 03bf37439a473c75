"""What any method that works with prices can build on.

`offers.py` is how MVNOs describe links to InPs, `numbering.py` how all parties name a UE, and
`bounds.py` what the coordinator knows of the optimum. The arithmetic needs no agent, and is in
`offloading/solvers/`: price steps in `prices.py`, and moves and swaps in `chains.py`.
"""
