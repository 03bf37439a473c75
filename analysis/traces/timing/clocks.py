"""How far the agents' clocks are apart, from when messages left and arrived.

No message arrives before it has left. So the quickest from A to B bounds how far B's clock is
ahead, and so does any chain of such messages. The estimate is the middle between the bounds.
"""

import math
import statistics
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from greenmec.analysis.traces.timing.tracks import Mask, Table
from greenmec.offloading.basics.arrays import Floats

_WINDOW_S = 10.0  # in which clocks drift apart by about half a millisecond at most
_IN_STEP_S = 0.001
_LEAST_SLACK_S, _MOST_SLACK_S = 1e-5, 0.005


class Pair(NamedTuple):
    round_trip_s: float  # the quickest message there, plus the quickest back
    offset_s: float  # how far the second clock is ahead of the first
    error_s: float  # the most by which that can be wrong
    there_s: float  # the first part of the round trip, if the offset is right


class _Fix(NamedTuple):
    time: float  # by this life's clock
    offset_s: float
    error_s: float


class Clocks:
    """Each life has a clock. The one with the lowest number is taken to be right."""

    def __init__(self, messages: Table) -> None:
        self.pairs: dict[tuple[int, int], Pair] = {}  # by lives, the lower first
        self.have_jumped = False
        self._rough = _rough_offsets(messages)
        self._fixes: dict[int, list[_Fix]] = defaultdict(list)
        if not messages.size:
            return
        times = messages["left"] - np.array([self._rough[n] for n in messages["from_life"]])
        order = np.argsort(times)
        last = max(np.ptp(times) // _WINDOW_S - 1, 0)  # which takes in what is left over
        windows = np.minimum((times[order] - times.min()) // _WINDOW_S, last)
        for chosen in np.split(order, np.flatnonzero(np.diff(windows)) + 1):
            self._add_window(messages[chosen], float(times[chosen].mean()))
        for life, fixes in self._fixes.items():
            # In a window with few messages, all may have been held up.
            usual_s = statistics.median_low(fix.error_s for fix in fixes)
            self._fixes[life] = [fix for fix in fixes if fix.error_s <= 2 * usual_s + 0.001]

    def _add_window(self, messages: Table, time: float) -> None:
        ends = np.stack([messages["from_life"], messages["to_life"]])
        lives, places = np.unique(ends, return_inverse=True)
        quickest = np.full((len(lives), len(lives)), np.inf)
        delays = messages["arrived"] - messages["left"]
        np.minimum.at(quickest, tuple(places.reshape(ends.shape)), delays)
        if (ahead := _most_ahead(quickest)) is None:
            self.have_jumped = True
            return
        with np.errstate(invalid="ignore"):
            middle, error = (ahead - ahead.T) / 2, (ahead + ahead.T) / 2
        earlier = self._fixes.get(lives[0])
        base_s = earlier[-1].offset_s if earlier else self._rough[lives[0]]
        known = np.flatnonzero(np.isfinite(error[0]))
        for place, offset_s in zip(known, _likeliest(ahead[np.ix_(known, known)]), strict=True):
            life, error_s = int(lives[place]), error[0, place] + abs(offset_s - middle[0, place])
            self._fixes[life].append(_Fix(time + self._rough[life], base_s + offset_s, error_s))
        round_trips = np.maximum(quickest + quickest.T, 0.0)
        for a, b in np.argwhere(np.triu(np.isfinite(round_trips))):
            found = round_trips[a, b], middle[a, b], error[a, b], quickest[a, b] - middle[a, b]
            pair, key = Pair(*map(float, found)), (int(lives[a]), int(lives[b]))
            self.pairs[key] = min(pair, self.pairs.get(key, pair))

    def _offsets(self, life: int, times: Floats) -> Floats:
        if not (fixes := self._fixes.get(life)):
            return np.full(len(times), self._rough.get(life, 0.0))
        known_times, offsets, _ = zip(*fixes, strict=True)
        return np.asarray(np.interp(times, known_times, offsets))

    def carry_over(self, lives: range) -> None:
        """An agent whose new clock no message has been timed by is taken to have its old one."""
        for life in lives[1:]:
            if life not in self._rough:
                self._rough[life] = self._rough.get(life - 1, 0.0)
                self._fixes[life] = self._fixes[life - 1][-1:]

    def corrected(self, lives: Table, times: Floats) -> Floats:
        result = times.copy()
        for life in np.unique(lives):
            result[lives == life] -= self._offsets(life, times[lives == life])
        return result

    def allows(self, messages: Table) -> Mask:
        """Whether each may have arrived after it left, as far as the clocks are known."""
        senders, receivers = messages["from_life"], messages["to_life"]
        took = self.corrected(receivers, messages["arrived"])
        took -= self.corrected(senders, messages["left"])
        for lives in (senders, receivers):
            for life in np.unique(lives):
                errors = (fix.error_s for fix in self._fixes.get(life, ()))
                took[lives == life] += max(errors, default=math.inf)
        return took > 0


def _likeliest(ahead: Floats) -> Floats:
    """Offsets from the first clock, each in the middle of its bounds unless one bound is 0.

    That would be a rare chance, so those two clocks are in step and the delay is all one way.
    """
    offsets: Floats = (ahead[0] - ahead[:, 0]) / 2
    for clock in np.flatnonzero(np.minimum(ahead[0], ahead[:, 0]) < _IN_STEP_S):
        trial = np.where(np.arange(len(offsets)) == clock, 0.0, offsets)
        if (trial - trial[:, None] <= ahead + _LEAST_SLACK_S).all():
            offsets = trial
    return offsets


def _rough_offsets(messages: Table) -> dict[int, float]:
    """As if messages took no time. It is enough to tell which ones are of the same window."""
    links, links_of = np.unique(messages[["from_life", "to_life"]], return_inverse=True)
    quickest = np.full(len(links), np.inf)
    np.minimum.at(quickest, links_of, messages["arrived"] - messages["left"])
    ahead: dict[int, dict[int, float]] = defaultdict(dict)
    for (sender, receiver), delay in zip(links.tolist(), quickest.tolist(), strict=True):
        ahead[sender][receiver], ahead[receiver][sender] = delay, -delay
    offsets: dict[int, float] = {}
    for root in sorted(ahead):
        offsets.setdefault(root, 0.0)
        for life in (reached := [root]):
            for other in ahead[life].keys() - offsets.keys():
                offsets[other] = offsets[life] + ahead[life][other]
                reached.append(other)
    return offsets


def _most_ahead(quickest: Floats) -> Floats | None:
    """How far each column's clock can be ahead of each row's. None if no offsets fit.

    These are shortest paths, by Floyd and Warshall. Drift can make a round trip seem to take less
    than no time, so every message is given some slack until none does.
    """
    slack_s = _LEAST_SLACK_S
    while slack_s < _MOST_SLACK_S:
        ahead = quickest + slack_s
        np.fill_diagonal(ahead, 0.0)
        for via in range(len(ahead)):
            ahead = np.minimum(ahead, ahead[:, [via]] + ahead[[via]])
        if ahead.diagonal().min() >= 0:
            return ahead
        slack_s *= 2
    return None
