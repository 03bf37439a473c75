"""A recorded message as labelled tables. It needs the traces only, not the method's code."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from greenmec.analysis.traces.reader import Entry, Traces
from greenmec.offloading.basics.arrays import Ints, distinct
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import MVNO, role_of
from greenmec.protocol.messages.codec import BadFrameError, unpack
from greenmec.protocol.messages.common import SETUP, LinkList, Stations
from greenmec.protocol.messages.payload import unpack_ints
from greenmec.protocol.traces.trace import LABELS

SYMBOLS = {"lam": "λ", "nu": "ν", "g": "G"}
_OFFERS = "offers"  # of method bidding, which lists its links there


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Any]]
    total: int


@dataclass(frozen=True)
class Decoded:
    scalars: dict[str, Any]
    tables: list[Table]


@dataclass(frozen=True)
class _Names:
    ue: list[str]
    sbs: list[str]
    link_ue: Ints
    link_sbs: Ints

    def columns(self, axis: str, rows: Ints) -> dict[str, list[str]]:
        if axis == "link":
            return self.columns("ue", self.link_ue[rows]) | self.columns("sbs", self.link_sbs[rows])
        if axis == "bidder":  # the UEs with a link to this InP
            return self.columns("ue", distinct(self.link_ue)[rows])
        names = {"ue": self.ue, "sbs": self.sbs}.get(axis)
        return {axis.upper(): [names[row] for row in rows.tolist()]} if names else {}


class Decoder:
    def __init__(self, traces: Traces) -> None:
        self._traces = traces
        self._readers: dict[str, Iterator[tuple[int, dict[str, _Names]]]] = {}
        self._names: dict[str, dict[int, dict[str, _Names]]] = {}  # of the last few periods

    def fields(self, entry: Entry) -> dict[str, Any] | None:
        """The body with arrays as arrays, or None if the trace did not keep it."""
        if entry.record.frame is None:
            return None
        try:
            fields: dict[str, Any] = dict(unpack(entry.record.frame)[-1])
            for name, array in self._arrays(entry).items():
                if array["type"] and fields.setdefault(name, None) is not None:
                    fields[name] = np.frombuffer(fields[name], array["type"])
        except (BadFrameError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"message {entry.id} is damaged in its trace: {error}") from None
        return fields

    def _arrays(self, entry: Entry) -> dict[str, dict[str, str]]:
        return dict(self._traces.header["kinds"][entry.record.kind]["arrays"])

    def decode(self, entry: Entry, most_rows: int | None = None) -> Decoded | None:
        """One table an axis. Cut to `most_rows`, it keeps the rows with the largest first value."""
        fields = self.fields(entry)
        if fields is None:
            return None
        layout = self._arrays(entry)
        axes: dict[str, list[str]] = {}
        for name, array in layout.items():
            if fields.get(name) is not None:  # one that was added later travels only if set
                axes.setdefault(array["axis"], []).append(name)
        names, tables = self._names_for(entry), []
        for axis, members in axes.items():
            rows = _rows([fields[name] for name in members], most_rows)
            columns: dict[str, list[Any]] = {}
            if names:
                columns |= names.columns(axis, rows)
            for name in members:
                values, into, unit = fields[name], layout[name]["into"], layout[name]["unit"]
                if isinstance(values, list):
                    columns[name] = [values[row] for row in rows.tolist()]
                elif names and (labels := names.columns(into, values[rows])):
                    columns |= labels
                else:
                    heading = SYMBOLS.get(name, name) + (f" [{unit}]" if unit else "")
                    columns[heading] = values[rows].tolist()
            if len(columns) == len(members) and not isinstance(columns.get("UE"), list):
                columns = {axis: rows.tolist(), **columns}
            body = [list(row) for row in zip(*columns.values(), strict=True)]
            tables.append(Table(list(columns), body, len(fields[members[0]])))
        return Decoded({name: fields[name] for name in fields if name not in layout}, tables)

    def _names_for(self, entry: Entry) -> _Names | None:
        mvno, other = entry.sender, entry.receiver
        if role_of(mvno) != MVNO:
            mvno, other = other, mvno
        period = entry.record.period
        return self._learn(mvno, period).get(other) or self._learn(other, period).get(mvno)

    def _learn(self, agent: str, period: int) -> dict[str, _Names]:
        if agent not in self._traces.paths:
            return {}
        if period < min(self._names.get(agent, {}), default=period + 1):
            self._readers[agent], self._names[agent] = self._names_by_period(agent), {}
        known = self._names[agent]
        while period > max(known, default=-1) and (found := next(self._readers[agent], None)):
            known[found[0]] = found[1]
            known.pop(found[0] - 3, None)
        return known.get(period, {})

    def _names_by_period(self, agent: str) -> Iterator[tuple[int, dict[str, _Names]]]:
        """An MVNO records its UEs' names. An InP never learns them, and numbers them instead."""
        known: dict[str, _Names] = {}
        stations: list[str] = []
        period = int(self._traces.has_periods)
        for record in self._traces.records(agent):
            if record.period > period:
                yield period, known
                period, known = record.period, {}
            elif record.period < period:  # done again after a restart
                continue
            elif not period and record.seq and record.step != SETUP and record.kind != _OFFERS:
                break
            if record.frame and record.event == LABELS:
                labels = msgpack.unpackb(record.frame)
                links = unpack_ints(labels["link_ue"]), unpack_ints(labels["link_sbs"])
                known[record.peer] = _Names(labels["ue"], labels["sbs"], *links)
            elif role_of(agent) != MVNO and record.kind in (Stations.kind, LinkList.kind, _OFFERS):
                fields = self.fields(Entry(agent, record))
                if fields and record.kind == Stations.kind:
                    stations = fields["ids"]
                elif fields:
                    ues = [f"{record.peer}#{row + 1}" for row in range(fields["ue_count"])]
                    known[record.peer] = _Names(ues, stations, fields["ue"], fields["sbs"])
        yield period, known


def _rows(columns: list[NDArray[Any] | list[Any]], most: int | None) -> Ints:
    count = len(columns[0])
    if most is None or count <= most:
        return np.arange(count)
    for column in columns:
        if isinstance(column, np.ndarray) and column.dtype.kind == "f":
            return np.sort(np.argsort(-np.abs(column), kind="stable")[:most])
    return np.arange(most)
