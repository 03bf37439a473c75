"""Whether SUMO's positions are in metres or in degrees."""

import numpy as np

from greenmec.inputs.mobility.sumo_kinds import sample
from greenmec.inputs.tables.column import Column
from greenmec.inputs.tables.columns import Table
from greenmec.offloading.basics.errors import warn


def settle_axes(table: Table, places: dict[str, int], *, geo: bool) -> None:
    """Only XML tells of --fcd-output.geo, which does nothing in a network with no projection."""
    pairs = [("x", "y"), ("longitude", "latitude")]
    if any(table.named.get(role) for pair in pairs for role in pair):
        table.in_metres = True
        return
    x, y = places["x"], places["y"]
    in_degrees = _in_degrees(table, places, geo=geo)
    if in_degrees is None:
        in_degrees = geo
        as_metres, as_degrees = table.remedy(x=x, y=y), table.remedy(longitude=x, latitude=y)
        warn(
            f"{table.name}: too little moves to tell metres from degrees, and "
            f"{'degrees' if geo else 'metres'} are assumed. Set {as_metres} or {as_degrees}"
        )
    elif geo and not in_degrees:
        table.notes.append("in metres despite --fcd-output.geo, as of a network with no projection")
    table.fitting |= {role: [] for pair in pairs for role in pair}
    table.fitting |= dict(zip(pairs[in_degrees], ([x], [y]), strict=True))
    table.in_metres = not in_degrees


def _in_degrees(table: Table, places: dict[str, int], *, geo: bool) -> bool | None:
    rows = sample(table)
    time, ids, x, y = (table.columns[places[name]].take(rows) for name in ("time", "id", "x", "y"))
    points = np.column_stack([x.floats(), y.floats()])
    is_fine = (np.abs(points - points.round(2)) > 1e-9).any()  # metres have two decimals by default
    if (np.abs(points) > (180, 90)).any() or not (geo or is_fine):
        return False
    times, step = time.distinct()
    ue = ids.distinct()[1]
    order = np.argsort(ue, kind="stable")
    seconds = np.abs(np.diff(np.array([_seconds(text) for text in times])[step[order]]))
    moves = np.hypot(*np.diff(points[order], axis=0).T)
    moved = (np.diff(ue[order]) == 0) & (moves > 0) & (seconds > 0)
    if not moved.any():
        return None
    # 0.01 degrees a second are 1 km/s, and 0.1 m/s is slower than anybody walks.
    pace = moves[moved].sum() / seconds[moved].sum()
    return False if pace > 0.1 or moves[moved].max() > 1 else True if pace < 0.01 else None


def _seconds(time: str) -> float:
    """Also from the days, hours, minutes and seconds of --human-readable-time."""
    parts = Column(time.split(":")[::-1][:4]).floats()
    return float(parts @ (1, 60, 3600, 86400)[: len(parts)])
