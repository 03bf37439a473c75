"""Build a scenario's network, in one period or in each: read what it names, generate the rest."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from greenmec.inputs.mobility.timing import Timing
from greenmec.inputs.mobility.trace import read_trace
from greenmec.inputs.scenario.delay import PRICE, review_periods
from greenmec.inputs.scenario.over_time import Mobility, Periods, schedule_of
from greenmec.inputs.sites import gains, planes, position_warnings
from greenmec.inputs.sites.file_settings import FileSettings
from greenmec.inputs.sites.gain_cells import GainCells
from greenmec.inputs.sites.sites import Origin, SiteFile, dealt_out, numbered, read_stations
from greenmec.inputs.sites.topology import Topology
from greenmec.inputs.sites.ue_files import read_ues
from greenmec.inputs.sites.vocabulary import HEARD
from greenmec.inputs.tables.columns import FROM_ZERO
from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError, blaming, warn
from greenmec.offloading.basics.limits import ENDLESS, MAX_PERIODS, check_size
from greenmec.offloading.basics.wording import counted, quantity
from greenmec.offloading.model.layout import Layout, Reading, Sites
from greenmec.offloading.model.parameters import departures, priced_keys
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.periods.trajectory import (
    Area,
    LinkRows,
    Presence,
    Tracks,
    Trajectory,
    UeRows,
)
from greenmec.offloading.propagation.channel import Channel, usable_and_heard
from greenmec.offloading.propagation.geography import around, middle
from greenmec.offloading.propagation.listeners import links_and_heard

DRAWN = "placed at random"
_ROADSIDE_M = 30.0  # the most, along each axis, from a generated SBS to its row of a trace
_FEW_EMPTY_PERIODS = 20


class Parts(NamedTuple):
    """A network as its files and settings describe it, as yet without the table [compute]."""

    ues: Sites
    bits: Floats
    stations: Sites
    trajectory: Trajectory
    readings: tuple[Reading, ...] = ()
    timing: Timing = Timing()
    ues_from_file: bool = False
    origin: Origin | None = None  # of the UEs' specs
    sbs_origin: Origin | None = None


def assemble(
    topology: Topology,
    mobility: Mobility,
    settings: Shared,
    interval_s: float | None,
    *,
    lenient: bool,
) -> Parts:
    of_files = FileSettings.of(topology, settings, interval_s, lenient=lenient)
    ue_file, bits, timing = own_ues(of_files, mobility)
    station_file = None
    if topology.stations:
        with blaming("topology.stations"):
            station_file = read_stations(of_files)
    if ue_file and station_file:
        ue_file, station_file = (
            planes.matched(ue_file, station_file),
            planes.matched(station_file, ue_file),
        )
    files = [file for file in (ue_file, station_file) if file]
    readings = [file.reading() for file in files]
    with blaming("topology"):
        if topology.bounding_box and not files:
            raise InputError("bounding_box selects rows of ues and stations, and neither is given")
        _check_size(topology, ue_file, station_file)
        for file in files:
            position_warnings.review(file, topology)
        ues, stations = _both_sides(topology, settings.seed, ue_file, station_file, mobility)
        for file, reading in zip(files, readings, strict=True):
            if _lacks_positions(file, topology):
                _say_that_places_are_drawn(file, reading)
    trajectory = course_of(ue_file)
    if not files:
        side = np.full(2, topology.area_m)
        trajectory = Trajectory(area=Area(np.zeros(2), side, topology.placement == "normal"))
    if topology.gains:
        with blaming("topology.gains"):
            cells = gains.read_cells(topology, lenient=lenient)
            ue_side: SiteFile | list[str] | None = ue_file
            sbs_side: SiteFile | list[str] | None = station_file
            if _is_for_generated(
                cells, None if ue_file else ues, None if station_file else stations
            ):
                ue_side, sbs_side = ue_file or ues.ids, station_file or stations.ids
            read = gains.link_up(cells, ue_side, sbs_side)
            read = gains.sampled(read, of_files, ues=ue_side is None, stations=sbs_side is None)
            if ue_side is None:
                ues = _dealt(read.ue_ids, topology.mvnos, "UE", "MVNO", read.reading)
            if sbs_side is None:
                stations = _dealt(read.sbs_ids, topology.inps, "SBS", "InP", read.reading)
            check_size(len(ues), len(stations), len(read.links), 0)
            if read.period is None:
                among = " among topology.sample_stations" if topology.sample_stations else ""
                gains.require_links(ues, read.links, ue_file, cells.name + among)
        trajectory = replace(trajectory, gains=LinkRows.of(read.links, read.period))
        if settings.interference and HEARD in cells.unread and ue_file and station_file:
            with blaming("topology.gains"):
                heard = _heard(topology, ue_file, station_file, read.links.gain)
            trajectory = replace(trajectory, heard=heard)
            unread = tuple(heading for heading in cells.unread if heading != HEARD)
            read = read._replace(reading=replace(read.reading, unread=unread))
        readings.append(read.reading)
        timing = timing if timing.step_s else Timing(read.step_s)
    if ue_file and ue_file.step_s and not interval_s:
        _refuse_other_periods(ue_file, trajectory, station_file)
    _warn_of_unlike_periods(readings)
    if bits is None:
        bits = np.full(len(ues), settings.task.bits)
    trajectory = replace(trajectory, servers=station_file.changes if station_file else None)
    origins = (file.origin if file else None for file in (ue_file, station_file))
    return Parts(
        ues, bits, stations, trajectory, tuple(readings), timing, ue_file is not None, *origins
    )


def _heard(topology: Topology, ues: SiteFile, stations: SiteFile, least: Floats) -> LinkRows:
    """A `Session`'s copy has this further column, as its links need not be the strongest pairs."""
    named = {"gain_columns": {"gain": HEARD}, "gain_unit": None, "sent_power_w": None}
    cells = gains.read_cells(topology.model_copy(update=named), lenient=False)
    if cells.period is None:
        raise InputError(f"{cells.name}: {HEARD} is for gains by period: remove that column")
    read = gains.link_up(cells, ues, stations)
    return LinkRows.of(replace(read.links, gain=np.maximum(read.links.gain, least)), read.period)


