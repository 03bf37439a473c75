"""The settlement of `offloading/solvers/settlement/`, between the parties. Any method can end so.

At one price μ on the floor, MVNOs bid their value curves and InPs fill their cells. The data center
probes prices until a mix of two meets the floor.
"""
