"""A diagnosis in words and rows, for the terminal and the report alike."""

from typing import Any, NamedTuple

from greenmec.analysis.traces.timing.diagnosis import link_name

_PEERS_SHOWN = 3
_ON_LATENCY = (
    "A round trip's two halves cannot be told from the clocks' offset, except through quicker "
    "links. 'There' is from the first agent to the second, and the offset is that of the second."
)
_ON_FEW_MESSAGES = " '≤' marks a link with too few messages to be sure that none was held up."


class TimeTable(NamedTuple):
    columns: list[str]
    rows: list[list[str]]
    note: str = ""


def path_summary(stats: dict[str, Any]) -> str | None:
    if not (path := stats["critical_path"]):
        return None
    shares = {part: share for part, share in path["shares"].items() if share or part != "unknown"}
    parts = ", ".join(f"{share:.0%} {part}" for part, share in shares.items())
    return f"Critical path: {path['seconds']:,.3f} s, of which {parts}."


def waits(stats: dict[str, Any]) -> TimeTable:
    path, rows = stats["critical_path"], []
    for agent, row in stats["agents"].items():
        longest = sorted(row["waited_for"].items(), key=lambda wait: -wait[1])[:_PEERS_SHOWN]
        on_path = path and path["by_agent"].get(agent)
        if longest or on_path:
            peers = ", ".join(f"{peer} {seconds:,.3f} s" for peer, seconds in longest)
            share = f"{sum(on_path.values()) / path['seconds']:.0%}" if on_path else "-"
            rows.append([agent, peers, share])
    return TimeTable(["agent", "waited longest for", "of the path"], rows)


def latencies(stats: dict[str, Any]) -> TimeTable:
    """The slowest link comes first."""
    path, rows = stats["critical_path"], []
    on_path: dict[frozenset[str], float] = {}
    for row in path["by_link"] if path else ():
        ends = frozenset((row["sender"], row["receiver"]))
        on_path[ends] = on_path.get(ends, 0.0) + row["network_s"] / path["seconds"]
    for link in sorted(stats["latency"], key=lambda link: -(link["round_trip_s"] or 0.0)):
        share = f"{on_path.get(frozenset(link['ends']), 0.0):.0%}" if path else "-"
        times = _times(link) if link["round_trip_s"] is not None else ["unknown", "-", "-", "-"]
        rows.append([link_name(link["ends"]), *times, share])
    columns = ["link", "round trip [ms]", "mean [ms]", "there [ms]", "offset [ms]", "of the path"]
    has_rough = any(link["is_rough"] for link in stats["latency"])
    return TimeTable(columns, rows, _ON_LATENCY + _ON_FEW_MESSAGES * has_rough)


def _times(link: dict[str, Any]) -> list[str]:
    return [
        "≤ " * link["is_rough"] + _ms(link["round_trip_s"]),
        _ms(link["mean_round_trip_s"]),
        " to ".join(map(_ms, link["one_way_s"])),
        f"{_ms(link['offset_s'])} ± {_ms(link['offset_error_s'])}",
    ]


def _ms(seconds: float) -> str:
    return f"{seconds * 1000:z,.1f}"
