"""The scenario's [periods] and [mobility] tables."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from greenmec.inputs.mobility.timing import TraceTime
from greenmec.inputs.mobility.trace import TraceSettings
from greenmec.inputs.sites.topology import FileName
from greenmec.inputs.tables.notation import Notation
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import ENDLESS, MAX_BITS, MAX_PERIODS
from greenmec.offloading.basics.units import Bits, MetresPerSecond, Seconds
from greenmec.offloading.basics.validation import number_or_range
from greenmec.offloading.model.settings import FadingModel, Schedule, Section, WaypointStart

_WALKING_M_S, _LEAST_M_S = 1.4, 0.001
HOLD = 20
_TaskSize = Annotated[Bits, Field(ge=1, le=MAX_BITS)]
_Range = tuple[float, float]
_Speed = Annotated[MetresPerSecond, Field(ge=0, le=1e4)]
_Pause = Annotated[Seconds, Field(ge=0, le=1e9)]


class Periods(Section):
    count: int | None = Field(
        default=None,
        ge=1,
        le=MAX_PERIODS,
        examples=[200],
        description="default: what the files hold, else 1, or if live until Ctrl-C",
    )
    interval_s: Seconds | None = Field(
        default=None,
        gt=0,
        le=1e7,
        examples=[0.05],
        description="from one period to the next; default: uplink_s, or a trace's step",
    )
    live: bool = Field(default=False, description="open and close each period by the clock")
    keep: int | None = Field(
        default=None,
        ge=1,
        le=ENDLESS,
        examples=[72_000],
        description="live: tables and traces keep the last this many periods, up to twice as many",
    )
    hold: int | None = Field(
        default=None,
        ge=0,
        le=MAX_PERIODS,
        examples=[HOLD],
        description=f"live: agreed shares stand for this many further periods; default: {HOLD}",
    )
    warm_start: bool = Field(default=True, description="begin where the last period ended")
    target_gap: float = Field(
        default=0.01, ge=0, description="pricing, bidding: the proven gap that ends a warm period"
    )
    max_rounds: int | None = Field(
        default=None, ge=1, le=10**7, examples=[12], description="cap on each later period"
    )
    task_chance: float = Field(default=1.0, gt=0, le=1, description="that a UE has a task")
    task_bits: Annotated[tuple[_TaskSize, _TaskSize], Field(strict=False)] | None = Field(
        default=None, examples=[["2 Mbit", "20 Mbit"]], description="draw each task in this range"
    )

    @property
    def draws_tasks(self) -> bool:
        return self.task_chance < 1 or self.task_bits is not None

    @model_validator(mode="after")
    def _range_is_not_empty(self) -> Self:
        if self.task_bits and self.task_bits[0] > self.task_bits[1]:
            raise ValueError("task_bits must run from low to high")
        return self


class Mobility(Notation):
    model: Literal["static", "waypoint", "trace"] | None = Field(
        default=None,
        examples=["waypoint"],
        description='or "static", "trace"; default: as the keys below imply',
    )
    speed_m_s: Annotated[float | _Range, number_or_range(_Speed)] | None = Field(
        default=None, examples=[_WALKING_M_S], description="towards waypoints; or [low, high]"
    )
    pause_s: Annotated[float | _Range, number_or_range(_Pause)] | None = Field(
        default=None, examples=[[0, 30]], description="at each waypoint: one time, or a range"
    )
    waypoint_start: WaypointStart | None = Field(
        default=None,
        examples=["stationary"],
        description='or "placed", which is the default for UEs from a file',
    )
    fading: FadingModel = Field(
        default="jakes", description='"gauss-markov" is right over one period only'
    )
    trace: FileName | None = Field(
        default=None, examples=["fcd.xml"], description="a file, a folder, an archive or a pattern"
    )
    start: TraceTime | None = Field(
        default=None, examples=[0], description="the trace's time in period 1; default: its first"
    )
    end: TraceTime | None = Field(
        default=None, examples=[600], description="keep only the rows and UEs from start to this"
    )
    max_gap_s: Seconds | None = Field(
        default=None,
        gt=0,
        examples=[60],
        description="a UE is absent in a longer gap; default: 5 steps",
    )
    gaps_by: Literal["ue", "trace"] | None = Field(
        default=None, examples=["ue"], description='whose usual step those are; or "trace"'
    )
    route_step_s: Seconds | None = Field(
        default=None, gt=0, le=1e7, examples=[15], description="between the points of a polyline"
    )
    row_step_s: Seconds | None = Field(
        default=None, ge=1e-3, le=1e7, examples=[1], description="between rows that have no time"
    )

    def of_the_trace(self, files: Notation) -> TraceSettings:
        """`files` says how the scenario's other files are written."""
        return TraceSettings(
            Path(self.trace or ""),
            self.over(files),
            self.start,
            self.end,
            self.max_gap_s,
            self.gaps_by != "trace",
            self.route_step_s,
            self.row_step_s,
        )

    @property
    def kind(self) -> Literal["static", "waypoint", "trace"]:
        walks = self.speed_m_s or self.pause_s is not None
        return self.model or ("trace" if self.trace else "waypoint" if walks else "static")

    @model_validator(mode="after")
    def _keys_fit_the_model(self) -> Self:
        if (self.kind == "trace") != bool(self.trace):
            raise ValueError('model = "trace" and a file in trace go together')
        if self.trace and self.speed_m_s is not None:
            raise ValueError("a trace gives each UE's speed, so remove speed_m_s")
        for key in (
            "start",
            "end",
            "max_gap_s",
            "route_step_s",
            "row_step_s",
            *Notation.model_fields,
        ):
            if not self.trace and getattr(self, key) is not None:
                other = f"; topology.{key} is for other files" * (key in Notation.model_fields)
                raise ValueError(f"{key} is for a trace, and none is given{other}")
        speeds = self.speed_m_s if isinstance(self.speed_m_s, tuple) else None
        if self.kind != "waypoint" and (speeds or self.pause_s is not None):
            raise ValueError('pause_s and a range in speed_m_s are for model = "waypoint"')
        if speeds and speeds[0] < _LEAST_M_S:
            raise ValueError(
                "a UE that drew a speed near 0 would never arrive, and the mean speed would decay: "
                f"begin the range in speed_m_s at {_LEAST_M_S:g} or more, and use pause_s for stops"
            )
        return self


