"""What the readers of UEs and SBSs need to know of the scenario, and its sample of their rows."""

from typing import Literal, NamedTuple, Self

import numpy as np

from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.tables.headings import Vocabulary
from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.parameters import INFRASTRUCTURE_KEYS, QUEUE_KEYS
from greenmec.offloading.model.settings import Shared

Side = Literal["ues", "stations"]


class FileSettings(NamedTuple):
    topology: Topology
    seed: int
    task_bits: float
    uplink_s: float
    interval_s: float | None
    compute: bool
    lenient: bool  # it accepts, with a warning, the doubtful names that format 1 may hold
    interference: bool = False
    infrastructure: bool = False
    queues: bool = False

    @classmethod
    def of(
        cls, topology: Topology, shared: Shared, interval_s: float | None, *, lenient: bool
    ) -> Self:
        bits, uplink_s = shared.task.bits, shared.radio.uplink_s
        compute = bool(shared.compute)
        further = shared.interference, shared.infrastructure, shared.queues
        return cls(
            topology, shared.seed, bits, uplink_s, interval_s, compute, lenient, *map(bool, further)
        )

    def vocabulary(self, always: Vocabulary, under_compute: Vocabulary) -> Vocabulary:
        roles = {**always, **(under_compute if self.compute else {})}
        lacking = INFRASTRUCTURE_KEYS * (not self.infrastructure) + QUEUE_KEYS * (not self.queues)
        roles = {name: role for name, role in roles.items() if name not in lacking}
        if self.topology.reader:
            return {name: role._replace(by_heading=None) for name, role in roles.items()}
        return roles

    def sample(self, side: Side, file: str, ids: list[str]) -> Ints:
        """The places of those that are used. A smaller sample is part of a larger one."""
        count: int | None = getattr(self.topology, key := f"sample_{side}")
        if count and count > len(ids):
            there = counted(len(ids), "UE" if side == "ues" else "SBS")
            warn(f"topology.{key} is {count:,}, but {file} has only {there}, and all are used")
        if count is None:
            return np.arange(len(ids))
        lots = draws.random_bits(draws.keys(self.seed, f"sample/{side}", ids))
        return np.sort(np.argsort(lots, kind="stable")[:count])

    def sampled_rows(
        self, side: Side, file: str, ids: list[str], site: Ints
    ) -> tuple[list[str], Ints | slice, Ints]:
        """From each row's place among the ids: the sample, its rows, and their places in it."""
        if len(kept := self.sample(side, file, ids)) == len(ids):
            return ids, slice(None), site
        number = np.full(len(ids), -1)
        number[kept] = np.arange(len(kept))
        rows = np.flatnonzero(number[site] >= 0)
        return [ids[place] for place in kept.tolist()], rows, number[site[rows]]
