"""Who takes part in a live period. It has no clock, file or socket.

A party is left out if it has not answered the roll call, if a link between it and another party
is cut, or if it is so much slower than the rest that periods are late with it.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from greenmec.offloading.basics.names import DATACENTER, INP, MVNO, agent_order, role_of
from greenmec.protocol.messages.live import Present

GRACE = 0.3  # of the budget: how long an opening waits for an answer
_TRIPS = 3  # round trips in the shortest period
_STRIKES = 2  # late periods in a row, since one may be the machine's doing
_FIRST_REST, _LONGEST_REST = 16, 1024  # periods
_FIRST_TO_GO = (DATACENTER, INP, MVNO)  # a UE that loses an InP may still have another


class Answer(NamedTuple):
    present: Present
    lag_s: float  # since the roll call, without the party's own work on it


@dataclass
class Attendance:
    parties: list[str]
    members: list[str]  # of the last period
    answers: dict[str, Answer] = field(default_factory=dict)  # to this roll call
    slow: list[str] = field(default_factory=list)  # in this period
    was_late: bool = False
    _answered_before: set[str] = field(default_factory=set)
    _strikes: Counter[str] = field(default_factory=Counter)
    _rests_until: dict[str, int] = field(default_factory=dict)
    _next_rest: dict[str, int] = field(default_factory=dict)

    def call_the_roll(self) -> None:
        self._answered_before, self.answers, self.slow = set(self.answers), {}, []

    def should_check_links(self, party: str) -> bool:
        return self.was_late or party not in self.members

    @property
    def is_complete(self) -> bool:
        """Whether all have answered whom it is worth waiting for."""
        expected = (*self.members, *self._answered_before - self._rests_until.keys())
        return bool(expected) and all(party in self.answers for party in expected)

    @property
    def are_all_ready(self) -> bool:
        answers = self.answers.values()
        return len(answers) == len(self.parties) and not any(a.present.unreached for a in answers)

    def choose(self, period: int, budget_s: float) -> None:
        """Sets `members` and `slow`."""
        laggard = self._laggard(budget_s)
        self._rest_if_to_blame(laggard, period)
        usual_s = max((a.lag_s for p, a in self.answers.items() if p in self.members), default=0.0)
        prompt = [
            party
            for party, answer in self.answers.items()
            if party not in self._rests_until
            and answer.lag_s <= max(GRACE * budget_s, 2 * usual_s or answer.lag_s)
        ]
        self.slow = [p for p in self.parties if p == laggard or p in self.answers.keys() - prompt]
        self.members = sorted(self._all_linked(prompt), key=agent_order)

    def _laggard(self, budget_s: float) -> str | None:
        """The member of the last period that alone took much of the budget, if one did."""
        loads = sorted(
            (_TRIPS * answer.lag_s + answer.present.busy_s, party)
            for party, answer in self.answers.items()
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
