"""A regular stretch of CSV, as Arrow reads it."""

from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from greenmec.inputs.tables.arrow_column import ArrowColumn
from greenmec.inputs.tables.blocks import Wanted
from greenmec.inputs.tables.column import Column

_TYPES = {"number": pa.float64(), "date": pa.timestamp("s"), None: pa.string()}


def from_csv(data: bytes, separator: str, wanted: Wanted) -> dict[int, Column] | None:
    """None unless every row has the header's width. An empty line is a row of empty cells."""
    names = [str(place) for place in range(wanted.width)]
    for typed in (wanted.typed, {}) if wanted.typed else ({},):
        kinds = {names[at]: _TYPES[typed.get(at)] for at in wanted.places}
        with suppress(pa.ArrowInvalid):
            table = csv.read_csv(
                pa.py_buffer(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 23),
                csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                csv.ConvertOptions(
                    check_utf8=False, column_types=kinds, include_columns=[*kinds], null_values=[""]
                ),
            )
            blanks = (blank.encode() for blank in " \t" if blank != separator)
            is_padded = not data.isascii() or any(blank in data for blank in blanks)
            return {
                at: ArrowColumn(_trimmed(cells) if is_padded and at not in typed else cells)
                for at, cells in zip(wanted.places, table.columns, strict=True)
            }
    return None


def _trimmed(text: Any) -> Any:
    """The same array if nothing changes, since the copy is larger."""
    trimmed = pc.utf8_trim_whitespace(text)
    return text if trimmed.equals(text) else trimmed