def _ends(value: float | _Range) -> _Range:
    return value if isinstance(value, tuple) else (value, value)


def schedule_of(
    periods: Periods, mobility: Mobility, count: int, interval_s: float, *, ues_from_file: bool
) -> Schedule:
    if count > MAX_PERIODS and not (periods.live and count == ENDLESS):
        raise InputError(
            f"{count:,} periods are more than the limit of {MAX_PERIODS:,}: set periods.count, "
            "or a longer periods.interval_s"
        )
    least, most = periods.task_bits or (None, None)
    usual_speed = _WALKING_M_S if mobility.kind == "waypoint" else 0.0
    slowest, fastest = _ends(usual_speed if mobility.speed_m_s is None else mobility.speed_m_s)
    shortest, longest = _ends(mobility.pause_s) if mobility.pause_s else (None, None)
    return Schedule(
        **periods.model_dump(include={"warm_start", "max_rounds", "target_gap", "task_chance"}),
        live=periods.live,
        keep=periods.keep,
        hold=(HOLD if periods.hold is None else periods.hold) if periods.live else 0,
        count=count,
        interval_s=interval_s,
        least_task_bits=least,
        most_task_bits=most,
        mobility=mobility.kind,
        speed_m_s=slowest,
        top_speed_m_s=fastest if fastest > slowest else None,
        least_pause_s=shortest,
        most_pause_s=longest,
        waypoint_start=mobility.waypoint_start or ("placed" if ues_from_file else "stationary"),
        fading=mobility.fading,
    )
