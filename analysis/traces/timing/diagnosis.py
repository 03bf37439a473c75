"""What made a run slow, as the keys of `trace stats --json`. docs/traces.md describes them."""

import statistics
from typing import Any

import numpy as np

from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.timing import suspects
from greenmec.analysis.traces.timing.critical_path import CriticalPath
from greenmec.analysis.traces.timing.journeys import Journeys, Link
from greenmec.analysis.traces.timing.suspects import Suspect
from greenmec.offloading.basics.wording import counted, duration, listed
from greenmec.protocol.messages.live import PERIOD_SPAN

NETWORK = "network"
_MOST_UNKNOWN = 0.25  # of the critical path
_SLOW_NETWORK_S = 0.002  # a round trip
_AT_FAULT = {
    suspects.LINK: "The link {who} held up the run: a round trip took {measured}, against "
    "{usual} on other links",
    suspects.LINKS: "The links of {who} held up the run, and not its computing: a round trip "
    "took {measured}, against {usual} on other links",
    suspects.SEVERAL_LINKS: "No single party or link is to blame, but the links {who} held up "
    "the run: a round trip took {measured}, against {usual} on other links",
    suspects.COMPUTING: "{who} held up the run by computing slowly: it took {measured}, where "
    "the others' pace would allow {usual}",
    suspects.PAUSED: "{who} held up the run, and not its links: its process was paused or had no "
    "CPU for {measured}, against {usual} for the others",
    suspects.DOWN: "{who} held up the run: it was down for {measured} before it was restarted",
}


def diagnose(journeys: Journeys) -> tuple[dict[str, Any], dict[str, dict[str, float]]]:
    """The keys, and for how long each agent waited for each peer."""
    path, names = CriticalPath(journeys), journeys.traces.agents
    waited_for = {
        names[agent]: {names[peer]: seconds for peer, seconds in steps.waited_for().items()}
        for agent, steps in path.steps.items()
    }
    links = sorted({(min(link), max(link)) for link in journeys.links if journeys.has_arrivals})
    found: dict[str, Any] = {
        "bottleneck": None,
        "cause": None,
        "explanation": "",
        "caveats": _caveats(journeys, path),
        "critical_path": _shares(path, names) if path.seconds and journeys.has_arrivals else None,
        "latency": [_latency(journeys, link) for link in links],
    }
    if obstacle := _obstacle(journeys, path):
        found["explanation"] = f"No cause can be named, since {obstacle}."
    elif suspect := suspects.prime_suspect(journeys, path):
        found |= _accusation(suspect, names, path.seconds)
    else:
        found |= _acquittal(found["critical_path"], found["latency"])
    return found, waited_for


def _obstacle(journeys: Journeys, path: CriticalPath) -> str | None:
    traces = journeys.traces
    if not journeys.tracks:
        return 'the run had tracing "off"'
    if not journeys.has_arrivals:
        return "an earlier greenmec began these traces, and did not record when messages arrived"
    if lacking := [agent for agent in traces.agents if not traces.has_records(agent)]:
        return f"no messages are traced for {listed(lacking)}"
    if journeys.clocks.have_jumped:
        return "a clock jumped during the run, as it does when a host is suspended"
    if not path.seconds:
        return "the traces have no negotiation yet"
    if path.unknown_s > _MOST_UNKNOWN * path.seconds:
        return "the traces lack the sending of messages that took much of the time"
    return None


def _caveats(journeys: Journeys, path: CriticalPath) -> list[str]:
    traces, caveats = journeys.traces, []
    unfinished = [track.agent for track in journeys.tracks.values() if not track.has_ended]
    if unfinished and not traces.is_earlier:
        whose = "all agents" if len(unfinished) == len(traces.agents) else listed(unfinished)
        caveats.append(f"The run's end is not traced for {whose}: what came later is unknown.")
    if traces.is_live:
        caveats += _absences(traces, path)
    return caveats


