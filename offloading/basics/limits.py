"""The largest input accepted. Each is checked before the memory for it is taken."""

from greenmec.offloading.basics.errors import InputError

MAX_UES = 2_000_000
MAX_STATIONS = 1_000_000
MAX_LINKS = 20_000_000
MAX_PARTIES = 200
MAX_PERIODS = 10_000_000
ENDLESS = 10**9  # as a count of periods: a live run that goes on until it is stopped
MAX_TABLE_BYTES = 500_000_000
MAX_TRACE_ROWS = 30_000_000
MAX_TRACE_BYTES = 2_500_000_000
MAX_TRACE_FILES = 100_000
MAX_TOML_BYTES = 1 << 20
MAX_CODE_BYTES = 8 << 20
MAX_MESSAGE_BYTES = 1 << 30
MAX_NAME_CHARACTERS = 200
MAX_BITS = 1e18
MIN_GAIN = 1e-100
MAX_GAIN = 1e6

FEWER_LINKS = "set topology.links_per_ue (10 is plenty) to keep only each UE's nearest SBSs"


def refuse_above(limit: int, count: int, what: str, hint: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are more than the limit of {limit:,}: {hint}")


def check_size(ues: int, stations: int, links: int, parties: int) -> None:
    refuse_above(MAX_PARTIES, parties, "MVNOs and InPs", "each is a process, so merge some")
    refuse_above(MAX_UES, ues, "UEs", "study a smaller area")
    refuse_above(MAX_STATIONS, stations, "SBSs", "study a smaller area")
    refuse_above(MAX_LINKS, links, "links", FEWER_LINKS)
