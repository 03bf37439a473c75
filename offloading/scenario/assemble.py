"""Build a whole network from a scenario's [topology]: read what it names, generate the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import check_size
from greenmec.offloading.model.layout import Layout, Sites
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.propagation.channel import links_from_positions, strongest_links
from greenmec.offloading.propagation.geography import around, middle
from greenmec.offloading.site_files import readers, strays
from greenmec.offloading.site_files.topology import Topology


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def assemble(topology: Topology, settings: Shared) -> Layout:
    ue_file = station_file = None
    if topology.ues:
        with _blaming("topology.ues"):
            ue_file, bits = readers.read_ues(Path(topology.ues), topology, settings.task.bits)
    if topology.stations:
        with _blaming("topology.stations"):
            station_file = readers.read_stations(Path(topology.stations), topology)
    with _blaming("topology"):
        _check_size(topology, ue_file, station_file)
        if ue_file:
            ues = ue_file.sites
            strays.warn_of_strays(ue_file)
        else:
            ues = _generate("ue", topology.mvnos, topology.ues_per_mvno, topology, settings.seed)
            bits = np.full(len(ues), settings.task.bits)
        if station_file:
            stations = station_file.sites
            strays.warn_of_strays(station_file)
        else:
            stations = _generate(
                "sbs", topology.inps, topology.sbs_per_inp, topology, settings.seed
            )
        if ue_file and station_file:
            strays.check_same_place(ue_file, station_file)
        else:
            ues, stations = _beside(ues, stations, topology), _beside(stations, ues, topology)
        if not topology.gains:
            for file in (ue_file, station_file):
                readers.require_positions(file)
            return Layout(ues, bits, stations, links_from_positions(ues, stations, settings))
    with _blaming("topology.gains"):
        outside = (
            ue_file.outside if ue_file else frozenset(),
            station_file.outside if station_file else frozenset(),
        )
        path = Path(topology.gains)
        links, _ = readers.read_gains(path, topology, ues.ids, stations.ids, outside)
        readers.require_links(ues, links, ue_file, path)
    return Layout(ues, bits, stations, strongest_links(links, topology.links_per_ue))


def _check_size(
    topology: Topology, ue_file: readers.SiteFile | None, sbs_file: readers.SiteFile | None
) -> None:
    ues = len(ue_file.sites) if ue_file else topology.mvnos * topology.ues_per_mvno
    stations = len(sbs_file.sites) if sbs_file else topology.inps * topology.sbs_per_inp
    mvnos = len(set(ue_file.sites.owners)) if ue_file else topology.mvnos
    inps = len(set(sbs_file.sites.owners)) if sbs_file else topology.inps
    links = 0 if topology.gains else ues * min(topology.links_per_ue or stations, stations)
    check_size(ues, stations, links, mvnos + inps)


def _beside(sites: Sites, other: Sites, topology: Topology) -> Sites:
    """Generated sites move to the middle of a file's, if those have latitude and longitude."""
    if sites.geographic or not other.geographic or sites.positions is None:
        return sites
    assert other.positions is not None
    positions = around(sites.positions - topology.area_m / 2, middle(other.positions))
    return replace(sites, positions=positions, geographic=True)


def _generate(kind: str, owners: int, each: int, topology: Topology, seed: int) -> Sites:
    count, side = owners * each, topology.area_m
    if topology.placement == "uniform":
        coordinates = draws.uniform(seed, f"place/{kind}", 2 * count, 0, side)
    else:
        spread = side / 6 * draws.normal(seed, f"place/{kind}", 2 * count)
        coordinates = np.clip(side / 2 + spread, 0, side)
    return Sites(
        readers.numbered(count), readers.dealt_out(count, owners), coordinates.reshape(-1, 2)
    )