def _absences(traces: Traces, path: CriticalPath) -> list[str]:
    periods = {
        traces.agents[agent]: np.unique(steps.table["key"] // PERIOD_SPAN).size
        for agent, steps in path.steps.items()
    }
    most = max(periods.values(), default=0)
    return [
        f"{agent} has no messages in {most - count:,} of {counted(most, 'period')}, and the "
        "critical path does not show why."
        for agent, count in periods.items()
        if count < most
    ]


def _shares(path: CriticalPath, names: list[str]) -> dict[str, Any]:
    by_agent = {
        names[agent]: {
            "computing_s": path.computing_s[agent],
            "waiting_s": path.paused_s[agent] + path.down_s[agent] + path.queued_s[agent],
        }
        for agent in path.steps
    }
    seconds = {
        "computing": sum(row["computing_s"] for row in by_agent.values()),
        "network": sum(path.network_s.values()),
        "waiting": sum(row["waiting_s"] for row in by_agent.values()),
        "unknown": path.unknown_s,
    }
    return {
        "seconds": path.seconds,
        "shares": {part: value / path.seconds for part, value in seconds.items()},
        "by_agent": by_agent,
        "by_link": [
            {"sender": names[sender], "receiver": names[receiver], "network_s": value}
            for (sender, receiver), value in sorted(path.network_s.items())
            if value
        ],
    }


def _latency(journeys: Journeys, link: Link) -> dict[str, Any]:
    ends = {"ends": [journeys.traces.agents[end] for end in link]}
    if (pair := journeys.pair(link)) is None:
        keys = "round_trip_s", "mean_round_trip_s", "offset_s", "offset_error_s", "one_way_s"
        return ends | dict.fromkeys(keys) | {"is_rough": False}
    one_way = pair.there_s - pair.error_s, pair.there_s + pair.error_s
    return ends | {
        "round_trip_s": pair.round_trip_s,
        "mean_round_trip_s": journeys.mean_round_trip_s(link),
        "offset_s": pair.offset_s,
        "offset_error_s": pair.error_s,
        "one_way_s": [min(max(bound, 0.0), pair.round_trip_s) for bound in one_way],
        "is_rough": journeys.is_rough(link),
    }


def link_name(ends: list[str]) -> str:
    return " <-> ".join(ends)


def _accusation(suspect: Suspect, names: list[str], path_s: float) -> dict[str, Any]:
    agents = [names[agent] for agent in suspect.agents]
    who = listed([link_name(agents[at : at + 2]) for at in range(0, len(agents), 2)], 4)
    fault = _AT_FAULT[suspect.cause].format(
        who=who, measured=duration(suspect.measured_s), usual=duration(suspect.usual_s)
    )
    cost = f"{duration(suspect.lost_s)} of the critical path's {duration(path_s)}"
    return {
        "bottleneck": None if suspect.cause == suspects.SEVERAL_LINKS else who,
        "cause": suspect.cause,
        "explanation": f"{fault}, which cost {cost}.",
    }


def _acquittal(path: dict[str, Any], latency: list[dict[str, Any]]) -> dict[str, Any]:
    shares, by_agent = path["shares"], path["by_agent"]
    part = max(("computing", "network", "waiting"), key=shares.__getitem__)
    took = f"{shares[part]:.0%} of the critical path's {duration(path['seconds'])}"
    round_trips = [row["mean_round_trip_s"] for row in latency if row["round_trip_s"] is not None]
    usual_s = statistics.median(round_trips or [0.0])
    if part == "network" and usual_s >= _SLOW_NETWORK_S:
        return {
            "cause": NETWORK,
            "explanation": f"No party or link is to blame: the network as a whole took {took}, "
            f"with round trips of about {duration(usual_s)}.",
        }
    busiest = max(by_agent, key=lambda agent: by_agent[agent]["computing_s"])
    what = {
        "computing": f"computing took {took}, and {busiest} had the largest part in it",
        "network": f"passing messages took {took}",
        "waiting": f"messages waited for their receivers to run for {took}",
    }
    return {"explanation": f"No party or link stands out: {what[part]}."}
