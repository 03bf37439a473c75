"""A table in Parquet. Its header counts as row 0."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from greenmec.offloading.basics import progress
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import refuse_above
from greenmec.offloading.site_files.arrow_column import ArrowColumn
from greenmec.offloading.site_files.blocks import Block, Row, Wanted
from greenmec.offloading.site_files.sources import SMALLER, Source

_INDEX = "__index_level_"
_ROWS_A_BATCH = 1 << 20


class Parquet:
    def __init__(self, source: Source) -> None:
        self._name = source.name
        with self._reading():
            self._file = parquet.ParquetFile(pa.BufferReader(source.data))
            names = self._file.schema_arrow.names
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
        yield 0, ["" if name.startswith(_INDEX) else name.strip() for name in self._header]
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
            for batch in self._file.iter_batches(size, columns=names):
                columns = {
                    place: ArrowColumn.of_typed(batch[name])
                    for place, name in zip(places, names, strict=True)
                }
                if len(batch):
                    yield Block(np.arange(line, line + len(batch), dtype=np.int32), columns)
                line += len(batch)
