"""Feed an agent its recorded input, and compare what it sends with what it sent."""

import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import msgpack
import numpy as np

from greenmec.agents.loading.finding import method_of
from greenmec.agents.periods import feed
from greenmec.agents.periods.live import LiveSeries
from greenmec.agents.roles.agent import Report
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime import checkpoint
from greenmec.agents.runtime.older_checkpoints import series_state
from greenmec.agents.runtime.stage_runner import StageRunner
from greenmec.analysis.traces.reader import Entry, Traces
from greenmec.analysis.traces.text import place
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.protocol.delivery.events import RECEIVE, SEND
from greenmec.protocol.messages.codec import BadFrameError
from greenmec.protocol.messages.common import Message
from greenmec.protocol.messages.live import PERIOD_SPAN
from greenmec.protocol.traces.trace import CUT, MEMORY, OPEN

_BY_THE_CLOCK = MEMORY, OPEN, CUT


@dataclass(frozen=True)
class Verdict:
    agent: str
    confirmed: int  # messages sent again, bit for bit
    complete: bool  # whether the trace reaches the agent's end
    mismatch: Entry | None = None
    cause: str = ""

    def __str__(self) -> str:
        if self.mismatch:
            record = self.mismatch.record
            return (
                f"{self.agent}: differs at message {self.mismatch.id} ({record.kind}, "
                f"{place(record)}): {self.cause}"
            )
        ending = "" if self.complete else ", up to where its payloads end"
        return f"{self.agent}: {self.confirmed:,} messages identical{ending}"


class _Stop(Exception):
    """With a cause, the replay has failed; without, the trace has run out."""


class _Killed(Exception):
    """In a live run, the trace goes on with another process."""


class _Replay:
    """A port that plays the agent's own trace, which lists messages in the order of their use."""

    def __init__(self, traces: Traces, bundle: Bundle) -> None:
        method = method_of(bundle)
        self._codec = method.codec(bundle.settings)
        entries = (Entry(bundle.name, record) for record in traces.records(bundle.name))
        self._entries = (e for e in entries if e.is_protocol or e.record.event in _BY_THE_CLOCK)
        self.due = next(self._entries, None)
        self.confirmed = 0
        self._storage, self._name = FolderStorage(traces.folder), bundle.name
        self._new_agent = partial(method.agent, bundle)
        self.stages = StageRunner(self._new_agent(), self._codec, self)

    def play_live(self) -> None:
        """The trace says what each process started from, and where the clock cut in."""
        while mark := self.due:
            record = mark.record
            if mark.is_protocol:
                raise _Stop("the agent had already ended its period")
            if record.event == MEMORY:
                self.stages = StageRunner(self._new_agent(), self._codec, self)
            else:
                self.stages.halt()
            series = self.stages.agent
            assert isinstance(series, LiveSeries)
            self.due = next(self._entries, None)
            if record.event == MEMORY:
                vars(series).update(series_state(_unpacked(record.frame)))
            elif record.event == OPEN:
                if isinstance(opening := _unpacked(record.frame), list):
                    opening, vars(series)["backlog"] = opening
                series.prepare(opening.period, self.fed)
                series.begin(opening)
                self.stages.start_over(opening.period * PERIOD_SPAN)
                with suppress(_Killed):
                    self.stages.advance()

    def _recorded(self, event: str, peer: str) -> Message:
        if self.due and self.due.record.event == MEMORY:
            raise _Killed
        if self.due and not self.due.is_protocol:
            raise _Stop(f"the agent would now {event} on its link with {peer}")
        if self.due is None or self.due.record.frame is None:
            raise _Stop
        record = self.due.record
        if (record.event, record.peer) != (event, peer):
            raise _Stop(f"the agent would now {event} on its link with {peer}")
        try:
            return self._codec.decode(self.due.record.frame)
        except BadFrameError as bad:
            raise _Stop(f"the recorded message is not valid: {bad}") from None

    def head(self, peer: str) -> Message | None:
        if self.due and self.due.record.event == CUT:
            return None
        message = self._recorded(RECEIVE, peer)
        assert self.due
        if zlib.crc32(message.frame) != self.due.record.checksum:
            raise _Stop("it has been changed since it was received")
        message.wire = message.frame[: self.due.record.size]  # only its length counts
        return message

    def used(self, message: Message) -> None:
        self.due = next(self._entries, None)

    def refused(self, message: Message, why: str) -> None:
        raise _Stop(f"the agent refuses it: {why}")

    def transmit(self, message: Message) -> None:
        recorded = self._recorded(SEND, message.receiver)
        if recorded.frame != message.frame:
            raise _Stop(_difference(recorded, message))
        self.confirmed += 1
        self.used(message)

    def report(self, output: Report) -> None:
        """Only messages are compared."""

    def fed(self, offset: int) -> bytes | None:
        if record := feed.record_at(self._storage, self._name, offset):
            return record
        raise _Stop(f"{feed.file_name(self._name)} lacks its period") if self.due else _Stop

    def between_stages(self) -> None:
        """A replay saves nothing."""


def _unpacked(mark: bytes | None) -> Any:
    try:
        return checkpoint.unpack(mark or b"")
    except (ValueError, TypeError, msgpack.UnpackException):
        raise InputError("a record of the trace that opens a live period is damaged") from None


def _difference(recorded: Message, computed: Message) -> str:
    envelope = "kind", "seq", "iteration", "clock"
    old, new = (
        {name: getattr(message, name) for name in envelope} | vars(message.body)
        for message in (recorded, computed)
    )
    for name, value in new.items():
        was: Any = old.get(name)
        if isinstance(value, np.ndarray) and np.shape(was) == value.shape:
            if len(rows := np.flatnonzero(value != was)):
                name, was, value = f"{name}[{rows[0]}]", np.asarray(was)[rows[0]], value[rows[0]]
                return f"{name} is {was.item()!r} in the trace, and {value.item()!r} on replay"
        elif repr(was) != repr(value):
            return f"{name} is {was!r:.80} in the trace, and {value!r:.80} on replay"
    return "its bytes differ"


def replay(traces: Traces, bundle: Bundle) -> Verdict:
    agent = bundle.name
    if agent not in traces.paths:
        raise InputError(f"{traces.folder} has no trace of {agent}")
    if traces.header["run"] != bundle.manifest.run:
        raise InputError(f"the bundle of {agent} is from another run than the trace")
    if traces.headers[agent]["level"] in ("headers", "off"):
        raise InputError(f"the trace of {agent} has no payloads: replay needs --trace full")
    port = _Replay(traces, bundle)
    try:
        if bundle.settings.is_live:
            port.play_live()
        else:
            port.stages.advance()
        if port.due:
            raise _Stop("the agent had already ended")
    except _Stop as stop:
        return Verdict(agent, port.confirmed, False, port.due if stop.args else None, str(stop))
    return Verdict(agent, port.confirmed, True)
