"""UEs are numbered across the network from 1, the MVNOs taking turns. So 0 can stand for none.

Messages call a UE by this number a *mover*.
"""

from typing import TypeVar

import numpy as np

from greenmec.agents.roles import Inp, Mvno
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.basics.names import MVNO, agent_order, role_of

Numbers = TypeVar("Numbers", int, Ints)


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
