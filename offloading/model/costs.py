"""The named terms that a period's cost has beside the UEs' weighted energy, in joules.

A term charges a UE for staying local, or a link for being used at all. `Problem` adds them up, so
that solvers know only the two sums. Results and summaries list them by their names.

Time is no such term, since its cost depends on how much is sent and how fast. `of_time` states it,
and the solvers have arithmetic for it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.parameters import Devices, Servers


class Uplinks(NamedTuple):
    """Some links, with an entry for each in the last three."""

    devices: Devices
    servers: Servers
    ue: Ints
    sbs: Ints
    last_sbs: Ints  # that its UE sent to in the last period, or -1


class CostTerm(NamedTuple):
    """It is never negative, and is 0 under the defaults of its parameters."""

    name: str  # in a summary
    key: str | None  # in a result's `cost_terms`; None for those that a result counts instead
    # For each UE, given its task. One bit sent escapes it, so it is for UEs that have a least.
    if_local: Callable[[Devices, Floats], Floats] | None = None
    on_link: Callable[[Uplinks], Floats] | None = None
    most_on_a_link: Callable[[Devices], Floats] | None = None  # default: on its dearest


def _misses(devices: Devices, bits: Floats) -> Floats:
    return np.where(devices.are_late_alone(bits), devices.miss_penalty_j, 0.0)


def _handovers(links: Uplinks) -> Floats:
    moves = (links.last_sbs >= 0) & (links.last_sbs != links.sbs)
    return np.where(moves, links.devices.handover_j[links.ue], 0.0)


TERMS = [
    CostTerm("misses", None, if_local=_misses),
    CostTerm("handovers", None, on_link=_handovers, most_on_a_link=lambda ues: ues.handover_j),
]


def itemised() -> dict[str, CostTerm]:
    """By their keys."""
    return {term.key: term for term in TERMS if term.key}


def of_staying_local(devices: Devices, bits: Floats) -> Floats:
    parts = (term.if_local(devices, bits) for term in TERMS if term.if_local)
    return sum(parts, np.zeros(len(bits)))


def of_time(devices: Devices, finish_s: Floats, waiting_bits: Floats) -> Floats:
    """The price on when a task is done, or under [queues] that on the bits that are left."""
    waiting = np.where(waiting_bits > 0, devices.wait_j_per_bit, 0.0) * waiting_bits
    return devices.delay_j_per_s * finish_s + waiting


def of_using(links: Uplinks) -> Floats:
    return sum((term.on_link(links) for term in TERMS if term.on_link), np.zeros(len(links.ue)))
