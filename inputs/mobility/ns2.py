"""Movement scripts of ns-2 and ns-3. Their commands are followed, but no Tcl is run.

In the movements of ns-2 and ns-3, each node is a UE. A `setdest` before it has arrived turns it
from where it is. Such a file does not say when it ends, so the run lasts until the last arrival
unless `periods.count` or `mobility.end` is set.
"""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from greenmec.inputs.mobility import corners
from greenmec.inputs.tables.grids import Row
from greenmec.inputs.tables.sources import NoRows, Source
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, listed

_SUFFIXES = {".tcl", ".ns_movements", ".ns_params"}
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_COMMAND = re.compile(
    rf"""(?:\$\w+\s+at\s+(?P<time>{_NUMBER})\s+)?
    (?P<quote>["{{]\s*)? \\?\$(?P<node>\w+(?:\(\s*\w+\s*\))?) \s+
    (?: set\s+(?P<axis>[XYZ])_\s+(?P<value>{_NUMBER})
      | setdest(?P<leg>(?:\s+(?:{_NUMBER}|Infinity)){{3,4}}) )
    (?(quote)\s*["}}])""",
    re.VERBOSE,
)
_SEVERAL_AT_ONCE = re.compile(r'(\$\w+\s+at\s+\S+\s+)["{]([^"{}]*)["}][\s;]*')
_MOVES = re.compile(r"\s(?:setdest|set\s+[XY]_)(?![\w/.])")
_SIGN = re.compile(rf"\$\w+(?:\([^()\n]*\))?\s*{_MOVES.pattern}|\$god_\s+set-dist")
_NODE = re.compile(r"\bnode_?\(|\$n(?:ode)?_?[(\d]")
_HARMLESS = re.compile(
    r"\b(?:random-motion\s+0|reset|color|label|shape|(?:add|delete)-mark|initial_node_pos"
    r"|attach|agent|set\s+Z_|node\s*\])"
)
_SET_X, _SET_Y, _SETDEST, _SETDEST_OF_FOUR = range(4)
_FIELDS = 7  # of a command: its time, line and kind, and up to four numbers
_BEFORE_THE_START = -1.0
Place = tuple[float, float, float]


@dataclass
class _Node:
    commands: "array[float]" = field(default_factory=lambda: array("d"))
    height: float | None = None
    placed_late: bool = False


def recognises(source: Source) -> bool:
    if _SUFFIXES.intersection(source.suffixes[-1:]):
        return True
    return b"$" in source.data[: corners.START_BYTES] and bool(
        _SIGN.search(corners.start_of(source))
    )


def rows(source: Source) -> Iterator[Row]:
    nodes = _nodes(source)
    if not nodes:
        raise NoRows(
            f"{source.name} is a Tcl script that places no node: name the file of movements, "
            "with lines such as $node_(0) set X_ 10"
        )
    yield 1, list(corners.HEADER)
    for name, ue in _ids(list(nodes)).items():
        yield from corners.path_rows(ue, _corners(nodes[name], name, source))
    if late := [f"${name}" for name, node in nodes.items() if node.placed_late]:
        warn(
            f"{source.name} has no position at time 0 for {listed(late)}: each waits from the "
            "start where it is first placed"
        )
    if any(
        node.height is None and _SETDEST_OF_FOUR in node.commands[2::_FIELDS]
        for node in nodes.values()
    ):
        warn(
            f"{source.name}: a setdest with four numbers is read as x, y, speed and a status that "
            "is ignored. If they are x, y, z and speed, give each node a first Z_"
        )


def _ids(names: list[str]) -> dict[str, str]:
    """The nodes' numbers in order, or their names if they have no numbers of their own."""
    numbers = {name: found[1] for name in names if (found := re.search(r"(\d{1,9})\)?$", name))}
    if len(set(numbers.values())) < len(names):
        return {name: name for name in names}
    return dict(sorted(numbers.items(), key=lambda item: int(item[1])))


def _commands(source: Source) -> Iterator[tuple[int, str]]:
    for line, text in corners.numbered_lines(source):
        text = text.partition("#")[0]
        if ";" in text and (several := _SEVERAL_AT_ONCE.fullmatch(text)):
            yield from ((line, several[1] + part.strip()) for part in several[2].split(";"))
        else:
            yield from ((line, part.strip()) for part in text.split(";") if "set-dist" not in part)


