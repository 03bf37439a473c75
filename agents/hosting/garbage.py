"""Garbage collection in greenmec's own processes."""

import gc


def collect_rarely() -> None:
    """At Python's default, a third of imports and of large results goes to objects that stay."""
    gc.set_threshold(200_000)
