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
    """These keys say what a file cannot say of its own times and positions.

    Under `[topology]` they hold for every file. Under `[mobility]` they are for the trace alone,
    and win there.
    """

    time_unit: Annotated[float, _unit_of(TIME)] | None = Field(
        default=None,
        ge=1e-12,
        le=1e8,
        examples=["40 ms"],
        description='The unit of times that are plain numbers. Give a unit such as `"ms"` or '
        '`"day"`, or a frame\'s length such as `"40 ms"` or `"1/30 s"`. Default: that of the '
        "heading, or else seconds.",
    )
    time_format: Annotated[str, AfterValidator(_usable_format)] | None = Field(
        default=None,
        examples=["%d/%m/%Y %H:%M"],
        description="The form of dates that could be misread, in the codes of `strptime`. A form "
        "without a year means 1970, or 1972 if there is a 29 February.",
    )
    length_unit: Annotated[float, _unit_of(LENGTH)] | None = Field(
        default=None,
        ge=1e-9,
        le=1e6,
        examples=["ft"],
        description="The unit of `x` and `y`, unless their headings give one. Give a unit such as "
        '`"ft"`, `"usft"` or `"km"`, or a pixel\'s size such as `"5 cm"`. Default: metres.',
    )
    crs: Annotated[str, BeforeValidator(_coordinate_system)] | None = Field(
        default=None,
        examples=["EPSG:2263"],
        description="The coordinate system of files that declare none. It is the projection of "
        "`x` and `y`, or the datum of degrees. It may be whatever pyproj takes: a code such as "
        '`2263` or `"ESRI:102673"`, a PROJ string or WKT.',
    )
    coordinate_order: Literal["lat-lon", "lon-lat"] | None = Field(
        default=None,
        examples=["lat-lon"],
        description="Which comes first where one column holds both degrees. Default: as is usual "
        "for that notation.",
    )

    def over(self, other: "Notation") -> "Notation":
        keys = Notation.model_fields
        return Notation(**{key: getattr(self, key) or getattr(other, key) for key in keys})