def _nodes(source: Source) -> dict[str, _Node]:
    nodes: dict[str, _Node] = defaultdict(_Node)
    ignored, first_ignored = 0, ""
    open_blocks = 0  # when a loop or a procedure runs cannot be told
    for line, text in _commands(source):
        if open_blocks <= 0 and (command := _COMMAND.fullmatch(text)):
            if not _add(nodes["".join(command["node"].split())], command, line):
                raise InputError(
                    f"{source.name}, line {line}: {text[:100]!r} has a negative time or speed, or "
                    "a number that is too large"
                )
            continue
        if _MOVES.search(text):
            raise InputError(
                f"{source.name}, line {line}: {text[:100]!r} is not understood. No Tcl is run, so "
                "write plain numbers outside any block, as in $node_(0) set X_ 10 or "
                '$ns_ at 2.5 "$node_(0) setdest 10 20 1.5"'
            )
        open_blocks += text.count("{") - text.count("}")
        if _NODE.search(text) and not _HARMLESS.search(text):
            ignored += 1
            first_ignored = first_ignored or f"line {line}: {text[:100]!r}"
    if ignored and nodes:
        warn(
            f"{source.name}: ignored {counted(ignored, 'unknown command')} about nodes, "
            f"the first at {first_ignored}"
        )
    return nodes


def _add(node: _Node, command: re.Match[str], line: int) -> bool:
    """False if its numbers are impossible."""
    timed, axis, value, leg = command.group("time", "axis", "value", "leg")
    time = float(timed or 0)
    if leg:
        numbers = [float(number) for number in leg.split()]
        kind = _SETDEST if len(numbers) == 3 else _SETDEST_OF_FOUR
        node.commands.extend((time, line, kind, *numbers, 0.0)[:_FIELDS])
        return time >= 0 and numbers[-1] >= 0 and math.isfinite(time + sum(numbers[:2]))
    if axis != "Z":
        kind = _SET_X if axis == "X" else _SET_Y
        node.commands.extend((time if timed else _BEFORE_THE_START, line, kind, float(value)))
        node.commands.extend((0.0, 0.0, 0.0))
    elif node.height is None:
        node.height = float(value)
    return time >= 0 and math.isfinite(time + float(value))


def _corners(node: _Node, name: str, source: Source) -> Iterator[corners.Corner]:
    """The height is followed only because a speed in three dimensions includes the climb."""
    here: Place = (math.nan, math.nan, node.height or 0.0)
    goal, since, arrival, line, placed = here, 0.0, 0.0, 0, False
    commands = zip(*[iter(node.commands)] * _FIELDS, strict=True)
    for time, at_line, kind, *numbers in sorted(commands):
        time = max(time, 0.0)
        if placed and arrival <= time:
            here = goal
            yield line, arrival, *here[:2]
        elif placed:
            here = _between(here, goal, (time - since) / (arrival - since))
        line, goal, since, arrival = int(at_line), here, time, time
        if placed:
            yield line, time, *here[:2]
        if kind in (_SET_X, _SET_Y):
            x, y, z = here
            here = goal = (numbers[0], y, z) if kind == _SET_X else (x, numbers[0], z)
            if not placed and not math.isnan(sum(here)):
                placed, node.placed_late = True, time > 0
                yield line, 0.0, *here[:2]
        elif not placed:
            break
        else:
            climbs = kind == _SETDEST_OF_FOUR and node.height is not None
            x, y, z, speed = numbers if climbs else (*numbers[:2], here[2], numbers[2])
            if speed > 0:
                goal, arrival = (x, y, z), time + math.dist(here, (x, y, z)) / speed
            if speed < 0 or not math.isfinite(arrival):
                raise InputError(f"{source.name}, line {line}: ${name} can never arrive")
    if not placed:
        where = f"{source.name}, line {line}" if line else source.name
        raise InputError(
            f"{where}: ${name} has no first position: it needs both ${name} set X_ and set Y_"
        )
    yield line, arrival, *goal[:2]


def _between(start: Place, end: Place, share: float) -> Place:
    x, y, z = (a + (b - a) * share for a, b in zip(start, end, strict=True))
    return x, y, z
