"""The scenario's [periods] and [mobility] tables."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from greenmec.inputs.mobility.steps import STEPS_A_GAP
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
    """A run of several periods, each with its own tasks and allocation."""

    count: int | None = Field(
        default=None,
        ge=1,
        le=MAX_PERIODS,
        examples=[200],
        description="The number of periods. Default: as many as the files hold, or else 1, or no "
        "end in a live run.",
    )
    interval_s: Seconds | None = Field(
        default=None,
        gt=0,
        le=1e7,
        examples=[0.05],
        description="The time from one period to the next. It is at least `radio.uplink_s`. "
        "Default: `radio.uplink_s`, or the step of a file with times.",
    )
    live: bool = Field(
        default=False,
        description="Whether the clock opens and closes each period, as with `--live`.",
    )
    keep: int | None = Field(
        default=None,
        ge=1,
        le=ENDLESS,
        examples=[72_000],
        description="How many of its last periods a live run keeps in tables and traces. At times "
        "they hold up to twice as many. Default: all.",
    )
    hold: int | None = Field(
        default=None,
        ge=0,
        le=MAX_PERIODS,
        examples=[HOLD],
        description="For how many further periods a live run may use agreed shares. With 0, a "
        f"period without its own allocation is late. Default: {HOLD}.",
    )
    warm_start: bool = Field(
        default=True, description="Whether a period begins from the prices of the last."
    )
    target_gap: float = Field(
        default=0.01,
        ge=0,
        description="The proven gap that ends a warm period. If `algorithm.target_gap` is larger, "
        "that holds.",
    )
    max_rounds: int | None = Field(
        default=None,
        ge=1,
        le=10**7,
        examples=[12],
        description="The most iterations in each period but the first. `pricing` needs at least "
        "3, and `bidding` 2. Default: `algorithm.max_iterations`.",
    )
    task_chance: float = Field(
        default=1.0, gt=0, le=1, description="The chance that a phone has a task in a period."
    )
    task_bits: Annotated[tuple[_TaskSize, _TaskSize], Field(strict=False)] | None = Field(
        default=None,
        examples=[["2 Mbit", "20 Mbit"]],
        description="A range from which the size of each task is drawn uniformly. It wins over "
        "`task.bits`, and with a warning over the sizes in a file.",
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
    """How phones move from one period to the next: to random waypoints, or along a trace."""

    model: Literal["static", "waypoint", "trace"] | None = Field(
        default=None,
        examples=["waypoint"],
        description='How phones move. `"static"` with a speed gives fading without movement. '
        "Default: as the other keys imply.",
    )
    speed_m_s: Annotated[float | _Range, number_or_range(_Speed)] | None = Field(
        default=None,
        examples=[_WALKING_M_S],
        description="The speed towards each waypoint. With a range such as `[1, 14]`, each leg "
        "draws its own. A range must begin above 0, since a phone that drew a speed near 0 would "
        f'never arrive. Default: {_WALKING_M_S} under `"waypoint"`.',
    )
    pause_s: Annotated[float | _Range, number_or_range(_Pause)] | None = Field(
        default=None,
        examples=[[0, 30]],
        description="How long a phone rests at each waypoint. Default: 0.",
    )
    waypoint_start: WaypointStart | None = Field(
        default=None,
        examples=["stationary"],
        description="Where phones are in the first period. In the long run they are more often "
        'near the middle than the waypoints are, and more often on slow legs. `"stationary"` '
        "draws their places, speeds and pauses from that steady state, so that no trend over time "
        'comes from it. `"placed"` starts them where a run of one period has them, and their '
        'density then drifts for a few legs. Default: `"stationary"`, or `"placed"` for phones '
        "from a file.",
    )
    fading: FadingModel = Field(
        default="jakes",
        description='How a link\'s fading changes as its phone moves. `"gauss-markov"` is right '
        "from one period to the next only. Its correlation after k periods is the kth power of "
        "that after one, which is far too high for slow phones.",
    )
    trace: FileName | None = Field(
        default=None,
        examples=["fcd.xml"],
        description="The phones' positions over time: a file, folder, archive or pattern.",
    )
    start: TraceTime | None = Field(
        default=None,
        examples=[0],
        description="The time of period 1 on the trace's own clock. A number is in seconds, "
        "whatever `time_unit` is. A date without a zone is in the trace's zone, and a clock alone "
        "is on its first day. For a trace of dates a few seconds would mean 1970, so they are "
        "refused. Default: the trace's first time.",
    )
    end: TraceTime | None = Field(
        default=None,
        examples=[600],
        description="The last time of the trace to use, written like `start`. Phones that are "
        "never present in between are dropped, which keeps a run on a long data set small. "
        "Default: the trace's last time.",
    )
    max_gap_s: Seconds | None = Field(
        default=None,
        gt=0,
        examples=[60],
        description="A phone is absent in a longer gap between two of its rows. Default: "
        f"{STEPS_A_GAP} usual steps.",
    )
    gaps_by: Literal["ue", "trace"] | None = Field(
        default=None,
        examples=["ue"],
        description="Whose usual step a gap is measured in: each phone's own, or the whole "
        'trace\'s. Default: `"ue"`.',
    )
    route_step_s: Seconds | None = Field(
        default=None,
        gt=0,
        le=1e7,
        examples=[15],
        description="The time between the points of a trip's route.",
    )
    row_step_s: Seconds | None = Field(
        default=None,
        ge=1e-3,
        le=1e7,
        examples=[1],
        description="The time between a phone's rows in a trace without times. All phones then "
        "begin together.",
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
