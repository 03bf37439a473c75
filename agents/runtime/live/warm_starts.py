"""How much work a live period opens with, so that its first allocation comes in time."""

import math
from dataclasses import dataclass, field
from typing import Any

from greenmec.agents.roles import Coordinator

# Shares of the budget, at which the first allocation came.
_TIGHT, _SAFE, _AMPLE = 0.8, 0.75, 0.1
_COLD_STEPS = 9
_OTHER_STEPS = 3  # about how many a period has beside those that the hint counts


@dataclass
class WarmStarts:
    """A method's hint counts its opening steps, and 0 stands for a cold start, the longest.

    A cold start that is too long for the budget would be cut every time. So the next period goes
    on from the prices that it reached, with the shortest opening.
    """

    is_allowed: bool
    can_hold: bool = False
    was_solved: bool = False
    wanted: int = 0  # by the method
    floor_price: float = 0.0
    room: float = math.inf  # the largest hint that there is time for
    providers: set[str] = field(default_factory=set)  # the instances of the last period's InPs

    @property
    def hint(self) -> int:
        if not self.is_allowed or (math.isinf(self.room) and not self.wanted):
            return 0
        return int(min(self.wanted or self.room, self.room))

    def terms(self, providers: set[str]) -> dict[str, Any]:
        """Those fields of the next `Opening`, given the instance of each InP that takes part.

        Beside others' settled prices, an InP's would need several periods to creep up from 0.
        """
        afresh, self.providers = not providers <= self.providers, providers
        if afresh:
            self.forget()
        is_warm = self.is_allowed and (self.was_solved or self.hint > 0)
        floor_price = self.floor_price if self.hint else 0.0
        return {"warm": is_warm, "hint": self.hint, "floor_price": floor_price, "afresh": afresh}

    def learn(self, agent: Coordinator | None, handed_on: object, took: float) -> None:
        """`took` is the share of the budget until the first allocation, or infinite."""
        hint = self.hint
        at_best = took * (1 + _OTHER_STEPS) / ((hint or _COLD_STEPS) + _OTHER_STEPS)
        if self.can_hold and 1 < at_best < math.inf:  # haste would not get it into its period
            self.room = math.inf
        elif took > _TIGHT:
            self.room = max(hint - 1, 1)
        elif took < _AMPLE or not hint:
            self.room = math.inf
        else:
            self.room = hint + (took + took / (hint + _OTHER_STEPS) < _SAFE)
        if agent and agent.period_result:
            self.was_solved = agent.iteration > 0
            self.wanted = agent.hint_for_next_period() if self.was_solved else 0
            self.floor_price = handed_on if self.wanted and isinstance(handed_on, float) else 0.0

    def forget(self) -> None:
        """After a period with nothing to negotiate."""
        self.was_solved, self.wanted, self.floor_price = False, 0, 0.0