def _refuse_other_periods(log: SiteFile, trajectory: Trajectory, stations: SiteFile | None) -> None:
    """Their periods would otherwise be as long as the log happens to suggest."""
    if (stations and stations.changes) or (trajectory.gains and not trajectory.gains.are_fixed):
        raise InputError(
            f"{log.table.name} goes by time, and another file by periods: set periods.interval_s "
            "to say how long those are"
        )


def _warn_of_unlike_periods(readings: list[Reading]) -> None:
    from_0 = [one.file for one in readings if FROM_ZERO in one.notes]
    others = [one.file for one in readings if "period" in one.columns and one.file not in from_0]
    if from_0 and others:
        warn(
            f"{from_0[0]} has a period 0 and {others[0]} has none, so period 0 of the one is taken "
            "for period 1 of the other. If that is wrong, count from 1 in both"
        )


def own_ues(
    settings: FileSettings, mobility: Mobility
) -> tuple[SiteFile | None, Floats | None, Timing]:
    """The UE file or the trace, if there is one; each UE's task; and the trace's timing."""
    topology = settings.topology
    if mobility.kind != "static" and topology.gains:
        raise InputError(
            "topology.gains cannot follow UEs that move: give it a period column and remove "
            "[mobility], or leave the gains out"
        )
    if mobility.trace:
        if topology.ues:
            raise InputError(
                "mobility.trace names the UEs, so remove topology.ues; the trace may have mvno "
                "and bits columns"
            )
        with blaming("mobility.trace"):
            file, timing = read_trace(mobility.of_the_trace(topology), settings)
        return file, np.full(len(file.sites), settings.task_bits), timing
    if not topology.ues:
        return None, None, Timing()
    with blaming("topology.ues"):
        file, bits = read_ues(settings)
        if isinstance(file.later, UeRows) and mobility.kind == "waypoint":
            file = replace(
                file, later=replace(file.later, points=None)
            )  # they set off from the first
    return file, bits, Timing(file.step_s)


def course_of(file: SiteFile | None) -> Trajectory:
    if file is None:
        return Trajectory()
    if isinstance(file.later, Tracks):
        return Trajectory(tracks=file.later, devices=file.changes)
    return Trajectory(ues=file.later, devices=file.changes)


