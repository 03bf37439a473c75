"""What made a run slow, as the keys of `trace stats --json`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from greenmec.analysis.traces.timing import suspects
from greenmec.analysis.traces.timing.critical_path import CriticalPath
from greenmec.analysis.traces.timing.journeys import Journeys, Link
from greenmec.analysis.traces.timing.suspects import Suspect
from greenmec.offloading.basics.wording import counted, duration, listed, percent

NETWORK = "network"
_SLOW_ROUND_TRIP_S, _LONG_PATH_S = 0.002, 0.1  # with less, a busy host may look like a network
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
"""A party or link is named only if it is out of line with the others, and costs much of the
critical path.

  `link`: The link that is named is slow, in one direction or both. Jitter, loss and low bandwidth
    count too.
  `links`: All links in use of the agent that is named are slow.
  `several_links`: Links of different parties are slow, and the rest are not. Nobody is named.
  `computing`: The agent computes for much longer than the others of its role, for as many messages
    and bytes. One that is alone in its role is compared with the busiest of the others, and is
    never accused of this in branch-and-price or in your own method.
  `paused`: The agent's process was stopped or had no CPU for much longer than the others'.
  `down`: The agent was killed, and the others waited until it was restarted.
  `network`: The network takes most of the time, and no link stands out, as under
    `network.delay_s`. Nobody is named.

