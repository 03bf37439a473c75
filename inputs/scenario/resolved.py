"""A copy of a scenario that stands on its own, with the rows that it used from any files."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from greenmec.inputs.scenario.channels import as_dealt
from greenmec.inputs.scenario.own_code import naming
from greenmec.inputs.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.inputs.sites.vocabulary import DEALT, HEARD
from greenmec.inputs.tables.notation import Notation
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.files import write_atomically, write_csv
from greenmec.offloading.model.formats import implied_by
from greenmec.offloading.model.layout import Layout, Links, Sites
from greenmec.offloading.model.parameters import PARAMETERS
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.periods.trajectory import SAME_TIME_S, Changes, changed, picked

INPUTS = "inputs"
UES, STATIONS, GAINS, TRACE = (
    f"{INPUTS}/{name}.csv" for name in ("ues", "stations", "gains", "trace")
)
_HOW_FILES_WERE_READ = (
    *("encoding", "ue_columns", "station_columns", "gain_columns", "gain_unit", "parts"),
    *("gain_axes", "bounding_box", "end", "route_step_s", "row_step_s", "sent_power_w"),
    *("sample_ues", "sample_stations", *Notation.model_fields),
)
Columns = dict[str, list[Any]]


def save_resolved(scenario: Scenario, world: Layout | Timeline, folder: Path) -> None:
    """scenario.toml with every default spelled out, and in inputs/ the rows and code used."""
    values = scenario.model_dump(exclude_none=True)
    topology = values["topology"]
    for key in _HOW_FILES_WERE_READ:
        topology.pop(key, None)
        values["mobility"].pop(key, None)
    tables: dict[str, Columns] = {}
    channels, world = _channel_column(scenario, world), _as_read(scenario, world)
    if isinstance(world, Timeline):
        schedule = world.schedule
        values["periods"] |= {"count": schedule.count, "interval_s": schedule.interval_s}
        if schedule.is_endless:
            del values["periods"]["count"]
        if schedule.mobility == "waypoint":  # generated UEs may be about to get a file
            values["mobility"]["waypoint_start"] = schedule.waypoint_start
        tables = {} if scenario.generated and not schedule.fed else _tables_by_period(world, values)
    else:
        del values["periods"], values["mobility"]
        if not scenario.generated or scenario.periods.draws_tasks:
            tables[UES] = site_columns(world.ues, "mvno", world.bits)
        if not scenario.drawn_gains:
            tables[GAINS] = link_columns(_given_gains(world), world.ues, world.stations)
    if tables:
        tables[STATIONS] = _station_table(world, channels)
        topology["same_position"] = "keep"  # the rows are settled, whatever was doubtful in them
    implied = implied_by(scenario.format, is_live=True)
    for table in implied.keys() & values.keys():  # so that a new format line is a whole upgrade
        older = implied[table].items()
        values[table] = dict(item for item in values[table].items() if item not in older)
    for key, name in (("ues", UES), ("stations", STATIONS), ("gains", GAINS)):
        if name in tables:
            topology[key] = name
            if "period" in tables[name] and scenario.format == 1:  # which finds it only if named
                topology[f"{key[:-1]}_columns"] = {"period": "period"}
    for name, columns in tables.items():
        write_csv(folder / name, columns, zip(*columns.values(), strict=True))
    if code := scenario.with_method_read().code:
        code.save(folder / INPUTS)
        values["algorithm"]["method"] = naming(f"{INPUTS}/{code.main}", code.attribute)
    write_atomically(folder / SCENARIO_FILE, tomli_w.dumps(values).encode())


def ues_as_read(scenario: Scenario, timeline: Timeline) -> Sites:
    """Without the values of the table [compute], so that `--set` can still change those."""
    parts = scenario.parts_as_read()
    return replace(timeline.ues, specs=parts.ues.specs) if parts else timeline.ues


def _as_read(scenario: Scenario, world: Layout | Timeline) -> Layout | Timeline:
    if (parts := scenario.parts_as_read()) is None:
        return world
    if isinstance(world, Timeline):
        return replace(world, ues=ues_as_read(scenario, world), stations=parts.stations)
    # The one period may have only some of the UEs, and of their rows.
    trajectory = parts.trajectory
    every_ue = changed(parts.ues, trajectory.devices, SAME_TIME_S if scenario.mobility.trace else 1)
    row_of = {name: row for row, name in enumerate(every_ue.ids)}
    specs = picked(every_ue.specs, np.array([row_of[name] for name in world.ues.ids], np.int64))
    stations = changed(parts.stations, trajectory.servers, 1)
    return replace(world, ues=replace(world.ues, specs=specs), stations=stations)


def _channel_column(scenario: Scenario, world: Layout | Timeline) -> Columns:
    if not (scenario.interference and (names := world.stations.channels)):
        return {}
    if scenario.channels_given or any("channel" in one.columns for one in world.readings):
        return {"channel": names}
    return {DEALT: as_dealt(names, scenario.interference.channels)}


def _given_gains(layout: Layout) -> Links:
    """The links come first, so that `links_per_ue` keeps the same ones at a tie."""
    if layout.heard is None:
        return layout.links
    is_only_heard = on_every_pair(layout.links, layout.heard).gain == 0
    return layout.heard.take(np.argsort(is_only_heard, kind="stable"))


def on_every_pair(links: Links, heard: Links) -> Links:
    """With a gain of 0 for each pair that is only heard."""
    gain = np.zeros(len(heard))
    gain[heard.pairs.searchsorted(links.pairs)] = links.gain
    return replace(heard, gain=gain)


def _station_table(world: Layout | Timeline, channels: Columns) -> Columns:
    if not (isinstance(world, Timeline) and (servers := world.trajectory.servers)):
        return site_columns(world.stations, "inp", None) | channels
    stations = _sites_at(world.stations, servers.site, None, servers)
    columns = {"period": servers.when.astype(int).tolist()} | site_columns(stations, "inp", None)
    return columns | {key: [names[row] for row in servers.site] for key, names in channels.items()}


def _tables_by_period(timeline: Timeline, values: dict[str, Any]) -> dict[str, Columns]:
    """Rows go UE by UE, since a UE's place among the others is that of its first row."""
    trajectory, ues = timeline.trajectory, timeline.ues
    if timeline.schedule.fed:  # the program's steps add the rows
        values["periods"] |= {"task_chance": 1.0}
        for key in ("task_bits", "count"):
            values["periods"].pop(key, None)
        if queues := values.get("queues"):
            queues["arrivals"] = "periods"
            queues.pop("rate_bits_per_s", None)
        values["mobility"] = {}
        none = np.zeros(0, np.int64)
        links = link_columns(Links(none, none, np.zeros(0)), ues, timeline.stations)
        nobody = changed(ues, trajectory.devices, 0).take(none)  # for the headings
        return {
            UES: {"period": []} | site_columns(nobody, "mvno", np.zeros(0)),
            GAINS: {"period": []} | links | ({HEARD: []} if timeline.settings.interference else {}),
        }
    if tracks := trajectory.tracks:
        steps, joined = np.diff(tracks.time), tracks.joined[:-1] > 0
        longest = steps[joined].max(initial=1e-9)
        values["mobility"] |= {"trace": TRACE, "start": 0.0, "max_gap_s": float(longest)}
        sites = _sites_at(ues, tracks.ue, tracks.points, trajectory.devices)
        columns = {"time_s": tracks.time.tolist()} | site_columns(sites, "mvno", tracks.bits)
        # The longest step in which a UE is present settles every longer gap, and this the others.
        if (~joined & (np.diff(tracks.ue) == 0) & (steps <= longest + 2 * SAME_TIME_S)).any():
            columns["track_segment"] = np.append(0, np.cumsum(~joined)).tolist()
        return {TRACE: columns}
    tables = {UES: site_columns(ues, "mvno", timeline.bits)}
    if trajectory.ues:
        if values["mobility"].pop("trace", None):  # a log of tasks, whose periods are now settled
            for key in ("model", "start", "max_gap_s"):
                values["mobility"].pop(key, None)
        rows = trajectory.ues.take(np.argsort(trajectory.ues.ue, kind="stable"))
        columns = site_columns(
            _sites_at(ues, rows.ue, rows.points, trajectory.devices), "mvno", rows.bits
        )
        tables[UES] = {"period": rows.period.tolist()} | columns
    if gains := trajectory.gains:
        tables[GAINS] = {} if gains.are_fixed else {"period": gains.period.tolist()}
        tables[GAINS] |= link_columns(gains.links, ues, timeline.stations)
    if trajectory.heard:
        tables[GAINS][HEARD] = trajectory.heard.gain.tolist()
    return tables


