"""Where the UEs and SBSs are, for the map of a run whose folder has no scenario.

`greenmec deploy` gives each MVNO and InP a file with its own positions. The agent leaves it in its
output folder, and merging those folders brings all of them together.
"""

from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, model_validator

from greenmec.offloading.basics.files import read_bytes, write_atomically
from greenmec.offloading.basics.names import INP, MVNO, role_of
from greenmec.offloading.basics.validation import read_json
from greenmec.offloading.model.layout import Sites

IN_BUNDLE = "places.json"
FOLDER = "places"


class Places(NamedTuple):
    ues: Sites
    stations: Sites
    uplink_s: float


class _OwnPlaces(BaseModel):
    """`places.json` has an MVNO's or InP's own positions, for the report's map.

    Only `deploy --hosts` writes it, and only for a single period. No message depends on it.
    """

    format: Literal[1] = 1
    """The version."""
    owner: str
    """The MVNO's or InP's name as its input spells it."""
    ids: list[str]
    """The ids of its UEs or SBSs."""
    positions: list[tuple[float, float]] | None
    """The two coordinates of each, if it has any."""
    geographic: bool
    """Whether they are latitude and longitude, and not x and y in metres."""
    uplink_s: float
    """The time t that each SBS has to share, in seconds."""

    @model_validator(mode="after")
    def _one_position_each(self) -> Self:
        if self.positions is not None and len(self.positions) != len(self.ids):
            raise ValueError("ids and positions differ in length")
        return self


def save(sites: Sites, uplink_s: float, bundle: Path) -> None:
    own = _OwnPlaces(
        owner=sites.owners[0],
        ids=sites.ids,
        positions=None if sites.positions is None else sites.positions.tolist(),
        geographic=sites.geographic,
        uplink_s=uplink_s,
    )
    write_atomically(bundle / IN_BUNDLE, own.model_dump_json().encode())


def hand_in(bundle: Path, out: Path, agent: str) -> None:
    if (bundle / IN_BUNDLE).exists():
        write_atomically(out / FOLDER / f"{agent}.json", read_bytes(bundle / IN_BUNDLE))


def load(run: Path, agents: list[str]) -> Places | None:
    """None unless every MVNO and InP has handed in its file."""
    sides = [
        [run / FOLDER / f"{agent}.json" for agent in agents if role_of(agent) == role]
        for role in (MVNO, INP)
    ]
    if not (all(sides) and all(path.exists() for side in sides for path in side)):
        return None
    operators, providers = ([read_json(_OwnPlaces, path) for path in side] for side in sides)
    return Places(_joined(operators), _joined(providers), providers[0].uplink_s)


def _joined(parts: list[_OwnPlaces]) -> Sites:
    ids = [name for part in parts for name in part.ids]
    points = [point for part in parts for point in part.positions or []]
    return Sites(
        ids,
        [part.owner for part in parts for _ in part.ids],
        np.array(points) if len(points) == len(ids) else None,
        parts[0].geographic,
    )
