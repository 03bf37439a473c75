"""All that an agent gets from the world. In memory and in simulations, each part is a stand-in."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from greenmec.offloading.basics.storage import Storage
from greenmec.protocol.delivery.delivery import Wire

CHECKPOINT_S = 2.0


def steady_time() -> Callable[[], float]:
    """Unix time as of now, running on evenly even if the host's clock is set."""
    offset = time.time() - time.monotonic()
    return lambda: offset + time.monotonic()


def boot_id() -> str:
    """Empty where the system does not tell."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""


@dataclass(frozen=True, kw_only=True)
class Surroundings:
    storage: Storage
    wire: Wire
    link_trouble: Callable[[str], str | None]  # why the connection to a peer is down, if it is
    log: logging.Logger
    clock: Callable[[], float]  # drives timers
    stopwatch: Callable[[], float]  # stamps traces and measures the run
    unix_time: Callable[[], float] = time.time  # by which a live run's timetable outlives a restart
    boot: str = ""  # a process with the same one has the same `clock`, whatever Unix time does
    cpu_time: Callable[[], float] = lambda: 0.0  # tells being behind from not running
    give_way: Callable[[], None] = lambda: None  # to other processes that want this CPU
    checkpoint_s: float = CHECKPOINT_S
