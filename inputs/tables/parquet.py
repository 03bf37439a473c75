"""A table in Parquet. Its header counts as row 0."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pyarrow as pa
from pyarrow import parquet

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
        self._ranges, self._srids = _named_ranges(schema), _srids(schema)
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
            cells = zip(*block.columns.values(), strict=True)
            yield from zip(block.lines.tolist(), map(list, cells), strict=False)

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
            return ArrowColumn.of_typed(batch[name], self._srids.get(name, ""))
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


def _srids(schema: pa.Schema) -> dict[str, str]:
    """GeoParquet's projections, as they would stand before WKT."""
    found = {}
    with suppress(*_ODD_METADATA):
        for name, column in json.loads(schema.metadata[b"geo"])["columns"].items():
            if (system := column["crs"]["id"])["authority"] == "EPSG":
                found[name] = f"SRID={int(system['code'])};"
    return found
