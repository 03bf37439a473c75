"""The messages of a run that is still going on."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import BinaryIO

from greenmec.analysis.traces.reader import Entry, Expander, PeriodCounter, Traces
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import reading
from greenmec.offloading.results.result import has_result
from greenmec.offloading.results.tables import EARLIER
from greenmec.protocol.delivery.events import RECEIVE, SEND
from greenmec.protocol.traces import trace
from greenmec.protocol.traces.trace import CUT, Record

_POLL_S = 0.1
_QUIET_S = 10.0  # a running agent traces a heartbeat every second
_START_S = 30.0
_STALLED_S = 2.0  # after which a live run does without an agent, and so does its follower


class _Tail:
    """One agent's trace. It is held open, since periods.keep moves it and begins another."""

    def __init__(self, traces: Traces, agent: str) -> None:
        self._path = traces.paths[agent]
        self._earlier = traces.folder / EARLIER / trace.trace_name(agent)
        self._file, self._offset = _opened(self._path), 0
        self._next: BinaryIO | None = None
        self._counter = PeriodCounter() if traces.has_periods else None
        self.expand = Expander(traces.headers[agent])
        self.period, self.taken = 0, 0  # of the latest record, and how many
        self._dry_since: float | None = None

    @property
    def is_stalled(self) -> bool:
        return self._dry_since is not None and time.monotonic() - self._dry_since > _STALLED_S

    def records(self) -> Iterator[Record]:
        """The new ones. A record counts as taken once the next is asked for."""
        while True:
            # First, so that nothing can be added to a file after its last reading.
            self._next = self._next or self._successor()
            yield from self._rest()
            if self._next is None:
                break
            if self._file:
                self._file.close()
            self._file, self._next, self._offset = self._next, None, 0
        self._dry_since = self._dry_since or time.monotonic()

    def _rest(self) -> Iterator[Record]:
        if self._file is None:
            return
        with reading(self._path):
            if os.fstat(self._file.fileno()).st_size < self._offset:  # restarted before it began
                self._offset = 0
            self._file.seek(self._offset)
            for end, item in trace.items(self._file):
                if isinstance(item, Record):
                    record = self._counter(item) if self._counter else item
                    self.period, self._dry_since = record.period, None
                    yield record
                self._offset, self.taken = end, self.taken + 1

    def _successor(self) -> BinaryIO | None:
        """The earlier file is the next one if the trace has been begun anew twice."""
        present = _opened(self._path)
        if present is None or self._file is None:
            return present
        if os.path.sameopenfile(present.fileno(), self._file.fileno()):
            present.close()
            return None
        earlier = _opened(self._earlier)
        if earlier and not os.path.sameopenfile(earlier.fileno(), self._file.fileno()):
            present, earlier = earlier, present
        if earlier:
            earlier.close()
        return present

    def close(self) -> None:
        for file in filter(None, [self._file, self._next]):
            file.close()


def _opened(path: Path) -> BinaryIO | None:
    with reading(path), suppress(FileNotFoundError):
        return path.open("rb", buffering=0)
    return None


def follow(traces: Traces, on_idle: Callable[[], None]) -> Iterator[Entry]:
    """Until the run ends or falls silent. A message is held back until its causes are listed."""
    with ExitStack() as stack:
        tails = {
            agent: stack.enter_context(closing(_Tail(traces, agent))) for agent in traces.present
        }
        yield from _entries(traces, tails, on_idle)


def _entries(
    traces: Traces, tails: dict[str, _Tail], on_idle: Callable[[], None]
) -> Iterator[Entry]:
    listed: Counter[tuple[str, str]] = Counter()
    quiet_since = open_at = time.monotonic()
    ending = False

    def must_wait(agent: str, record: Record) -> bool:
        if record.event != RECEIVE or not traces.has_records(record.peer):
            return False
        sender = tails[record.peer]
        # The trace of a killed sender may lack the message for good.
        is_missing = traces.is_live and (sender.period > record.period or sender.is_stalled)
        return record.seq > listed[record.peer, agent] and not is_missing

    def new_entries(agent: str, patient: bool) -> Iterator[Entry]:
        for record in tails[agent].records():
            if patient and must_wait(agent, record):
                return
            whole = tails[agent].expand(traces.with_step(record))
            if record.event == SEND and record.seq:
                listed[agent, record.peer] = record.seq
            if traces.is_listed(record) or record.event == CUT:
                yield Entry(agent, whole)

    while True:
        before = [tail.taken for tail in tails.values()]
        for agent in tails:
            yield from new_entries(agent, patient=True)
        now = time.monotonic()
        if before != [tail.taken for tail in tails.values()]:
            quiet_since = now
        elif ending:
            break
        else:
            on_idle()
            if not has_result(traces.folder):
                open_at = now
            elif traces.is_live:  # a party may never end, or have counts from before a restart
                ending = now - open_at > _STALLED_S
            else:
                ending = all(map(traces.counts, tails))
            ending = ending or now - quiet_since > _QUIET_S
            time.sleep(_POLL_S)
    for agent in tails:  # what follows a message that a crash kept out of its trace
        yield from new_entries(agent, patient=False)


def once_started(run: Path) -> Traces:
    """The traces, once some agent has heard from its peers; by then all on this host exist."""
    deadline, has_waited = time.monotonic() + _START_S, False
    while True:
        try:
            traces = Traces(run)
            if has_waited or traces.present == traces.agents or time.monotonic() > deadline:
                return traces
            has_waited = any(entry.is_protocol for entry in traces.entries())
        except InputError:
            if time.monotonic() > deadline:
                raise
        time.sleep(10 * _POLL_S if has_waited else _POLL_S)
