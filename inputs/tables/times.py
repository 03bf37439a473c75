"""A column of times, as seconds: numbers, clocks, durations or dates.

- A number is in `time_unit`, or else in the unit of its heading, or else in seconds. Unix times in
  ms, µs and ns are known by their size.
- Frames need their length, as in `time_unit = "40 ms"`. Days as Excel, MATLAB or astronomers count
  them need `time_unit = "day"`.
- A clock or duration, such as `3:05 PM`, `26:00:00`, `PT5M` or `1.5 min`, has its own unit, and so
  has a duration in Parquet. `12:30` is hours and minutes unless `time_format = "%M:%S"`, and
  `105950` needs `"%H%M%S"`.
- A date may be written as `2026-01-26T15:57:02Z`, `26.01.2026 15:57` or in most other ways. If day
  and month fit the column in either order, it is refused until `time_format` says which.

Either all dates have a zone or none has. Without one, a change to summer time looks like a gap, and
the rows of the hour that comes twice in autumn are mixed.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from greenmec.inputs.tables import cells, headings
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import NAMED, Table
from greenmec.inputs.tables.dates import read_dates
from greenmec.inputs.tables.notation import Notation, size_of
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.units import DAY_S, TIME, in_si_units
from greenmec.offloading.basics.wording import quantity

_CLOCKS = (
    # Days are written before the clock by Python, pandas, SUMO, .NET and Slurm, each in its way.
    r"^(?:(?P<days>\d+)(?: days?,? |d ?|[:.-]))??(?P<hours>\d+):(?P<minutes>[0-5]?\d)"
    r"(?::(?P<seconds>[0-5]?\d(?:[.,]\d+)?))?(?:\s?(?P<half>[AaPp])\.?[Mm]\.?)?$",
    r"^P(?:(?P<days>\d+)D)?T(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?"
    r"(?:(?P<seconds>\d+(?:[.,]\d+)?)S)?(?P<half>)$",
)
_WITH_UNIT = r"^[+-]?[\d.]+(?:[eE][+-]?\d+)? ?(?:[fpnumµ]?s|sec|min|h|d)$"
_COMPACT_DATE = r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-5]\d(\.\d+)?)?"
UNIX_SECONDS = 1e8, 5e9  # the years 1973 to 2128
_NUMBER_OF_1970 = 25_569, 719_529, 2_440_587.5  # as Excel, MATLAB and astronomers count days
_DAYS_A_CENTURY = 36_525
_SAMPLE = 10_000


class Times(NamedTuple):
    seconds: Floats
    notes: list[str]  # what is worth saying of how they were read
    offset_s: Callable[[int], float] | None = None  # of a row's zone, if the times have zones
    are_local: bool = False  # dates without a zone
    unit_is_known: bool = True

    def offset_near(self, seconds: float) -> float:
        return self.offset_s(int(np.abs(self.seconds - seconds).argmin())) if self.offset_s else 0.0

    def of_local(self, seconds: float) -> float:
        """A time on the file's wall clock. Of an hour that comes twice, the first."""
        offsets = {self.offset_near(seconds + shift) for shift in (-DAY_S, 0, DAY_S)}
        fitting = [offset for offset in offsets if self.offset_near(seconds - offset) == offset]
        return seconds - max(fitting or offsets)


def read_times(table: Table, notation: Notation, role: str = "time") -> Times:
    if role == "time" and _date_is_the_time(table):
        table.fitting["time"], table.fitting["date"] = table.fitting["date"], []
    if role not in table:
        table.take(role)
    texts, form = table.cells(role), notation.time_format
    table.reject(role, ~texts.filled(), "which is no time")
    is_bare = not form and cells.is_number(texts[0]) and not re.fullmatch(_COMPACT_DATE, texts[0])
    if is_bare or re.match(_WITH_UNIT, texts[0]):
        times = (
            _from_numbers(table, role, notation.time_unit) if is_bare else _with_units(table, role)
        )
        if table.named.get("date") and times.unit_is_known and role != "duration":
            return _on_their_days(table, times, form) if times.seconds.min() < DAY_S else times
        if role == "time":
            doubt_parts(table, times.seconds)
        return times
    clock = next((pattern for pattern in _CLOCKS if re.match(pattern, texts[0])), None)
    has_date = bool(table.fitting["date"]) and role != "duration"
    if clock and not (form and re.search("%[HIMS]", form)):
        return _from_clocks(table, role, clock, form, has_date)
    if has_date and (re.match(r"\d\d?:\d\d", texts[0]) or cells.is_number(texts[0])):
        texts = _days(table).followed_by(texts)
    dates = read_dates(table, texts, form)
    return Times(dates.microseconds / 1e6, [], dates.offset_s, dates.offset_s is None)


