"""Who takes part, who is slow and who is absent."""

from collections.abc import Iterable
from typing import NamedTuple

from greenmec.agents.runtime import status_file
from greenmec.analysis.watch.series import Point
from greenmec.launcher.folder.status import Status
from greenmec.offloading.basics.names import COORDINATOR, agent_order, is_agent_name
from greenmec.offloading.results.result import Result

_OVERDUE_S = 3 * status_file.EVERY_S
_GONE = ("silent", "stopped", "unreachable")
_AT_WORK = ("running", "computing")


class Chip(NamedTuple):
    name: str
    kind: str  # "present", "slow", "absent" or "idle"
    text: str


def chips(
    known: Iterable[str], statuses: dict[str, Status], latest: Point | None, result: Result | None
) -> list[Chip]:
    """`latest` is the last period, which tells more than the statuses, and sooner."""
    listed = [name for status in statuses.values() for name in status.get("agents", [])]
    absent, slow = (latest.get("absent", []), latest.get("slow", [])) if latest else ([], [])
    names = sorted(
        filter(is_agent_name, {*known, *statuses, *listed, *absent, *slow}), key=agent_order
    )
    if result:
        return [
            Chip(name, *(("absent", "lost") if name == result.lost_agent else ("idle", "ended")))
            for name in names
        ]
    coordinator = statuses.get(COORDINATOR)
    if coordinator and coordinator["state"].startswith(_GONE):
        absent, slow = [], []  # its last word is stale
    heard = coordinator["heard_s_ago"] if coordinator else {}
    return [
        Chip(name, *_judged(statuses.get(name), heard.get(name), name in absent, name in slow))
        for name in names
    ]


def _judged(
    status: Status | None, heard_s_ago: float | None, is_absent: bool, is_slow: bool
) -> tuple[str, str]:
    if is_absent:
        return "absent", "too slow" if is_slow else "absent"
    if status and status["state"].startswith(_GONE):
        return "absent", status["state"]
    if is_slow:
        return "slow", "slow"
    if status is None:  # as in the folder of one party
        is_heard = heard_s_ago is not None and heard_s_ago < _OVERDUE_S
        return ("present", "running") if is_heard else ("idle", "no news")
    if status["state"] not in _AT_WORK:
        return "idle", status["state"]
    return ("slow", "slow") if status["reported_s_ago"] > _OVERDUE_S else ("present", "running")
