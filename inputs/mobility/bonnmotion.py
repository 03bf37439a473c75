"""BonnMotion's .movements: a line for each node, with the time, x and y of each waypoint.

In BonnMotion's `.movements`, each line is a UE, numbered from 0. A first line `#3D` or `#2D` says
whether there are heights, which are ignored. DisasterArea's form, with one number a line, is read
too.
"""

import math
import re
from array import array
from collections.abc import Iterator, Sequence
from itertools import pairwise, repeat

from greenmec.inputs.mobility.corners import (
    HEADER,
    START_BYTES,
    numbered_lines,
    path_rows,
    start_of,
)
from greenmec.inputs.tables.grids import Row
from greenmec.inputs.tables.sources import NoRows, Source
from greenmec.offloading.basics.errors import InputError, warn

_MARKS = {"#2D": 3, "#3D": 4}
_WAYPOINTS = {3: "time, x and y", 4: "time, x, y and z"}
_PARAMETERS = re.compile(r"\s*model=\w+\s+\w+=")
_FROM_TIME_ZERO = re.compile(r"\s*(?:#.*\n\s*)*0(?:\.0*)?\s")
Paths = dict[int, Sequence[float]]  # the numbers of each line


def recognises(source: Source) -> bool:
    start = start_of(source)
    if _PARAMETERS.match(start):
        return True
    if ".movements" in source.suffixes[-1:]:
        return "$" not in start  # ns-2 scripts get this suffix too
    if not _FROM_TIME_ZERO.match(start):
        return False
    if ".movements" in source.suffixes:
        return True
    lines = [line.split() for line in start.split("\n") if line.strip()]
    marked = _mark("".join(lines[0])) is not None
    lines = [line for line in lines if not line[0].startswith("#")]
    if len(source.data) > START_BYTES:  # the last is cut, and 12 suits triples and quadruples
        lines = lines[:-1] or [lines[0][: (len(lines[0]) - 1) // 12 * 12]]
    return any(_cannot_be_a_table(lines, width, marked) for width in _WAYPOINTS)


def _cannot_be_a_table(lines: list[list[str]], width: int, marked: bool) -> bool:
    """Every line is a path from time 0, and they are too uneven or too long to be rows."""
    try:
        paths = [[float(cell) for cell in line] for line in lines]
    except ValueError:
        return False
    if any(path[:1] != [0] or _fault(path, width) for path in paths):
        return False
    most_times = max(len(set(path[::width])) for path in paths)
    return most_times >= (2 if marked else 3 if len(set(map(len, paths))) > 1 else 5)


def rows(source: Source) -> Iterator[Row]:
    if _PARAMETERS.match(start_of(source)):
        raise NoRows(
            f"{source.name} holds BonnMotion's parameters, and no movements: name the "
            ".movements.gz file that was written with it"
        )
    paths: Paths = {}
    width = None
    for line, text in numbered_lines(source):
        if text.startswith("#"):
            width = width or _mark(text)
        elif numbers := _numbers(text, f"{source.name}, line {line}"):
            paths[line] = numbers
    if not paths:
        raise NoRows(f"{source.name} is empty")
    if all(len(path) == 1 for path in paths.values()):
        width = width or 4  # DisasterArea has a node's status in place of z
        paths = _by_node(paths, width)
    width = _fitting_width(paths, [width] if width else list(_WAYPOINTS), source.name)
    yield 1, list(HEADER)
    for ue, (line, path) in enumerate(paths.items()):
        corners = zip(repeat(line), path[::width], path[1::width], path[2::width])
        yield from path_rows(str(ue), corners)


def _by_node(numbers: Paths, width: int) -> Paths:
    """With one number a line, a node begins wherever the first time comes again."""
    lines, values = list(numbers), [path[0] for path in numbers.values()]
    starts = [at for at in range(0, len(values), width) if values[at] == values[0]]
    return {lines[start]: values[start:end] for start, end in pairwise([*starts, len(values)])}


def _mark(text: str) -> int | None:
    return _MARKS.get(re.sub(r"[\s,;]", "", text).upper())


def _numbers(text: str, where: str) -> Sequence[float]:
    text = text.partition("#")[0]
    if "," in text:  # saved by a spreadsheet
        is_decimal = "." not in text and re.search(r"\d[\s;]+[-\d]", text)
        text = text.replace(",", "." if is_decimal else " ")
    numbers = array("d")
    for cell in text.replace(";", " ").split():
        try:
            numbers.append(float(cell))
        except ValueError:
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise InputError(
                f"{where}: {cell[:40]!r} is not a number. A line of BonnMotion's movements has "
                f"only the {_WAYPOINTS[3]} of each waypoint"
            )
    return numbers


def _fault(path: Sequence[float], width: int) -> str | None:
    if len(path) % width:
        return f"its {len(path):,} numbers are not whole waypoints of {_WAYPOINTS[width]}"
    for earlier, later in pairwise(path[::width]):
        if later < earlier:
            return f"in waypoints of {_WAYPOINTS[width]}, time goes back from {earlier} to {later}"
    return None


def _fitting_width(paths: Paths, widths: list[int], name: str) -> int:
    """How many numbers a waypoint has."""
    faults = {}
    for width in widths:
        for line, path in paths.items():
            if fault := _fault(path, width):
                faults[width] = line, fault
                break
    fitting = [width for width in widths if width not in faults]
    if not fitting:
        line, fault = max(faults.values(), key=lambda found: found[0])
        raise InputError(f"{name}, line {line}: {fault}")
    if len(fitting) > 1:  # BonnMotion mostly ends all paths at one time
        fitting = [w for w in fitting if len({path[-w] for path in paths.values()}) == 1]
    if len(fitting) == 1:
        return fitting[0]
    warn(
        f"{name} is read as waypoints of {_WAYPOINTS[3]}, but would also fit {_WAYPOINTS[4]}: "
        "to be sure, add a first line #2D or #3D"
    )
    return 3
