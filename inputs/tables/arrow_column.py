"""A large column, which Apache Arrow holds without a Python object for each cell."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from greenmec.inputs.geometry import shapes
from greenmec.inputs.tables.column import Column
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.threads import on_all_cores, parts_of

_PLAIN_NUMBER = r"^-?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$"
_TEXTS = pa.string(), pa.large_string()
_TRIAL_ROWS = 1000


class ArrowColumn(Column):
    """Its cells are text, or from Parquet also numbers or times, which become text on demand."""

    @staticmethod
    def of_parts(parts: list[Column]) -> Column:
        arrays = [_as_array(part) for part in parts]
        if len({array.type for array in arrays}) > 1:
            arrays = [_as_text(array) for array in arrays]
        chunks = [chunk for array in arrays for chunk in getattr(array, "chunks", [array])]
        return ArrowColumn(pa.chunked_array(chunks, arrays[0].type))

    @classmethod
    def of_typed(cls, array: Any, encoding: str = "") -> Column:
        """`encoding` is that of a geometry."""
        kind = array.type
        if pa.types.is_dictionary(kind):
            return cls.of_typed(array.cast(kind.value_type))
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or _is_a_time(kind):
            return cls(array)
        if pa.types.is_nested(kind) or "binary" in str(kind) or "extension" in str(kind):
            return cls(
                pa.array(
                    [_shown(value, encoding) for value in array.to_pylist()], pa.large_string()
                )
            )
        return cls(pc.utf8_trim_whitespace(_as_text(array)))

    @property
    def _text(self) -> Any:
        return _as_text(self.cells)

    def __getitem__(self, row: int | np.integer[Any]) -> str:
        return str(_as_text(self.cells.slice(row % len(self), 1))[0].as_py())

    def __iter__(self) -> Iterator[str]:
        yield from self._text.to_pylist()

    def release(self) -> None:
        super().release()
        pa.default_memory_pool().release_unused()

    def take(self, rows: Ints) -> Column:
        cells = self.cells.slice(0, int(rows.max(initial=-1)) + 1)  # Arrow would join all chunks
        return ArrowColumn((_as_text(cells) if cells.type in _TEXTS else cells).take(rows))

    def where(self, marked: Bools, other: Column) -> Column:
        return ArrowColumn(pc.if_else(marked, self._text, _as_text(_as_array(other))))

    def followed_by(self, other: Column) -> Column:
        blank = pa.scalar(" ", pa.large_string())
        parts = self._text, _as_text(_as_array(other))
        return ArrowColumn(pc.binary_join_element_wise(*parts, blank))

    def _encoded(self) -> tuple[Column, Ints]:
        encoded = pc.dictionary_encode(self.cells, null_encoding="encode")
        chunks = getattr(encoded, "chunks", [encoded])  # which share one dictionary
        if not chunks:
            return Column([]), np.zeros(0, np.int64)
        codes = np.concatenate([chunk.indices.to_numpy() for chunk in chunks], dtype=np.int64)
        return ArrowColumn(_as_text(chunks[-1].dictionary)), codes

    def _in_parts(self, work: Callable[[Any], Any], answers: Any) -> Any:
        """`answers` with one for each row, or None as soon as `work` has none for a part."""

        def fill(part: slice) -> bool:
            if (found := work(self.cells[part])) is not None:
                answers[part] = found
            return found is not None

        return answers if all(on_all_cores(fill, parts_of(len(self)))) else None

    def filled(self) -> Bools:
        def of_part(cells: Any) -> Any:
            if cells.type in _TEXTS:
                return _in_numpy(pc.binary_length(cells)) > 0
            return ~_in_numpy(pc.is_null(cells, nan_is_null=True))

        found: Bools = self._in_parts(of_part, np.empty(len(self), bool))
        return found

    def matches(self, pattern: str) -> Bools:
        found: Bools = self._in_parts(
            lambda cells: _in_numpy(pc.match_substring_regex(_as_text(cells), pattern)),
            np.empty(len(self), bool),
        )
        return found

    def count(self, text: str) -> int:
        return int(pc.sum(pc.count_substring(self._text, text), min_count=0).as_py())

    def groups(self, pattern: str) -> dict[str, Column]:
        found = pc.extract_regex(self._text, pattern)
        return {
            field.name: ArrowColumn(_as_text(pc.struct_field(found, field.name)))
            for field in found.type
        }

    def numbers_within(self) -> tuple[Floats, Ints]:
        text = self._text
        for mark in ",;()[]":
            text = pc.replace_substring(text, mark, " ")
        text = pc.ascii_trim_whitespace(text)
        parts = pc.ascii_split_whitespace(pc.if_else(pc.equal(text, ""), None, text))
        counts = _in_numpy(pc.list_value_length(parts).fill_null(0)).astype(np.int64)
        return ArrowColumn(pc.list_flatten(parts)).floats(), counts

    def pairs(self, before: str, between: str, after: str) -> Floats | None:
        def of_part(cells: Any) -> Any:
            text = _as_text(cells)
            if not pc.all(pc.and_(pc.starts_with(text, before), pc.ends_with(text, after))).as_py():
                return None
            inner = pc.binary_slice(
                text.cast(pa.large_binary()), len(before), -len(after) or 1 << 30
            )
            parts = pc.split_pattern(inner, between)
            numbers = _cast(pc.list_flatten(parts), pa.float64())
            if numbers is None or (_in_numpy(pc.list_value_length(parts)) != 2).any():
                return None
            return _in_numpy(numbers).reshape(-1, 2)

        found: Floats | None = self._in_parts(of_part, np.empty((len(self), 2)))
        return found

    def floats(self, mark: str = ".", out: Floats | None = None) -> Floats:
        def of_part(cells: Any) -> Any:
            if not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
                text = _as_text(cells)
                if mark != ".":
                    text = pc.replace_substring(pc.replace_substring(text, ".", "?"), mark, ".")
                if (cells := _cast(text, pa.float64())) is None:
                    cells = pc.if_else(pc.match_substring_regex(text, _PLAIN_NUMBER), text, None)
            return _in_numpy(cells.cast(pa.float64(), safe=False))

        values: Floats = self._in_parts(of_part, np.empty(len(self)) if out is None else out)
        return values

    def microseconds(self) -> tuple[Ints, bool] | None:
        """If all are ISO 8601, or are durations of whole microseconds."""
        kind = self.cells.type
        if pa.types.is_duration(kind):
            whole = _cast(self.cells, pa.duration("us"))
            return None if whole is None else (_in_numpy(whole.cast(pa.int64())), False)
        is_typed = pa.types.is_timestamp(kind) and not self.cells.null_count

        def of_part(zone: str | None, cells: Any) -> Any:
            if is_typed:
                dates = cells.cast(pa.timestamp("us", zone), safe=False)
            elif (dates := _cast(_as_text(cells), pa.timestamp("us", zone))) is None:
                return None
            return _in_numpy(dates.cast(pa.int64()))

        for zone in [kind.tz] if is_typed else [None, "UTC"]:
            if (
                found := self._in_parts(partial(of_part, zone), np.empty(len(self), np.int64))
            ) is not None:
                return found, zone is not None
        return None


def _cast(text: Any, kind: Any) -> Any:
    """None unless every cell fits. Arrow is slow to fail on many cells, so a few go first."""
    with suppress(pa.ArrowInvalid):
        text.slice(0, _TRIAL_ROWS).cast(kind)
        return text.cast(kind)
    return None


def _as_array(column: Column) -> Any:
    is_arrow = isinstance(column, ArrowColumn)
    return column.cells if is_arrow else pa.array(column.cells, pa.large_string())


def _is_a_time(kind: Any) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_duration(kind))


def _as_text(array: Any) -> Any:
    """A duration carries its unit, which then wins over any heading or setting."""
    text = array.cast(pa.large_string())
    if pa.types.is_duration(array.type):
        unit, blank = (pa.scalar(part, text.type) for part in (array.type.unit, " "))
        text = pc.binary_join_element_wise(text, unit, blank)
    return text.fill_null("") if text.null_count else text


def _in_numpy(array: Any) -> Any:
    return array.to_numpy(zero_copy_only=False)


def _shown(value: object, encoding: str) -> str:
    """Bytes are a geometry, or text, or else an id such as a MAC address."""
    if value is None:
        return ""
    if not isinstance(value, bytes):
        with suppress(TypeError, LookupError):
            if encoding in shapes.KINDS:
                return shapes.as_wkt(encoding, value)
        return str(value)
    if (geometry := shapes.wkb_as_wkt(value)) is not None:
        return geometry
    text = value.decode(errors="surrogateescape")
    return text.strip() if text.isprintable() else value.hex()
