"""The traces of one run, and their messages in causal order."""

import heapq
import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import read_bytes, reading
from greenmec.offloading.basics.limits import MAX_MESSAGE_BYTES
from greenmec.offloading.basics.names import agent_order, is_agent_name
from greenmec.offloading.results.tables import EARLIER
from greenmec.protocol.delivery.events import RECEIVE, RESEND, SEND
from greenmec.protocol.messages.codec import BadFrameError
from greenmec.protocol.messages.compact import START, Channel, read_compact
from greenmec.protocol.messages.live import PERIOD_SPAN
from greenmec.protocol.traces import trace
from greenmec.protocol.traces.trace import CUT, MARKS, PERIOD, Record


class Expander:
    """Takes every record of a trace, in order."""

    def __init__(self, header: dict[str, Any]) -> None:
        self._run, self._agent = header["run"], header["agent"]
        self._steps = {kind: described["step"] for kind, described in header["kinds"].items()}
        self._channels: dict[tuple[str, str, str], Channel] = {}
        self._packer = msgpack.Packer()
        self._has_gap = False

    def __call__(self, record: Record) -> Record:
        """A damaged difference stays as it is, so that whoever decodes it reports the damage."""
        if not record.is_protocol:
            return record
        self._has_gap |= record.frame is None
        if not (type(record.frame) is bytes and record.frame.startswith(START)):
            return record
        if self._has_gap:
            return record._replace(frame=None)
        try:
            channel, (_, counts, delta) = self._channel(record), read_compact(record.frame)
            frame, body = channel.expand(counts, delta, MAX_MESSAGE_BYTES)
        except (BadFrameError, KeyError):
            return record
        channel.remember(body)
        intact = record.event != SEND and zlib.crc32(record.frame) == record.checksum
        return record._replace(frame=frame, checksum=zlib.crc32(frame) if intact else 0)

    def _channel(self, record: Record) -> Channel:
        agent, peer, kind = self._agent, record.peer, record.kind
        sender, receiver = (agent, peer) if record.event == SEND else (peer, agent)
        if (key := (sender, receiver, kind)) not in self._channels:
            step = self._steps[kind]
            self._channels[key] = Channel(self._run, sender, receiver, step, kind, self._packer)
        return self._channels[key]


class Entry(NamedTuple):
    """One line of `trace list`: a record, and the agent whose trace it is from."""

    agent: str
    record: Record
    number: int | None = None  # the place of a protocol message in causal order, from 1

    @property
    def outgoing(self) -> bool:
        return self.record.event in (SEND, RESEND)

    @property
    def sender(self) -> str:
        return self.agent if self.outgoing else self.record.peer

    @property
    def receiver(self) -> str:
        return self.record.peer if self.outgoing else self.agent

    @property
    def id(self) -> str:
        return f"{self.sender}:{self.receiver}:{self.record.seq}"

    @property
    def is_protocol(self) -> bool:
        return self.record.is_protocol

    @property
    def is_cut(self) -> bool:
        """Its sender and kind are those of the message that did not come in time."""
        return self.record.event == CUT

    def fields(self) -> dict[str, Any]:
        record = self.record
        return ({"period": record.period} if record.period else {}) | {
            "number": self.number,
            "id": self.id,
            "event": record.event,
            "sender": self.sender,
            "receiver": self.receiver,
            "iteration": record.iteration,
            "step": record.step,
            "kind": record.kind,
            "bytes": record.size,
            "dense_bytes": record.size + record.spared,
            "clock": record.clock,
            "time": record.time,
        }


@dataclass(frozen=True)
class Selection:
    """Empty lists select all. Liveness, repeats and drops show only when asked for."""

    agents: list[str] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    first: int = 0
    last: float = float("inf")
    everything: bool = False
    periods: tuple[int, float] = 0, float("inf")

    def __call__(self, entry: Entry) -> bool:
        record = entry.record
        named = record.seq == 0 and bool(self.kinds or self.steps)
        return (
            (entry.is_protocol or entry.is_cut or self.everything or named)
            and (not self.agents or entry.agent in self.agents or record.peer in self.agents)
            and (not self.kinds or record.kind in self.kinds)
            and (not self.steps or record.step in self.steps)
            and self.first <= record.iteration <= self.last
            and self.periods[0] <= (record.period or 1) <= self.periods[1]
        )


class PeriodCounter:
    """Takes every record of a trace with periods, in order, and fills in its period."""

    def __init__(self) -> None:
        self._period = 1

    def __call__(self, record: Record) -> Record:
        if record.event == PERIOD:
            self._period = record.iteration
        return record._replace(period=self._period)


def _live_clock(record: Record) -> int:
    """A stale message has the clock of another period, and a mark has none."""
    if record.is_protocol:
        return record.clock
    return record.period * PERIOD_SPAN + (PERIOD_SPAN - 1 if record.event == CUT else 0)


