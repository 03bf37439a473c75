"""What any method that works with prices can build on: bounds, and offers as value curves.

UEs are numbered across the network from 1, the MVNOs taking turns, so that 0 can stand for none.
Messages call a UE by this number a *mover*.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self, TypeVar

import numpy as np
from pydantic import model_validator

from greenmec.agents.roles import Inp, Mvno
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.names import MVNO, agent_order, role_of
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.solvers.chains import Offers
from greenmec.offloading.solvers.value_curves import Curves, Resolution, value_curves
from greenmec.protocol.messages.payload import Along, Payload

Numbers = TypeVar("Numbers", int, Ints)


@stored_as("bounds")
@dataclass(frozen=True)
class Bounds:
    lower_j: float = 0.0  # no allocation uses less
    capacity_bits: float = math.inf  # no allocation carries more
    # Of the best allocation so far: the bits by which it misses the floor, and its energy.
    shortfall_bits: float = math.inf
    upper_j: float = math.inf

    def with_proof(self, lower_j: float, capacity_bits: float) -> Self:
        return replace(
            self,
            lower_j=max(self.lower_j, lower_j),
            capacity_bits=min(self.capacity_bits, capacity_bits),
        )

    def is_beaten_by(self, shortfall_bits: float, energy_j: float) -> bool:
        """The floor comes first, and energy only breaks a tie."""
        return (shortfall_bits, energy_j) < (self.shortfall_bits, self.upper_j)

    def with_allocation(self, shortfall_bits: float, energy_j: float) -> Self:
        if not self.is_beaten_by(shortfall_bits, energy_j):
            return self
        return replace(self, shortfall_bits=shortfall_bits, upper_j=energy_j)

    def are_within(self, gap: float) -> bool:
        """Whether the best allocation meets the floor, and is proved this near the optimum."""
        return not self.shortfall_bits and self.upper_j <= self.lower_j * (1 + gap)


def mover_of(ue: Numbers, mvno: int, mvnos: int) -> Numbers:
    """From a UE's place at its MVNO, and that MVNO's place among all."""
    return ue * mvnos + mvno + 1


def owner_of(mover: Numbers, mvnos: int) -> Numbers:
    """The place of its MVNO."""
    return (mover - 1) % mvnos


def movers_by_ue(mvno: Mvno) -> Ints:
    agents = mvno.bundle.manifest.agents
    mvnos = sorted((name for name in agents if role_of(name) == MVNO), key=agent_order)
    return mover_of(np.arange(len(mvno.bits)), mvnos.index(mvno.name), len(mvnos))


def movers_by_link(inp: Inp) -> Ints:
    parts = [mover_of(ue, place, len(inp.mvnos)) for place, ue in enumerate(inp.ue.values())]
    return np.concatenate(parts)


class Pieces(Payload):
    """Value curves, in straight pieces."""

    link: Annotated[Ints, Along("piece", into="link")]
    """The link of each piece, in rising order. A link's pieces follow one another."""
    width: Annotated[Floats, Along("piece", "s", signed=False)]
    """How much time the piece covers."""
    worth: Annotated[Floats, Along("piece", "W", signed=False)]
    """The energy that it saves for each second granted, which is above 0."""

    @model_validator(mode="after")
    def _sorted_and_worthwhile(self) -> Self:
        if (np.diff(self.link) < 0).any() or not self.worth.all():
            raise ValueError("pieces must be sorted by link, and worth something")
        return self


def curves_by_inp(
    mvno: Mvno, links: Ints, value: float, resolution: Resolution
) -> dict[str, tuple[Ints, Curves]]:
    """For each InP: the UE of each piece, and the curves under that InP's link numbers."""
    resolution = resolution.for_links(len(links))
    by_inp = {}
    for inp in mvno.inps:
        own = links[mvno.served_by(inp, links)]
        snr, bits = mvno.snr[own], mvno.bits[mvno.ue[own]]
        curves = value_curves(mvno.settings.radio, snr, bits, value, *resolution)
        numbers = np.searchsorted(mvno.links_of[inp], own[curves.link])
        by_inp[inp] = mvno.ue[own[curves.link]], curves._replace(link=numbers)
    return by_inp


def all_curves(inp: Inp, parts: Sequence[Pieces]) -> Curves:
    """Each MVNO's curves, under the InP's numbers for all its links."""
    return Curves(
        inp.among_all_links([part.link for part in parts]),
        np.concatenate([part.width for part in parts]),
        np.concatenate([part.worth for part in parts]),
    )


def offers_in(inp: Inp, parts: Sequence[Pieces], first_cell: int) -> Offers:
    """`first_cell` is the number of SBSs that the InPs before this one have."""
    curves = all_curves(inp, parts)
    link, offer = np.unique(curves.link, return_inverse=True)
    cell = first_cell + inp.sbs[link] + 1
    return Offers(link, movers_by_link(inp)[link], cell, curves._replace(link=offer))
