"""SUMO's floating car data in XML, as the rows of a table of vehicles and persons."""

import re
from collections.abc import Iterator

from greenmec.inputs.mobility.markup import Markup
from greenmec.inputs.tables.grids import Row
from greenmec.inputs.tables.sources import Source
from greenmec.offloading.basics.errors import InputError

PERSON = "person "  # before the id, which a vehicle may have too
_PREFIXES = {"vehicle": "", "person": PERSON}
# SUMO repeats its options at the top, spelled as they were given.
_GEO_OPTION = re.compile(rb"""<fcd-output\.geo\s+value=["'](?:true|yes|on|[1tx])["']""", re.I)


def rows(source: Source) -> Iterator[Row]:
    """A header, and then each vehicle and person at each time step."""
    geo = _GEO_OPTION.search(source.data[: 1 << 18].replace(b"\0", b""))
    yield 1, ["id", "time", *(("longitude", "latitude") if geo else ("x", "y"))]
    markup, time = Markup(source), ""
    found, parser = markup.found, markup.parser

    def on_start(tag: str, values: dict[str, str]) -> None:
        nonlocal time
        if tag in _PREFIXES:
            name = _PREFIXES[tag] + values.get("id", "")
            cells = [name, time, values.get("x", ""), values.get("y", "")]
            found.append((parser.CurrentLineNumber, cells))
        elif tag == "timestep":
            time = values.get("time", "")

    body = markup.rows(on_start)
    if (first := next(body, None)) is None:
        raise InputError(f"{source.name} is SUMO's floating car data, but has no vehicle or person")
    yield first
    yield from body
