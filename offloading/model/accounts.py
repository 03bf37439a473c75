"""What an allocation comes to. Only those who know the devices can work it out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats
from greenmec.offloading.basics.records import stored_as


@stored_as("bill")
class Bill(NamedTuple):
    """Totals of some UEs, under the names that they have in a `Result`."""

    energy_j: float
    cost_j: float
    missed: int
    no_offloading_j: float
    no_offloading_cost_j: float
    no_offloading_missed: int
    air_load: float  # Σ a/D over the number of SBSs
    server_load: float  # Σ C·x/(f·D) over the same
    # What each term that has a key adds to the cost, against no offloading; none is 0.
    cost_terms: Mapping[str, float] = {}

    @classmethod
    def all_local(cls, energy_j: float, cost_j: float, missed: int = 0) -> "Bill":
        figures = energy_j, cost_j, missed
        return cls(*figures, *figures, air_load=0.0, server_load=0.0)

    @property
    def if_local(self) -> "Bill":
        return Bill.all_local(
            self.no_offloading_j, self.no_offloading_cost_j, self.no_offloading_missed
        )

    def scaled_loads(self, factor: float) -> "Bill":
        return self._replace(air_load=self.air_load * factor, server_load=self.server_load * factor)

    @classmethod
    def sum(cls, bills: Iterable["Bill"]) -> "Bill":
        *columns, terms = zip(*bills, strict=True)
        sums = (sum(c) if isinstance(c[0], int) else math.fsum(c) for c in columns)
        return cls._make([*sums, summed_terms(terms)])


BILL_FIGURES = Bill._fields[:-1]


def summed_terms(parts: Sequence[Mapping[str, float]]) -> dict[str, float]:
    keys = sorted(set().union(*parts))
    return {key: math.fsum(part.get(key, 0.0) for part in parts) for key in keys}


@stored_as("account")
class Account(NamedTuple):
    """For each UE, the further keys of its row; and their totals."""

    air_share: Floats
    server_share: Floats
    finish_s: Floats
    missed: Bools
    bill: Bill

    @classmethod
    def joined(cls, parts: list["Account"]) -> "Account":
        columns = [np.concatenate(column) for column in zip(*(p[:4] for p in parts), strict=True)]
        return cls._make([*columns, Bill.sum(part.bill for part in parts)])
