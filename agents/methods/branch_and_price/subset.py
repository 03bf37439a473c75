"""One way for a cell to serve some UEs, and a list of such ways as a message."""

from typing import NamedTuple

import numpy as np

from greenmec.agents.methods.branch_and_price.messages import Subsets
from greenmec.offloading.basics.records import stored_as


@stored_as("subsets/subset")
class Subset(NamedTuple):
    cell: int
    movers: tuple[int, ...]
    energy: float  # of these UEs: sending, and computing what is not sent
    bits: float


def packed(subsets: list[Subset], least_j: float) -> Subsets:
    return Subsets(
        cell=np.array([subset.cell for subset in subsets], np.int64),
        energy=np.array([subset.energy for subset in subsets]),
        bits=np.array([subset.bits for subset in subsets]),
        size=np.array([len(subset.movers) for subset in subsets], np.int64),
        movers=np.array([mover for subset in subsets for mover in subset.movers], np.int64),
        least_j=least_j,
    )


def unpacked(messages: list[Subsets]) -> tuple[list[Subset], float]:
    """All their subsets, and the sum of their terms of the bound."""
    subsets = []
    for message in messages:
        groups = np.split(message.movers, np.cumsum(message.size))[:-1]
        columns = message.cell.tolist(), groups, message.energy.tolist(), message.bits.tolist()
        for cell, movers, energy, bits in zip(*columns, strict=True):
            subsets.append(Subset(cell, tuple(movers.tolist()), energy, bits))
    return subsets, sum(message.least_j for message in messages)
