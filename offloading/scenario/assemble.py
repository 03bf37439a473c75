"""Build a whole network from a scenario's [topology]: read what it names, generate the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import check_size
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.layout import Layout, Reading, Sites
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.propagation.channel import links_from_positions, strongest_links
from greenmec.offloading.propagation.geography import around, middle
from greenmec.offloading.site_files import doubts, gains
from greenmec.offloading.site_files.gain_cells import GainCells
from greenmec.offloading.site_files.sites import (
    SiteFile,
    dealt_out,
    numbered,
    read_stations,
    read_ues,
)
from greenmec.offloading.site_files.topology import Topology


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def assemble(topology: Topology, settings: Shared, *, lenient: bool) -> Layout:
    """`lenient` accepts, with a warning, the doubtful names that scenarios of format 1 may hold."""
    ue_file = station_file = bits = None
    if topology.ues:
        with _blaming("topology.ues"):
            ue_file, bits = read_ues(topology, settings.task.bits, lenient=lenient)
    if topology.stations:
        with _blaming("topology.stations"):
            station_file = read_stations(topology, lenient=lenient)
    files = [file for file in (ue_file, station_file) if file]
    readings = [file.reading() for file in files]
    with _blaming("topology"):
        _check_size(topology, ue_file, station_file)
        for file in files:
            doubts.review(file, topology)
        ues, stations = _both_sides(topology, settings.seed, ue_file, station_file)
        if not topology.gains:
            links = links_from_positions(ues, stations, settings)
    if topology.gains:
        with _blaming("topology.gains"):
            cells = gains.read_cells(topology, lenient=lenient)
            ue_side: SiteFile | list[str] | None = ue_file
            sbs_side: SiteFile | list[str] | None = station_file
            if _is_for_generated(
                cells, None if ue_file else ues, None if station_file else stations
            ):
                ue_side, sbs_side = ue_file or ues.ids, station_file or stations.ids
            read = gains.link_up(cells, ue_side, sbs_side)
            if ue_side is None:
                ues = _dealt(read.ue_ids, topology.mvnos, "UE", "MVNO", read.reading)
            if sbs_side is None:
                stations = _dealt(read.sbs_ids, topology.inps, "SBS", "InP", read.reading)
            check_size(len(ues), len(stations), len(read.links), 0)
            gains.require_links(ues, read.links, ue_file, cells.name)
        links = strongest_links(read.links, topology.links_per_ue)
        readings.append(read.reading)
    if bits is None:
        bits = np.full(len(ues), settings.task.bits)
    return Layout(ues, bits, stations, links, tuple(readings))


def _both_sides(
    topology: Topology, seed: int, ue_file: SiteFile | None, station_file: SiteFile | None
) -> tuple[Sites, Sites]:
    if ue_file and station_file:
        doubts.check_same_place(ue_file, station_file)
        return ue_file.sites, station_file.sites
    if ue_file:
        stations = _generate("sbs", topology.inps, topology.sbs_per_inp, topology, seed)
        return ue_file.sites, _beside(stations, ue_file, topology)
    ues = _generate("ue", topology.mvnos, topology.ues_per_mvno, topology, seed)
    if station_file:
        return _beside(ues, station_file, topology), station_file.sites
    return ues, _generate("sbs", topology.inps, topology.sbs_per_inp, topology, seed)


def _is_for_generated(cells: GainCells, ues: Sites | None, stations: Sites | None) -> bool:
    """Whether a list of gains names the generated sites: all their UEs, and no other SBS."""
    if isinstance(cells.ues, int) or isinstance(cells.stations, int) or cells.is_matrix:
        return False
    fits_ues = ues is None or set(cells.ues) == set(ues.ids)
    return fits_ues and (stations is None or set(cells.stations) <= set(stations.ids))


def _dealt(ids: list[str], owners: int, what: str, party: str, reading: Reading) -> Sites:
    """The sites of a side that only the gains name."""
    sites = Sites(ids, dealt_out(len(ids), owners))
    parties = counted(len(set(sites.owners)), party)
    reading.notes.append(f"its {counted(len(ids), what)} dealt out to {parties}")
    return sites


def _check_size(topology: Topology, ue_file: SiteFile | None, sbs_file: SiteFile | None) -> None:
    ues = len(ue_file.sites) if ue_file else topology.mvnos * topology.ues_per_mvno
    stations = len(sbs_file.sites) if sbs_file else topology.inps * topology.sbs_per_inp
    mvnos = len(set(ue_file.sites.owners)) if ue_file else topology.mvnos
    inps = len(set(sbs_file.sites.owners)) if sbs_file else topology.inps
    links = 0 if topology.gains else ues * min(topology.links_per_ue or stations, stations)
    check_size(ues, stations, links, mvnos + inps)


def _beside(generated: Sites, file: SiteFile, topology: Topology) -> Sites:
    """Generated sites move to the middle of a file's, unless that lies in their square already."""
    other, side = file.sites, topology.area_m
    if other.positions is None or generated.positions is None:
        return generated
    if not topology.gains:
        doubts.warn_of_a_small_square(file, side)
    centre, offsets = middle(other.positions, other.geographic), generated.positions - side / 2
    if other.geographic:
        return replace(generated, positions=around(offsets, centre), geographic=True)
    if ((centre >= 0) & (centre <= side)).all():
        return generated
    return replace(generated, positions=offsets + centre)


def _generate(kind: str, owners: int, each: int, topology: Topology, seed: int) -> Sites:
    count, side = owners * each, topology.area_m
    if topology.placement == "uniform":
        coordinates = draws.uniform(seed, f"place/{kind}", 2 * count, 0, side)
    else:
        spread = side / 6 * draws.normal(seed, f"place/{kind}", 2 * count)
        coordinates = np.clip(side / 2 + spread, 0, side)
    return Sites(numbered(count), dealt_out(count, owners), coordinates.reshape(-1, 2))
