"""Traces as Chrome's trace events: a track an agent, and an arrow a message."""

import heapq
import json
from collections.abc import Iterator
from typing import Any

from greenmec.analysis.traces.reader import Entry, Selection, Traces
from greenmec.analysis.traces.text import cut
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.protocol.delivery.events import RECEIVE, SEND
from greenmec.protocol.messages.common import Start, step_name
from greenmec.protocol.messages.live import Opening
from greenmec.protocol.traces.trace import CUT, MARKS, Record

_SKEW_S = 1.0
_ARROWS = 1 << 53  # JavaScript's integers end here, and a long live run's numbers do not
Event = dict[str, Any]


def chrome(traces: Traces, selection: Selection) -> Iterator[str]:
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
    for entry, now in _on_one_clock(traces):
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
                yield from _slice(earlier, since, now - since - max(waited, 0), track, process)
            if waited > 0 and selection(entry):
                name = f"waiting for {record.peer}"
                yield {"ph": "X", "name": name, "ts": now - waited, "dur": waited, **track}
        pending[entry.agent] = entry, now
    for agent, (entry, since) in pending.items():
        if selection(entry):
            yield from _slice(entry, since, 1, tracks[agent], process)


def _slice(
    entry: Entry, start: int, duration: int, track: Event, process: dict[str, int]
) -> Iterator[Event]:
    record = entry.record
    details = {"id": entry.id, "iteration": record.iteration, "bytes": record.size}
    details |= {"period": record.period} if record.period else {}
    what = {"name": f"{record.event} {record.kind}", "cat": step_name(record.step)}
    yield {"ph": "X", **what, "ts": start, "dur": duration, **track, "args": details}
    arrow = (record.seq << 16) % _ARROWS | (process[entry.sender] << 8) | process[entry.receiver]
    end = {"ph": "s"} if entry.outgoing else {"ph": "f", "bp": "e"}
    yield {**end, "name": record.kind, "cat": "message", "id": arrow, "ts": start, **track}


def _on_one_clock(traces: Traces) -> Iterator[tuple[Entry, int]]:
    """Every record with a time in µs, such that no message is received before it was sent.

    An agent whose clock would break that rule, or run backwards, is moved forward from then on.
    """
    origins = _time_origins(traces)
    shift, latest = dict.fromkeys(traces.present, 0), dict.fromkeys(traces.present, -1)
    under_way: dict[str, int] = {}
    for entry in _causes_first(traces):
        agent, record = entry.agent, entry.record
        now = round((record.time - origins[agent]) * 1e6) + shift[agent]
        if not entry.is_protocol:
            yield entry, max(now, 0)
            continue
        sent = under_way.pop(entry.id, -1)
        shift[agent] += max(max(sent, latest[agent]) - now, 0)
        latest[agent] = now = max(now, sent + 1, latest[agent] + 1)
        if entry.outgoing and traces.has_records(record.peer):
            under_way[entry.id] = now
        yield entry, now


def _causes_first(traces: Traces) -> Iterator[Entry]:
    """Both ends of every message, by Lamport's clock, and at equal clocks the sends first."""

    def keyed(agent: str) -> Iterator[tuple[tuple[int, bool], Entry]]:
        key = 0, False
        for record in traces.records(agent):
            if record.is_protocol:
                key = max(key, (record.clock, record.event == RECEIVE))
            if record.event not in MARKS or record.event == CUT:
                yield key, Entry(agent, record)

    merged = heapq.merge(*map(keyed, traces.present), key=lambda pair: pair[0])
    return (entry for _, entry in merged)


def _openings(traces: Traces, periods: set[int]) -> dict[int, float]:
    """When the coordinator opened these periods."""
    times: dict[int, float] = {}
    last = max(periods, default=0)
    for record in traces.records(COORDINATOR) if COORDINATOR in traces.paths else ():
        if record.period > last:
            break
        if record.kind == Opening.kind and record.period in periods:
            times.setdefault(record.period, record.time)
    return times


def _time_origins(traces: Traces) -> dict[str, float]:
    """Time zero on each agent's clock. One that is clearly off is aligned on the start message."""
    first: dict[str, float] = {}
    start: dict[str, Record] = {}
    kind = Opening.kind if traces.is_live else Start.kind
    for agent in traces.present:
        for record in traces.records(agent):
            first.setdefault(agent, record.time)
            if record.kind == kind and record.event in (SEND, RECEIVE):
                start[agent] = record
                break
    if traces.is_live:  # each trace may begin with another period
        sent = _openings(traces, {record.period for record in start.values()})
    else:
        lead = start.get(COORDINATOR, next(iter(start.values()), None))
        sent = {record.period: (lead or record).time for record in start.values()}
    skew = dict.fromkeys(traces.present, 0.0)
    for agent, record in start.items():
        ahead = record.time - sent.get(record.period, record.time)
        skew[agent] = 0.0 if 0 <= ahead < _SKEW_S else ahead
    zero = min((first[agent] - skew[agent] for agent in first), default=0.0)
    return {agent: zero + skew[agent] for agent in traces.present}
