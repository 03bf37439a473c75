"""A table in Parquet. Its header counts as row 0.

Bytes that are no text, such as MAC addresses, are ids in hex. GeoParquet's geometries may be WKB or
native, and heights are ignored.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from greenmec.inputs.geometry import shapes
from greenmec.inputs.geometry.projections import WGS_84, Declared, code_of
from greenmec.inputs.tables import cells
from greenmec.inputs.tables.arrow_column import ArrowColumn
from greenmec.inputs.tables.blocks import Block, Row, Wanted
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.sources import SMALLER, Source
from greenmec.offloading.basics import progress
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import refuse_above

_INDEX = "__index_level_"
_ROWS_A_BATCH = 1 << 20
_ODD_METADATA = LookupError, TypeError, ValueError, AttributeError


class Parquet:
    def __init__(self, source: Source) -> None:
        self._name = source.name
        with self._reading():
            self._file = parquet.ParquetFile(pa.BufferReader(source.data))
            schema = self._file.schema_arrow
        self._ranges, self._geometries = _named_ranges(schema), _geometries(self._file)
        names = [*self._ranges, *schema.names]
        self._headings = {field.name: _heading(field) for field in schema}
        # pandas puts an index without a name last. In CSV it comes first, without a heading.
        self._header = sorted(names, key=lambda name: not name.startswith(_INDEX))
        about, limit = self._file.metadata, source.limit
        size = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        refuse_above(limit.rows, about.num_rows, f"rows in {source.name}", SMALLER)
        refuse_above(limit.size, size, f"unpacked bytes in {source.name}", SMALLER)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{self._name} is not a readable Parquet file; one whose writer was interrupted "
                f"never is ({error})"
            ) from None

    def rows(self) -> Iterator[Row]:
        yield 0, [self._headings.get(name, name) for name in self._header]
        places = list(range(len(self._header)))
        for block in self._batches(places, 1000):
            rows = zip(*block.columns.values(), strict=True)
            yield from zip(block.lines.tolist(), map(list, rows), strict=False)

    def declared(self, top: list[Row]) -> Declared:
        """Columns that a geometry was made from, and that so repeat it, are in its system too."""
        systems = {}
        for name in self._geometries.keys() & self._header:
            place = self._header.index(name)
            rows = [(shapes.point_of_wkt(row[place]), row) for _, row in top[1:] if row[place]]
            for at in range(len(self._header)):
                repeats = rows and all(cells.number(row[at], ".") in point for point, row in rows)
                if at == place or repeats:
                    systems[at] = code_of(self._geometries[name].get("crs", WGS_84))
        return Declared(systems)

    def blocks(self, line: int, wanted: Wanted) -> Iterator[Block]:
        for block in self._batches(wanted.places, _ROWS_A_BATCH):
            yield block
            progress.reach(int(block.lines[-1]) / self._file.metadata.num_rows)

    def _batches(self, places: list[int], size: int) -> Iterator[Block]:
        names, line = [self._header[place] for place in places], 1
        if len(set(self._header)) < len(self._header):
            raise InputError(f"{self._name} has two columns of one name: rename one")
        with self._reading():
            stored = [name for name in names if name not in self._ranges]
            for batch in self._file.iter_batches(size, columns=stored):
                lines: Ints = np.arange(line, line + len(batch), dtype=np.int32)
                if len(batch):
                    columns = (self._column(batch, name, lines) for name in names)
                    yield Block(lines, dict(zip(places, columns, strict=True)))
                line += len(batch)

    def _column(self, batch: pa.RecordBatch, name: str, lines: Ints) -> Column:
        if name not in self._ranges:
            encoding = str(self._geometries.get(name, {}).get("encoding")).upper()
            return ArrowColumn.of_typed(batch[name], encoding)
        start, step = self._ranges[name]
        return ArrowColumn(pa.array(start + step * (lines.astype(np.int64) - 1)))


def _heading(field: pa.Field) -> str:
    if field.name.startswith(_INDEX):
        return "time" if pa.types.is_timestamp(field.type) else ""
    return str(field.name).strip()


def _named_ranges(schema: pa.Schema) -> dict[str, tuple[int, int]]:
    """pandas stores an index of evenly spaced numbers as only its start and step."""
    with suppress(*_ODD_METADATA):
        indexes = json.loads(schema.metadata[b"pandas"])["index_columns"]
        return {
            str(index["name"]): (int(index["start"]), int(index["step"]))
            for index in indexes
            if isinstance(index, dict) and index["name"] not in (None, *schema.names)
        }
    return {}


def _geometries(file: Any) -> dict[str, dict[str, Any]]:
    """Each one's `crs` and `encoding`, by Parquet's own types, GeoArrow or above all GeoParquet."""
    found = {}
    for column in file.schema:
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            with suppress(*_ODD_METADATA):
                found[column.name] = {
                    "crs": json.loads(column.logical_type.to_json()).get("crs", WGS_84)
                }
    for field in file.schema_arrow:
        with suppress(*_ODD_METADATA):
            encoding = field.metadata[b"ARROW:extension:name"].decode().split("geoarrow.")[1]
            about = json.loads(field.metadata.get(b"ARROW:extension:metadata") or "{}")
            found[field.name] = {"encoding": encoding, "crs": about.get("crs")}
    with suppress(*_ODD_METADATA):
        columns = json.loads(file.metadata.metadata[b"geo"])["columns"]
        found |= {name: dict(about) for name, about in columns.items()}
    return found
