"""The coordinator of a live run: it calls the roll, opens each period, and closes it."""

import math
from functools import partial
from typing import Any

from greenmec.agents.periods.live import LiveCoordinatorSeries
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.live.attendance import GRACE, Answer, Attendance
from greenmec.agents.runtime.live.ledger import Ledger, networked
from greenmec.agents.runtime.live.participant import LiveParticipant
from greenmec.agents.runtime.live.timetable import Slot, Timetable
from greenmec.agents.runtime.live.warm_starts import WarmStarts
from greenmec.agents.runtime.older_checkpoints import upgraded_ledger
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.basics.names import COORDINATOR, INP, MVNO, role_of
from greenmec.offloading.basics.wording import listed, quantity
from greenmec.offloading.results.result import Result
from greenmec.protocol.messages.common import End, Hello, Message
from greenmec.protocol.messages.live import MvnoPresent, Opening, Present, RollCall

_BRIEF_S = 1.0  # a round of branch-and-price may take this long, and cannot be interrupted
_REJOIN_S = 1.0  # after a restart, how long the parties have to find the coordinator
_FEED_POLL_S = 0.001
_AWAY = "the coordinator was not running"


class LiveCoordinator(LiveParticipant):
    def __init__(self, bundle: Bundle, world: Surroundings) -> None:
        super().__init__(bundle, world)
        series = self.runner.series
        assert isinstance(series, LiveCoordinatorSeries)
        self._series, self._schedule = series, series.schedule
        self._ledger, self._timetable = Ledger(), Timetable()
        self._attendance = Attendance(bundle.peers, members=bundle.peers)
        self._warm_starts = WarmStarts(self._schedule.warm_start)
        self._to_unix_s = world.unix_time() - world.clock()
        self._rejoins_until = -math.inf
        self._may_open = True  # as saved: whether the next period may be opened with no more saves
        self._was_absent: list[str] = []
        # Of the period that is next, or open. Times are in Unix time.
        self._slot: Slot | None = None  # from the roll call on
        self._called_at = 0.0
        self._last_called: dict[str, float] = {}  # each party, which may be called again
        self._is_open = False
        self._agreed_at = math.inf  # on its first allocation

    def _now(self) -> float:
        return self._clock() + self._to_unix_s

    def _wake_at(self, unix_time: float) -> None:
        # A hair later, so that rounding cannot make the alarm ring just before its time.
        self._due_at = unix_time - self._to_unix_s + 1e-6

    @property
    def _period(self) -> int:
        return self._ledger.period

    def _next_slot(self) -> Slot | None:
        return self._timetable.slot(self._period, self._schedule, self.runner.fed)

    def start(self) -> None:
        super().start()
        if "ledger" in (saved := self.runner.saved) and not self.shutdown:
            self._ledger, self._timetable = (
                upgraded_ledger(saved["ledger"]),
                Timetable(**saved["timetable"]),
            )
            self.is_under_way, self._rejoins_until = True, self._now() + _REJOIN_S
            self._warm_starts.room = 1
            self._attendance.members = saved.get("members", self.bundle.peers)
            self._resume(may_have_opened=saved.get("may_open", True))
        self._due_at = self._clock()

    def _resume(self, *, may_have_opened: bool) -> None:
        """No period is opened twice, and restarts in a row give up only one between them."""
        if (slot := self._next_slot()) and self._timetable.began_at and not self._schedule.fed:
            ahead_s = slot.opens_at - (1 if may_have_opened else 2) * slot.budget_s - self._now()
            self._timetable.began_at -= max(ahead_s, 0.0)  # the host's clock has been set back
        if may_have_opened and (slot := self._next_slot()):
            self._turn_the_page()  # first, since it may save
            self._may_open = False
            self._miss(slot)
        self._may_open = False

    def _lost(self, now: float) -> tuple[str, str] | None:
        return None if self.is_under_way else super()._lost(now)

    def stop(self) -> bool:
        """A period that is open does not count."""
        if self.is_under_way and not self.shutdown:
            self.runner.cut()
            self._publish()
        return not self.shutdown

    def _act(self, now: float) -> None:
        if self._is_open:
            self._close()
        elif self._slot and self.is_under_way:
            self._open_if_due(self._slot)
        else:
            self._call_the_roll()

    def _call_the_roll(self) -> None:
        """For the next period that there is still time for."""
        while (slot := self._next_slot()) and self._has_missed(slot):
            self._miss(slot)
        if self._timetable.is_over(self._period, self._schedule, self.runner.fed):
            self._publish()
        elif slot is None:
            self._wake_at(self._now() + _FEED_POLL_S)
        elif self._now() < self._rejoins_until and not self._have_members_rejoined():
            self._wake_at(self._now() + 0.01)
        else:
            if self._slot is None:
                self._attendance.call_the_roll()
                self._turn_the_page()
            self._slot, self._called_at = slot, self._now()
            self._call(self.bundle.peers)
            self._wake_at(slot.opens_at if self.is_under_way else self._now() + self.tick_s)

    def _have_members_rejoined(self) -> bool:
        return set(self._attendance.members).isdisjoint(self.presence.absent)

    def _call(self, peers: list[str]) -> None:
        for peer in peers:
            if peer not in self.presence.absent:
                self._last_called[peer] = self._now()
                check_links = self._attendance.should_check_links(peer)
                self._tell(peer, RollCall(period=self._period, check_links=check_links))

    def _has_missed(self, slot: Slot) -> bool:
        """Whether too little of it is left to tell who is there."""
        return self.is_under_way and self._now() > slot.opens_at + slot.budget_s / 2

    def _keep_in_touch(self, now: float) -> None:
        super()._keep_in_touch(now)
        if self._slot and self.is_under_way and self._now() - self._called_at > self.beat_s:
            # In a long interval, a party may be restarted and ready before the opening.
            self._call([peer for peer in self.bundle.peers if peer not in self._attendance.answers])

    def _on_hello(self, peer: str, hello: Hello) -> None:
        super()._on_hello(peer, hello)
        answer = self._attendance.answers.get(peer)
        if answer and answer.present.instance != hello.instance and not self._is_open:
            del self._attendance.answers[peer]  # that process is gone

    def _on_signal(self, message: Message) -> None:
        peer, body = message.sender, message.body
        if not isinstance(body, Present):
            super()._on_signal(message)
        elif isinstance(body, MvnoPresent) != (role_of(peer) == MVNO):
            self._drop(peer, "impersonation", f"{body.kind} is not for its role", 0)
        elif self._slot and body.period == self._period and not self.shutdown:
            self._on_answer(peer, body, self._slot)

    def _on_answer(self, peer: str, present: Present, slot: Slot) -> None:
        answers = self._attendance.answers
        called_at = self._last_called.get(peer, self._called_at)
        lag_s = max(self._now() - called_at - present.prepare_s, 0.0)
        lag_s = answers[peer].lag_s if peer in answers else lag_s
        answers[peer] = Answer(present, lag_s if self.is_under_way else 0.0)
        if isinstance(present, MvnoPresent):
            self._ledger.tasks[peer] = present
        if not self.is_under_way and self._attendance.are_all_ready:
            self.is_under_way, self._timetable.began_at = True, self._now()
            self._save()
            self._slot = slot = self._next_slot() or slot
        if self.is_under_way and not self._is_open and self._now() >= slot.opens_at:
            self._open_if_due(slot)

    def _open_if_due(self, slot: Slot) -> None:
        waits_until = max(slot.opens_at, self._called_at) + GRACE * slot.budget_s
        if self._now() > min(waits_until + slot.budget_s / 4, slot.closes_at):
            self._miss(slot)  # it has overslept, so a missing answer is nobody's fault
            self._call_the_roll()
        elif self._attendance.is_complete or self._now() >= waits_until:
            self._open(slot)
        else:
            self._wake_at(waits_until)

    def _open(self, slot: Slot) -> None:
        if not self._may_open:
            self._may_open = True
            self._save()
        attendance, tasks = self._attendance, self._ledger.tasks
        attendance.choose(self._period, slot.budget_s)
        members, absent = attendance.members, self._absent
        idle = [m for m in members if m in tasks and set(tasks[m].reaches).isdisjoint(members)]
        if all(mvno in absent or mvno in idle for mvno in self._series.mvnos):
            self._do_without_a_method(slot)
            return
        instances = {peer: attendance.answers[peer].present.instance for peer in members}
        opening = partial(
            Opening,
            period=self._period,
            absent=absent + idle,
            is_brief=slot.budget_s < _BRIEF_S,
            is_partial=bool(networked(absent)),
            **self._warm_starts.terms({instances[p] for p in members if role_of(p) == INP}),
        )
        for peer in members:
            if peer not in idle:
                self._tell(peer, opening(instance=instances[peer], serving=self._serving_of(peer)))
        self.delivery.flush()
        self._is_open, self._agreed_at = True, math.inf
        self._wake_at(slot.closes_at)
        self.runner.begin(opening(instance=self._instance, serving=[]))
        self._advance(self._clock())

    @property
    def _absent(self) -> list[str]:
        return [peer for peer in self.bundle.peers if peer not in self._attendance.members]

    def _serving_of(self, peer: str) -> list[list[str]]:
        told, serving = self._ledger.tasks.get(peer), self._ledger.state.carried.serving
        if not (told and self.bundle.settings.compute):
            return []
        return [[ue, sbs] for (mvno, ue), sbs in serving.items() if mvno == told.mvno]

    def _do_without_a_method(self, slot: Slot) -> None:
        settings, about = self.bundle.settings, self._about(slot)
        self._warm_starts.forget()
        self._attendance.was_late = False
        if gone := networked(self._absent):
            reason = f"no UE had a link without {listed(gone)}"
            self._record(self._ledger.add_local(settings, about, reason))
        else:
            self._record(self._ledger.add_local(settings, about))
        self._call_the_roll()

    def _advance(self, now: float) -> None:
        if not (self._is_open and self._slot) or self.shutdown:
            return
        if self._now() < self._slot.closes_at:
            super()._advance(now)
        agent = self._series.ended or self.stages.agent
        if isinstance(agent, Coordinator) and agent.period_result:
            self._agreed_at = min(self._agreed_at, self._now())
        if self.stages.stage is None or self._now() >= self._slot.closes_at:
            self._close()

    def _close(self) -> None:
        slot, series, settings = self._slot, self._series, self.bundle.settings
        assert slot
        self.runner.cut()
        about, agent = self._about(slot), series.ended
        took = (self._agreed_at - slot.opens_at) / slot.budget_s
        self._warm_starts.learn(agent, series.warm_start, took)
        self._attendance.was_late = not (agent and agent.period_result)
        if self._attendance.was_late:
            reason = f"no allocation was agreed within {quantity(slot.budget_s, 's')}"
            self._record(self._ledger.add_local(settings, about, reason))
        elif about["solve_s"] > slot.budget_s:
            reason = "the coordinator was held up, and could not publish the allocation in time"
            self._record(self._ledger.add_local(settings, about, reason))
        else:
            self._record(self._ledger.add_agreed(series, about))
        self._call_the_roll()

    def _miss(self, slot: Slot) -> None:
        self._turn_the_page()
        about = self._about(slot) | {"absent": [COORDINATOR], "slow": [], "solve_s": 0.0}
        self._record(self._ledger.add_local(self.bundle.settings, about, _AWAY))

    def _about(self, slot: Slot) -> dict[str, Any]:
        return {
            "absent": self._absent,
            "slow": self._attendance.slow,
            "budget_s": slot.budget_s,
            "opened_s": round(slot.opens_at - (self._timetable.began_at or 0.0), 6),
            "solve_s": max(self._now() - slot.opens_at, 0.0),
        }

    def _turn_the_page(self) -> None:
        if self.runner.period != self._period and self.runner.turn_to(self._period):
            self._save()

    def _record(self, result: Result) -> None:
        assert self.runner.files.periods
        self.runner.files.periods.add(result)
        self._timetable.pass_a_period(self._schedule, self.runner.fed)
        self._slot, self._is_open = None, False
        self._save()
        if result.absent != self._was_absent:
            self._was_absent = result.absent
            who = f"without {listed(result.absent, 20)}" if result.absent else "with every party"
            self._log.info("from period %d: %s", result.period, who)

    def _save(self) -> None:
        self.runner.save_progress(
            ledger=self._ledger,
            timetable=self._timetable.snapshot(),
            may_open=self._may_open,
            members=self._attendance.members,
        )

    def _publish(self) -> None:
        self._is_open, settings, totals = False, self.bundle.settings, self._ledger.state.totals
        result = totals.result(settings.algorithm.method, settings.seed, is_live=True)
        self.runner.result = result
        self.recorder.save_counts()
        self.runner.files.save_result(result)
        self.end(End(status=result.status, reason=result.reason[:4000]))
