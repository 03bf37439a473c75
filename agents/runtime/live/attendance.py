"""Who takes part in a live period. It has no clock, file or socket.

A party is left out if it has not answered the roll call, if a link between it and another party
is cut, or if it is so much slower than the rest that periods are late with it.

One that is merely *behind* is not absent: it has been silent for less than twice what its answers
and its work have lately taken.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from greenmec.offloading.basics.names import DATACENTER, INP, MVNO, agent_order, role_of
from greenmec.protocol.messages.live import Present

GRACE = 0.3  # of the budget: how long an opening waits for an answer
_TRIPS = 3  # round trips in the shortest period
_STRIKES = 2  # late periods in a row, since one may be the machine's doing
_FIRST_REST, _LONGEST_REST = 16, 1024  # periods; each rest is twice as long as the last
_NEEDED = {MVNO, INP}
_LONGEST_TRIP_S = 0.3  # that is allowed for before one has been measured
_FADING = 0.9  # of the longest work, from one answer to the next
_FIRST_TO_GO = (DATACENTER, INP, MVNO)  # a UE that loses an InP may still have another


class Answer(NamedTuple):
    present: Present
    lag_s: float  # since the roll call, without the party's own work on it

    @property
    def took_s(self) -> float:
        return self.lag_s + self.present.prepare_s


@dataclass
class Attendance:
    parties: list[str]
    members: list[str]  # of the last period, until those of this one are chosen
    period: int = 0
    answers: dict[str, Answer] = field(default_factory=dict)  # to its roll call
    slow: list[str] = field(default_factory=list)  # in this period
    is_chosen: bool = False
    was_late: bool = False  # whether the clock cut the last negotiation before it had agreed
    _latest: dict[str, Answer] = field(default_factory=dict)  # to any roll call
    _work_s: dict[str, float] = field(default_factory=dict)
    _silent_since: dict[str, float] = field(default_factory=dict)  # of those that owe an answer
    _answered_before: set[str] = field(default_factory=set)
    _tardy: set[str] = field(default_factory=set)  # had not answered when the members were chosen
    _strikes: Counter[str] = field(default_factory=Counter)
    _blocked: Counter[str] = field(default_factory=Counter)  # periods in a row, by being behind
    _rests_until: dict[str, int] = field(default_factory=dict)
    _next_rest: dict[str, int] = field(default_factory=dict)

    def turn_to(self, period: int) -> None:
        self._answered_before = set(self.answers)
        self.answers = {p: a for p, a in self._latest.items() if a.present.period == period}
        self.period, self.slow, self.is_chosen = period, [], False

    def call(self, party: str, now: float) -> None:
        self._silent_since.setdefault(party, now)

    def hear(
        self, party: str, present: Present, lag_s: float | None, now: float, *, is_joining: bool
    ) -> None:
        """`lag_s` is None if it would tell nothing of the party."""
        last, work_s = self._latest.get(party), present.prepare_s + present.busy_s
        if is_joining:  # it may have waited for others, which must not count against it
            lag_s, waited_s = 0.0, now - self._silent_since.get(party, now)
            work_s = max(work_s, min(waited_s, _LONGEST_TRIP_S))
        if last and (lag_s is None or last.present.period == present.period):
            lag_s = last.lag_s
        answer = Answer(present, lag_s or 0.0)
        if not last or present.period >= last.present.period:
            self._latest[party] = answer
        self._work_s[party] = max(work_s, _FADING * self._work_s.get(party, 0.0))
        self._silent_since.pop(party, None)
        if present.period == self.period:
            self.answers[party] = answer
        else:
            self._silent_since[party] = now

    def forget(self, party: str, instance: str) -> None:
        """Any answer of another process than this one."""
        for answers in (self._latest, {} if self.is_chosen else self.answers):
            if party in answers and answers[party].present.instance != instance:
                del answers[party]

    def patience_s(self, party: str) -> float:
        """Where two others work for long, the machine may be busy and keep this one waiting."""
        if not (last := self._latest.get(party)):
            return 0.0
        return 2 * (last.lag_s + max([self._work_s[party], *sorted(self._work_s.values())[-2:-1]]))

    @property
    def longest_patience_s(self) -> float:
        return max(map(self.patience_s, self.members), default=0.0)

    def behind(self, now: float) -> list[str]:
        return [
            party
            for party in self.parties
            if party not in self.answers
            and now - self._silent_since.get(party, -math.inf) < self.patience_s(party)
        ]

    def slowest_needed(self) -> Answer | None:
        """Among the members, and the quickest MVNO and InP."""
        needed = [answer for party, answer in self._latest.items() if party in self.members]
        for role in _NEEDED:
            own = [answer for party, answer in self._latest.items() if role_of(party) == role]
            needed += sorted(own, key=lambda answer: answer.took_s)[:1]
        return max(needed, key=lambda answer: answer.took_s, default=None)

    @property
    def absent(self) -> list[str]:
        return [party for party in self.parties if party not in self.members]

    @property
    def is_complete(self) -> bool:
        """Whether all have answered whom it is worth waiting for."""
        lacking = _NEEDED - set(map(role_of, self.members))
        expected = self._answered_before | {p for p in self.parties if role_of(p) in lacking}
        return self.answers.keys() >= {*self.members, *expected - self._rests_until.keys()}

    @property
    def has_a_network(self) -> bool:
        return set(map(role_of, self.answers)) >= _NEEDED

    @property
    def are_all_ready(self) -> bool:
        answers = self.answers.values()
        return len(answers) == len(self.parties) and not any(a.present.unreached for a in answers)

    def choose(self, budget_s: float, now: float, *, can_wait: bool) -> None:
        """Sets `members` and `slow`. A member that is behind stays, and any MVNO or InP may."""
        laggard = self._laggard(budget_s)
        self._rest_if_to_blame(laggard, self.period)
        usual_s = max((a.lag_s for p, a in self.answers.items() if p in self.members), default=0.0)
        roles, behind = set(map(role_of, self.members)), self.behind(now)
        prompt = [
            party
            for party, answer in self.answers.items()
            if party not in self._rests_until
            and (
                answer.lag_s <= max(GRACE * budget_s, 2 * usual_s or answer.lag_s)
                or role_of(party) in _NEEDED - roles
            )
        ]
        awaited = [
            party
            for party in self.members
            if party not in self.answers | self._rests_until
            and (party in behind or (can_wait and party != DATACENTER))
        ]
        self.slow = [p for p in self.parties if p == laggard or p in self.answers.keys() - prompt]
        self.members = sorted([*self._all_linked(prompt), *awaited], key=agent_order)
        self.is_chosen, self._tardy = True, set(self.parties) - self.answers.keys()

    def conclude(self, now: float, *, is_negotiating: bool) -> list[str]:
        """As the period closes. Returns those who are there, but were too late to be members."""
        behind, silent = self.behind(now), set(self.members) - self.answers.keys()
        self._blocked = Counter({p: self._blocked[p] + (not is_negotiating) for p in silent})
        gone = {
            party for party in silent if party not in behind or self._blocked[party] >= _STRIKES
        }
        self.members = [party for party in self.members if party not in gone]
        tardy = {*behind, *self._tardy & self.answers.keys() - set(self.members)}
        self.slow = [party for party in self.parties if party in tardy or party in self.slow]
        return [party for party in tardy if party not in self._rests_until]

    def _laggard(self, budget_s: float) -> str | None:
        """The member of the last period that alone took much of the budget, if one did."""
        loads = sorted(
            (_TRIPS * answer.lag_s + answer.present.busy_s, party)
            for party, answer in self._latest.items()
            if party in self.members
        )
        stands_out = len(loads) > 1 and loads[-1][0] > max(budget_s / 2, 2 * loads[-2][0])
        return loads[-1][1] if stands_out else None

    def _rest_if_to_blame(self, laggard: str | None, period: int) -> None:
        """Each rest is twice the last, so that trying it again costs ever fewer periods."""
        self._rests_until = {p: until for p, until in self._rests_until.items() if until > period}
        if not self.was_late:
            self._next_rest = {p: n for p, n in self._next_rest.items() if p not in self.members}
        if not (laggard and self.was_late):
            self._strikes.clear()
            return
        self._strikes = Counter({laggard: self._strikes[laggard] + 1})
        # Without the only MVNO or InP no period could do better.
        others = [p for p in self.members if p != laggard and role_of(p) == role_of(laggard)]
        if self._strikes[laggard] >= _STRIKES and (others or laggard == DATACENTER):
            rest = self._next_rest.get(laggard, _FIRST_REST)
            self._rests_until[laggard] = period + rest
            self._next_rest[laggard] = min(2 * rest, _LONGEST_REST)

    def _all_linked(self, parties: list[str]) -> list[str]:
        """A ping says nothing of a party that was away when it was sent, unless it is new."""
        cuts = {
            frozenset((party, other))
            for party in parties
            for other in self.answers[party].present.unreached
            if other in parties and (other in self._answered_before or party not in self.members)
        }
        while cuts:
            count = Counter(party for cut in cuts for party in cut)
            gone = min(
                count,
                key=lambda p: (p in self.members, -count[p], _FIRST_TO_GO.index(role_of(p)), p),
            )
            parties = [party for party in parties if party != gone]
            cuts = {cut for cut in cuts if gone not in cut}
        return parties