def read_header(path: Path) -> dict[str, Any] | None:
    """None if the file is empty, or was cut before its header was whole."""
    with reading(path), path.open("rb") as file:
        _, header = next(trace.items(file), (0, None))
    if header is None:
        return None
    if not isinstance(header, dict) or "format" not in header:
        raise InputError(f"{path} is not a greenmec trace")
    if header["format"] not in range(1, trace.FORMAT + 1):
        raise InputError(f"{path} has format {header['format']}, which needs a later greenmec")
    if not all(map(is_agent_name, [header.get("agent"), *header.get("agents", [None])])):
        raise InputError(f"{path} has a damaged header")
    return header


class Traces:
    def __init__(self, run: Path) -> None:
        """`run` is a run folder, its folder of earlier files, or a single trace file."""
        self.folder = run.parent.parent if run.is_file() else run
        self.paths: dict[str, Path] = {}
        self.headers: dict[str, dict[str, Any]] = {}
        for path in [run] if run.is_file() else run.glob(trace.TRACES):
            if header := read_header(path):
                self.paths[header["agent"]], self.headers[header["agent"]] = path, header
        if not self.paths:
            raise InputError(f"{run} has no traces: is it a run folder?")
        if len({header["run"] for header in self.headers.values()}) > 1:
            raise InputError(f"{run} holds traces of different runs")
        self.present = sorted(self.paths, key=agent_order)
        self.header = self.headers[self.present[0]]
        self.has_periods = bool(self.header.get("periods"))
        self.is_live = trace.is_live(self.header)
        self.is_earlier = self.is_live and self.folder.resolve().name == EARLIER
        self.run_folder = self.folder.resolve().parent if self.is_earlier else self.folder
        self.agents: list[str] = sorted(self.header["agents"], key=agent_order)

    def records(self, agent: str) -> Iterator[Record]:
        """With dense frames, whatever the run's encoding."""
        return map(Expander(self.headers[agent]), self.stored_records(agent))

    def stored_records(self, agent: str) -> Iterator[Record]:
        with reading(self.paths[agent]), self.paths[agent].open("rb") as file:
            records = (item for _, item in trace.items(file) if isinstance(item, Record))
            if self.is_live:
                records = (self.with_step(record) for record in records)
            yield from map(PeriodCounter(), records) if self.has_periods else records

    def with_step(self, record: Record) -> Record:
        """A cut is stored without the step of the message that was awaited."""
        if record.event != CUT or record.kind not in self.header["kinds"]:
            return record
        return record._replace(step=self.header["kinds"][record.kind]["step"])

    def counts(self, agent: str) -> dict[str, Any] | None:
        """What the agent counted by itself, unless it was killed before it could say."""
        path = self.paths[agent].with_name(Path(trace.counts_name(agent)).name)
        try:
            return dict(json.loads(read_bytes(path))) if path.exists() else None
        except (ValueError, TypeError):
            raise InputError(f"{path} is damaged") from None

    def has_records(self, agent: str) -> bool:
        return agent in self.headers and self.headers[agent]["level"] != "off"

    def require_records(self) -> None:
        if not any(map(self.has_records, self.present)):
            raise InputError(f'{self.folder} was run with tracing "off": only `trace stats` works')

    def is_listed(self, record: Record) -> bool:
        """A message is listed from its sender's trace, or failing that from its receiver's."""
        if record.event == RECEIVE:
            return not self.has_records(record.peer)
        return record.event not in MARKS

    def entries(self, *, cuts: bool = False) -> Iterator[Entry]:
        """In order of Lamport's clock, so a cause comes before its effect on any hosts.

        With `cuts`, a live period ends with an entry for each agent that the clock cut short.
        """

        def stream(agent: str) -> Iterator[tuple[int, Entry]]:
            clock = 0
            for record in self.records(agent):
                clock = max(clock, _live_clock(record) if self.is_live else record.clock)
                if self.is_listed(record) or (cuts and record.event == CUT):
                    yield clock, Entry(agent, record)

        number = 0
        for _, entry in heapq.merge(*map(stream, self.present), key=lambda pair: pair[0]):
            if entry.is_protocol:
                number += 1
                entry = entry._replace(number=number)
            yield entry

    def check(self, selection: Selection) -> None:
        """A misspelt filter is an error, not an empty list."""
        kinds = self.header["kinds"]
        known = {
            "agent": self.agents,
            "kind": list(kinds),
            "step": list(dict.fromkeys(kind["step"] for kind in kinds.values())),
        }
        wanted = (selection.agents, selection.kinds, selection.steps)
        for (what, choices), names in zip(known.items(), wanted, strict=True):
            if unknown := [name for name in names if name not in choices]:
                raise InputError(f"this run has no {what} {unknown[0]!r}: {', '.join(choices)}")
