"""What an allocation comes to. Only those who know the devices can work it out."""

import math
from collections.abc import Iterable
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

    @classmethod
    def sum(cls, bills: Iterable["Bill"]) -> "Bill":
        columns = zip(*bills, strict=True)
        return cls._make(sum(c) if isinstance(c[0], int) else math.fsum(c) for c in columns)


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
