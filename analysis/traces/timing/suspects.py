"""Which party or link is out of line with the others, and costs enough of the run to matter."""

import math
import statistics
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from greenmec.agents.methods.branch_and_price.messages import SUBSETS
from greenmec.agents.methods.method import BUILT_IN
from greenmec.analysis.traces.timing.critical_path import CriticalPath, Steps
from greenmec.analysis.traces.timing.journeys import Journeys, Link
from greenmec.offloading.basics.names import INP, MVNO, role_of
from greenmec.protocol.traces.trace import PAUSE

LINK, LINKS, SEVERAL_LINKS = "link", "links", "several_links"
COMPUTING, PAUSED, DOWN = "computing", "paused", "down"

# How many times the usual is out of line, and how many seconds it must cost. A host's load hardly
# touches the quickest of many round trips, so less is asked of that than of any other measure.
_FACTOR, _LEAST_S = 3.0, 0.1
_BY_QUICKEST, _LEAST_FIRM_S = 1.5, 0.02
_LEAST_GAP_S = 0.003  # between a slow round trip and a usual one
_LONE_PARTY_FACTOR = 3.0  # by which the only MVNO or InP may have more to do than any other agent


class Suspect(NamedTuple):
    lost_s: float  # of the critical path, beyond the others' pace; or that went without it
    cause: str
    agents: tuple[int, ...]
    measured_s: float  # a round trip, or the party's seconds in all
    usual_s: float  # the same of the others

    @property
    def excess_s(self) -> float:
        return self.measured_s - self.usual_s


def prime_suspect(journeys: Journeys, path: CriticalPath) -> Suspect | None:
    quickest, mean = {}, {}
    for link in journeys.links:
        if link[0] < link[1] and (pair := journeys.pair(link)):
            quickest[link], mean[link] = pair.round_trip_s, journeys.mean_round_trip_s(link)

    def mattering(suspects: Iterable[Suspect]) -> list[Suspect]:
        return [suspect for suspect in suspects if path.is_much(suspect.lost_s)]

    links = mattering(_slow_links(quickest, _BY_QUICKEST, journeys, path))
    links = links or mattering(_slow_links(mean, _FACTOR, journeys, path))
    return max(links + mattering(_slow_parties(journeys, path)), default=None)


def _slow_links(
    round_trips: dict[Link, float], factor: float, journeys: Journeys, path: CriticalPath
) -> Iterator[Suspect]:
    """One link, or all of one party's. If others that are in use are as slow, it is neither."""
    on_path = {link: path.network_s[link] + path.network_s[link[::-1]] for link in round_trips}
    traffic = {link: journeys.network_s(link).size for link in round_trips}
    groups: dict[tuple[int, ...], list[Link]] = {link: [link] for link in round_trips}
    for agent in journeys.tracks:
        if len(own := [link for link in round_trips if agent in link]) > 1:
            groups[agent,] = own
    found = []
    for agents, group in groups.items():
        at_stake_s = sum(on_path[link] for link in group) + max(map(path.missed_s, agents))
        if not path.is_much(at_stake_s) or len(group) == len(round_trips):
            continue
        others = [link for link in round_trips if link not in group]
        usual_s = statistics.median_low(round_trips[link] for link in others)
        slow_s = max(factor * usual_s, usual_s + _LEAST_GAP_S)
        # A link with few messages may have been spared what the party's others suffer.
        busiest = max(traffic[link] for link in group)
        in_use = [link for link in round_trips if traffic[link] >= busiest / 4]
        slow = [link for link in group if round_trips[link] >= slow_s]
        if len(slow) < min(len(group), 2) or set(group).intersection(in_use) - set(slow):
            continue
        if factor != _BY_QUICKEST and _may_be_chance(slow, others, slow_s / 2, journeys):
            continue
        measured_s = statistics.median(round_trips[link] for link in slow)
        lost_s = sum(on_path[link] * (1 - usual_s / round_trips[link]) for link in slow)
        cause = LINK if len(agents) == 2 else LINKS
        as_slow_s = max(slow_s, (measured_s + usual_s) / 2)
        if rivals := [link for link in in_use if link in others and round_trips[link] >= as_slow_s]:
            cause, agents = SEVERAL_LINKS, tuple(end for link in slow + rivals for end in link)
        is_firm = factor == _BY_QUICKEST and not all(map(journeys.is_rough, slow))
        missed_s = max(map(path.missed_s, agents)) if is_firm else 0.0
        if lost_s >= (_LEAST_FIRM_S if is_firm else _LEAST_S) or path.is_much(missed_s):
            found.append(Suspect(lost_s + missed_s, cause, agents, measured_s, usual_s))
    # Each of a party's slow links has the others as rivals.
    yield from [suspect for suspect in found if suspect.cause != SEVERAL_LINKS] or found


