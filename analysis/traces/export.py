"""Traces in other tools' formats. Each function yields text piece by piece."""

import heapq
import json
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from greenmec.analysis.traces.decode import Decoder
from greenmec.analysis.traces.reader import Entry, Selection, Traces
from greenmec.analysis.traces.text import cut, place
from greenmec.analysis.traces.timing.journeys import Journeys
from greenmec.analysis.traces.timing.tracks import Track
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.files import csv_text
from greenmec.protocol.delivery.events import RECEIVE, SEND
from greenmec.protocol.messages.common import step_name
from greenmec.protocol.traces.trace import CUT, MARKS, Record

_ARROWS = 1 << 53  # JavaScript's integers end here, and a long live run's numbers do not
Event = dict[str, Any]
# Mermaid refuses a diagram of more than 50,000 characters.
MERMAID_MESSAGES = 500


def chrome(traces: Traces, selection: Selection) -> Iterator[str]:
    """Trace events for [Perfetto](https://ui.perfetto.dev). Each agent has a track for its work,
    and one on which arrows leave and arrive. Times are corrected by the clocks' offsets, and no
    arrow runs backwards. In older traces without arrivals, an arrow ends where its message is used.
    """
    yield '{"displayTimeUnit": "ms", "traceEvents": [\n'
    for number, event in enumerate(_events(traces, selection)):
        yield (",\n" if number else "") + json.dumps(event)
    yield "\n]}\n"


def _events(traces: Traces, selection: Selection) -> Iterator[Event]:
    """Each message gets a slice that lasts until the agent's next wait."""
    process = {agent: number for number, agent in enumerate(traces.agents, 1)}
    tracks = {agent: {"pid": number, "tid": number} for agent, number in process.items()}
    for agent in traces.present:
        yield {"ph": "M", "name": "process_name", **tracks[agent], "args": {"name": agent}}
    pending: dict[str, tuple[Entry, int]] = {}
    for entry, now, at_host in _on_one_clock(traces):
        record, track = entry.record, tracks[entry.agent]
        if not entry.is_protocol:
            if selection(entry):
                name = cut(record) if entry.is_cut else f"{record.event} {record.kind}"
                yield {"ph": "i", "s": "t", "name": name, "ts": now, **track}
            continue
        if entry.agent in pending:
            earlier, since = pending[entry.agent]
            waited = min(round((record.waited - earlier.record.waited) * 1e6), now - since - 1)
            if selection(earlier):
                yield _slice(earlier, since, now - since - max(waited, 0), track)
            if waited > 0 and selection(entry):
                name = f"waiting for {record.peer}"
                yield {"ph": "X", "name": name, "ts": now - waited, "dur": waited, **track}
        if selection(entry):
            yield from _arrow_end(entry, at_host, process)
        pending[entry.agent] = entry, now
    for agent, (entry, since) in pending.items():
        if selection(entry):
            yield _slice(entry, since, 1, tracks[agent])


def _slice(entry: Entry, start: int, duration: int, track: Event) -> Event:
    record = entry.record
    details = {"id": entry.id, "iteration": record.iteration, "bytes": record.size}
    details |= {"period": record.period} if record.period else {}
    what = {"name": f"{record.event} {record.kind}", "cat": step_name(record.step)}
    return {"ph": "X", **what, "ts": start, "dur": duration, **track, "args": details}


def _arrow_end(entry: Entry, time: int, process: dict[str, int]) -> Iterator[Event]:
    """On a second track, since a message may leave or arrive in the midst of other work."""
    record, pid = entry.record, process[entry.agent]
    track = {"pid": pid, "tid": pid + len(process)}
    arrow = (record.seq << 16) % _ARROWS | (process[entry.sender] << 8) | process[entry.receiver]
    name = f"{record.kind} {'leaves for' if entry.outgoing else 'comes from'} {record.peer}"
    end = {"ph": "s"} if entry.outgoing else {"ph": "f", "bp": "e"}
    yield {"ph": "B", "name": name, "cat": "message", "ts": time, **track}
    yield {**end, "name": record.kind, "cat": "message", "id": arrow, "ts": time, **track}
    yield {"ph": "E", "name": name, "cat": "message", "ts": time + 1, **track}


def _on_one_clock(traces: Traces) -> Iterator[tuple[Entry, int, int]]:
    """Every record with its time in µs, and the time at which its message left or arrived.

    Where the clocks' estimated offsets would still have a message used before it has left, or time
    run backwards, that agent is moved forward from then on.
    """
    journeys, place = Journeys(traces), {agent: n for n, agent in enumerate(traces.agents)}
    firsts = (track.rows["time"][0] for track in journeys.tracks.values() if track.rows.size)
    zero = min(firsts, default=0.0)
    shift, latest = dict.fromkeys(traces.present, 0), dict.fromkeys(traces.present, -1)
    under_way: dict[str, int] = {}
    for entry, time in _causes_first(journeys):
        agent, record = entry.agent, entry.record
        now = round((time - zero) * 1e6) + shift[agent]
        if not entry.is_protocol:
            yield entry, max(now, 0), 0
            continue
        left = under_way.pop(entry.id, -1)
        shift[agent] += max(max(left, latest[agent]) - now, 0)
        latest[agent] = at_host = now = max(now, left + 1, latest[agent] + 1)
        journey = journeys.find((place[entry.sender], place[entry.receiver]), record.seq)
        if entry.outgoing:
            at_host += 0 if journey is None else max(round((journey["launched"] - time) * 1e6), 0)
            if traces.has_records(record.peer):
                under_way[entry.id] = at_host
        elif journey is not None:
            way = round((journey["reached"] - journey["launched"]) * 1e6)
            at_host = min(left + max(way, 1), now)
        yield entry, now, at_host


def _causes_first(journeys: Journeys) -> Iterator[tuple[Entry, float]]:
    """Both ends of every message, by Lamport's clock, and at equal clocks the sends first."""

    def keyed(track: Track) -> Iterator[tuple[tuple[int, bool], Entry, float]]:
        key, records = (0, False), journeys.traces.stored_records(track.agent)
        # The trace of a run under way may have grown since.
        for record, time in zip(records, track.rows["time"], strict=False):
            if record.is_protocol:
                key = max(key, (record.clock, record.event == RECEIVE))
            if record.event not in MARKS or record.event == CUT:
                yield key, Entry(track.agent, record), float(time)

    merged = heapq.merge(*map(keyed, journeys.tracks.values()), key=lambda item: item[0])
    return (item[1:] for item in merged)


def json_line(entry: Entry, payload: dict[str, Any] | None = None) -> str:
    fields = entry.fields() | ({} if payload is None else {"payload": payload})
    return json.dumps(fields, default=np.ndarray.tolist, ensure_ascii=False) + "\n"


def jsonl(traces: Traces, selection: Selection) -> Iterator[str]:
    """One JSON object for each message, with its payload."""
    decoder = Decoder(traces)
    for entry in filter(selection, traces.entries()):
        yield json_line(entry, decoder.fields(entry))


def csv(traces: Traces, selection: Selection) -> Iterator[str]:
    """One row for each message, without its payload."""
    blank = Record(SEND, 0.0, 0.0, "", 0, 0, 0, "", "", 0, 0, None, period=int(traces.has_periods))
    yield csv_text([Entry("", blank).fields()])
    for entry in filter(selection, traces.entries()):
        yield csv_text([entry.fields().values()])


def mermaid(traces: Traces, selection: Selection) -> Iterator[str]:
    """A sequence diagram in Mermaid's language, of at most 500 messages."""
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
