"""GeoLife's .plt files: six lines that say nothing of the track, and then a bare table.

In GeoLife, the `.plt` files in one person's `Trajectory` folder are one UE.
"""

import re

from greenmec.inputs.tables.grids import Body, grids
from greenmec.inputs.tables.sources import NoRows, Source
from greenmec.offloading.basics.errors import InputError

_HEADER = ["latitude", "longitude", "flag", "altitude", "serial", "date", "time"]
_LINES_ABOVE = 6


def recognises(source: Source) -> bool:
    start = source.data[:1000].replace(b"\0", b"")
    return source.suffixes[-1:] == [".plt"] or b"Altitude is in Feet" in start


def body(source: Source) -> Body:
    choices = grids(source, source.code_page)
    for grid in choices:
        for line, cells in grid.top:
            if len(cells) >= len(_HEADER) and re.match(r"\d\d?:\d\d", cells[len(_HEADER) - 1]):
                return Body(source.name, _HEADER, grid, line)
    if len(choices[0].top) <= _LINES_ABOVE:
        raise NoRows(f"{source.name} has no points")
    raise InputError(
        f"{source.name} is not as GeoLife's .plt files, whose rows have {', '.join(_HEADER)}. "
        "Give each column's number, as in topology.ue_columns = { latitude = 1, longitude = 2, "
        "time = 5 }"
    )
