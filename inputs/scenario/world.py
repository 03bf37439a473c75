"""Whether a scenario has one period or several, and its network in each."""

import math
from dataclasses import replace

from greenmec.inputs.mobility.timing import Timing
from greenmec.inputs.scenario.assemble import Parts
from greenmec.inputs.scenario.over_time import Mobility, Periods, schedule_of
from greenmec.offloading.basics.errors import InputError, blaming, warn
from greenmec.offloading.basics.limits import ENDLESS, MAX_PERIODS
from greenmec.offloading.basics.wording import counted, quantity
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.parameters import departures
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.presence import Presence
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.periods.trajectory import Tracks
from greenmec.offloading.propagation.channel import Channel, links_from_positions, strongest_links

_FEW_EMPTY_PERIODS = 20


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
    is_single = count == 1 and not (open_ended or periods.live)
    if is_single:
        if mobility.kind == "waypoint" and not periods.count:
            warn("with one period nobody moves: set periods.count")
        if not (held or periods.draws_tasks or trajectory.servers):
            return _plain_layout(parts, settings)
    if interval_s < uplink_s:
        raise InputError(
            f"periods.interval_s ({interval_s:g}) is less than radio.uplink_s ({uplink_s:g}), so "
            "periods would overlap"
        )
    if held and count > held:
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
    departs = bool(departures(settings, only.ues.specs | only.stations.specs))
    return timeline if only.unlinked or departs != settings.departs else only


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
        links = strongest_links(gains.links, settings.links_per_ue)
    else:
        with blaming("topology"):
            links = links_from_positions(parts.ues, parts.stations, settings)
    return Layout(parts.ues, parts.bits, parts.stations, links, parts.readings)
