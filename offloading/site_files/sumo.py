"""SUMO's floating car data, as the rows of a table of vehicles and persons."""

import re
from collections.abc import Iterator
from xml.parsers import expat

from greenmec.offloading.basics.errors import InputError

_PIECE = 1 << 20
_PERSON = "person "  # before the id, which a vehicle may have too
Row = tuple[int, list[str]]
# SUMO repeats its options in a comment at the top.
_IN_DEGREES = re.compile(rb'<fcd-output\.geo value="(?:true|True|1)"')


def floating_car_rows(data: bytes, name: str) -> Iterator[Row]:
    """From XML: a header, and then each vehicle and person at each time step, with its line."""
    axes = ["longitude", "latitude"] if _IN_DEGREES.search(data, 0, 1 << 16) else ["x", "y"]
    rows, time = [(1, ["id", "time", *axes])], ""
    parser = expat.ParserCreate()

    def on_element(tag: str, values: dict[str, str]) -> None:
        nonlocal time
        if tag == "timestep":
            time = values.get("time", "")
        elif tag in ("vehicle", "person"):
            prefix = _PERSON if tag == "person" else ""
            cells = [prefix + values.get("id", ""), time, values.get("x", ""), values.get("y", "")]
            rows.append((parser.CurrentLineNumber, cells))

    def refuse_entities(*_: object) -> None:
        raise InputError(f"{name} defines XML entities, which SUMO's output never does")

    parser.StartElementHandler, parser.EntityDeclHandler = on_element, refuse_entities
    for start in range(0, len(data), _PIECE):
        try:
            parser.Parse(data[start : start + _PIECE], start + _PIECE >= len(data))
        except expat.ExpatError as error:
            raise InputError(f"{name} is damaged or cut short: {error}") from None
        yield from rows
        rows.clear()


def with_persons_as_vehicles(
    header: list[str], rows: Iterator[Row]
) -> tuple[list[str], Iterator[Row]]:
    """SUMO's own CSV gives a person an edge and no lane; xml2csv.py gives it columns of its own."""
    if not {"timestep_time", "vehicle_id"} <= set(header):
        return header, rows

    def merged(cells: list[str]) -> list[str]:
        cell = dict(zip(header, cells, strict=False))
        on_foot = cell.get("vehicle_edge") and cell.get("vehicle_lane") == ""
        if cell.get("person_id"):
            cell |= {f"vehicle_{key}": cell.get(f"person_{key}", "") for key in ("id", "x", "y")}
        if cell.get("person_id") or on_foot:
            cell["vehicle_id"] = _PERSON + cell["vehicle_id"]
        return [cell.get(name, "") for name in header] + cells[len(header) :]

    shown = ["" if name in ("person_id", "person_x", "person_y") else name for name in header]
    return shown, ((line, merged(cells)) for line, cells in rows)
