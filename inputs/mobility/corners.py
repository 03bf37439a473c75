"""What the formats share that give each node's whole path, as straight legs between corners."""

import math
import re
from collections.abc import Iterable, Iterator

from greenmec.inputs.tables.grids import Row
from greenmec.inputs.tables.sources import Source
from greenmec.offloading.basics.decoding import decode

HEADER = ("id", "time_s", "x_m", "y_m")
START_BYTES = 1 << 16
Corner = tuple[int, float, float, float]  # the line, and the time, x and y

_JUMP_S = 1e-3
_ROUNDING_S, _ROUNDING_M = 1e-6, 1e-3


def start_of(source: Source) -> str:
    """Enough to recognise a format, in any of the usual encodings."""
    start = source.data[:START_BYTES].replace(b"\0", b"").replace(b"\r", b"\n")
    return start.decode("ascii", "ignore")


def numbered_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Those that are not empty, without the blanks around them."""
    text = decode(source.data, source.name, source.code_page)
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), 1):
        if line := match[0].strip():
            yield number, line


def path_rows(name: str, corners: Iterable[Corner]) -> Iterator[Row]:
    """One row for each time of a path. A jump becomes a leg of 1 ms that ends at its time."""
    before = None
    for arrival, departure in _by_time(corners):
        line, time, x, y = departure
        if before and math.dist(arrival[2:], (x, y)) > _ROUNDING_M:
            leg_s = time - before[1]
            early_s = min(_JUMP_S, leg_s / 2)
            old = (
                end - (end - start) * early_s / leg_s
                for start, end in zip(before[2:], arrival[2:], strict=True)
            )
            yield line, [name, repr(time - early_s), *map(repr, old)]
        yield line, [name, repr(time), repr(x), repr(y)]
        before = departure


def _by_time(corners: Iterable[Corner]) -> Iterator[tuple[Corner, Corner]]:
    """The first and the last corner of each time."""
    remaining = iter(corners)
    first = last = next(remaining)
    for corner in remaining:
        if corner[1] - last[1] > _ROUNDING_S:
            yield first, last
            first = corner
        last = corner
    yield first, last
