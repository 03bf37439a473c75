"""A *bundle* is a folder with all that one agent starts from: its own data, and nobody else's.

A local run, separate hosts and Compose use the same bundles.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired, TypedDict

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
"""`secret.key` is there if links are encrypted, unless the agent has made its own key pair.

It is one line: `greenmec-secret-key-1`, a space, and the secret CURVE key as 40 characters of Z85
(ZeroMQ RFC 32). An agent refuses the file if other users can read it.
"""

AgentName = Annotated[str, Field(pattern=AGENT_NAME)]


class Contact(Section):
    """A table `[agents.NAME]` says how to reach an agent. An in-memory run has empty ones."""

    address: PeerAddress | None = None
    """Where peers connect, as `host:port`. An IPv6 host is in brackets."""
    key: PublicKey | None = None
    """Its public CURVE key, as 40 characters of Z85. Either all agents have one, or none."""
    listens: Literal[False] | None = None
    """Present only if the agent has no address, and only connects out."""


class Manifest(Section):
    """`bundle.toml` describes the run. An agent refuses a key that it does not know."""

    format: Literal[1, 2, 3, 4] = 4
    """The version, taken as 1 if it is missing. Formats 1 to 3 lack later settings, which are then
    read with the values that those runs implied."""
    run: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")
    """The run id, which every frame carries. It also names a folder."""
    name: AgentName
    """The name of this agent."""
    bind: BindAddress | None = None
    """Where it listens, as `host:port`, with `*` for all interfaces. Without it, that is its own
    address if this is on loopback, and otherwise the same port on all interfaces."""
    trace: TraceLevel = "auto"
    """Its trace level."""
    settings: Shared
    """The shared settings: `seed`, `links_per_ue` if it is set, and the tables `radio`, `task`,
    `algorithm` and `network`. Each value is written out as a plain number, string or boolean, and ρ
    and the tolerances are already scaled. Units are SI, except that those of `admm` are in ms and
    mJ. A run of several periods also has the table `periods`. Under `[compute]`, the key `compute`
    is `as-paper`, or `departs` if any value departs from the paper's model. The table
    `interference` is there if the scenario has it."""
    agents: dict[AgentName, Contact]
    """Every agent of the run, this one included, by name."""
    code: Code | None = None
    """A method that is neither built in nor installed: `files` has the text of each file by name,
    `main` names the one to load, and `attribute` the method in it. An object is one file of base64,
    whose first line is `greenmec pickle 1` and the versions that it needs."""


class DataFile(TypedDict):
    """`data.msgpack` is a map with an MVNO's UEs or an InP's SBSs. No other agent has one.

    Each `bin` is an array as in a frame. An InP of a single run needs only the first five keys.
    """

    format: int
    """The version: 4 if it has `channels`, or `heard` here or in `course`. Or else 3 if it has
    `specs`, or else 2 if it has `course`, or else 1."""
    owner: str
    """The MVNO's or InP's name as its input spells it."""
    ids: list[str]
    """The ids of its UEs or SBSs, in the order of the axis `ue` or `sbs`."""
    positions: bytes | None
    """Floats: both coordinates of the first site, then of the second, and so on. Nil is usual
    where the MVNOs need not compute gains."""
    geographic: bool
    """Whether they are latitude and longitude, and not x and y in metres."""
    rows: bytes
    """Ints: each site's place in the input, from 0, by which the allocation is ordered."""
    bits: bytes | None
    """Floats: each UE's task in bits. An InP has nil."""
    sbs_ids: list[str] | None
    """The ids of the SBSs that an MVNO's gains refer to, of whichever InP."""
    links: NotRequired[list[bytes]]
    """An MVNO's gains, as three arrays with an entry for each link: ints into `ids`, ints into
    `sbs_ids`, and the gains h as floats. It matches those ids to the InPs' `stations`, sorts the
    links, and under `links_per_ue` keeps each UE's strongest. For a single period, `deploy` always
    writes them. Without them it computes gains from positions by the channel model. No peer checks
    that, so an MVNO of your own may get its gains in any way."""
    course: NotRequired[dict[str, Any]]
    """How the sites change over periods: a map of the parts `ues`, `gains`, `tracks`, `area`,
    `devices`, `servers` and `heard` that it has. Each maps names to arrays, stored as NumPy's type
    string, shape and bytes. `offloading/periods/trajectory.py` defines them."""
    specs: NotRequired[dict[str, bytes]]
    """Floats: each site's values of `[compute]` by key, with NaN for the default."""
    channels: NotRequired[list[str]]
    """Under `[interference]`, the name of the channel of each of an InP's SBSs."""
    heard: NotRequired[list[bytes]]
    """Under `[interference]`, the gains with which SBSs hear an MVNO's UEs, stored as `links` is.
    Without it, those are all of `links`, before `links_per_ue` cuts them."""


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
    heard: Links | None = None  # as `links`; under [interference], None means all of those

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
    carried: Carried  # under [compute]: to an MVNO its own UEs' part, and to an InP its SBSs'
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
    def has_cell_tables(self) -> bool:
        """Runs of earlier formats send the frames that they did, and write no cells.csv."""
        return self.manifest.format >= 4 or self.settings.infrastructure is not None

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


