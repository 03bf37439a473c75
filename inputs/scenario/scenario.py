"""A scenario: every setting of a run, and the network it runs on."""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr, ValidationError
from pydantic_core import to_json

from greenmec.inputs.mobility import files as trace_files
from greenmec.inputs.scenario import delay, from_arrays
from greenmec.inputs.scenario.assemble import Parts, assemble, world_of
from greenmec.inputs.scenario.channels import on_channels
from greenmec.inputs.scenario.compute import (
    beyond_the_uplink,
    departures_in,
    equipped,
)
from greenmec.inputs.scenario.over_time import Periods
from greenmec.inputs.scenario.overrides import table_and_key
from greenmec.inputs.scenario.own_code import Code, file_named_in, naming
from greenmec.inputs.scenario.tables import OPTIONAL_TABLES, Tables
from greenmec.inputs.sites.gains import require_links
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.decoding import read_toml
from greenmec.offloading.basics.errors import InputError, blaming
from greenmec.offloading.basics.files import file_digest
from greenmec.offloading.basics.validation import explained
from greenmec.offloading.model import formats
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.parameters import (
    DEVICE_KEYS,
    NETWORK_ENERGIES,
    PARAMETERS,
    QUEUES,
    SERVER_KEYS,
)
from greenmec.offloading.model.scale import PENALTIES, TOLERANCES
from greenmec.offloading.model.settings import (
    Shared,
    flatten,
)
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.periods.trajectory import LinkRows, Trajectory

SCENARIO_FILE = "scenario.toml"  # its name in a folder
FILE_KEYS = ("ues", "stations", "gains")
# A run folder's file has all of these in [algorithm], and that of `greenmec init` none.
_SPELLED_OUT = {"options", *PENALTIES, *TOLERANCES}


@dataclass(frozen=True)
class _LastRead:
    """What reading the network found under [compute]. It has no part in comparing scenarios."""

    settings: tuple[object, ...] = field(default=(), compare=False)  # those that it depends on
    parts: Parts | None = field(default=None, compare=False)
    departures: tuple[str, ...] = field(default=(), compare=False)


@dataclass(frozen=True)
class _Chosen:
    """What tells a user's choices from other values. It has no part in comparing scenarios."""

    is_a_record: bool = field(default=False, compare=False)  # of a run, which has every key
    replaced: frozenset[str] = field(default=frozenset(), compare=False)