def _lacks_positions(file: SiteFile, topology: Topology) -> bool:
    return file.sites.positions is None and not topology.gains


def _say_that_places_are_drawn(file: SiteFile, reading: Reading) -> None:
    table, what = file.table, "UE" if reading.key == "ues" else "SBS"
    reading.notes.append(DRAWN)
    if "position" not in table.named:
        warn(
            f"{table.name} has no positions, so the seed draws a place for each {what}, as for a "
            f"generated one. To confirm that, set {table.remedy(position=False)}. To read "
            f"positions, name x and y or latitude and longitude there; {table.present()}"
        )


def _both_sides(
    topology: Topology,
    seed: int,
    ue_file: SiteFile | None,
    station_file: SiteFile | None,
    mobility: Mobility,
) -> tuple[Sites, Sites]:
    """A side without a file is generated, and one without positions is placed as if it were."""

    def drawn(kind: str, file: SiteFile | None, owners: int, each: int) -> Sites:
        count = len(file.sites) if file else owners * each
        sites = file.sites if file else Sites(numbered(count), dealt_out(count, owners))
        return replace(sites, positions=_places(kind, count, topology, seed))

    own_ues, own_stations = (
        file if file and not _lacks_positions(file, topology) else None
        for file in (ue_file, station_file)
    )
    if own_ues and own_stations:
        position_warnings.check_same_place(own_ues, own_stations)
        return own_ues.sites, own_stations.sites
    if own_stations:
        ues = drawn("ue", ue_file, topology.mvnos, topology.ues_per_mvno)
        return _beside(ues, own_stations, topology), own_stations.sites
    stations = drawn("sbs", station_file, topology.inps, topology.sbs_per_inp)
    if not own_ues:
        return drawn("ue", ue_file, topology.mvnos, topology.ues_per_mvno), stations
    if mobility.trace and (points := own_ues.points_of_all_rows) is not None:
        return own_ues.sites, _along(stations, points, own_ues.sites.geographic, seed)
    return own_ues.sites, _beside(stations, own_ues, topology)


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
    at_once = not (ue_file and ue_file.later)  # else each period's links are counted
    check_size(ues, stations, links if at_once else 0, mvnos + inps)


def _beside(generated: Sites, file: SiteFile, topology: Topology) -> Sites:
    """Generated sites move to the middle of a file's, unless that lies in their square already."""
    other, side = file.sites, topology.area_m
    if other.positions is None or generated.positions is None:
        return generated
    if not topology.gains:
        position_warnings.warn_of_a_small_square(file, side)
    centre, offsets = middle(other.positions, other.geographic), generated.positions - side / 2
    if other.geographic:
        return replace(generated, positions=around(offsets, centre), geographic=True)
    if ((centre >= 0) & (centre <= side)).all():
        return generated
    return replace(generated, positions=offsets + centre)


def _along(stations: Sites, trace: Floats, geographic: bool, seed: int) -> Sites:
    """Generated SBSs stand beside random rows of a trace."""
    rows = draws.uniform(seed, "place/row", len(stations), 0, len(trace)).astype(np.int64)
    offsets = draws.uniform(seed, "place/side", 2 * len(stations), -_ROADSIDE_M, _ROADSIDE_M)
    pairs = zip(offsets.reshape(-1, 1, 2), trace[rows], strict=True)
    points = [around(offset, point) if geographic else offset + point for offset, point in pairs]
    return replace(stations, positions=np.concatenate(points), geographic=geographic)


def _places(kind: str, count: int, topology: Topology, seed: int) -> Floats:
    side = topology.area_m
    if topology.placement == "uniform":
        coordinates = draws.uniform(seed, f"place/{kind}", 2 * count, 0, side)
    else:
        spread = side / 6 * draws.normal(seed, f"place/{kind}", 2 * count)
        coordinates = np.clip(side / 2 + spread, 0, side)
    return coordinates.reshape(-1, 2)


