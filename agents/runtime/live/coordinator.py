"""The coordinator of a live run: it calls the roll, opens each period, and closes it."""

import math
from dataclasses import dataclass, field
from typing import Any

from greenmec.agents.periods import feed
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.live.attendance import GRACE, Attendance
from greenmec.agents.runtime.live.ledger import Ledger, networked
from greenmec.agents.runtime.live.negotiator import BRIEF_S, Negotiation, Negotiator
from greenmec.agents.runtime.live.participant import LiveParticipant
from greenmec.agents.runtime.live.standing import Standing, misfit
from greenmec.agents.runtime.live.timetable import Slot, Timetable
from greenmec.agents.runtime.older_checkpoints import upgraded_ledger
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.basics.names import COORDINATOR, INP, MVNO, role_of
from greenmec.offloading.basics.wording import listed, quantity
from greenmec.offloading.results.result import Result
from greenmec.protocol.messages import live
from greenmec.protocol.messages.common import End, Hello, Message

_REJOIN_S = 1.0  # after a restart, how long the parties have to find the coordinator
_FEED_POLL_S = 0.001
_OVERSLEPT_S = 0.01
_ASLEEP_S, _IDLE = 1.0, 0.1  # so long overdue, with this share of a CPU, it was not running
_FAR = 0.6  # of the budget: answers that take longer are called for before the last period closes
_REMEMBERED_CALLS = 64
_AWAY = "the coordinator was not running"


@dataclass
class Call:
    """A period, from its roll call to its close."""

    period: int
    slot: Slot
    goes_on: int | None  # the earlier period whose negotiation the call did not cut
    standing: Standing | None  # the one set of shares that it may be held on
    shares: dict[str, live.HeldShares]  # by MVNO
    fits: dict[str, live.HeldFit] = field(default_factory=dict)

    def take(self, mvno: str, fit: live.HeldFit) -> None:
        shares = self.shares.get(mvno)
        if shares and (fit.period, fit.agreed) == (shares.period, shares.agreed):
            self.fits[mvno] = fit