def pack_links(links: Links) -> list[bytes]:
    return [pack_ints(links.ue), pack_ints(links.sbs), links.gain.astype(WIRE_FLOAT).tobytes()]


def unpack_links(arrays: list[bytes]) -> Links:
    ue, sbs, gain = arrays
    return Links(unpack_ints(ue), unpack_ints(sbs), np.frombuffer(gain, WIRE_FLOAT))


def _pack(data: OwnData) -> bytes:
    def raw(array: Floats) -> bytes:
        return array.astype(WIRE_FLOAT).tobytes()

    fields: DataFile = {
        "format": 1,
        "owner": data.sites.owners[0],
        "ids": data.sites.ids,
        "positions": None if data.sites.positions is None else raw(data.sites.positions),
        "geographic": data.sites.geographic,
        "rows": pack_ints(data.rows),
        "bits": None if data.bits is None else raw(data.bits),
        "sbs_ids": data.sbs_ids,
    }
    if data.links is not None:
        fields["links"] = pack_links(data.links)
    if data.trajectory is not None:
        fields |= {"format": 2, "course": data.trajectory.packed()}
    if data.sites.specs or (
        data.trajectory and (data.trajectory.devices or data.trajectory.servers)
    ):
        specs = {name: raw(column) for name, column in data.sites.specs.items()}
        fields |= {"format": 3, "specs": specs}
    if data.sites.channels:
        fields |= {"format": 4, "channels": data.sites.channels}
    if data.heard is not None:
        fields |= {"format": 4, "heard": pack_links(data.heard)}
    if data.trajectory and data.trajectory.heard:
        fields["format"] = 4
    return bytes(msgpack.packb(fields))


def _unpack(packed: bytes) -> OwnData:
    def floats(raw: bytes) -> Floats:
        return np.frombuffer(raw, WIRE_FLOAT)

    fields = msgpack.unpackb(packed)
    if fields["format"] not in (1, 2, 3, 4):
        raise ValueError(f"format {fields['format']} needs a later greenmec")
    ids, positions, links = fields["ids"], fields["positions"], fields.get("links")
    if len(fields.get("channels", ids)) != len(ids):
        raise ValueError("it needs one channel for each id")
    return OwnData(
        Sites(
            ids,
            [fields["owner"]] * len(ids),
            floats(positions).reshape(len(ids), 2) if positions else None,
            fields["geographic"],
            {name: floats(raw).reshape(len(ids)) for name, raw in fields.get("specs", {}).items()},
            fields.get("channels"),
        ),
        unpack_ints(fields["rows"]),
        floats(fields["bits"]) if fields["bits"] else None,
        unpack_links(links) if links else None,
        fields["sbs_ids"],
        Trajectory.unpacked(fields["course"]) if "course" in fields else None,
        unpack_links(fields["heard"]) if "heard" in fields else None,
    )
