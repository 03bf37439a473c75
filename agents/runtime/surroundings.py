"""All that an agent gets from the world. In memory and in simulations, each part is a stand-in."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from greenmec.offloading.basics.storage import Storage
from greenmec.protocol.delivery.delivery import Wire

CHECKPOINT_S = 2.0


@dataclass(frozen=True, kw_only=True)
class Surroundings:
    storage: Storage
    wire: Wire
    log: logging.Logger
    clock: Callable[[], float]  # drives timers
    stopwatch: Callable[[], float]  # stamps traces and measures the run
    checkpoint_s: float = CHECKPOINT_S
