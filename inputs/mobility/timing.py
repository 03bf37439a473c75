"""Where period 1 lies on a trace's own clock."""

from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Annotated, Any, NamedTuple, Self

from pydantic import PlainSerializer, ValidatorFunctionWrapHandler, WrapValidator

from greenmec.inputs.tables.dates import date_of, seconds_of
from greenmec.inputs.tables.times import UNIX_SECONDS, Times
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.units import TIME, in_si_units
from greenmec.offloading.basics.wording import duration

_NO_DAY = date(1970, 1, 1)  # that of a clock alone


class Dated(float):
    """Seconds since 1970 that were given as a date, which may have had no zone."""

    written: datetime

    @classmethod
    def of(cls, written: datetime) -> Self:
        seconds = cls(seconds_of(written))
        seconds.written = written
        return seconds


def _as_seconds(value: Any, as_float: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(value, str):
        try:
            is_clock = ":" in value[:3]
            value = date_of(value) or (
                time.fromisoformat(value.zfill(8 if value.count(":") == 2 else 5))
                if is_clock
                else float(in_si_units(value, TIME))
            )
        except ValueError:
            raise ValueError('should be seconds, or a date such as "2026-01-26 16:00:00"') from None
    if isinstance(value, time):
        return Dated.of(datetime.combine(_NO_DAY, value))
    if isinstance(value, date):
        return Dated.of(value if isinstance(value, datetime) else datetime.combine(value, time()))
    return value if isinstance(value, Dated) else as_float(value)


# A dump keeps a `Dated`, so that `Scenario.replace` still knows whether it had a zone.
TraceTime = Annotated[float, WrapValidator(_as_seconds), PlainSerializer(lambda value: value)]


class Timing(NamedTuple):
    """Of a trace, or of gains by time."""

    step_s: float = 0.0  # the usual time between two rows of a UE
    zero_s: float = 0.0  # the time of period 1
    is_dated: bool = False
    offset_s: float | None = None  # of its zone
    ues_stay: bool = False  # at their last position, for as long as the run lasts

    def shown(self, since_zero_s: float) -> str:
        """As a setting takes it."""
        seconds = self.zero_s + since_zero_s
        if not self.is_dated or not 0 <= seconds < 1e11:
            return f"{seconds:.15g}"
        zone = UTC if self.offset_s is None else timezone(timedelta(seconds=self.offset_s))
        then = datetime.fromtimestamp(seconds, zone)
        return f'"{then.replace(tzinfo=None) if self.offset_s is None else then}"'


def timing_of(
    name: str, times: Times, first_s: float, last_s: float, start: float | None
) -> Timing:
    is_dated = UNIX_SECONDS[0] < first_s < UNIX_SECONDS[1]
    offset_s = times.offset_near(first_s) if times.offset_s else None
    own = Timing(zero_s=first_s, is_dated=is_dated, offset_s=offset_s)
    if start is None:
        return own
    span = f"its times run from {own.shown(0)} to {own.shown(last_s - first_s)}"
    zero_s = on_its_clock(name, times, start, "start")
    if is_dated and zero_s < UNIX_SECONDS[0] / 2:
        raise InputError(
            f"mobility.start is {start:g} s after 1970 began, but {name} has dates: {span}. To "
            f"start that long after its first row, set mobility.start = {own.shown(start)}"
        )
    if zero_s > last_s:
        raise InputError(f"{name} ends {duration(zero_s - last_s)} before mobility.start: {span}")
    return own._replace(zero_s=zero_s)


def on_its_clock(name: str, times: Times, seconds: float, key: str) -> float:
    """A date without a zone is in that of the trace, and a clock is on its first day."""
    if not isinstance(seconds, Dated):
        return seconds
    written, first_s = seconds.written, float(times.seconds.min())
    if written.date() == _NO_DAY and first_s > UNIX_SECONDS[0]:
        first_day = datetime.fromtimestamp(first_s + times.offset_near(first_s), UTC)
        seconds = seconds_of(datetime.combine(first_day, written.timetz()))
    if written.tzinfo is None:
        return times.of_local(seconds)
    if times.are_local and written.utcoffset():
        warn(
            f"mobility.{key} has a time zone, and the times of {name} have none, so they count as "
            f"UTC. If they are local times, write mobility.{key} without its zone"
        )
    return float(seconds)
