"""Who is where: UEs, SBSs and the links between them, as flat arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.model.accounts import Account

Specs = dict[str, Floats]  # by the names in `parameters.py`; NaN, or no entry, means the default


@stored_as("sites")
@dataclass(frozen=True)
class Sites:
    """UEs or SBSs, in the order of their file."""

    ids: list[str]
    owners: list[str]  # the MVNO of each UE, or the InP of each SBS
    positions: Floats | None = None  # n × 2: x and y in metres, or latitude and longitude
    geographic: bool = False
    specs: Specs = field(default_factory=dict)  # of their devices or servers, under [compute]
    channels: list[str] | None = None  # the name of each SBS's, under [interference]

    def __len__(self) -> int:
        return len(self.ids)

    def rows_by_owner(self) -> dict[str, Ints]:
        rows: dict[str, list[int]] = {}
        for row, owner in enumerate(self.owners):
            rows.setdefault(owner, []).append(row)
        return {owner: np.array(own, dtype=np.int64) for owner, own in rows.items()}

    @classmethod
    def joined(cls, parts: list["Sites"]) -> Self:
        points = [part.positions for part in parts if part.positions is not None]
        return cls(
            [name for part in parts for name in part.ids],
            [owner for part in parts for owner in part.owners],
            np.concatenate(points) if len(points) == len(parts) else None,
            parts[0].geographic,
            {name: np.concatenate([part.specs[name] for part in parts]) for name in parts[0].specs},
            parts[0].channels and [name for part in parts for name in part.channels or ()],
        )

    def take(self, rows: Ints) -> Self:
        picked = rows.tolist()
        return type(self)(
            [self.ids[row] for row in picked],
            [self.owners[row] for row in picked],
            None if self.positions is None else self.positions[rows],
            self.geographic,
            {name: column[rows] for name, column in self.specs.items()},
            self.channels and [self.channels[row] for row in picked],
        )


@stored_as("links")
@dataclass(frozen=True)
class Links:
    """The UE and SBS of each link, as row numbers, and its channel gain h."""

    ue: Ints
    sbs: Ints
    gain: Floats

    def __len__(self) -> int:
        return len(self.gain)

    def take(self, rows: Ints) -> "Links":
        return Links(self.ue[rows], self.sbs[rows], self.gain[rows])

    @property
    def pairs(self) -> Ints:
        """One number for each UE and SBS."""
        return (self.ue << 32) | self.sbs

    def sorted(self) -> "Links":
        """By UE, then by SBS."""
        return self.take(np.argsort(self.pairs, kind="stable"))

    def among(self, ues: Bools, stations: Bools | None = None) -> "Links":
        """Those of some UEs and SBSs, which are then numbered from 0."""
        is_kept = ues[self.ue] if stations is None else ues[self.ue] & stations[self.sbs]
        kept = self.take(np.flatnonzero(is_kept))
        sbs = kept.sbs if stations is None else (np.cumsum(stations) - 1)[kept.sbs]
        return Links((np.cumsum(ues) - 1)[kept.ue], sbs, kept.gain)


@dataclass(frozen=True)
class Reading:
    """What was understood of one file."""

    file: str
    used: int
    rows: int
    what: str  # what a row is: "UE", "SBS" or "link"
    columns: dict[str, str]  # the heading of each role
    notes: list[str]
    key: str = "gains"  # or "ues", which a trace has too, or "stations"
    unread: tuple[str, ...] = ()  # the headings of the other columns

    def __str__(self) -> str:
        count = counted(self.used, self.what)
        if self.used != self.rows:
            count += f" of {self.rows:,}"
        columns = [f"{heading} as {role}" for role, heading in self.columns.items()]
        unread = f"not read: {listed(list(self.unread))}" if self.unread else ""
        parts = count, ", ".join(columns), *self.notes, unread
        return f"{self.file}: " + "; ".join(filter(None, parts))


@stored_as("unlinked")
@dataclass(frozen=True)
class Unlinked:
    """The UEs that have a task and no link in one period. They compute locally."""

    ues: Sites
    bits: Floats
    rows: Ints  # their places in the input
    account: Account | None = None  # under [compute]

    @classmethod
    def joined(cls, parts: Iterable["Unlinked | None"]) -> Self | None:
        if not (filled := [part for part in parts if part and len(part.ues)]):
            return None
        accounts = [part.account for part in filled if part.account]
        return cls(
            Sites.joined([part.ues for part in filled]),
            np.concatenate([part.bits for part in filled]),
            np.concatenate([part.rows for part in filled]),
            Account.joined(accounts) if accounts else None,
        )


@stored_as("carried")
@dataclass(frozen=True)
class Carried:
    """What a period's problem takes over from the last allocation. The first takes the defaults."""

    # The SBS that each UE sent to, by its MVNO and its id.
    serving: dict[tuple[str, str], str] = field(default_factory=dict)
    asleep: tuple[str, ...] = ()  # under [infrastructure], the SBSs that were not awake

    def slept(self, stations: Sites) -> Bools:
        asleep = set(self.asleep)
        return np.array([sbs in asleep for sbs in stations.ids], bool)

    def among(self, stations: Sites) -> Self:
        """If only these SBSs are left."""
        ids = set(stations.ids)
        return replace(self, serving={ue: sbs for ue, sbs in self.serving.items() if sbs in ids})


class Arrivals(NamedTuple):
    """One period for all UEs, with a task or without."""

    ues: Sites
    bits: Floats
    links: Links
    heard: Links | None


@dataclass(frozen=True)
class Layout:
    """A whole network. Its links are sorted, and every UE in `ues` has at least one."""

    ues: Sites
    bits: Floats
    stations: Sites
    links: Links
    readings: tuple[Reading, ...] = ()
    unlinked: Unlinked | None = None
    carried: Carried | None = None  # None if the last period is not known
    # Under [interference], the sorted gains with which SBSs hear these UEs, on a link or not.
    heard: Links | None = None
    arrivals: Arrivals | None = None  # under [queues], where a UE without one may have a backlog

    def last_sbs(self) -> Ints:
        """For each UE, the SBS that it sent to in the last period, or -1."""
        number = {sbs: row for row, sbs in enumerate(self.stations.ids)}
        serving = self.carried.serving if self.carried else {}
        names = zip(self.ues.owners, self.ues.ids, strict=True)
        return np.array([number.get(serving.get(ue, ""), -1) for ue in names], np.int64)

    @property
    def every_ue(self) -> Sites:
        """Those with a link, and then those without."""
        return Sites.joined([self.ues, self.unlinked.ues]) if self.unlinked else self.ues
