"""Aligned columns of plain text."""

from collections.abc import Sequence
from typing import Any

from greenmec.offloading.basics.wording import printable


def cell_text(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.6g}"
    text = f"{value:,}" if type(value) is int else str(value)
    return printable(text)


def tabulate(
    columns: Sequence[str], rows: Sequence[Sequence[Any]], numeric_from: int | None = None
) -> str:
    """Numbers go to the right, as do all columns from `numeric_from` on."""
    cells = [list(columns), *([cell_text(value) for value in row] for row in rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(columns))]
    right = [
        (numeric_from is not None and column >= numeric_from)
        or any(isinstance(row[column], int | float) for row in rows)
        for column in range(len(columns))
    ]
    return "\n".join(
        "  ".join(
            text.rjust(width) if numeric else text.ljust(width)
            for text, width, numeric in zip(row, widths, right, strict=True)
        ).rstrip()
        for row in cells
    )
