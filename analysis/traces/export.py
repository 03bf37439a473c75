"""Traces in other tools' formats. Each function yields text piece by piece."""

import json
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from greenmec.analysis.traces.decode import Decoder
from greenmec.analysis.traces.reader import Entry, Selection, Traces
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.files import csv_text
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.protocol.delivery.events import RECEIVE, SEND
from greenmec.protocol.messages.common import Start, step_name
from greenmec.protocol.traces.trace import LABELS, Record

# Mermaid refuses a diagram of more than 50,000 characters.
MERMAID_MESSAGES = 500
_SKEW_S = 1.0


def json_line(entry: Entry, payload: dict[str, Any] | None = None) -> str:
    fields = entry.fields() | ({} if payload is None else {"payload": payload})
    return json.dumps(fields, default=np.ndarray.tolist, ensure_ascii=False) + "\n"


def jsonl(traces: Traces, selection: Selection) -> Iterator[str]:
    decoder = Decoder(traces)
    for entry in filter(selection, traces.entries()):
        yield json_line(entry, decoder.fields(entry))


def csv(traces: Traces, selection: Selection) -> Iterator[str]:
    blank = Record(SEND, 0.0, 0.0, "", 0, 0, 0, "", "", 0, 0, None)
    yield csv_text([Entry("", blank).fields()])
    for entry in filter(selection, traces.entries()):
        yield csv_text([entry.fields().values()])


def mermaid(traces: Traces, selection: Selection) -> Iterator[str]:
    alias = {agent: f"A{number}" for number, agent in enumerate(traces.agents)}
    yield "sequenceDiagram\n"
    yield from (f"    participant {short} as {agent}\n" for agent, short in alias.items())
    entries = (entry for entry in filter(selection, traces.entries()) if entry.sender in alias)
    iteration = 0
    for entry in islice(entries, MERMAID_MESSAGES):
        record = entry.record
        if record.iteration > iteration:
            iteration = record.iteration
            yield f"    Note over A0,A{len(alias) - 1}: iteration {iteration}\n"
        arrow = "->>" if entry.is_protocol else "-->>"
        label = f"{record.kind} ({step_name(record.step)}, {record.size} B)"
        yield f"    {alias[entry.sender]}{arrow}{alias[entry.receiver]}: {label}\n"
    if next(entries, None):
        warn(f"the diagram has the first {MERMAID_MESSAGES} messages; choose with --iterations")


def chrome(traces: Traces, selection: Selection) -> Iterator[str]:
    yield '{"displayTimeUnit": "ms", "traceEvents": [\n'
    for number, event in enumerate(_chrome_events(traces, selection)):
        yield (",\n" if number else "") + json.dumps(event)
    yield "\n]}\n"


def _chrome_events(traces: Traces, selection: Selection) -> Iterator[dict[str, Any]]:
    """One track an agent: a slice from each message to the next wait, and an arrow a message."""
    origins = _time_origins(traces)
    process = {agent: number for number, agent in enumerate(traces.agents, 1)}
    for agent in traces.present:
        track = {"pid": process[agent], "tid": process[agent]}
        yield {"ph": "M", "name": "process_name", **track, "args": {"name": agent}}
        pending: tuple[Entry, int] | None = None
        for record in traces.records(agent):
            entry = Entry(agent, record)
            if record.event == LABELS:
                continue
            now = max(round((record.time - origins[agent]) * 1e6), 0)
            if not entry.is_protocol:
                if selection(entry):
                    name = f"{record.event} {record.kind}"
                    yield {"ph": "i", "s": "t", "name": name, "ts": now, **track}
                continue
            if pending:
                earlier, since = pending
                now = max(now, since + 1)
                waited = min(round((record.waited - earlier.record.waited) * 1e6), now - since - 1)
                if selection(earlier):
                    yield from _slice(earlier, since, now - since - max(waited, 0), track, process)
                if waited > 0 and selection(entry):
                    name = f"waiting for {record.peer}"
                    yield {"ph": "X", "name": name, "ts": now - waited, "dur": waited, **track}
            pending = entry, now
        if pending and selection(pending[0]):
            yield from _slice(*pending, 1, track, process)


def _slice(
    entry: Entry, start: int, duration: int, track: dict[str, int], process: dict[str, int]
) -> Iterator[dict[str, Any]]:
    record = entry.record
    details = {"id": entry.id, "iteration": record.iteration, "bytes": record.size}
    name, step = f"{record.event} {record.kind}", step_name(record.step)
    yield {
        "ph": "X",
        "name": name,
        "cat": step,
        "ts": start,
        "dur": duration,
        **track,
        "args": details,
    }
    arrow = (record.seq << 16) | (process[entry.sender] << 8) | process[entry.receiver]
    end = {"ph": "s"} if entry.outgoing else {"ph": "f", "bp": "e"}
    yield {**end, "name": record.kind, "cat": "message", "id": arrow, "ts": start, **track}


def _time_origins(traces: Traces) -> dict[str, float]:
    """Time zero on each agent's clock. One that is clearly off is aligned on the start message."""
    first: dict[str, float] = {}
    start: dict[str, float] = {}
    for agent in traces.present:
        for record in traces.records(agent):
            first.setdefault(agent, record.time)
            if record.kind == Start.kind and record.event in (SEND, RECEIVE):
                start[agent] = record.time
                break
    reference = start.get(COORDINATOR, next(iter(start.values()), 0.0))
    skew = {agent: start.get(agent, reference) - reference for agent in traces.present}
    skew = {agent: 0.0 if 0 <= ahead < _SKEW_S else ahead for agent, ahead in skew.items()}
    zero = min((first[agent] - skew[agent] for agent in first), default=0.0)
    return {agent: zero + skew[agent] for agent in traces.present}


FORMATS: dict[str, Callable[[Traces, Selection], Iterator[str]]] = {
    "jsonl": jsonl,
    "csv": csv,
    "mermaid": mermaid,
    "chrome": chrome,
}
SUFFIXES = {".jsonl": "jsonl", ".csv": "csv", ".mmd": "mermaid", ".json": "chrome"}
