"""Dates in any spelling. One that could be either of two days is refused."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

import numpy as np

from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.notation import strptime
from greenmec.offloading.basics.arrays import Ints

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CLOCK_WITHIN = (
    r"^(?P<before>(?:.*?[ T_,@-])??\d{1,2}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?(?P<after>(?:[^\d:.].*)?)$"
)
_DAY_IN_FIGURES = re.compile(r"(?<![\d:./-])\d{1,2}([./-]) ?\d{1,2}\1 ?(\d{4}|\d\d)(?!\d)")
# As in a file's name, which may have no colons: 2026.03.14_09.00.00.
_WITHOUT_COLONS = re.compile(
    r"^(\d{4})[./_-]?(\d\d)[./_-]?(\d\d)[ T_-]+(\d\d?)(?:[._]|-(?=\d\d-))(\d\d)(?:[._-](\d\d))?"
)
# Names such as CST, IST and BST stand for several zones.
_HOURS_EAST = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2}
_HOURS_EAST |= {"EEST": 3, "JST": 9, "KST": 9, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}


class Dates(NamedTuple):
    microseconds: Ints  # since 1970
    offset_s: Callable[[int], float] | None  # of a row's zone, if the dates have zones


def date_of(text: str) -> datetime | None:
    """Only with the year first, since 01/02/2026 could be either of two days."""
    plain = re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", text)
    plain = re.sub(r"\s*(UTC|GMT)$", "Z", re.sub(r"\s+(?=[+-]\d\d(:?\d\d)?$)", "", plain))
    plain = re.sub(r"^(\d{8})(\d{4}|\d{6}(\.\d+)?)$", r"\1T\2", plain)
    try:
        return datetime.fromisoformat(plain)
    except ValueError:
        return None


def seconds_of(date: datetime) -> float:
    """A date without a zone counts as UTC, so that the machine's own zone has no effect."""
    return _microseconds(date) / 1e6


