"""How large a problem's times and powers are beside the paper's, so that ADMM can follow them."""

from typing import NamedTuple

from greenmec.offloading.model.settings import Algorithm, Radio, Task

_LEAST_WORTH = 0.01  # of the power scale, for a problem in which local computing is almost free
TOLERANCES = ("inner_tolerance", "primal_tolerance", "change_tolerance")
PENALTIES = ("rho", "rho_inner")


class Scale(NamedTuple):
    """Factors that are exactly 1 for the paper's parameters."""

    time: float = 1.0  # t
    worth: float = 1.0  # P_c·B, what a second of an SBS's time saves
    power: float = 1.0  # P_max

    @classmethod
    def of(cls, radio: Radio, task: Task, algorithm: Algorithm) -> "Scale":
        if algorithm.scale == "paper":
            return cls()
        power = radio.power_max_w / 1.5
        worth = (task.local_j_per_bit / 2e-8) * (radio.bandwidth_hz / 10e6)
        return cls(radio.uplink_s / 0.05, max(worth, _LEAST_WORTH * power), power)

    def defaults(self) -> dict[str, float]:
        """The keys of [algorithm] that have a unit, with the paper's values at this scale."""
        factors = dict.fromkeys(PENALTIES, self.worth / self.time)
        factors |= dict.fromkeys(TOLERANCES, self.time)
        return {key: Algorithm.model_fields[key].default * factors[key] for key in factors}