def _sites_at(every: Sites, rows: Ints, points: Floats | None, changes: Changes | None) -> Sites:
    """One for each row of a file."""
    sites = every.take(rows)
    sites = sites if points is None else replace(sites, positions=points)
    return replace(sites, specs=changes.specs) if changes else sites


def link_columns(links: Links, ues: Sites, stations: Sites) -> Columns:
    return {
        "ue": [ues.ids[ue] for ue in links.ue.tolist()],
        "sbs": [stations.ids[sbs] for sbs in links.sbs.tolist()],
        "gain": links.gain.tolist(),
    }


def site_columns(sites: Sites, owner: str, bits: Floats | None) -> Columns:
    columns: Columns = {"id": sites.ids, owner: sites.owners}
    if bits is not None:
        # With an exponent, a size such as 12.345 cannot be taken for thousands.
        columns["bits"] = [int(n) if n.is_integer() else f"{n:.17e}" for n in bits.tolist()]
    if (points := sites.positions) is not None:
        axes = ("latitude", "longitude") if sites.geographic else ("x_m", "y_m")
        if sites.geographic and (np.abs(points[:, 1]) > 180).any():  # a track across that meridian
            points = np.column_stack([points[:, 0], (points[:, 1] + 180) % 360 - 180])
        columns |= dict(zip(axes, points.T.tolist(), strict=True))
    for key, column in sites.specs.items():
        columns[key] = [_spec_cell(key, value) for value in column.tolist()]
    return columns


def _spec_cell(key: str, value: float) -> float | str:
    if math.isnan(value):
        return ""
    return value if PARAMETERS[key].quantity else "true" if value else "false"
