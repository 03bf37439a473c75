"""Times that are numbers, and may not mean what they are read as."""

import numpy as np

from greenmec.inputs.tables import headings
from greenmec.inputs.tables.columns import NAMED, Table
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.units import DAY_S

_SAMPLE = 10_000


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
