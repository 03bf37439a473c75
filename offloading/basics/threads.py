"""Work on the parts of a large array side by side."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

_MOST_THREADS = 8
_ROWS_A_PART = 1 << 17  # so that what is worked out on the way stays in the cache
Result = TypeVar("Result")


def parts_of(rows: int) -> list[slice]:
    return [slice(start, start + _ROWS_A_PART) for start in range(0, rows, _ROWS_A_PART)]


def on_all_cores(work: Callable[[Any], Result], parts: Sequence[Any]) -> Iterator[Result]:
    """In order. Arrow and NumPy let go of Python's lock, so threads do."""
    if len(parts) < 2:
        yield from map(work, parts)
        return
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    try:
        yield from pool.map(work, parts)
    finally:
        pool.shutdown(cancel_futures=True)