def world_of(
    parts: Parts, settings: Shared, periods: Periods, mobility: Mobility, open_ended: bool
) -> Layout | Timeline:
    if periods.keep and not periods.live:
        raise InputError("periods.keep is for a live run: pass --live, or set periods.live = true")
    uplink_s, trajectory = settings.radio.uplink_s, parts.trajectory
    interval_s = periods.interval_s or max(uplink_s, parts.timing.step_s)
    held = trajectory.periods_held(interval_s)
    last_change = int(trajectory.servers.when.max()) if trajectory.servers else 1
    unless_said = MAX_PERIODS if open_ended else ENDLESS if periods.live else last_change
    count = periods.count or held or unless_said
    if trajectory.tracks and parts.timing.ues_stay:
        end_s = max((count - 1) * interval_s, trajectory.tracks.time.max())
        trajectory, held = replace(trajectory, tracks=trajectory.tracks.held_until(end_s)), count
    if trajectory.tracks and held:
        _review_presence(trajectory.tracks, parts.timing, interval_s, min(count, held))
    elif parts.timing.step_s and not math.isclose(interval_s, parts.timing.step_s, rel_tol=0.01):
        warn(
            f"the gains are {quantity(parts.timing.step_s, 's')} apart, but each of their times is "
            f"a period, and those are {quantity(interval_s, 's')} apart: periods.interval_s sets "
            "that, and is at least radio.uplink_s"
        )
    is_single = count == 1 and not (open_ended or periods.live or settings.queues)
    if is_single and not (held or periods.draws_tasks or trajectory.servers):
        return _plain_layout(parts, settings)
    if interval_s < uplink_s:
        raise InputError(
            f"periods.interval_s ({interval_s:g}) is less than radio.uplink_s ({uplink_s:g}), so "
            "periods would overlap"
        )
    if settings.queues and not open_ended:
        review_periods(trajectory, count, held, 1 if periods.interval_s else uplink_s / interval_s)
    elif held and count > held and not settings.queues:
        warn(f"the files hold {counted(held, 'period')}, so the last {count - held:,} have no UE")
    schedule = schedule_of(periods, mobility, count, interval_s, ues_from_file=parts.ues_from_file)
    settings = settings.model_copy(update={"periods": schedule})
    timeline = Timeline(settings, parts.ues, parts.bits, parts.stations, trajectory, parts.readings)
    if trajectory.gains is None:
        with blaming("topology"):
            Channel(parts.ues, parts.stations, settings)  # refuses sites without positions
    if mobility.kind == "waypoint":  # settled here, since each MVNO sees only some of the sites
        timeline = replace(timeline, trajectory=replace(trajectory, area=timeline.area))
    if not is_single:
        return timeline
    only = timeline.first_layout()
    # Only a run of periods counts unlinked UEs, and keeps the rows that are not in its period.
    keys = departures(settings, only.ues.specs | only.stations.specs)
    own = bool(keys), bool(priced_keys(only.stations.specs)), PRICE in keys
    is_alike = own == (settings.departs, settings.prices_the_network, settings.prices_time)
    return timeline if only.unlinked or trajectory.heard or not is_alike else only


def _review_presence(tracks: Tracks, timing: Timing, interval_s: float, count: int) -> None:
    presence = Presence.of(tracks, interval_s, count)
    if not presence.occupied:
        raise InputError(
            f"no UE is present in the {counted(count, 'period')} from {timing.shown(0)} on. The "
            f"trace's times run from {timing.shown(tracks.time.min())} to "
            f"{timing.shown(tracks.time.max())}: check mobility.start, periods.count and "
            "periods.interval_s"
        )
    if count - presence.occupied > max(count / 2, _FEW_EMPTY_PERIODS):
        start, end = map(timing.shown, presence.busiest_s)
        warn(
            f"the run is mostly empty: only {presence.occupied:,} of its {count:,} periods have a "
            f"UE. For the busiest stretch alone, set mobility.start = {start} and "
            f"mobility.end = {end}"
        )


def _plain_layout(parts: Parts, settings: Shared) -> Layout:
    if gains := parts.trajectory.gains:
        links, heard = usable_and_heard(gains.links, settings)
    else:
        with blaming("topology"):
            links, heard = links_and_heard(parts.ues, parts.stations, settings)
    return Layout(parts.ues, parts.bits, parts.stations, links, parts.readings, heard=heard)
