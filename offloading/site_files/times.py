"""A trace's times, as seconds."""

import re
from datetime import UTC, datetime

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.site_files import cells, headings
from greenmec.offloading.site_files.columns import Table

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")  # days are SUMO's
_UNIX_SECONDS = 1e8, 5e9  # the years 1973 to 2128
_HALF_A_DAY_S = 43_200
_AS_ISO = "write it in seconds, or as 2026-01-26 15:57:02, with or without a zone such as +01:00"


def date_of(text: str) -> datetime | None:
    """Only with the year first, since 01/02/2026 could be either of two days."""
    plain = re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", text)
    plain = re.sub(r"\s*(UTC|GMT)$", "Z", re.sub(r"\s+(?=[+-]\d\d(:?\d\d)?$)", "", plain))
    try:
        return datetime.fromisoformat(plain)
    except ValueError:
        return None


def seconds_of(date: datetime) -> float:
    """A date without a zone counts as UTC, so that the machine's own zone has no effect."""
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()


def read_times(table: Table) -> tuple[Floats, list[str]]:
    """Each row's time, and what is worth saying of how it was read."""
    if not table.fitting["time"] and table.fitting["date"]:
        table.fitting["time"], table.fitting["date"] = table.fitting["date"], []
    table.take("time")
    texts = table.cells("time")
    table.reject("time", np.array([cells.is_empty(text) for text in texts]), "which is no time")
    if cells.is_number(texts[0]):
        return _from_numbers(table)
    if _CLOCK.fullmatch(texts[0]):
        if not table.fitting["date"]:
            return _from_clocks(table, texts), []
        table.take("date")
        texts = [" ".join(pair) for pair in zip(table.cells("date"), texts, strict=True)]
    return _from_dates(table, texts), []


def _from_numbers(table: Table) -> tuple[Floats, list[str]]:
    values = table.numbers("time", may_be_thousands=False)
    table.reject("time", ~(np.abs(values) < 1e20), "which is no time")
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d", table.cells("time")[0]):
        return _from_dates(table, [f"{text[:8]}T{text[8:]}" for text in table.cells("time")]), []
    factor = headings.unit_factor(table.heading("time"), headings.SECONDS_IN)
    for unit in ("ms", "us", "ns"):
        as_seconds = values * headings.SECONDS_IN[unit]
        if (
            factor == 1
            and _UNIX_SECONDS[0] < as_seconds.min() <= as_seconds.max() < _UNIX_SECONDS[1]
        ):
            return as_seconds, [f"times are Unix times in {unit}"]
    return values * factor, []


def _from_clocks(table: Table, texts: list[str]) -> Floats:
    seconds = np.zeros(len(texts))
    for row, text in enumerate(texts):
        if not (match := _CLOCK.fullmatch(text)):
            raise table.error(row, f"{text!r:.80} is not a time like the first, {texts[0]!r}")
        days, hours, minutes, rest = (
            float((part or "0").replace(",", ".")) for part in match.groups()
        )
        seconds[row] = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    if len(back := np.flatnonzero(np.diff(seconds) < -_HALF_A_DAY_S)):
        cause = "the clock goes back by over 12 hours. If a new day begins, add a date column"
        warn(str(table.error(int(back[0]) + 1, cause)))
    return seconds


def _from_dates(table: Table, texts: list[str]) -> Floats:
    seconds: dict[str, float] = {}
    has_zone = None
    for row, text in enumerate(texts):
        if text in seconds:
            continue
        if (date := date_of(text)) is None:
            raise table.error(row, f"{text!r:.80} is not understood as a time: {_AS_ISO}")
        has_zone = date.tzinfo is not None if has_zone is None else has_zone
        if has_zone != (date.tzinfo is not None):
            raise table.error(
                row,
                f"of {text!r} and {texts[0]!r} on row {table.lines[0]}, only one has a time zone: "
                "give all times one, or none",
            )
        seconds[text] = seconds_of(date)
    return np.array([seconds[text] for text in texts])
