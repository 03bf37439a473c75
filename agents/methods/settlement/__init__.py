"""The best times and powers for links that are already chosen. Both methods can end with it.

With the links fixed the problem is convex. At one price μ on the floor, MVNOs bid their value
curves and InPs fill their cells. The data center probes prices until a mix of two meets the floor.
"""
