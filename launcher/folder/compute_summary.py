"""The rows that [compute] adds to a summary: the misses, and the load of air and servers."""

import math
from collections.abc import Iterable
from contextlib import suppress

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import counted, listed
from greenmec.offloading.results.assignments import TimedAssignment
from greenmec.offloading.results.result import ALLOCATION, Assignment, Result

_NAMED = 5
_ALIKE = 0.05
_VERDICTS = {
    "air": "air is the scarcer",
    "server": "servers are the scarcer",
    "both": "the two are about equally scarce",
}


def misses_in(allocation: Iterable[Assignment]) -> list[TimedAssignment]:
    return [row for row in allocation if isinstance(row, TimedAssignment) and row.missed]


def scarcer(air: float, server: float) -> str:
    """In one full cell, the larger load has the higher price."""
    if not air:
        return "idle"
    if math.isclose(air, server, rel_tol=_ALIKE):
        return "both"
    return "air" if air > server else "server"


def missed(result: Result) -> str:
    count, alone = result.missed or 0, result.no_offloading_missed or 0
    text = counted(count, "deadline") if count else "no deadline"
    text += f", against {alone:,} with no offloading" if alone else ""
    if not count:
        return text
    period, ues = _first_misses(result)
    if ues:
        where = "" if period is result else f"in period {period.period:,}, "
        text += f": {where}{'UE' if len(ues) == 1 else 'UEs'} {listed(ues, _NAMED)}"
    if count > min(len(ues), _NAMED) and not result.is_unsolved:
        if result.status == "infeasible":  # such a period has misses, but no rows
            return f"{text} (the report lists them)"
        text += f" ({ALLOCATION if result.folder else 'the allocation'} has the rest)"
    return text


def _first_misses(result: Result) -> tuple[Result, list[str]]:
    with suppress(InputError):  # the totals are worth showing also if the tables are gone
        for period in result.by_period or [result]:
            if rows := misses_in(period.allocation):
                return period, [row.ue for row in rows]
    return result, []


def load(result: Result) -> str:
    air, server = result.air_load or 0.0, result.server_load or 0.0
    if not air:
        return "none, since nothing is offloaded"
    loads = f"air {air:.1%} and servers {server:.1%}, on average over the cells"
    loads += " and periods" if result.periods else ""
    if not server:
        return f"{loads}; the servers in use are infinitely fast"
    # The loads of a full cell come to 1 or more.
    room = ", though not every cell is full" if air + server < 1 - _ALIKE else ""
    return f"{loads}; {_VERDICTS[scarcer(air, server)]}{room}"