If `cause` is null, either nothing stands out or no cause can be named, and `explanation` says
which.
"""
_PEERS_SHOWN = 3
_ON_LATENCY = (
    "A round trip's two halves cannot be told from the clocks' offset, except through quicker "
    "links. 'There' is from the first agent to the second, and the offset is that of the second."
)
_ON_FEW_MESSAGES = " '≤' marks a link with too few messages to be sure that none was held up."


def diagnose(journeys: Journeys) -> tuple[dict[str, Any], dict[str, dict[str, float]]]:
    """These keys say what made the run slow.

    `bottleneck`: An agent such as `"mvno-2"`, a link such as `"mvno-2 <-> inp-1"`, or null. A
      link's ends come in the order coordinator, data center, MVNO, InP.
    `cause`: What was wrong with it, or null.
    `explanation`: The verdict as a sentence.
    `caveats`: Sentences on what the traces lack, such as the run's end or a party's periods.
    `critical_path`: Where the run's time went. It is null if the traces cannot tell.
    `latency`: An entry for each pair of agents that exchanged messages.
    """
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
        found |= _accusation(suspect, names, path)
    elif absence := _long_absence(path.steps, path):
        found["explanation"] = f"No cause can be named: {absence}, and the traces do not show why."
    else:
        found |= _acquittal(found["critical_path"], found["latency"])
    return found, waited_for  # for how long each agent waited for each peer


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
    if path.is_much(path.unknown_s):
        return "the traces lack the sending of messages that took much of the time"
    return None


def _caveats(journeys: Journeys, path: CriticalPath) -> list[str]:
    traces, caveats = journeys.traces, []
    unfinished = [track.agent for track in journeys.tracks.values() if not track.has_ended]
    if unfinished and not traces.is_earlier:
        whose = "all agents" if len(unfinished) == len(traces.agents) else listed(unfinished)
        caveats.append(f"The run's end is not traced for {whose}: what came later is unknown.")
    absent = (agent for agent, missed in path.missed.items() if missed)
    return caveats + [f"{_absence(agent, path)}." for agent in absent]


def _absence(agent: int, path: CriticalPath) -> str:
    periods = f"{path.missed[agent]:,} of {counted(len(path.periods), 'period')}"
    return f"{path.steps[agent].track.agent} has no messages in {periods}"


def _long_absence(agents: Iterable[int], path: CriticalPath) -> str | None:
    most = max(agents, key=path.missed_s)
    return _absence(most, path) if path.is_much(path.missed_s(most)) else None


def _shares(path: CriticalPath, names: list[str]) -> dict[str, Any]:
    """The critical path is the chain of work and messages that the run's end had to wait for. It
    starts when all agents are ready. In a live run, each period has one from its opening to its
    last message, and they are added up.

      `seconds`: Its length.
      `shares`: The parts of that length, which come to 1.
      `by_agent`: Each agent's `computing_s` and `waiting_s` on the path.
      `by_link`: The `network_s` on the path for each `sender` and `receiver`.

    Its `shares` are these.

      `computing`: An agent worked. A pause in the midst of work counts as work.
      `network`: A message was between two hosts, or was lost and sent again.
      `waiting`: A message lay at an agent that was paused, down or without a core, or an MVNO
        waited for the program that feeds it. In memory, agents wait for their turns.
      `unknown`: An agent waited for a message whose sending is in no trace.
    """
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
    """An entry's figures are null if, in one direction, every message may have waited for its
    receiver or for the connection.

      `ends`: The two agents.
      `round_trip_s`: The quickest message there plus the quickest back. It does not depend on the
        clocks' offset.
      `is_rough`: Whether that rests on so few messages that it may be some milliseconds too long.
        The printed table marks it with ≤.
      `mean_round_trip_s`: The same for the method's messages on average, without the time that they
        lay at a busy or paused agent.
      `offset_s`: How far the second agent's clock is ahead of the first's. Offsets are estimated
        anew as the run goes and after each restart, so clocks may drift.
      `offset_error_s`: The most by which that can be wrong.
      `one_way_s`: The least and the most of the round trip that can be the way from the first agent
        to the second.
    """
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


def _accusation(suspect: Suspect, names: list[str], path: CriticalPath) -> dict[str, Any]:
    agents = [names[agent] for agent in suspect.agents]
    who = listed([link_name(agents[at : at + 2]) for at in range(0, len(agents), 2)], 4)
    fault = _AT_FAULT[suspect.cause].format(
        who=who, measured=duration(suspect.measured_s), usual=duration(suspect.usual_s)
    )
    cost = f"which cost {duration(suspect.lost_s)} of the critical path's {duration(path.seconds)}"
    if absence := _long_absence(suspect.agents, path):
        cost = f"and {absence}"
    return {
        "bottleneck": None if suspect.cause == suspects.SEVERAL_LINKS else who,
        "cause": suspect.cause,
        "explanation": f"{fault}, {cost}.",
    }


def _acquittal(path: dict[str, Any], latency: list[dict[str, Any]]) -> dict[str, Any]:
    shares, by_agent = path["shares"], path["by_agent"]
    part = max(("computing", "network", "waiting"), key=shares.__getitem__)
    took = f"{percent(shares[part], 0)} of the critical path's {duration(path['seconds'])}"
    round_trips = {frozenset(row["ends"]): row["mean_round_trip_s"] or 0.0 for row in latency}
    weighted = sum(
        row["network_s"] * round_trips[frozenset((row["sender"], row["receiver"]))]
        for row in path["by_link"]
    )
    usual_s = weighted and weighted / (shares["network"] * path["seconds"])
    if part == "network" and usual_s >= _SLOW_ROUND_TRIP_S and path["seconds"] >= _LONG_PATH_S:
        return {
            "cause": NETWORK,
            "explanation": f"No party or link is to blame: the network as a whole took {took}, "
            f"with round trips of about {duration(usual_s)} along it.",
        }
    busiest = max(by_agent, key=lambda agent: by_agent[agent]["computing_s"])
    what = {
        "computing": f"computing took {took}, and {busiest} had the largest part in it",
        "network": f"passing messages took {took}",
        "waiting": f"waiting, as for a free core, took {took}",
    }
    return {"explanation": f"No party or link stands out: {what[part]}."}


class TimeTable(NamedTuple):
    columns: list[str]
    rows: list[list[str]]
    note: str = ""


def path_summary(stats: dict[str, Any]) -> str | None:
    if not (path := stats["critical_path"]):
        return None
    shares = {part: share for part, share in path["shares"].items() if share or part != "unknown"}
    parts = ", ".join(f"{percent(share, 0)} {part}" for part, share in shares.items())
    return f"Critical path: {path['seconds']:,.3f} s, of which {parts}."


def waits(stats: dict[str, Any]) -> TimeTable:
    path, rows = stats["critical_path"], []
    for agent, row in stats["agents"].items():
        longest = sorted(row["waited_for"].items(), key=lambda wait: -wait[1])[:_PEERS_SHOWN]
        on_path = path and path["by_agent"].get(agent)
        if longest or on_path:
            peers = ", ".join(f"{peer} {seconds:,.3f} s" for peer, seconds in longest)
            share = _part(sum(on_path.values()) / path["seconds"]) if on_path else "-"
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
        share = _part(on_path.get(frozenset(link["ends"]), 0.0)) if path else "-"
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


def _part(share: float) -> str:
    return percent(share, 0, terse=True)


def _ms(seconds: float) -> str:
    return f"{seconds * 1000:z,.1f}"
