"""The scenario's [compute] table."""

from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, Field, ValidationInfo, field_validator, model_validator

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.wording import quantity
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.quantities import QUANTITIES, SPLITTABLE
from greenmec.offloading.model.settings import Radio, Section

Value = float | tuple[float, float] | None


def _key(example: Any, description: str) -> Any:
    return Field(default=None, examples=[example], description=description)


class Compute(Section):
    """Servers, deadlines and unlike devices. A key that is not set is as in the paper."""

    model_config = ConfigDict(allow_inf_nan=True)

    cycles_per_bit: Value = _key(100, "C, the work in a task")
    deadline_s: Value = _key(["20 ms", "50 ms"], "D; default and limit: radio.uplink_s")
    cpu_hz: Value = _key("2 GHz", "F, a UE's top speed; default: inf")
    local_j_per_bit: Value = _key("20 nJ/bit", "e; default: task.local_j_per_bit")
    kappa: Value = _key(1e-28, "κ: a cycle also costs κ·speed²; default: 0")
    power_min_w: Value = _key("0 dBm", "default: that of [radio]")
    power_max_w: Value = _key("23 dBm", "default: that of [radio]")
    energy_weight: Value = _key(1, "w, how much a UE's joule counts")
    splittable: bool | None = _key(True, "if false, all bits go, or none")
    miss_penalty_j: Value = _key("1 J", "M; default: ten times the local energy, plus P_max·D")
    handover_j: Value = _key("5 mJ", "for sending to another cell than before; default: 0")
    server_hz: Value = _key("20 GHz", "f, the speed of an SBS's server; default: inf")
    bandwidth_hz: Value = _key("10 MHz", "of an SBS; default: that of [radio]")

    @field_validator("*", mode="before")
    @classmethod
    def _number_or_range(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or info.field_name == SPLITTABLE:
            return value
        read = QUANTITIES[info.field_name or ""].read
        if not isinstance(value, list | tuple):
            return read(value)
        ends = tuple(map(read, value))
        if len(ends) != 2 or not ends[0] <= ends[1] < np.inf:
            raise ValueError("a range is two finite numbers, from low to high")
        return ends

    @model_validator(mode="after")
    def _powers_are_in_order(self) -> Self:
        least, most = self.ends("power_min_w"), self.ends("power_max_w")
        if least and most and least[1] > most[0]:
            raise ValueError(
                f"power_min_w (up to {least[1]:g}) is above power_max_w (from {most[0]:g}): "
                "lower the one or raise the other, so that they do not overlap"
            )
        return self

    def ends(self, key: str) -> tuple[float, float] | None:
        value: Value = getattr(self, key)
        return value if value is None or isinstance(value, tuple) else (float(value), float(value))

    def drawn(self, keys: tuple[str, ...], seed: int, ids: list[str]) -> Specs:
        """The value of each of these UEs or SBSs, whoever else is there."""
        specs = {}
        for key in keys:
            if (ends := self.ends(key)) is None:
                continue
            low, high = ends
            if low == high:
                specs[key] = np.full(len(ids), low)
            else:
                share = draws.unit_interval(draws.keys(seed, f"compute/{key}", ids))
                specs[key] = np.minimum(low + (high - low) * share, high)
        return specs


def beyond_the_uplink(deadline_s: float, radio: Radio) -> str:
    return (
        f"{quantity(deadline_s, 's', 9)} is above radio.uplink_s "
        f"({quantity(radio.uplink_s, 's', 9)}), the length of a period: shorten the deadline, or "
        "raise radio.uplink_s"
    )
