"""The relaxations behind `optimal`: simpler problems, whose optima lie below the true one.

| Module                     | For                                                    |
|----------------------------|--------------------------------------------------------|
| `paper.py`                 | The paper's problem, where a smaller MILP is enough.   |
| `general.py`, `program.py` | Any problem, as a MILP.                                |
| `partitions.py`            | Any problem with few UEs, while its floor is slack.    |
"""

from typing import NamedTuple, Protocol

from greenmec.analysis.baselines.problem import Solution

ROOM = 1.001  # a factor above the cost in hand, or above a floor that HiGHS is to reach


class Step(NamedTuple):
    """What one solve gave."""

    solution: Solution | None  # a real allocation that meets the floor
    bound: float


class Relaxation(Protocol):
    joules: float  # its scale: the cost of an allocation in hand
    rounds: int  # the most steps that it is given

    def step(self, gap: float, seconds: float) -> Step | None:
        """Solve, and tighten where the answer was too hopeful.

        None if it can get no further. That proves nothing, as the allocation in hand fits.
        """
