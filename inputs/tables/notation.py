"""Settings for what a file cannot say of its own times and positions."""

import re
from datetime import UTC, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from greenmec.inputs.geometry.projections import code_of
from greenmec.inputs.tables.headings import US_FOOT
from greenmec.offloading.basics.units import LENGTH, TIME, Dimension, in_si_units
from greenmec.offloading.model.settings import Section


def size_of(unit: str, dimension: Dimension) -> float:
    """In SI units, of one such as "ms", "40 ms" or "1/30 s"."""
    unit = re.sub(US_FOOT, "usft", unit)
    if part := re.fullmatch(r"1 ?/ ?([1-9]\d*(?:\.\d+)?) ?(\D+)", unit):
        return float(in_si_units(f"1 {part[2]}", dimension)) / float(part[1])
    return float(in_si_units(unit if re.search(r"\d", unit) else f"1 {unit}", dimension))


def _unit_of(dimension: Dimension) -> BeforeValidator:
    return BeforeValidator(lambda unit: size_of(unit, dimension) if isinstance(unit, str) else unit)


def _coordinate_system(value: object) -> str:
    if not (isinstance(value, str | int) and (code := code_of(value))):
        raise ValueError(f'should be a coordinate system such as "EPSG:2263", not {value!r:.60}')
    return code


def strptime(text: str, form: str, year: int = 1970) -> datetime:
    """`year` is for a form without one, which Python refuses from 3.15 on."""
    if not re.search("%[YyGcxFD]", form):
        text, form = f"{year} {text}", f"%Y {form}"
    return datetime.strptime(text, form)


def _usable_format(text: str) -> str:
    try:
        if "%" not in text:
            raise ValueError
        strptime(datetime(2000, 1, 2, tzinfo=UTC).strftime(text), text)
    except (ValueError, re.error):
        raise ValueError(
            f'should have the codes of strptime, as in "%d/%m/%Y %H:%M:%S", not {text!r:.60}'
        ) from None
    return text


class Notation(Section):
    """Those of [topology] hold for every file, and those of [mobility] win for the trace."""

    time_unit: Annotated[float, _unit_of(TIME)] | None = Field(
        default=None,
        ge=1e-12,
        le=1e8,
        examples=["40 ms"],
        description='of times that are numbers; or "ms", "day" and the like',
    )
    time_format: Annotated[str, AfterValidator(_usable_format)] | None = Field(
        default=None, examples=["%d/%m/%Y %H:%M"], description="of dates that could be misread"
    )
    length_unit: Annotated[float, _unit_of(LENGTH)] | None = Field(
        default=None,
        ge=1e-9,
        le=1e6,
        examples=["ft"],
        description="of x and y, unless their headings say; default: metres",
    )
    crs: Annotated[str, BeforeValidator(_coordinate_system)] | None = Field(
        default=None, examples=["EPSG:2263"], description="the projection of x and y, or a datum"
    )
    coordinate_order: Literal["lat-lon", "lon-lat"] | None = Field(
        default=None, examples=["lat-lon"], description='of a position in one cell; or "lon-lat"'
    )

    def over(self, other: "Notation") -> "Notation":
        keys = Notation.model_fields
        return Notation(**{key: getattr(self, key) or getattr(other, key) for key in keys})
