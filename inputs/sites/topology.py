"""The scenario's [topology] table: a generated network, or the files that describe one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from greenmec.inputs.sites.measures import MEASURES
from greenmec.inputs.tables.notation import Notation, size_of
from greenmec.inputs.tables.sources import COLUMNS_SETTING
from greenmec.inputs.tables.unit_names import fault, unit_of
from greenmec.offloading.basics.units import LENGTH, TIME, Metres, Watts
from greenmec.offloading.model.parameters import DEVICE_KEYS, FLAGS, SERVER_KEYS


def _usable_path(path: object) -> object:
    if isinstance(path, str) and (not path or "\0" in path):
        raise ValueError(f"{path!r} is not a file name")
    return str(path) if isinstance(path, Path) else path


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f'{name!r} is not a known encoding, such as "cp1251"') from None
    return name


def _column(value: object) -> object:
    name = value
    if isinstance(value, dict) and value.keys() == {"column", "unit"}:
        name = value["column"] or None if isinstance(value["unit"], str) else None
    if not (isinstance(name, str) or name is False or (type(name) is int and name >= 1)):
        raise ValueError(
            "should be a heading, a column's number from 1, false, or a table such as "
            f'{{ column = "TaskSize", unit = "kbit" }}, not {value!r:.80}'
        )
    return value


def _check_unit(role: str, unit: str) -> None:
    if role in MEASURES and role not in FLAGS:
        if cause := fault(unit_of(unit, MEASURES[role].dimension), MEASURES[role].dimension):
            raise ValueError(cause)
    elif role not in (*_OF_TIMES, *_OF_LENGTHS):
        raise ValueError("it takes no unit")
    elif not 1e-12 <= size_of(unit, TIME if role in _OF_TIMES else LENGTH) <= 1e8:
        raise ValueError(f"{unit!r:.60} is too large or too small for a unit")


_OF_TIMES, _OF_LENGTHS = ("time", "arrival", "end_time", "duration"), ("x", "y", "end_x", "end_y")
Column = Annotated[str | bool | int | dict[str, str | int], BeforeValidator(_column)]
FileName = Annotated[str, BeforeValidator(_usable_path)]
Interval = Annotated[tuple[float, float], Field(strict=False)]
Position = Literal["x", "y", "latitude", "longitude"]
if TYPE_CHECKING:
    DeviceKey = Literal["a key of a device"]
    ServerKey = Literal["a key of a server"]
else:
    DeviceKey, ServerKey = Literal[DEVICE_KEYS], Literal[SERVER_KEYS]
TripRole = Literal[
    "end_time", "duration", "end_latitude", "end_longitude", "end_x", "end_y", "route"
]
# The keys of the other file, and cores, can only be set to false.
_Shared = Literal["id", "period", Position, "position", "cycles", "cores", DeviceKey, ServerKey]
UeRole = Literal[_Shared, "mvno", "bits", "time", "date", "segment", TripRole, "task", "arrival"]
StationRole = Literal[_Shared, "inp", "channel", "dealt_channel"]
GainRole = Literal["ue", "sbs", "gain", "gain_db", "path_loss_db", "period", "time", "date"]
GainAxis = Literal["period", "ue", "sbs"]


class Topology(Notation):
    """Which phones and cells there are: generated ones, or those in your own files.

    The name of a file is relative to the scenario, or with `--set` to the current folder.
    """

    mvnos: int = Field(
        default=3,
        ge=1,
        description="The number of operators. Phones from a file without an `mvno` column are "
        "dealt out to them in turn.",
    )
    ues_per_mvno: int = Field(
        default=20, ge=1, description="The number of phones that are generated for each operator."
    )
    inps: int = Field(
        default=2,
        ge=1,
        description="The number of providers. Cells from a file without an `inp` column are dealt "
        "out to them in turn.",
    )
    sbs_per_inp: int = Field(
        default=10, ge=1, description="The number of cells that are generated for each provider."
    )
    area_m: Metres = Field(
        default=500.0,
        gt=0,
        le=1e8,
        description="The side of the square in which phones and cells are generated.",
    )
    placement: Literal["normal", "uniform"] = Field(
        default="normal",
        description='How phones and cells are spread over their square. `"normal"` gathers them '
        "around its middle, with σ of a sixth of its side.",
    )
    links_per_ue: int | None = Field(
        default=None,
        ge=1,
        le=10**9,
        examples=[10],
        description="Link each phone only to this many of its nearest cells. Where the gains are "
        "given, its strongest are kept. Default: all.",
    )
    sample_ues: int | None = Field(
        default=None,
        ge=1,
        examples=[30],
        description="Use only this many of a file's phones, drawn by the seed. It may be a UE "
        "file, a trace or a gains file. A smaller sample is part of a larger one with the same "
        "seed. The sample is taken after `bounding_box` and `mobility.end`. Default: all.",
    )
    sample_stations: int | None = Field(
        default=None,
        ge=1,
        examples=[10],
        description="Use only this many of a file's cells, drawn by the seed. It works as "
        "`sample_ues` does, on a station or gains file, and after rows are merged. Default: all.",
    )
    ues: FileName | None = Field(
        default=None, examples=["ues.csv"], description="The UE file, a table of your own phones."
    )
    stations: FileName | None = Field(
        default=None,
        examples=["stations.csv"],
        description="The station file, a table of your own cells.",
    )
    gains: FileName | None = Field(
        default=None,
        examples=["gains.csv"],
        description="The gains file, a list of links or a matrix. Without it, gains follow from "
        "positions and `radio.model`.",
    )
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = Field(
        default=None,
        examples=["cp1252"],
        description="The code page of files that are not Unicode. Default: Windows-1252, with a "
        "warning.",
    )
    ue_columns: dict[UeRole, Column] = Field(
        default_factory=dict,
        examples=[{"id": "IMSI"}],
        description="Which column of the UE file or the trace serves as what. Give a heading, a "
        "number from 1, a table with `column` and `unit`, or `false` for none.",
    )
    station_columns: dict[StationRole, Column] = Field(
        default_factory=dict,
        examples=[{"inp": "net"}],
        description="Which column of the station file serves as what.",
    )
    gain_columns: dict[GainRole, Column] = Field(
        default_factory=dict,
        examples=[{"gain_db": "measured"}],
        description="Which column of the gains file serves as what.",
    )
    gain_unit: Literal["linear", "db", "loss-db"] | None = Field(
        default=None,
        examples=["loss-db"],
        description='The unit of the values in a gain matrix. `"db"` is a gain in dB, and '
        '`"loss-db"` a path loss. Default: as its corner or its variable\'s name says, or else '
        "linear.",
    )
    sent_power_w: Watts | None = Field(
        default=None,
        ge=1e-12,
        le=1e6,
        examples=["15 dBm"],
        description="The power that was sent, if the gains file has received powers. Each value "
        "is divided by it. For RSRP, it is the power of one resource element.",
    )
    gain_axes: list[GainAxis] | None = Field(
        default=None,
        min_length=2,
        examples=[["period", "ue"]],
        description="What the axes of a gain matrix stand for, in their order. An axis that is "
        "left out has size one.",
    )
    parts: dict[Literal["ues", "stations", "gains"], str] = Field(
        default_factory=dict,
        examples=[{"gains": "H"}],
        description="The sheet, zip member or MATLAB variable to read from each file.",
    )
    same_position: Literal["keep", "merge", "merge-by-owner"] | None = Field(
        default=None,
        examples=["merge"],
        description='What to do with station rows at one position. `"merge"` makes one cell of '
        'them, and `"merge-by-owner"` one for each provider. `"keep"` leaves each row a cell with '
        "all the uplink time to itself, and also confirms phones that share positions. Default: "
        "keep them, with a warning.",
    )
    bounding_box: dict[Position, Interval] = Field(
        default_factory=dict,
        examples=[{"latitude": [52.4, 52.6], "longitude": [13.2, 13.6]}],
        description="Keep only the rows of your files that lie inside this box. Rows that are "
        "left out take their gains with them.",
    )
    reader: Literal["format-3"] | None = Field(
        default=None,
        examples=["format-3"],
        description="Read files as older scenarios did. A column is then found only by the "
        "headings that format 3 knew, and others that could serve are warned of, so a log of "
        "tasks must be named as one. A spreadsheet's error counts as an empty cell, with a "
        "warning, and `crs` shifts no latitude or longitude.",
    )

    def columns(self, key: str) -> dict[str, str | int]:
        """What is named for the file under `key`."""
        named: dict[str, Any] = getattr(self, COLUMNS_SETTING[key])
        return {role: v["column"] if isinstance(v, dict) else v for role, v in named.items()}

    def for_a_table(self, key: str) -> dict[str, Any]:
        """What a `Table` is told of the file under `key`."""
        named: dict[str, Any] = getattr(self, COLUMNS_SETTING[key])
        units = {role: value["unit"] for role, value in named.items() if isinstance(value, dict)}
        return {"named": self.columns(key), "units": units, "forgives_errors": bool(self.reader)}

    def part(self, key: str) -> str | None:
        return next((part for name, part in self.parts.items() if name == key), None)

    @field_validator(*COLUMNS_SETTING.values())
    @classmethod
    def _units_fit(cls, named: dict[str, Any]) -> dict[str, Any]:
        for role, value in named.items():
            try:
                if isinstance(value, dict):
                    _check_unit(role, value["unit"])
            except ValueError as error:
                raise ValueError(f"{role}: {error}") from None
        return named

    @model_validator(mode="after")
    def _axes_differ(self) -> Self:
        if self.gain_axes and len(set(self.gain_axes)) < len(self.gain_axes):
            raise ValueError("gain_axes names one axis twice")
        return self

    @model_validator(mode="after")
    def _box_is_not_empty(self) -> Self:
        for axis, (low, high) in self.bounding_box.items():
            # A box across the 180th meridian runs from a greater longitude to a smaller one.
            if low > high and axis != "longitude":
                raise ValueError(f"bounding_box.{axis} must run from low to high")
        return self
