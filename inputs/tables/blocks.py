"""A table's rows, block by block, as the columns that are wanted."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from greenmec.inputs.tables.column import Column
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.basics.errors import InputError

Row = tuple[int, list[str]]  # the line number as an editor shows it, and the cells
ROWS_A_BLOCK = 50_000  # a table with more is held by Arrow, which is slow to import


# Columns whose spelling does not matter, and that may be held as what they seem to be.
Typed = dict[int, Literal["number", "date"]]


class Wanted(NamedTuple):
    width: int  # of the header
    places: list[int]
    typed: Typed


class Block(NamedTuple):
    lines: Ints
    columns: dict[int, Column]  # by their place in the header


def in_blocks(name: str, rows: Iterable[Row], wanted: Wanted) -> Iterator[Block]:
    rows, (width, places, _) = iter(rows), wanted
    while some := list(islice(rows, ROWS_A_BLOCK)):
        for line, cells in some:
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            elif len(cells) > width and any(cells[width:]):
                raise InputError(
                    f"{name}, row {line}: {len(cells)} cells under {width} headings; "
                    "a value with the separator in it, such as 1,5, needs quotes"
                )
        columns = {at: Column([cells[at] for _, cells in some]) for at in places}
        yield Block(np.array([line for line, _ in some], np.int32), columns)


def as_one(blocks: Iterable[Block], places: list[int]) -> Block:
    """Python's strings are handed to Arrow as soon as they are many, to spare memory."""
    packed: list[Block] = []
    loose: list[Block] = []
    count = 0
    for block in blocks:
        loose.append(block)
        count += len(block.lines)
        if count > ROWS_A_BLOCK:
            packed.append(_stacked(loose, places, large=True))
            loose, count = [], 0
    return _stacked(packed + loose, places, large=bool(packed))


def _stacked(blocks: list[Block], places: list[int], *, large: bool) -> Block:
    kind = Column
    if large:
        from greenmec.inputs.tables.arrow_column import ArrowColumn

        kind = ArrowColumn
    columns = {at: kind.of_parts([block.columns[at] for block in blocks]) for at in places}
    return Block(
        np.concatenate([np.zeros(0, np.int32), *(block.lines for block in blocks)]), columns
    )
