"""Traces in other tools' formats. Each function yields text piece by piece."""

import json
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from greenmec.analysis.traces.decode import Decoder
from greenmec.analysis.traces.reader import Entry, Selection, Traces
from greenmec.analysis.traces.text import place
from greenmec.analysis.traces.timeline import chrome
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.files import csv_text
from greenmec.protocol.delivery.events import SEND
from greenmec.protocol.messages.common import step_name
from greenmec.protocol.traces.trace import Record

# Mermaid refuses a diagram of more than 50,000 characters.
MERMAID_MESSAGES = 500


def json_line(entry: Entry, payload: dict[str, Any] | None = None) -> str:
    fields = entry.fields() | ({} if payload is None else {"payload": payload})
    return json.dumps(fields, default=np.ndarray.tolist, ensure_ascii=False) + "\n"


def jsonl(traces: Traces, selection: Selection) -> Iterator[str]:
    decoder = Decoder(traces)
    for entry in filter(selection, traces.entries()):
        yield json_line(entry, decoder.fields(entry))


def csv(traces: Traces, selection: Selection) -> Iterator[str]:
    blank = Record(SEND, 0.0, 0.0, "", 0, 0, 0, "", "", 0, 0, None, period=int(traces.has_periods))
    yield csv_text([Entry("", blank).fields()])
    for entry in filter(selection, traces.entries()):
        yield csv_text([entry.fields().values()])


def mermaid(traces: Traces, selection: Selection) -> Iterator[str]:
    alias = {agent: f"A{number}" for number, agent in enumerate(traces.agents)}
    yield "sequenceDiagram\n"
    yield from (f"    participant {short} as {agent}\n" for agent, short in alias.items())
    entries = (entry for entry in filter(selection, traces.entries()) if entry.sender in alias)
    latest = 0, 0
    for entry in islice(entries, MERMAID_MESSAGES):
        record = entry.record
        if (record.period, record.iteration) > latest:
            latest = record.period, record.iteration
            yield f"    Note over A0,A{len(alias) - 1}: {place(record)}\n"
        arrow = "->>" if entry.is_protocol else "-->>"
        label = f"{record.kind} ({step_name(record.step)}, {record.size} B)"
        yield f"    {alias[entry.sender]}{arrow}{alias[entry.receiver]}: {label}\n"
    if next(entries, None):
        warn(f"the diagram has the first {MERMAID_MESSAGES} messages; choose with --iterations")


FORMATS: dict[str, Callable[[Traces, Selection], Iterator[str]]] = {
    "jsonl": jsonl,
    "csv": csv,
    "mermaid": mermaid,
    "chrome": chrome,
}
SUFFIXES = {".jsonl": "jsonl", ".csv": "csv", ".mmd": "mermaid", ".json": "chrome"}
