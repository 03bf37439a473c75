"""The messages behind the report's sequence diagram, within a budget.

Each page is compressed apart, and the browser unpacks only the one it shows.
"""

import base64
import json
import zlib
from typing import Any

from greenmec.analysis.tabulate import cell_text
from greenmec.analysis.traces.decode import Decoder
from greenmec.analysis.traces.reader import Entry, Selection
from greenmec.analysis.traces.timing.journeys import Journeys
from greenmec.protocol.messages.common import CLOSING

_ROW_BUDGET = 200_000
_FEWEST_ROWS, _MOST_ROWS = 4, 400
_MESSAGE_BUDGET = 60_000
_MESSAGES_A_PAGE = 2000
_CLOSING_PAGE = 1 << 60
_Page = tuple[int, int]  # its period, if any, and its iteration


def pages(journeys: Journeys, messages: int) -> dict[str, Any] | None:
    traces = journeys.traces
    decoder = Decoder(traces)
    rows = min(max(_ROW_BUDGET // max(messages, 1), _FEWEST_ROWS), _MOST_ROWS)
    stride = -(-messages // _MESSAGE_BUDGET) or 1
    place = {agent: number for number, agent in enumerate(traces.agents)}
    packed: dict[_Page, list[str]] = {}
    totals: dict[_Page, int] = {}
    waiting: dict[_Page, list[Any]] = {}

    def pack(page: _Page) -> None:
        data = zlib.compress(json.dumps(waiting.pop(page), separators=(",", ":")).encode())
        packed.setdefault(page, []).append(base64.b64encode(data).decode())

    for entry in filter(Selection(), traces.entries()):
        record = entry.record
        page = record.period, _CLOSING_PAGE if record.step == CLOSING else record.iteration
        counted = record.period or page[1]  # of several periods, whole ones are left out
        if counted not in (0, 1, _CLOSING_PAGE) and counted % stride:
            continue
        totals[page] = totals.get(page, 0) + 1
        if totals[page] <= _MESSAGES_A_PAGE:
            ends = place[entry.sender], place[entry.receiver]
            header = [entry.id, *ends, record.kind, record.step, record.size]
            header.append(_milliseconds(journeys, ends, record.seq))
            waiting.setdefault(page, []).append([*header, _body(decoder, entry, rows)])
        for earlier in [other for other in waiting if other < (page[0], page[1] - 1)]:
            pack(earlier)
    for page in list(waiting):
        pack(page)
    listed = [
        {"name": _name(*page), "total": totals[page], "parts": parts}
        for page, parts in sorted(packed.items())
    ]
    return {"agents": traces.agents, "stride": stride, "pages": listed} if listed else None


def _name(period: int, iteration: int) -> str:
    name = {0: "Set-up", _CLOSING_PAGE: "Closing"}.get(iteration, f"Iteration {iteration}")
    return f"Period {period}, {name.lower()}" if period else name


def _milliseconds(journeys: Journeys, ends: tuple[int, int], seq: int) -> list[float] | None:
    """On the network, and then at the receiver until it was used."""
    if (journey := journeys.find(ends, seq)) is None:
        return None
    used = journeys.tracks[ends[1]].rows["time"][journey["receive_row"]]
    spans = journey["reached"] - journey["launched"], max(used - journey["reached"], 0.0)
    return [round(1000 * float(seconds), 1) for seconds in spans]


def _body(decoder: Decoder, entry: Entry, rows: int) -> list[Any] | None:
    if (decoded := decoder.decode(entry, rows)) is None:
        return None
    scalars = [[name, cell_text(value)] for name, value in decoded.scalars.items()]
    tables = [
        [table.columns, [[cell_text(value) for value in row] for row in table.rows], table.total]
        for table in decoded.tables
    ]
    return [scalars, tables]
