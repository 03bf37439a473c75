"""What any method that works with prices can build on.

The arithmetic needs no agent, and is in `offloading/solvers/`.
"""