def _date_is_the_time(table: Table) -> bool:
    """Unless there is a time, or a guess at one beside a date that has no clock."""
    if not table.fitting["date"] or table.is_proper("time"):
        return False
    return not table.fitting["time"] or ":" in table.columns[table.fitting["date"][0]][0]


def _from_numbers(table: Table, role: str, unit_s: float | None) -> Times:
    unit_s = size_of(table.units[role], TIME) if role in table.units else unit_s
    values = table.numbers(role, may_be_thousands=False)
    table.reject(role, ~((values > -1e20) & (values < 1e20)), "which is no time")
    low, high = float(values.min()), float(values.max())
    day_0 = _number_of_1970(low, high)
    stated_s = unit_s or headings.time_unit(table.heading(role))
    if not unit_s and stated_s in (None, 1):
        for unit, factor in (("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)):
            if UNIX_SECONDS[0] < low * factor <= high * factor < UNIX_SECONDS[1]:
                return Times(values * factor, [f"times are Unix times in {unit}"])
    if (unit_s := stated_s) is None:
        warn_of_odd_seconds(table, role, values, could_be_days=bool(day_0))
        return Times(values, [], unit_is_known=low > UNIX_SECONDS[0])
    if unit_s == 1:
        return Times(values, [])
    if unit_s == DAY_S and day_0:
        seconds = _to_the_second(values, (values - day_0) * DAY_S, unit_s)
        return Times(seconds, ["times are numbers of days"], are_local=True)
    seconds = values * unit_s
    if unit_s >= 3600:
        seconds = _to_the_second(values, seconds, unit_s)
    unit = quantity(unit_s, "s") if unit_s < 1 else f"{unit_s:,g} s"
    return Times(seconds, [f"{table.heading(role)} counts in {unit}"])


def _number_of_1970(low: float, high: float) -> float:
    """In the count that these days are of, or 0 if they are of none."""
    return next((day for day in _NUMBER_OF_1970 if day < low <= high < day + _DAYS_A_CENTURY), 0)


def _to_the_second(values: Floats, seconds: Floats, unit_s: float) -> Floats:
    """A minute is 0.00069 days, but for the decimals that were left off."""
    some = values[:: len(values) // 1000 + 1]
    decimals = next((n for n in range(12) if (some.round(n) == some).all()), 12)
    slack_s = max(0.51 * unit_s / 10**decimals, 1e-4)
    are_whole = slack_s < 0.5 and (np.abs(seconds - seconds.round()) <= slack_s).all()
    return seconds.round() if are_whole else seconds


def _with_units(table: Table, role: str) -> Times:
    if typed := table.cells(role).microseconds():
        return Times(typed[0] / 1e6, [])
    distinct, codes = table.cells(role).distinct()
    table.reject(role, ~distinct.matches(_WITH_UNIT)[codes], "unlike the first time")
    part = distinct.groups(r"^\+?(?P<number>.*[\d.]) ?(?P<unit>\D+)$")
    units, unit = part["unit"].distinct()
    factors = np.array([float(in_si_units(f"1 {name}", TIME)) for name in units])
    seconds: Floats = (part["number"].floats() * factors[unit])[codes]
    table.reject(role, ~(np.abs(seconds) < 1e20), "which is no time")
    return Times(seconds, [])


def _from_clocks(table: Table, role: str, clock: str, form: str | None, has_date: bool) -> Times:
    texts = table.cells(role)
    distinct, codes = texts.distinct()
    table.reject(role, ~distinct.matches(clock)[codes], f"not a time like the first, {texts[0]!r}")
    part = distinct.groups(clock)
    days, hours, minutes, rest = (
        part[name].either_floats() for name in ("days", "hours", "minutes", "seconds")
    )
    hours = np.where(part["half"].filled(), hours % 12 + 12 * part["half"].matches("[Pp]"), hours)
    seconds = (((days * 24 + hours) * 60 + minutes) * 60 + rest)[codes]
    table.reject(role, seconds > 1e12, "which is no time")
    notes = []
    if re.fullmatch(r"\d+:\d+", texts[0]):
        notes.append(f'times are hours and minutes (else {table.section}.time_format = "%M:%S")')
    if not has_date:
        back = np.flatnonzero(np.diff(seconds) < -DAY_S / 2)
        if len(back) and seconds.max() < DAY_S and role == "time":
            cause = "the clock goes back by over 12 hours. If a new day begins, add a date column"
            warn(str(table.error(int(back[0]) + 1, cause)))
        return Times(seconds, notes)
    return _on_their_days(table, Times(seconds, notes), form)


def _on_their_days(table: Table, since_midnight: Times, form: str | None) -> Times:
    seconds, notes, days_of_rows = since_midnight.seconds, since_midnight.notes, _days(table)
    if not form and cells.is_number(days_of_rows[0]) and len(days_of_rows[0]) != len("20260126"):
        number = table.numbers("date")
        day_0 = _number_of_1970(number.min(), number.max())
        is_a_count = np.abs(number - day_0) < (_DAYS_A_CENTURY if day_0 else _NUMBER_OF_1970[0])
        cause = f'which is no day; if it is a date, set {table.section}.time_format, as to "%y%m%d"'
        table.reject("date", ~is_a_count | table.cells("date").matches(r"^0\d{5}$"), cause)
        return Times((number - day_0) * DAY_S + seconds, notes, are_local=bool(day_0))
    dates = read_dates(table, days_of_rows, form)
    microseconds = dates.microseconds + np.round(seconds * 1e6).astype(np.int64)
    return Times(microseconds / 1e6, notes, dates.offset_s, dates.offset_s is None)


def _days(table: Table) -> Column:
    """Without the clock, which a date has in a workbook."""
    if "date" not in table:
        table.take("date")
    distinct, codes = table.cells("date").distinct()
    return distinct.groups(r"^(?P<day>.*?)(?:[ T]\d\d?:\d\d.*)?$")["day"].take(codes)


def warn_of_odd_seconds(table: Table, role: str, values: Floats, *, could_be_days: bool) -> None:
    """For numbers of which nothing gives the unit."""
    heading, setting = table.heading(role), f"{table.section}.time_unit"
    read, first = f"{table.name}: {heading} is read as seconds", table.cells(role)[0]
    dates = table.fitting["date"]
    if headings.counts_frames(heading):
        warn(
            f"{read}, but seems to count frames or steps. Give the length of one, as in "
            f'{setting} = "40 ms" for 25 a second, or "s"'
        )
    elif (could_be_days or (dates and values.max() < 1)) and (values != values.round(3)).any():
        warn(
            f"{read}, but {first} looks like days, as spreadsheets count them. If it is, set "
            f'{setting} = "day"; if not, "s"'
        )
    elif _look_like_clocks(values[:_SAMPLE], beside_a_date=bool(dates)):
        form = "%Y%m%d %H%M%S" if dates else "%H%M%S"
        warn(
            f"{read}, but {first} may be hours, minutes and seconds. If it is, set "
            f'{table.section}.time_format, as to "{form}"; if not, {setting} = "s"'
        )


def _look_like_clocks(values: Floats, *, beside_a_date: bool) -> bool:
    """As 105950 and 110000. A count of seconds would soon end in 60 or more."""
    whole = values.astype(np.int64)
    minutes, seconds = np.divmod(whole % 10_000, 100)
    if max(minutes.max(), seconds.max()) > 59 or not 5000 < whole.max() < 240_000:
        return False
    pairs = (seconds, minutes), (minutes, whole // 10_000)
    return beside_a_date or any(
        len(np.unique(fine)) > 2 and np.ptp(coarse) for fine, coarse in pairs
    )


def doubt_parts(table: Table, seconds: Floats) -> None:
    """For a time that may be only one of the columns that say when."""
    heading = table.heading("time")
    units = {headings.spelling(text) for text in table.header} & {"hour", "minute", "second"}
    if len(units) > 1 and headings.spelling(heading) in units and table.found("time") != NAMED:
        warn(
            f"{table.name}: the time is spread over several columns, and only {heading} is used. "
            "Join them in one, as 15:57:02"
        )
    for place in table.fitting["date"][:1]:
        if seconds.max() <= DAY_S and len(table.columns[place].distinct()[0]) > 1:
            warn(
                f"{table.name}: {table.header[place]!r} is not used, though it has several days. "
                f"If {heading} counts from midnight, set {table.remedy(date=place)} and give its "
                f"unit in {table.section}.time_unit; if not, set date = false there"
            )
