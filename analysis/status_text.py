"""`greenmec status`, for a terminal."""

from typing import Any

from greenmec.analysis.tabulate import tabulate
from greenmec.launcher.folder.status import Status
from greenmec.offloading.basics.wording import counted, duration, listed


def status_text(run: Status) -> str:
    place = [f"{unit} {run[unit]:,}" for unit in ("period", "iteration") if run[unit]]
    state = f"The run is {run['state']}".replace("is ended", "has ended")
    closed = run.get("last_closed")
    headline = f"{state}. {_last_closed(closed)}" if closed else ", ".join([state, *place])
    columns = ["agent", "state", "period", "iteration", "waits for", "last report"]
    rows: list[list[Any]] = [
        [
            name,
            one["state"],
            one["period"],
            one["iteration"],
            _awaited(one),
            _ago(one["reported_s_ago"]),
        ]
        for name, one in run["agents"].items()
    ]
    if not any(row[2] for row in rows):
        columns, *rows = ([*line[:2], *line[3:]] for line in (columns, *rows))
    return f"{headline}.\n\n{tabulate(columns, rows)}" if rows else f"{headline}."


def _last_closed(period: Status) -> str:
    who = "with nobody absent" if period["slow"] else "with every party"
    who = f"without {listed(period['absent'])}" if period["absent"] else who
    slow = f"; too slow: {listed(period['slow'])}" if period["slow"] else ""
    held = f" on shares {counted(age, 'period')} old" if (age := period.get("age")) else ""
    return f"Period {period['period']:,} closed as {period['status']}{held}, {who}{slow}"


def _awaited(status: Status) -> str:
    heard = status["heard_s_ago"]
    return listed(
        [
            f"{peer} (heard {_ago(heard[peer])})" if peer in heard else peer
            for peer in status["waits_for"]
        ]
    )


def _ago(seconds: float | None) -> str | None:
    if seconds is None:
        return None
    return f"{seconds:.1f} s ago" if seconds < 100 else f"{duration(seconds)} ago"
