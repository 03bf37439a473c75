"""The scenario's [compute] table."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import (
    ConfigDict,
    Field,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.wording import quantity
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.parameters import PARAMETERS
from greenmec.offloading.model.settings import Radio, Section

Value = float | tuple[float, float] | None

if TYPE_CHECKING:
    _Keys = Section
else:
    _FIELDS = {
        key: (
            Value if row.quantity else bool | None,
            Field(default=None, examples=[row.example], description=row.meaning),
        )
        for key, row in PARAMETERS.items()
    }
    _Keys = create_model("_Keys", __base__=Section, **_FIELDS)


class Compute(_Keys):
    """Servers, deadlines and unlike devices. A key that is not set is as in the paper."""

    model_config = ConfigDict(allow_inf_nan=True)

    @field_validator("*", mode="before")
    @classmethod
    def _number_or_range(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or not (limits := PARAMETERS[info.field_name or ""].quantity):
            return value
        read = limits.read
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
        value: Value = getattr(self, key, None)  # a stored pickle may lack a recent one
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