def _microseconds(date: datetime) -> int:
    return (date.replace(tzinfo=date.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


def _offset_s(date: datetime | None) -> float:
    return ((date and date.utcoffset()) or timedelta()).total_seconds()


def read_dates(table: Table, texts: Column, time_format: str | None) -> Dates:
    """`texts` has a cell for each row of the table."""
    if not time_format and (quickly := texts.microseconds()):
        return Dates(quickly[0], (lambda at: _offset_s(date_of(texts[at]))) if quickly[1] else None)
    distinct, codes = texts.distinct()
    if not time_format and _WITHOUT_COLONS.match(distinct[0]):
        distinct = Column([_WITHOUT_COLONS.sub(_with_colons, text) for text in distinct])
    if time_format and not re.search("%[HI]:%M", time_format):
        hours, hour, past = list(distinct), codes, np.zeros(len(codes), np.int64)
    else:
        hours, hour, past = _at_the_hour(distinct)
        hour, past = hour[codes], past[codes]

    def row_of(place: int) -> int:
        return int((hour == place).argmax())

    if time_format:
        dates = [_in_format(text, time_format) for text in hours]
        if None in dates:  # without a year, only a 29 February shows that it is a leap year
            dates = [_in_format(text, time_format, year=1972) for text in hours]
    else:
        dates = [date_of(text) or _spelled_out(text) for text in _year_first(table, texts, hours)]
    if None in dates:
        row = row_of(dates.index(None))
        cause = (
            f"does not have the time_format {time_format!r}"
            if time_format
            else "is not understood as a time: write it in seconds or as 2026-01-26 15:57:02, or "
            f'give its form, as in {table.section}.time_format = "%d/%m/%Y %H:%M:%S"'
        )
        raise table.error(row, f"{texts[row]!r:.80} {cause}")
    zoned = [bool(date and date.tzinfo) for date in dates]
    if len(set(zoned)) > 1:
        row = row_of(zoned.index(not zoned[hour[0]]))
        raise table.error(
            row,
            f"of {texts[row]!r} and {texts[0]!r} on row {table.line(0)}, only one has a time zone: "
            "give all times one, or none",
        )
    whole = np.array([_microseconds(date) for date in dates if date])
    return Dates(whole[hour] + past, (lambda at: _offset_s(dates[hour[at]])) if zoned[0] else None)


def _with_colons(date: re.Match[str]) -> str:
    return "{}-{}-{} {:0>2}:{}:{}".format(*date.groups("00"))


def _at_the_hour(texts: Column) -> tuple[list[str], Ints, Ints]:
    """The few distinct texts that are left once minutes and seconds are 0.

    With each text's place among those, and its microseconds past the hour.
    """
    part = texts.groups(_CLOCK_WITHIN)
    has_clock = part["minutes"].filled()
    befores, before = part["before"].where(has_clock, texts).distinct()
    afters, after = part["after"].distinct()
    fields = has_clock.astype(int) + part["seconds"].filled()
    kinds, hour = np.unique((before * len(afters) + after) * 3 + fields, return_inverse=True)
    starts, ends = list(befores), list(afters)
    hours = [
        starts[kind // 3 // len(ends)] + ":00" * (kind % 3) + ends[kind // 3 % len(ends)]
        for kind in kinds.tolist()
    ]
    seconds = 60 * np.nan_to_num(part["minutes"].floats()) + part["seconds"].either_floats()
    return hours, hour, np.round(seconds * 1e6).astype(np.int64)


def _in_format(text: str, time_format: str, year: int = 1970) -> datetime | None:
    text, time_format = _as_strptime_wants(text, time_format)
    # `_at_the_hour` has taken any fraction, and a spreadsheet writes no clock at midnight.
    forms = re.sub("[.,]%f", "", time_format), time_format, re.sub("[ T]%[HI].*", "", time_format)
    for form in dict.fromkeys(forms):
        with suppress(ValueError):
            return strptime(text, form, year)
    return None


def _as_strptime_wants(text: str, form: str) -> tuple[str, str]:
    """It knows hardly any zone, ignores PM beside %H, and reads 5959 as 5:09:59."""
    if "%Z" in form and (name := re.search(rf"\b({'|'.join(_HOURS_EAST)})\b", text)):
        text, form = (
            text.replace(name[0], f"{_HOURS_EAST[name[0]]:+03}00"),
            form.replace("%Z", "%z"),
        )
    if form.endswith("%z"):
        text = re.sub(r"([+-]\d\d)$", r"\1:00", text)
    if "%p" in form and not re.search(r"(?<![\d:])(1[3-9]|2\d|00?):", text):
        form = form.replace("%H", "%I")
    parts, codes = text.split(" "), form.split(" ")
    if len(parts) == len(codes):
        widths = (len(code) if re.fullmatch("(%[ymdHMS])+", code) else 0 for code in codes)
        text = " ".join(part.zfill(width) for part, width in zip(parts, widths, strict=True))
    return text, form


def _year_first(table: Table, texts: Column, hours: list[str]) -> list[str]:
    """A day such as 24/05/2026 gets the one order of its figures that suits the whole column."""
    days = {match[0]: match for text in hours if (match := _DAY_IN_FIGURES.search(text))}
    if not days:
        return hours
    first = next(iter(days.values()))
    orders = ["dmY", "mdY"] if len(first[2]) == 4 else ["dmy", "mdy", "ymd"]
    readings = {
        order: {day: _in_format(re.sub(r"\D+", "/", day), _form(order, "/")) for day in days}
        for order in orders
    }
    sound = [order for order in orders if all(readings[order].values())]
    if len({tuple(readings[order].values()) for order in sound}) > 1:
        row = int(texts.matches(re.escape(first[0])).argmax())
        options = " or ".join(
            f'"{_format_of(texts[row], order)}" for {readings[order][first[0]]:%d %B %Y}'
            for order in sound
        )
        raise table.error(
            row, f"{texts[row]!r:.80} could be several days: set {table.section}.time_format = "
            f"{options}"
        )  # fmt: skip
    best = max(readings.values(), key=lambda reading: sum(map(bool, reading.values())))

    def as_iso(match: re.Match[str]) -> str:
        date = best.get(match[0])
        return date.date().isoformat() if date else "no day"

    return [_DAY_IN_FIGURES.sub(as_iso, text, 1) for text in hours]


def _form(order: str, mark: str) -> str:
    return mark.join(f"%{letter}" for letter in order)


def _format_of(text: str, order: str) -> str:
    form = _DAY_IN_FIGURES.sub(lambda day: _form(order, re.findall(r"\D+", day[0])[0]), text, 1)
    form, is_of_12_hours = re.subn(r"(?i)[AP]M\b", "%p", form)
    form = re.sub(r"\d\d?:\d\d", "%I:%M" if is_of_12_hours else "%H:%M", form, count=1)
    form = re.sub(r"(?<=%S[.,])\d+", "%f", re.sub(r"(?<=%M:)\d\d", "%S", form))
    form = re.sub(r"(?<!%)([+-]\d\d(:?\d\d)?|Z)$", "%z", form)
    return re.sub(rf"(?<= )({'|'.join(_HOURS_EAST)})$", "%Z", form)


def _spelled_out(text: str) -> datetime | None:
    """As in `Tue May 4 10:00:00 2021`. None unless it says which day and month."""
    from dateutil import parser  # most traces never need it

    def zone(name: str | None, offset: int | None) -> timezone | None:
        if offset is None and name is None:
            return None
        hours = _HOURS_EAST[name or ""] if offset is None else offset / 3600
        return timezone(timedelta(hours=hours))

    # dateutil would take GMT+2 as POSIX does, for two hours west.
    text = re.sub(r"(GMT|UTC)(?=[+-]\d)| \(.*\)$", "", text)
    try:
        one, other = (
            parser.parse(text, default=default, tzinfos=zone)
            for default in (datetime(2000, 1, 1), datetime(2000, 3, 2))
        )
    except (ValueError, OverflowError, KeyError):
        return None
    names_its_month = re.search(r"[A-Za-z]{3}|^\d{4}\D", text)
    return one if one == other and names_its_month else None
