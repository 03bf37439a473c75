"""A bundle: all that one agent starts from. It holds that agent's own data and nobody else's.

bundle.toml has the run, the addresses and the shared settings; data.msgpack the UEs or SBSs.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import msgpack
import numpy as np
import tomli_w
from pydantic import Field

from greenmec.inputs.scenario.own_code import Code
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.decoding import read_toml
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import read_bytes, write_atomically
from greenmec.offloading.basics.limits import MAX_CODE_BYTES
from greenmec.offloading.basics.names import AGENT_NAME, INP, MVNO, peers_of, role_of
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.validation import validated
from greenmec.offloading.model import formats
from greenmec.offloading.model.layout import Carried, Links, Sites
from greenmec.offloading.model.settings import Section, Shared, TraceLevel
from greenmec.offloading.periods.trajectory import Trajectory, changed
from greenmec.protocol.messages.common import Stations
from greenmec.protocol.messages.payload import WIRE_FLOAT, pack_ints, unpack_ints
from greenmec.protocol.transport.addresses import BindAddress, PeerAddress
from greenmec.protocol.transport.keys import PublicKey

MANIFEST = "bundle.toml"
DATA = "data.msgpack"
SECRET = "secret.key"

AgentName = Annotated[str, Field(pattern=AGENT_NAME)]


class Contact(Section):
    """How to reach an agent. An in-memory run has neither address nor key."""

    address: PeerAddress | None = None
    key: PublicKey | None = None
    listens: Literal[False] | None = None  # if not, it has no address and only connects out


class Manifest(Section):
    format: Literal[1, 2, 3, 4] = 4
    run: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")  # also names a folder
    name: AgentName
    bind: BindAddress | None = None
    trace: TraceLevel = "auto"
    settings: Shared
    agents: dict[AgentName, Contact]
    code: Code | None = None  # of a method that is neither built in nor installed


@stored_as("own-data")
@dataclass(frozen=True)
class OwnData:
    """An InP's SBSs, or an MVNO's UEs. Without `links`, an MVNO computes gains from positions."""

    sites: Sites
    rows: Ints  # places in the input, by which the allocation is ordered
    bits: Floats | None = None
    links: Links | None = None  # `sbs` counts in `sbs_ids`
    sbs_ids: list[str] | None = None
    trajectory: Trajectory | None = None  # over several periods; its gains count in `sbs_ids` too

    def sites_in(self, period: int) -> Sites:
        """An InP's SBSs, with the values that they have in that period."""
        return changed(self.sites, self.trajectory.servers if self.trajectory else None, period)

    def digest(self) -> int:
        return zlib.crc32(_pack(self))


@dataclass(frozen=True)
class Period:
    """What an agent is told of the earlier periods, if it serves one of several."""

    number: int
    is_warm: bool  # the same for all agents, and so is the hint
    hint: int
    handed_on: Any  # by this party's agent, unless it has been absent since
    stations: list[Stations]  # to an MVNO, as the InPs announced them
    carried: Carried  # to an MVNO under [compute], its own UEs' part
    # In a live run, where any party may have been away.
    floor_price: float | None = None  # what the coordinator handed on, if that is a number
    is_partial: bool = False  # whether an MVNO or an InP is left out


@dataclass(frozen=True)
class Bundle:
    manifest: Manifest
    data: OwnData | None = None
    period: Period | None = None

    @property
    def name(self) -> str:
        return self.manifest.name

    @property
    def settings(self) -> Shared:
        return self.manifest.settings

    @property
    def peers(self) -> list[str]:
        return peers_of(self.name, self.manifest.agents)

    def files(self) -> dict[str, bytes]:
        manifest = tomli_w.dumps(self.manifest.model_dump(exclude_none=True))
        return ({DATA: _pack(self.data)} if self.data else {}) | {MANIFEST: manifest.encode()}

    def save(self, folder: Path) -> None:
        for name, contents in self.files().items():
            write_atomically(folder / name, contents)

    @classmethod
    def load(cls, folder: Path) -> "Bundle":
        manifest = read_manifest(folder)
        if role_of(manifest.name) not in (MVNO, INP):
            return cls(manifest)
        packed = read_bytes(folder / DATA)
        try:
            return cls(manifest, _unpack(packed))
        except (ValueError, KeyError, TypeError, msgpack.UnpackException) as error:
            raise InputError(f"{folder / DATA} is damaged: {error}") from None


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a bundle: it has no {MANIFEST}")
    values = read_toml(path, 4 * MAX_CODE_BYTES)
    if values.setdefault("format", 1) in (1, 2, 3) and isinstance(values.get("settings"), dict):
        for complete in formats.COMPLETIONS[int(values["format"]) - 1 :]:
            values["settings"] = complete(values["settings"])
    manifest = validated(Manifest, values, path)
    if manifest.name not in manifest.agents:
        raise InputError(f"{path}: name: {manifest.name} is not among the agents")
    return manifest


def _pack(data: OwnData) -> bytes:
    def raw(array: Floats | None) -> bytes | None:
        return None if array is None else array.astype(WIRE_FLOAT).tobytes()

    fields = {
        "format": 1,
        "owner": data.sites.owners[0],
        "ids": data.sites.ids,
        "positions": raw(data.sites.positions),
        "geographic": data.sites.geographic,
        "rows": pack_ints(data.rows),
        "bits": raw(data.bits),
        "sbs_ids": data.sbs_ids,
    }
    if data.links is not None:
        links = data.links
        fields["links"] = [pack_ints(links.ue), pack_ints(links.sbs), raw(links.gain)]
    if data.trajectory is not None:
        fields |= {"format": 2, "course": data.trajectory.packed()}
    if data.sites.specs or (
        data.trajectory and (data.trajectory.devices or data.trajectory.servers)
    ):
        specs = {name: raw(column) for name, column in data.sites.specs.items()}
        fields |= {"format": 3, "specs": specs}
    return bytes(msgpack.packb(fields))


def _unpack(packed: bytes) -> OwnData:
    def floats(raw: bytes) -> Floats:
        return np.frombuffer(raw, WIRE_FLOAT)

    fields = msgpack.unpackb(packed)
    if fields["format"] not in (1, 2, 3):
        raise ValueError(f"format {fields['format']} needs a later greenmec")
    ids, positions, links = fields["ids"], fields["positions"], fields.get("links")
    return OwnData(
        Sites(
            ids,
            [fields["owner"]] * len(ids),
            floats(positions).reshape(len(ids), 2) if positions else None,
            fields["geographic"],
            {name: floats(raw).reshape(len(ids)) for name, raw in fields.get("specs", {}).items()},
        ),
        unpack_ints(fields["rows"]),
        floats(fields["bits"]) if fields["bits"] else None,
        Links(unpack_ints(links[0]), unpack_ints(links[1]), floats(links[2])) if links else None,
        fields["sbs_ids"],
        Trajectory.unpacked(fields["course"]) if "course" in fields else None,
    )