class Scenario(Tables):
    """`Scenario()` is the paper's. Sections are given as dicts: `Scenario(task={"bits": 5e6})`."""

    _source: str = PrivateAttr("scenario")
    _given: Layout | None = PrivateAttr(None)
    _bits_given: bool = PrivateAttr(False)
    _loaded: Parts | None = PrivateAttr(None)
    _last_read: _LastRead = PrivateAttr(_LastRead())
    _code: Code | None = PrivateAttr(None)
    _chosen: _Chosen = PrivateAttr(_Chosen())
    # By table, the keys whose defaults follow from other settings, and that nobody has set.
    _following: dict[str, set[str]] = PrivateAttr(default_factory=dict)

    def __init__(self, _source: str = "scenario", /, **settings: Any) -> None:
        settings = _plain(settings)
        if settings.get("format") == 1:
            settings = formats.completed_from_format_1(settings)
        needs_compute = any(settings.get(key) is not None for key in ("infrastructure", "queues"))
        if needs_compute and settings.get("compute") is None:
            settings["compute"] = {}
        try:
            given = Tables(**settings)
        except ValidationError as error:
            raise explained(error, type(self), _source) from None
        tables, following = {key: getattr(given, key) for key in given.model_fields_set}, {}
        for table, defaults in given.implied_defaults().items():
            section = getattr(given, table)
            following[table] = keys = defaults.keys() - section.model_fields_set
            tables[table] = section.model_copy(update={key: defaults[key] for key in keys})
        super().__init__(**tables)
        self._source, self._following = _source, following
        deadlines = self.compute.ends("deadline_s") if self.compute else None
        if deadlines and deadlines[1] > self.radio.uplink_s:
            cause = beyond_the_uplink(deadlines[1], self.radio, self.queues)
            raise InputError(f"{_source}: compute.deadline_s: {cause}")
        if self.queues:
            with blaming(_source):
                delay.refuse_settings(self.queues, self.task, self.periods)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a TOML file. The files it names are relative to it."""
        path = Path(path)
        if path.is_dir() and (path / SCENARIO_FILE).is_file():
            path /= SCENARIO_FILE
        scenario = cls(str(path), **(tables := read_toml(path)))
        scenario._chosen = _Chosen(tables.get("algorithm", {}).keys() >= _SPELLED_OUT)
        files = {
            key: str(_beside(path, name))
            for key in FILE_KEYS
            if (name := getattr(scenario.topology, key))
        }
        trace = scenario.mobility.trace and str(_beside(path, scenario.mobility.trace))
        if named := file_named_in(scenario.algorithm.method):
            scenario = scenario._with_method(naming(_beside(path, named[0]), named[1]))
        return scenario.model_copy(
            update={
                "topology": scenario.topology.model_copy(update=files),
                "mobility": scenario.mobility.model_copy(update={"trace": trace}),
            }
        )

    @classmethod
    def from_gains(
        cls,
        gains: ArrayLike,
        *,
        mvno: Iterable[Any] | None = None,
        inp: Iterable[Any] | None = None,
        bits: ArrayLike | None = None,
        ue_ids: Iterable[Any] | None = None,
        sbs_ids: Iterable[Any] | None = None,
        ue_positions: ArrayLike | None = None,
        sbs_positions: ArrayLike | None = None,
        devices: Mapping[str, Any] | None = None,
        servers: Mapping[str, Any] | None = None,
        channels: Iterable[Any] | None = None,
        **settings: Any,
    ) -> Self:
        """A scenario on a UEs × SBSs matrix of linear gains h, in which 0 means no link.

        `mvno` and `inp` name each UE's and each SBS's owner; without them rows are dealt out in
        turn. Positions, in metres, serve the report's map only. `devices` and `servers` hold keys
        of [compute] with a value for each UE or SBS, as columns of their files do, and turn it on.
        So does `servers` for [infrastructure], and `devices` for [queues] with `power_budget_w`.
        `None` in place of a value leaves it to the table. `channels` names each SBS's channel, and
        turns [interference] on.
        """
        links, ue_count, sbs_count = from_arrays.links_of(gains)
        specs = from_arrays.specs_of(servers, "servers", SERVER_KEYS, sbs_count)
        own = from_arrays.specs_of(devices, "devices", DEVICE_KEYS, ue_count)
        implied = {PARAMETERS[key].table: True for key in own | specs}
        implied["compute"] = devices is not None or servers is not None
        implied["interference"] = channels is not None
        settings |= {name: {} for name, on in implied.items() if on and settings.get(name) is None}
        scenario = cls(**settings)
        topology = scenario.topology
        ues = from_arrays.sites_of("UE", ue_count, ue_ids, mvno, topology.mvnos, ue_positions)
        stations = from_arrays.sites_of(
            "SBS", sbs_count, sbs_ids, inp, topology.inps, sbs_positions
        )
        parties = len(set(ues.owners)) + len(set(stations.owners))
        limits.check_size(ue_count, sbs_count, len(links), parties)
        require_links(ues, links, None, "the matrix")
        sizes = from_arrays.numbers(1 if bits is None else bits, "bits", 1, limits.MAX_BITS)
        if sizes.shape not in ((), (ue_count,)):
            raise InputError(f"bits must be one number or {ue_count}, not of shape {sizes.shape}")
        ues = replace(ues, specs=own)
        names = None if channels is None else from_arrays.channels_of(channels, sbs_count)
        stations = replace(stations, specs=specs, channels=names)
        scenario._given = Layout(ues, np.full(ue_count, sizes), stations, links)
        scenario._bits_given = bits is not None
        return scenario

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A copy with other values for dotted keys: `replace({"algorithm.rho": 0.1})`."""
        if not changes:
            return self
        values = self.model_dump(exclude=self._following)
        if not self.names_its_seed:
            del values["seed"]
        for key, value in changes.items():
            *sections, last = key.split(".")
            table = values
            if (
                len(sections) == 1
                and sections[0] in OPTIONAL_TABLES
                and values[sections[0]] is None
            ):
                values[sections[0]] = {}
            for section in sections:
                table = table.setdefault(section, {})
                if not isinstance(table, dict):
                    raise InputError(f"setting: {key}: unknown key")
            table[last] = value
        changed = type(self)("setting", **values)
        changed._source, changed._given = self._source, self._given
        changed._bits_given, changed._last_read = self._bits_given, self._last_read
        if changed._further_columns() == self._further_columns():
            changed._loaded = self._loaded
        changed._code = None if "algorithm.method" in changes else self._code
        unset = {key for key, value in changes.items() if value is None}
        keys = self.replaced_keys.union(map(table_and_key, changes)) - unset
        changed._chosen = replace(self._chosen, replaced=keys)
        return changed

    @property
    def replaced_keys(self) -> frozenset[str]:
        return self._chosen.replaced

    def unusual_keys(self) -> set[str]:
        """Those whose value is no default, of this format or the latest, and follows no other."""
        own, *usual = (
            one._by_key() for one in (self, Scenario(interference={}), Scenario(format=self.format))
        )
        following = {f"{table}.{key}" for table, keys in self._following.items() for key in keys}
        return {key for key in own if all(own[key] != one.get(key) for one in usual)} - following

    def set_keys(self) -> frozenset[str]:
        """Those from which the user expects an effect."""
        return self.replaced_keys.union(() if self._chosen.is_a_record else self.unusual_keys())

    @property
    def names_its_seed(self) -> bool:
        return "seed" in self.model_fields_set

    @property
    def code(self) -> Code | None:
        """What the agents are sent of a method that they cannot import."""
        return self._code

    def with_code(self, method: str, code: Code | None) -> Self:
        changed = self._with_method(method)
        changed._code = code
        return changed

    def with_method_read(self) -> Self:
        """If the method is a file: with its text, and named alike wherever that file lies."""
        if self._code or not (named := file_named_in(self.algorithm.method)):
            return self
        with blaming("algorithm.method"):
            code = Code.read(Path(named[0]).expanduser(), named[1])
        return self.with_code(naming(code.main, code.attribute), code)

    def _with_method(self, method: str) -> Self:
        changed = self.model_copy(
            update={"algorithm": self.algorithm.model_copy(update={"method": method})}
        )
        following = self._following["algorithm"] - {"method"}
        changed._following = self._following | {"algorithm": following}
        return changed

    @property
    def generated(self) -> bool:
        """Whether the settings alone describe the network."""
        return self._given is None and not self.files

    @property
    def gains_given(self) -> bool:
        return self._given is not None

    @property
    def bits_given(self) -> bool:
        """Whether `from_gains` was given the task sizes."""
        return self._bits_given

    @property
    def channels_given(self) -> bool:
        """Whether `from_gains` was given the channels."""
        return bool(self._given and self._given.stations.channels)

    @property
    def files(self) -> list[str]:
        names = [*(getattr(self.topology, key) for key in FILE_KEYS), self.mobility.trace]
        return [name for name in names if name]

    @property
    def source(self) -> str:
        """The file it came from, for messages."""
        return self._source

    @property
    def drawn_gains(self) -> bool:
        """Whether gains follow from positions and the seed."""
        return self._given is None and not self.topology.gains

    def with_network_loaded(self) -> Self:
        """A copy that needs none of its files any more, for other processes or many solves."""
        if self.generated or self._given is not None:
            return self
        loaded = self.model_copy()
        with blaming(self._source):
            loaded._loaded = self._parts()
        return loaded

    def as_in_format_3(self) -> Self:
        """What the same file or arguments meant before format 4."""
        return self.replace(flatten(formats.implied_by(3, is_live=self.periods.live)))

    def as_in_format_2(self) -> Self:
        """What they meant before format 3."""
        return self.replace(flatten(formats.implied_by(2, is_live=self.periods.live)))

    def as_in_format_1(self) -> Self:
        """What they meant before format 2."""
        return self.as_in_format_2().replace(
            {
                "algorithm.scale": "paper",
                "algorithm.subset_links": 0,
                "algorithm.price_rounds": self.algorithm.price_rounds
                or formats.FORMAT_1_PRICE_ROUNDS,
                "network.encoding": "dense",
            }
        )

    def fingerprint(self) -> str:
        """Changes with any setting, and with the contents of the network's files or arrays."""
        values = self.model_dump(exclude={"topology": set(FILE_KEYS), "mobility": {"trace"}})
        values = formats.without_what_older_formats_implied(values)
        says_nothing = all(value is None for value in values["mobility"].values())
        if self.periods == Periods() and says_nothing and not self.mobility.trace:
            del values["periods"], values["mobility"]  # as format 1, which lacked them
        digest = hashlib.sha256(to_json(values | {"format": 1}))
        for name in (getattr(self.topology, key) for key in FILE_KEYS):
            digest.update(file_digest(Path(name)) if name else b"-")
        if self.mobility.trace:
            digest.update(trace_files.digest(Path(self.mobility.trace)))
        if self._code:
            digest.update(self._code.digest().encode())
        if (given := self._given) is not None:
            digest.update(repr((given.ues.ids, given.ues.owners, given.stations.owners)).encode())
            for array in (given.bits, *vars(given.links).values()):
                digest.update(array.tobytes())
            if self.compute:  # ranges are drawn by id
                digest.update(repr(given.stations.ids).encode())
            for key, column in sorted((given.ues.specs | given.stations.specs).items()):
                digest.update(key.encode() + column.tobytes())
            if self.interference:
                digest.update(repr(given.stations.channels).encode())
        return digest.hexdigest()

    def shared(self, world: Layout | Timeline | None = None) -> Shared:
        """Under [compute] this follows from the files too, which are read once for it.

        Only with the `world` does it have its periods, by whose interval waking counts.
        """
        keys = set(self.departures())
        priced = not keys.isdisjoint(NETWORK_ENERGIES)
        own = self.shared_as(departs=bool(keys), priced=priced, prices_time=delay.PRICE in keys)
        periods = world.schedule if isinstance(world, Timeline) else None
        return own.model_copy(update={"periods": periods})

    def departures(self) -> tuple[str, ...]:
        """The keys that make the problem another than the paper's, for some site in some period."""
        return self._read_once().departures if self.compute else ()

    def parts_as_read(self) -> Parts | None:
        """Under [compute], the network with the values of its files or arrays only."""
        return self._read_once().parts if self.compute else None

    def _read_once(self) -> _LastRead:
        if self._last_read.settings != self._network_settings():
            with blaming(self._source):
                self._equipped_parts()
        return self._last_read

    def layout(self) -> Layout:
        """Read or generate the UEs, SBSs and links; of several periods, the first with a UE."""
        world = self.world()
        return world if isinstance(world, Layout) else world.first_layout()

    def world(self, *, open_ended: bool = False) -> Layout | Timeline:
        """The network of the one period, or of each. A program steps through an `open_ended`."""
        with blaming(self._source):
            parts, settings = self._equipped_parts(), self.shared()
            parts = on_channels(parts, settings)
            world = world_of(parts, settings, self.periods, self.mobility, open_ended)
            delay.review(self.shared(world), parts.ues, parts.bits, parts.trajectory)
            return world

    def _equipped_parts(self) -> Parts:
        as_read, settings = self._parts(), self.shared_as(departs=False)
        if not self.compute:
            return as_read
        parts = equipped(as_read, self.compute, self.infrastructure, self.queues, settings)
        departures = (*departures_in(parts, settings), *[QUEUES] * bool(self.queues))
        delay.refuse_costs(self.queues, departures)
        self._last_read = _LastRead(self._network_settings(), as_read, departures)
        return parts

    def _parts(self) -> Parts:
        if (given := self._given) is None:
            settings, lenient = self.shared_as(departs=False), self.format == 1
            return self._loaded or assemble(
                self.topology, self.mobility, settings, self.periods.interval_s, lenient=lenient
            )
        if self.mobility.kind != "static":
            raise InputError("given gains cannot follow UEs that move: remove [mobility]")
        bits = given.bits if self._bits_given else np.full(len(given.ues), self.task.bits)
        in_use = {key for key, row in PARAMETERS.items() if getattr(self, row.table)}
        ues, stations = (
            replace(sites, specs={k: v for k, v in sites.specs.items() if k in in_use})
            for sites in (given.ues, given.stations)
        )
        if not self.interference:
            stations = replace(stations, channels=None)
        return Parts(ues, bits, stations, Trajectory(gains=LinkRows.of(given.links)))


def _beside(scenario: Path, name: str) -> Path:
    """The file `name`, relative to the scenario, also when it was typed on Windows."""
    path = (scenario.parent / name).absolute()
    return path if os.path.lexists(path) else (scenario.parent / name.replace("\\", "/")).absolute()


def _plain(value: Any) -> Any:
    """NumPy scalars as Python's, which strict validation accepts."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value.item() if isinstance(value, np.generic) else value
