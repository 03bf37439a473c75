"""The rows of all the files of a trace, whatever their format, as one table."""

import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from greenmec.inputs.geometry import projections
from greenmec.inputs.mobility import bonnmotion, geolife, ns2, sumo_tables, trips, xml_traces
from greenmec.inputs.mobility.files import TraceFiles
from greenmec.inputs.mobility.partitions import with_partitions
from greenmec.inputs.sites import sites
from greenmec.inputs.sites.header_row import body_of
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.tables import headings
from greenmec.inputs.tables.blocks import Block, Row
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import RowNumber, Table
from greenmec.inputs.tables.delimited import WORTH_ARROW, Delimited
from greenmec.inputs.tables.grids import Body, Grid
from greenmec.inputs.tables.sources import ROWS_ABOVE_HEADER, SMALLER, NoRows, Source
from greenmec.offloading.basics import limits, progress
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.basics.decoding import as_utf8
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, listed, printable


class Format(NamedTuple):
    """One that is no table. `rows` yields a header, and then a row for each position."""

    name: str
    recognises: Callable[[Source], bool]
    rows: Callable[[Source], Iterator[Row]]
    ids_are_a_files_own: bool = True
    is_scripted: bool = False  # it has the corners of paths, and not samples


_FORMATS = [
    Format("SUMO's XML", lambda source: source.kind == "sumo", xml_traces.fcd_rows, False),
    Format("GPX", lambda source: source.kind == "gpx", xml_traces.gpx_rows),
    Format("ns-2", ns2.recognises, ns2.rows, is_scripted=True),
    Format("BonnMotion", bonnmotion.recognises, bonnmotion.rows, is_scripted=True),
]