def _may_be_chance(slow: list[Link], others: list[Link], late_s: float, journeys: Journeys) -> bool:
    """Where every link loses a message now and then, some link has the most bad luck."""
    here, elsewhere = (
        np.concatenate([journeys.network_s(way) for link in links for way in (link, link[::-1])])
        for links in (slow, others)
    )
    expected = len(here) * np.count_nonzero(elsewhere > late_s) / max(len(elsewhere), 1)
    return bool(np.count_nonzero(here > late_s) < _FACTOR * (expected + 1))


def _slow_parties(journeys: Journeys, path: CriticalPath) -> Iterator[Suspect]:
    starts, ends = path.spans
    paused, down = {}, {}
    for agent, track in journeys.tracks.items():
        paused[agent] = float(track.stretches(PAUSE).within(starts, ends).sum())
        down[agent] = float(journeys.downtime[agent].within(starts, ends).sum())
    for agent in path.steps if len(path.steps) > 1 else ():
        computed_s, usual_s = _computing(agent, journeys, path)
        # Where agents share a host, the others also queue for the core that it keeps.
        in_the_way_s = min(computed_s, path.computing_s[agent] + sum(path.queued_s.values()))
        measures = {
            COMPUTING: (in_the_way_s, computed_s, usual_s),
            PAUSED: (path.paused_s[agent], paused[agent], _of_the_others(paused, agent)),
            DOWN: (path.down_s[agent], down[agent], _of_the_others(down, agent)),
        }
        faults = [
            Suspect(on_path_s * (1 - usual_s / own_s), cause, (agent,), own_s, usual_s)
            for cause, (on_path_s, own_s, usual_s) in measures.items()
            if own_s > _FACTOR * usual_s
        ]
        lost_s, missed_s = sum(fault.lost_s for fault in faults), path.missed_s(agent)
        if path.is_much(missed_s) and sum(fault.excess_s for fault in faults) >= _LEAST_S:
            lost_s += missed_s
        elif lost_s < _LEAST_S:
            continue
        # A pause in the midst of work counts as computing, so computing is the last resort.
        worst = max(faults, key=lambda f: f.excess_s / (_FACTOR if f.cause == COMPUTING else 1))
        yield worst._replace(lost_s=lost_s)


def _of_the_others(seconds: dict[int, float], agent: int) -> float:
    return statistics.median(value for other, value in seconds.items() if other != agent)


def _computing(agent: int, journeys: Journeys, path: CriticalPath) -> tuple[float, float]:
    """Its seconds, and how many would be usual for as many messages and bytes."""
    own, header = path.steps[agent], journeys.traces.header
    others = [steps for other, steps in path.steps.items() if other != agent and steps.rows.size]
    role = role_of(own.track.agent)

    def computed_s(steps: Steps, without: Iterable[str] = ()) -> float:
        counts = ~steps.track.of_kind(*without)[steps.rows]
        ends = steps.table["time"] - steps.waited_s
        return float(path.stretches.within(ends - steps.computed_s, ends)[counts].sum())

    if alike := [steps for steps in others if role_of(steps.track.agent) == role]:
        usual = [computed_s(steps) * _more_work(own, steps) for steps in alike]
        return computed_s(own), statistics.median(usual)
    # Alone in its role, it can only be set against the busiest of another. That says nothing in a
    # user's method or in branch-and-price, where a role may well have nearly all the work.
    if header["method"] not in BUILT_IN or not others:
        return computed_s(own), math.inf
    search = [kind for kind, about in header["kinds"].items() if about["step"] == SUBSETS]
    busiest = max(others, key=lambda steps: computed_s(steps, search))
    usual_s = computed_s(busiest, search) * max(_more_work(own, busiest), 1.0)
    return computed_s(own, search), usual_s * (_LONE_PARTY_FACTOR if role in (MVNO, INP) else 1)


def _more_work(own: Steps, other: Steps) -> float:
    """How many times as much it had to handle."""
    sizes = [max(int(steps.table["dense_bytes"].sum()), 1) for steps in (own, other)]
    return max(len(own.rows) / len(other.rows), sizes[0] / sizes[1])
