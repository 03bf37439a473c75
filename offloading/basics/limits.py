"""The largest input accepted.

Larger input is refused before the memory for it is taken.
"""

from greenmec.offloading.basics.errors import InputError

MAX_UES = 2_000_000
"""Phones, and rows of a UE file."""
MAX_STATIONS = 1_000_000
"""Cells, and rows of a station file."""
MAX_LINKS = 20_000_000
"""Links, and rows or entries of a gains file. `topology.links_per_ue` keeps their number down."""
MAX_PARTIES = 200
"""Operators and providers together, since each is a process."""
MAX_PERIODS = 10_000_000
"""Periods, except in a live run without an end."""
ENDLESS = 10**9  # as a count of periods: a live run that goes on until it is stopped
MAX_TABLE_BYTES = 500_000_000
"""Bytes of a table, unpacked."""
MAX_TRACE_ROWS = 30_000_000
"""Rows of a trace of positions."""
MAX_TRACE_BYTES = 2_500_000_000
"""Bytes of such a trace, unpacked."""
MAX_TRACE_FILES = 100_000
"""Files of such a trace."""
MAX_TOML_BYTES = 1 << 20
"""Bytes of a TOML file."""
MAX_CODE_BYTES = 8 << 20
"""Bytes of your own method's code, unless it is an installed module."""
MAX_MESSAGE_BYTES = 1 << 30
"""Bytes of one message between agents."""
MAX_NAME_CHARACTERS = 200
"""Characters of an id or a name."""
MAX_BITS = 1e18
"""Bits of a task, which has at least 1."""
MIN_GAIN = 1e-100
"""A linear gain, unless it is 0 for no link."""
MAX_GAIN = 1e6
"""A linear gain (the same as 60 dB)."""

FEWER_LINKS = "set topology.links_per_ue (10 is plenty) to keep only each UE's nearest SBSs"


def refuse_above(limit: int, count: int, what: str, hint: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}: {hint}")


def check_size(ues: int, stations: int, links: int, parties: int) -> None:
    refuse_above(MAX_PARTIES, parties, "MVNOs and InPs", "each is a process, so merge some")
    refuse_above(MAX_UES, ues, "UEs", "study a smaller area")
    refuse_above(MAX_STATIONS, stations, "SBSs", "study a smaller area")
    refuse_above(MAX_LINKS, links, "links", FEWER_LINKS)