class TraceTable(Table):
    """It has the first file's columns, and the others must have them too."""

    def __init__(self, files: TraceFiles, topology: Topology, vocabulary: headings.Vocabulary):
        self._sources, self._topology, self.labels_of_files = files.sources, topology, files.labels
        self._members = [printable(source.member or "") for source in files.sources]
        self._size = sum(len(source.data) for source in files.sources)
        self._rows_of_file = np.zeros(len(files.sources), np.int64)
        self._vocabulary, self._partitions = vocabulary, files.partitions
        self.format: Format | None = None
        self.rows_are_ues = False  # trips without an id
        self._later = self._bodies()
        self._first, body = next(self._later)
        first = files.sources[self._first]
        further = sites.places_of_points(body) | sumo_tables.further_columns(body.header)
        super().__init__(
            first,
            body,
            vocabulary=vocabulary,
            max_rows=limits.MAX_TRACE_ROWS,
            further=further | _places_of_lines(body),
            **topology.for_a_table("ues"),
        )
        self.section = "mobility"
        self.file = np.repeat(np.arange(len(files.sources), dtype=np.int32), self._rows_of_file)
        if len(files.sources) > 1:
            self.name, self.short_name = files.name, printable(first.path.name)
            self.notes.append(counted(len(files.sources), "file"))
        self.notes += [self.format.name] if self.format else []
        sumo_tables.tidy(self, first)
        self._leave_out_empty_steps()
        self._suggest_a_partition()
        files.sources.clear()  # their bytes are no longer needed

    @property
    def has_many_files(self) -> bool:
        return len(self._members) > 1

    def keep(self, rows: Ints) -> None:
        super().keep(rows)
        self.file = self.file[rows]

    def release(self, *roles: str) -> None:
        """Frees the memory of columns that have been read, unless they serve other roles too."""
        others = {at for role, places in self.fitting.items() if role not in roles for at in places}
        for place in {self.taken[role] for role in roles if role in self} - others:
            self.columns.pop(place).release()

    def line(self, row: RowNumber) -> str:
        within = f" of {self._members[self.file[row]]}" if self.has_many_files else ""
        return f"{self.lines[row]}{within}"

    def _bodies(self) -> Iterator[tuple[int, Body]]:
        """Of each file that has rows, with its number."""
        empty: list[NoRows] = []
        model: tuple[bytes, Body] | None = None
        for number, source in enumerate(self._sources):
            try:
                body = (model and self._laid_out_alike(source, *model)) or self._body(source)
            except NoRows as error:
                empty.append(error)
                continue
            if body.grid.file and self.has_many_files:
                model = _opening(body.grid.file.data, body.first_line), body
            if partitions := self._partitions[number]:
                body = with_partitions(
                    body, partitions, self._vocabulary, self._topology.columns("ues")
                )
            yield number, body
        if len(empty) == len(self._sources):
            raise empty[0]
        if empty:
            causes = listed([str(error) for error in empty], 2)
            warn(f"{counted(len(empty), 'file')} without positions left out: {causes}")

    def _body(self, source: Source) -> Body:
        named = self._topology.columns("ues").values()
        is_numbered = any(type(name) is int for name in named)
        could_be = _FORMATS if source.kind == "text" and not is_numbered else _FORMATS[:2]
        if form := next((form for form in could_be if form.recognises(source)), None):
            self.format, rows = form, form.rows(source)
            top = [next(rows)]
            if (first := next(rows, None)) is None:
                raise NoRows(f"{source.name} has no positions")
            return Body(
                source.name, top[0][1], Grid(lambda: chain([first], rows), []), 0
            ).in_wgs_84()
        if source.kind == "text" and not is_numbered and geolife.recognises(source):
            return geolife.body(source).in_wgs_84()
        body = body_of(source, self._topology, self._vocabulary)
        if not body.sample and len(body.grid.top) < ROWS_ABOVE_HEADER:
            raise NoRows(f"{source.name} has a header but no rows")
        return body._replace(header=sumo_tables.widened(body.header, source))

    def _laid_out_alike(self, source: Source, opening: bytes, model: Body) -> Body | None:
        """To find a header takes longer than to read a small file."""
        if source.kind != "text":
            return None
        text = as_utf8(source.data, source.name, source.code_page)
        if _opening(text, model.first_line) != opening:
            return None
        assert model.grid.file
        file = Delimited(text, source.name, model.grid.file.separator, self._size > WORTH_ARROW)
        return model._replace(name=source.name, grid=Grid(file.rows, [], by_column=file.blocks))

    def _blocks(self, body: Body, places: list[int]) -> Iterator[Block]:
        done = count = 0
        typed = self._typed(body)
        for number, other in chain([(self._first, body)], self._later):
            own = self._places_in(other, places)
            self._check_system(other)
            share = len(self._sources[number].data) / self._size
            with progress.between(done / self._size, done / self._size + share):
                own_typed = {own[at]: kind for at, kind in typed.items() if at in own}
                for lines, columns in other.blocks(sorted(set(own.values())), own_typed):
                    count += len(lines)
                    limits.refuse_above(limits.MAX_TRACE_ROWS, count, "or more rows", SMALLER)
                    self._rows_of_file[number] += len(lines)
                    found = {at: columns[place] for at, place in own.items()}
                    lacking = {at: Column([""] * len(lines)) for at in places if at not in own}
                    yield Block(lines, found | lacking)
            done += len(self._sources[number].data)

    def _places_in(self, other: Body, places: list[int]) -> dict[int, int]:
        """Where that file has the first file's columns."""
        if other.header == self.header:
            return {place: place for place in places}
        place_of = {headings.spelling(text): at for at, text in enumerate(other.header)}
        own = {at: place_of.get(headings.spelling(self.header[at])) for at in places}
        for place in (at for fitting in self.fitting.values() for at in fitting[:1]):
            if own[place] is None:
                raise InputError(
                    f"{other.name} lacks the column {self.header[place]!r} of {self.name}; its own "
                    f"are {listed(other.header, 20)}. Head the files alike, or choose those of the "
                    "trace with a pattern such as tracks/phone*.csv"
                )
        return {at: place for at, place in own.items() if place is not None}

    def _check_system(self, other: Body) -> None:
        both = self.declared, other.grid.declared
        codes = (max(one.systems.values(), default=projections.WGS_84) for one in both)
        if not projections.are_alike(*codes):
            raise InputError(
                f"{other.name} and {self.name} declare different coordinate systems: convert the "
                "files of a trace to one"
            )

    def _suggest_a_partition(self) -> None:
        if self.fitting["id"] or "id" in self.named or len(set(self.labels_of_files)) > 1:
            return
        for key, first in self._partitions[self._first].items():
            if key not in self.header and any(own.get(key) != first for own in self._partitions):
                warn(
                    f"{self.name} has no id column, so all its files are one UE. If the folders of "
                    f"{key!r} tell UEs apart, set {self.remedy(id=key)}; if not, id = false there"
                )
                return

    def _leave_out_empty_steps(self) -> None:
        """SUMO writes a row with nothing but the time where the roads are empty."""
        filled = np.zeros(len(self.lines), bool)
        for place, column in self.columns.items():
            if place not in self.fitting["time"] and not filled.all():
                filled |= column.filled()
        if filled.any() and not filled.all():
            self.keep(np.flatnonzero(filled))


def _opening(data: bytes, first_line: int) -> bytes:
    """The lines above the rows, and the first row but for its figures and names."""
    *above, first = [*data[:10_000].split(b"\n", first_line), *[b""] * first_line][:first_line]
    return b"\n".join([*above, re.sub(rb"[^\W\d]+", b"a", re.sub(rb"-?[\d.]+", b"0", first))])


def _places_of_lines(body: Body) -> set[int]:
    cells = (enumerate(row[: len(body.header)]) for row in body.sample[:3])
    return {at for row in cells for at, cell in row if re.match(trips.ROUTE, cell)}