class LiveCoordinator(LiveParticipant):
    def __init__(self, bundle: Bundle, world: Surroundings) -> None:
        super().__init__(bundle, world)
        self._negotiator = Negotiator(self.runner)
        self._schedule = self.runner.series.schedule
        self._ledger = Ledger()
        self._timetable = Timetable(to_unix_s=world.unix_time() - world.clock(), boot=world.boot)
        self._attendance = Attendance(bundle.peers, members=bundle.peers)
        self._may_open = True  # as saved: whether the next period may be opened with no more saves
        self._was_absent: list[str] = []
        # Times are in Unix time.
        self._rejoins_until = -math.inf  # after a restart, until its first roll call
        self._given_up = 0  # the period that the process before may have opened
        self._wakes_at, self._cpu_s = math.inf, world.cpu_time()  # as it last went to sleep
        self._call: Call | None = None  # of the period that closes next
        self._early_call: Call | None = None  # of the one after
        self._called_at: dict[int, dict[str, float]] = {}  # by period and party

    def _now(self) -> float:
        return self._clock() + self._timetable.to_unix_s

    def _slot_of(self, period: int) -> Slot | None:
        return self._timetable.slot(period, self._schedule, self.runner.fed)

    def start(self) -> None:
        super().start()
        if "ledger" in (saved := self.runner.saved) and not self.shutdown:
            self._ledger = upgraded_ledger(saved["ledger"])
            self._timetable = self._timetable.resumed_from(saved["timetable"], self._schedule)
            self.is_under_way, self._rejoins_until = True, self._now() + _REJOIN_S
            self._negotiator.warm_starts.room = 1
            self._attendance.members = saved.get("members", self.bundle.peers)
            self._resume(may_have_opened=saved.get("may_open", True))
        self._due_at = self._clock()

    def _resume(self, *, may_have_opened: bool) -> None:
        """No period is opened twice, and restarts in a row give up only one between them."""
        period, timetable = self._ledger.period, self._timetable
        if not self._schedule.fed and timetable.began_at and (slot := self._slot_of(period)):
            ahead_s = slot.opens_at - (1 if may_have_opened else 2) * slot.budget_s - self._now()
            timetable.began_at -= max(ahead_s, 0.0)  # the host's clock has been set back
        self._may_open = may_have_opened
        if may_have_opened:
            self._given_up = self._negotiator.last_opened = period

    def _lost(self, now: float) -> tuple[str, str] | None:
        return None if self.is_under_way else super()._lost(now)

    def stop(self) -> bool:
        """A period that is open does not count."""
        if self.is_under_way and not self.shutdown:
            self._publish()
        return not self.shutdown

    def _act(self, now: float) -> None:
        if self._now() > self._wakes_at + _OVERSLEPT_S:  # so answers may be waiting to be read
            self._wakes_at, self._due_at = math.inf, now
        else:
            self._proceed(by_the_clock=True)

    def _proceed(self, *, by_the_clock: bool = False) -> None:
        """Do all that is due. Only `by_the_clock`, when no frame waits, is anyone found missing."""
        while not self.shutdown:
            call = self._call
            wakes_at = self._attend_to(call, by_the_clock) if call else self._call_the_roll()
            if wakes_at is not None:
                # A hair later, so that rounding cannot make the alarm ring just before its time.
                self._wakes_at, self._due_at = wakes_at, wakes_at - self._timetable.to_unix_s + 1e-6
                self._cpu_s = self._world.cpu_time()
                return

    # These two do the next thing and return None, or else say when to look again.

    def _call_the_roll(self) -> float | None:
        period, now, members = self._ledger.period, self._now(), self._attendance.members
        if self._negotiator.has_ended:
            self._end_negotiation()
        if self._timetable.is_over(period, self._schedule, self.runner.fed):
            self._publish()
        elif (slot := self._slot_of(period)) is None:
            return now + _FEED_POLL_S
        elif now < self._rejoins_until and not set(members).isdisjoint(self.presence.absent):
            return now + 0.01
        elif self.is_under_way and (
            count := self._timetable.missed(period, slot, self._schedule, now)
        ):
            self._miss(slot, count)
            return self._now()
        else:
            early, self._early_call, self._rejoins_until = self._early_call, None, -math.inf
            self._attendance.turn_to(period)
            self._call = early if early and early.period == period else self._new_call(period, slot)
            for party, answer in self._attendance.answers.items():
                self._ledger.note(party, answer.present)
        return None

    def _attend_to(self, call: Call, by_the_clock: bool) -> float | None:
        now, slot, attendance = self._now(), call.slot, self._attendance
        if not self.is_under_way:
            if by_the_clock:
                self._send(call, self.bundle.peers)
            return now + self.tick_s if by_the_clock else self._wakes_at
        negotiation, negotiator = self._negotiator.current, self._negotiator
        is_its_own = negotiation and negotiation.period == call.period
        if (is_its_own and negotiator.has_ended) or (by_the_clock and now >= slot.closes_at):
            self._close(call)
            return None
        if negotiator.has_ended:
            self._end_negotiation()
        calls_next_at = self._time_for_an_early_call(call)
        if now >= calls_next_at and (following := self._slot_of(call.period + 1)):
            self._early_call, calls_next_at = self._new_call(call.period + 1, following), math.inf
        wakes_at = min(slot.closes_at, calls_next_at)
        if now < slot.opens_at:
            return min(wakes_at, slot.opens_at)
        if not attendance.is_chosen:
            called_at = min(self._called_at[call.period].values(), default=slot.opens_at)
            waits_until = max(slot.opens_at, called_at) + GRACE * slot.budget_s
            waits_until = waits_until if attendance.has_a_network else math.inf
            if not (attendance.is_complete or (by_the_clock and now >= waits_until)):
                return min(wakes_at, waits_until)
            self._choose(call)
        if negotiator.current or now >= slot.closes_at:
            return wakes_at
        return self._open_if_possible(call, wakes_at)

    def _time_for_an_early_call(self, call: Call) -> float:
        """So that it reaches far parties as its period opens."""
        slowest, slot = self._attendance.slowest_needed(), call.slot
        if (
            not (self._schedule.hold and slowest and slowest.took_s > _FAR * slot.budget_s)
            or (self._early_call or self._schedule.fed or call.period == self._schedule.count)
            or any(told.carries for told in self._ledger.tasks.values())
        ):
            return math.inf
        return slot.ends_at - min(slowest.took_s - slowest.lag_s / 2, slot.budget_s)

    def _new_call(self, period: int, slot: Slot) -> Call:
        ledger, negotiator, before = self._ledger, self._negotiator, self._call
        goes_on = negotiator.current.period if negotiator.current else None
        if before and not before.goes_on and before.period > negotiator.last_opened:
            goes_on = before.period  # which has yet to open
        shares, floor_bits = {}, self.bundle.settings.task.min_throughput_bits
        if standing := ledger.standing:
            offered = standing.offered(period, ledger.honoured(standing, (), period), floor_bits)
            shares = {
                mvno: live.HeldShares(serving=self._serving_of(mvno), **offered[told.mvno])
                for mvno, told in ledger.tasks.items()
                if told.mvno in offered
            }
        self._called_at[period] = {}
        self._called_at = dict(list(self._called_at.items())[-_REMEMBERED_CALLS:])
        self._send(call := Call(period, slot, goes_on, standing, shares), self.bundle.peers)
        return call

    def _send(self, call: Call, peers: list[str]) -> None:
        attendance, skipped = self._attendance, self._ledger.skipped
        if not call.goes_on and self.runner.turn_to(call.period, skipped):
            self._save()
        is_stuck = call.goes_on and call.period - call.goes_on > self._negotiator.usual_span
        if is_stuck:
            self._ask_for_what_is_awaited()
        patience_s = max(map(attendance.patience_s, attendance.members), default=0.0)
        for peer in (peer for peer in peers if peer not in self.presence.absent):
            self._called_at[call.period][peer] = self._now()
            attendance.call(peer, self._now())
            if peer in call.shares and peer not in call.fits:
                self._tell(peer, call.shares[peer])
            roll_call = live.RollCall(
                period=call.period,
                check_links=bool(is_stuck) or attendance.was_late or peer not in attendance.members,
                goes_on=call.goes_on,
                patience_s=patience_s if self._schedule.hold else None,
                skipped=skipped if skipped and self._schedule.keep else None,
            )
            self._tell(peer, roll_call)
        self.delivery.flush()

    def _keep_in_touch(self, now: float) -> None:
        super()._keep_in_touch(now)
        if (call := self._call) and self.is_under_way and not self._early_call:
            # In a long interval, a party may be restarted and ready before the opening.
            recently = self._now() - self.beat_s
            silent = (peer for peer in self.bundle.peers if peer not in self._attendance.answers)
            called_at = self._called_at[call.period]
            if due := [peer for peer in silent if called_at.get(peer, -math.inf) < recently]:
                self._send(call, due)

    def _on_hello(self, peer: str, hello: Hello) -> None:
        super()._on_hello(peer, hello)
        self._attendance.forget(peer, hello.instance)

    def _on_signal(self, message: Message) -> None:
        peer, body = message.sender, message.body
        if not isinstance(body, live.Present | live.HeldFit):
            super()._on_signal(message)
        elif isinstance(body, live.MvnoPresent | live.HeldFit) != (role_of(peer) == MVNO) or (
            isinstance(body, live.InpPresent) and role_of(peer) != INP
        ):
            self._drop(peer, "impersonation", f"{body.kind} is not for its role", 0)
        elif not self.shutdown:
            if isinstance(body, live.Present):
                self._on_answer(peer, body)
            else:
                for call in filter(None, (self._call, self._early_call)):
                    call.take(peer, body)
            if self._call:
                self._proceed()

    def _on_answer(self, peer: str, present: live.Present) -> None:
        if present.period > max(self._called_at, default=0):
            return  # to the process before
        call, now, attendance = self._call, self._now(), self._attendance
        called_at, lag_s = self._called_at.get(present.period, {}).get(peer), None
        if called_at is not None and not (call and self.is_under_way and now > call.slot.ends_at):
            lag_s = max(now - called_at - present.prepare_s, 0.0)
        attendance.hear(peer, present, lag_s, now, is_joining=not self.is_under_way)
        if present.period <= self._ledger.period:
            self._ledger.note(peer, present)
        negotiation = self._negotiator.current
        if (
            negotiation
            and negotiation.period < self._ledger.period
            and negotiation.has_lost(peer, present)
        ):
            self._end_negotiation()
        if call and not self.is_under_way and attendance.are_all_ready:
            self.is_under_way, self._timetable.began_at = True, now
            self._save()
            call.slot = self._slot_of(call.period) or call.slot

    def _choose(self, call: Call) -> None:
        """While shares stand, a held period costs less than one without a party."""
        can_wait = bool(call.shares) and call.slot.budget_s < BRIEF_S
        self._attendance.choose(call.slot.budget_s, self._now(), can_wait=can_wait)
        if self._negotiator.may_be_cut or self._lacks_a_party():
            self._end_negotiation()

    def _lacks_a_party(self) -> bool:
        negotiation = self._negotiator.current
        return bool(negotiation and negotiation.instances.keys() - self._attendance.members)

    def _end_negotiation(self) -> bool:
        has_agreed = self._negotiator.end(self._ledger)
        self._attendance.was_late &= not has_agreed
        return has_agreed

    def _open_if_possible(self, call: Call, wakes_at: float) -> float | None:
        attendance, negotiator = self._attendance, self._negotiator
        members, answers = attendance.members, attendance.answers
        if not answers.keys() >= set(members):
            return wakes_at
        parties = [party for party in members if party not in self._idle]
        if call.period <= negotiator.last_opened or MVNO not in map(role_of, parties):
            if call.fits.keys() >= call.shares.keys() & members:  # nothing better will come
                self._close(call)
                return None
        elif call.goes_on:  # that negotiation is over, so the parties must first turn to this one
            slowest = attendance.slowest_needed()
            is_in_time = slowest and self._now() + slowest.took_s < call.slot.closes_at
            if (
                is_in_time
                and self._time_for_an_early_call(call) == math.inf
                and not self._early_call
            ):
                call.goes_on = None
                self._send(call, self.bundle.peers)
        elif all(answers[party].present.negotiation in (None, call.period) for party in parties):
            self._open(call, {party: answers[party].present.instance for party in parties})
            return None
        return wakes_at

    def _open(self, call: Call, instances: dict[str, str]) -> None:
        if not self._may_open:
            self._may_open = True
            self._save()
        until = self._ledger.last_periods_for(call.period, self._schedule.hold)
        negotiation = Negotiation(call.period, call.slot, instances, max(self._called_at), until)
        opening = self._negotiator.open(negotiation, self._absent, self._idle)
        for peer, instance in instances.items():
            self._tell(peer, opening(instance=instance, serving=self._serving_of(peer)))
        self.delivery.flush()
        self.runner.begin(opening(instance=self._instance, serving=[]))
        super()._advance(self._clock())
        self._negotiator.note_progress(self._now())

    @property
    def _absent(self) -> list[str]:
        return [peer for peer in self.bundle.peers if peer not in self._attendance.members]

    @property
    def _idle(self) -> list[str]:
        """The MVNOs that have no UE with both a task and a link to a member."""
        members, tasks = self._attendance.members, self._ledger.tasks
        return [m for m in members if m in tasks and set(tasks[m].reaches).isdisjoint(members)]

    def _serving_of(self, peer: str) -> list[list[str]]:
        told, serving = self._ledger.tasks.get(peer), self._ledger.state.carried.serving
        if not (told and self.bundle.settings.compute):
            return []
        return [[ue, sbs] for (mvno, ue), sbs in serving.items() if mvno == told.mvno]

    def _advance(self, now: float) -> None:
        if self._negotiator.current and self._call and self._now() >= self._call.slot.closes_at:
            self._proceed(by_the_clock=True)
        if self._negotiator.current and not self.shutdown:
            super()._advance(now)
            self._negotiator.note_progress(self._now())
            self._proceed()

    def _close(self, call: Call) -> None:
        if self._now() > call.slot.ends_at:  # so a missing answer is nobody's fault
            self._miss(call.slot, 1)
            return
        attendance, negotiator = self._attendance, self._negotiator
        if not attendance.is_chosen:
            self._choose(call)
        was_opened = negotiator.last_opened == call.period
        tardy = attendance.conclude(self._now(), is_negotiating=was_opened or bool(call.goes_on))
        fresh = negotiator.agreed if was_opened else None
        self._cut_unless_it_can_go_on(1)
        if fresh or not call.shares:
            negotiator.adopt(self._ledger)
        absent = self._absent if fresh else [p for p in self._absent if p not in tardy]
        about = self._about(call.slot) | {"absent": absent, "slow": attendance.slow}
        self._record(call.slot, about, lambda: self._result(call, about, fresh))

    def _result(self, call: Call, about: dict[str, Any], fresh: Coordinator | None) -> Result:
        ledger, settings, attendance = self._ledger, self.bundle.settings, self._attendance
        if fresh:
            return ledger.add_agreed(
                fresh, self._negotiator.series.unlinked, self.runner.history, about
            )
        standing, fits = call.standing, self._sound_fits(call)
        if standing and fits and ledger.honoured(standing, about["absent"], call.period):
            return ledger.add_held(settings, standing, fits, about)
        budget = quantity(call.slot.budget_s, "s")
        reason = f"no allocation was agreed within {budget}"
        silent = networked([p for p in attendance.slow if p not in attendance.answers])
        if silent and self._negotiator.last_opened < call.period:
            reason = f"{listed(silent)} could not answer within {budget}"
        elif not any(role_of(p) == MVNO and p not in self._idle for p in attendance.members):
            gone = networked(self._absent)
            reason = f"no UE had a link without {listed(gone)}" if gone else ""
            self._negotiator.warm_starts.forget()
            attendance.was_late = False
        elif call.period == self._given_up:
            reason, about = _AWAY, about | {"absent": [COORDINATOR, *about["absent"]]}
        return ledger.add_local(settings, about, reason)

    def _sound_fits(self, call: Call) -> dict[str, live.HeldFit]:
        fits = {}
        for mvno in (
            call.fits.keys() & self._attendance.answers.keys() & {*self._attendance.members}
        ):
            tasks, fit = self._ledger.tasks[mvno].tasks, call.fits[mvno]
            if why := misfit(self.bundle.settings, fit, call.shares[mvno], tasks):
                self._drop(mvno, "wrong_shape", f"{fit.kind}: {why}", 0)
            elif len(tasks.ues):
                fits[mvno] = fit
        return fits

    def _cut_unless_it_can_go_on(self, closed: int) -> None:
        """As so many periods close."""
        if not (negotiation := self._negotiator.current):
            return
        has_expired = self._ledger.period + closed - negotiation.period > self._schedule.hold
        if has_expired or self._negotiator.may_be_cut or self._lacks_a_party():
            self._attendance.was_late |= has_expired
            self._end_negotiation()

    def _miss(self, slot: Slot, count: int) -> None:
        """An outage is one row, however long."""
        assert self.runner.files.periods
        count = count if self.runner.files.periods.has_stretches else 1
        self._cut_unless_it_can_go_on(count)
        overdue_s, used_s = self._now() - slot.opens_at, self._world.cpu_time() - self._cpu_s
        was_asleep = overdue_s > slot.budget_s + _ASLEEP_S and used_s < _IDLE * overdue_s
        about = self._about(slot) | {"solve_s": 0.0, "stretch": count}
        if was_asleep or self._rejoins_until > -math.inf:
            about, reason = about | {"absent": [COORDINATOR]}, _AWAY
        else:
            about, reason = about | {"slow": [COORDINATOR]}, "the coordinator was behind the clock"
        self._record(
            slot, about, lambda: self._ledger.add_local(self.bundle.settings, about, reason)
        )

    def _about(self, slot: Slot) -> dict[str, Any]:
        return {
            "budget_s": slot.budget_s,
            "opened_s": round(slot.opens_at - (self._timetable.began_at or 0.0), 6),
            "solve_s": min(max(self._now() - slot.opens_at, 0.0), slot.budget_s),
        }

    def _record(self, slot: Slot, about: dict[str, Any], add: Any) -> None:
        ledger, storage = self._ledger, self._world.storage
        row = ledger.period - ledger.skipped
        for mvno, told in slot.tasks.items():
            if mvno not in ledger.tasks or ledger.tasks[mvno].period != ledger.period:
                ledger.tasks[mvno] = live.MvnoPresent.model_validate(told)
        is_awaited = not self._schedule.fed or feed.claim(storage, feed.CLOSING, feed.GIVEN_UP, row)
        self.runner.make_room_for(row, self._save)
        result = add() if is_awaited else ledger.add_unanswered(self.bundle.settings, about)
        self._timetable.pass_a_period(self._schedule, self.runner.fed)
        # Between a program's steps no period is open, so a restart need give up none.
        self._may_open &= not self._schedule.fed
        self._call = None
        self.runner.publish(result, self._save)
        if result.absent != self._was_absent and result.slow != [COORDINATOR]:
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
        self.runner.cut()
        settings = self.bundle.settings
        self.runner.result = result = self._ledger.result(settings.algorithm.method, settings.seed)
        self.recorder.save_counts()
        self.runner.files.save_result(result)
        self.end(End(status=result.status, reason=result.reason[:4000]))
