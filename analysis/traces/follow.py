"""The messages of a run that is still going on."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from greenmec.analysis.traces.expand import Expander
from greenmec.analysis.traces.reader import Entry, PeriodCounter, Traces
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import reading
from greenmec.offloading.model.result import has_result
from greenmec.protocol.delivery.events import RECEIVE, SEND
from greenmec.protocol.traces import trace
from greenmec.protocol.traces.trace import Record

_POLL_S = 0.1
_QUIET_S = 10.0  # a live agent traces a heartbeat every second
_START_S = 30.0


def follow(traces: Traces, on_idle: Callable[[], None]) -> Iterator[Entry]:
    """Until the run ends or falls silent. A message is held back until its causes are listed."""
    offsets = dict.fromkeys(traces.present, 0)
    expanders = {agent: Expander(header) for agent, header in traces.headers.items()}
    counters = {agent: PeriodCounter() for agent in traces.present}
    listed: Counter[tuple[str, str]] = Counter()
    quiet_since, ending = time.monotonic(), False

    def new_entries(agent: str, patient: bool) -> Iterator[Entry]:
        with reading(traces.paths[agent]), traces.paths[agent].open("rb") as file:
            file.seek(offsets[agent])
            for end, record in trace.items(file):
                if isinstance(record, Record):
                    awaited = record.event == RECEIVE and traces.has_records(record.peer)
                    if patient and awaited and record.seq > listed[record.peer, agent]:
                        return
                    whole = expanders[agent](
                        counters[agent](record) if traces.has_periods else record
                    )
                    if record.event == SEND and record.seq:
                        listed[agent, record.peer] = record.seq
                    if traces.is_listed(record):
                        yield Entry(agent, whole)
                offsets[agent] = end

    while True:
        before = dict(offsets)
        for agent in traces.present:
            yield from new_entries(agent, patient=True)
        if offsets != before:
            quiet_since = time.monotonic()
        elif ending:
            break
        else:
            on_idle()
            ending = all(traces.counts(agent) for agent in traces.present)
            ending = ending and has_result(traces.folder)
            ending = ending or time.monotonic() - quiet_since > _QUIET_S
            time.sleep(_POLL_S)
    for agent in traces.present:  # what follows a message that a crash kept out of its trace
        yield from new_entries(agent, patient=False)


def once_started(run: Path) -> Traces:
    """The traces, once some agent has heard from its peers; by then all on this host exist."""
    deadline = time.monotonic() + _START_S
    while True:
        try:
            traces = Traces(run)
        except InputError:
            if time.monotonic() > deadline:
                raise
        else:
            started = any(entry.is_protocol for entry in traces.entries())
            if traces.present == traces.agents or started or time.monotonic() > deadline:
                time.sleep(0 if traces.present == traces.agents else 10 * _POLL_S)
                return Traces(run)
        time.sleep(_POLL_S)
