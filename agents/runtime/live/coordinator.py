"""The coordinator of a live run: it calls the roll, opens each period, and closes it."""

import math
from functools import partial

from greenmec.agents.periods.coordinator import asleep_by_agent
from greenmec.agents.roles import Coordinator
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.live.attendance import GRACE, Attendance
from greenmec.agents.runtime.live.call import Call
from greenmec.agents.runtime.live.ledger import Ledger, networked
from greenmec.agents.runtime.live.negotiator import BRIEF_S, Negotiation, Negotiator
from greenmec.agents.runtime.live.participant import LiveParticipant
from greenmec.agents.runtime.live.publisher import AWAY, About, Publisher
from greenmec.agents.runtime.live.timetable import Slot
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.basics.names import COORDINATOR, INP, MVNO, role_of
from greenmec.offloading.basics.wording import listed, quantity
from greenmec.offloading.results.result import Result
from greenmec.protocol.messages import live
from greenmec.protocol.messages.common import End, Hello, Message

_REJOIN_S = 1.0  # after a restart, how long the parties have to find the coordinator
_FEED_POLL_S = 0.001
_OVERSLEPT_S = 0.01
_FAR = 0.6  # of the budget: answers that take longer are called for before the last period closes
_NEAR = 0.4  # of the budget: with quicker answers, the fits can be asked for half way through
_REMEMBERED_CALLS = 64


class LiveCoordinator(LiveParticipant):
    def __init__(self, bundle: Bundle, world: Surroundings) -> None:
        super().__init__(bundle, world)
        self._schedule, self._negotiator = self.runner.series.schedule, Negotiator(self.runner)
        self._attendance = Attendance(bundle.peers, members=bundle.peers)
        self._publisher = Publisher(self.runner, world, self._attendance)
        self._now = self._publisher.now  # Unix time, as all of these are
        self._rejoins_until = -math.inf  # after a restart, until its first roll call
        self._wakes_at = math.inf
        self._call: Call | None = None  # of the period that closes next
        self._early_call: Call | None = None  # of the one after
        self._called_at: dict[int, dict[str, float]] = {}  # by period and party

    @property
    def _ledger(self) -> Ledger:
        return self._publisher.ledger

    def start(self) -> None:
        super().start()
        if "ledger" in self.runner.saved and not self.shutdown:
            self._publisher.resume(self.runner.saved)
            self.is_under_way, self._rejoins_until = True, self._now() + _REJOIN_S
            self._negotiator.last_opened = self._publisher.given_up
            self._negotiator.warm_starts.room = 1
        self._due_at = self._clock()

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
                self._due_at = wakes_at - self._publisher.timetable.to_unix_s + 1e-6
                self._wakes_at = wakes_at
                return

    # These two do the next thing and return None, or else say when to look again.

    def _call_the_roll(self) -> float | None:
        period, now, members = self._ledger.period, self._now(), self._attendance.members
        if self._negotiator.has_ended:
            self._end_negotiation()
        if self._publisher.is_over:
            self._publish()
        elif (slot := self._publisher.slot_of(period)) is None:
            return now + _FEED_POLL_S
        elif now < self._rejoins_until and not set(members).isdisjoint(self.presence.absent):
            return now + 0.01
        elif self.is_under_way and self._publisher.missed(slot):
            self._miss(slot)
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
        if now >= calls_next_at and (following := self._publisher.slot_of(call.period + 1)):
            self._early_call, calls_next_at = self._new_call(call.period + 1, following), math.inf
        if call.shares_due_at and now >= call.shares_due_at:
            self._send_shares(call)
        wakes_at = min(slot.closes_at, calls_next_at, call.shares_due_at or math.inf)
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
        schedule, slot = self._schedule, call.slot
        if not schedule.hold or schedule.fed or self._early_call or call.period == schedule.count:
            return math.inf
        slowest = self._attendance.slowest_needed()
        if not slowest or slowest.took_s <= _FAR * slot.budget_s:
            return math.inf
        if any(told.carries for told in self._ledger.tasks.values()):
            return math.inf
        return slot.ends_at - min(slowest.took_s - slowest.lag_s / 2, slot.budget_s)

    def _new_call(self, period: int, slot: Slot) -> Call:
        negotiator, before = self._negotiator, self._call
        goes_on = negotiator.current.period if negotiator.current else None
        if before and not before.goes_on and before.period > negotiator.last_opened:
            goes_on = before.period  # which has yet to open
        call = Call.of(self.bundle.settings, self._ledger, period, slot, goes_on)
        was_in_time = call.standing and call.standing.agreed == period - 1 and not goes_on
        may_keep_back = self._schedule.fed and was_in_time
        if may_keep_back and self._attendance.longest_patience_s < _NEAR * slot.budget_s:
            # A step has no idle time before it, so fitting would hold up its negotiation.
            call.shares_due_at = slot.opens_at + slot.budget_s / 2
        self._called_at[period] = {}
        self._called_at = dict(list(self._called_at.items())[-_REMEMBERED_CALLS:])
        self._send(call, self.bundle.peers)
        if self._schedule.fed and self.is_under_way:  # while the parties prepare
            self._publisher.allow_an_opening()
        return call

    def _send(self, call: Call, peers: list[str]) -> None:
        attendance, skipped = self._attendance, self._ledger.skipped
        if not call.goes_on and self.runner.turn_to(call.period, skipped):
            self._publisher.save()
        is_stuck = call.goes_on and call.period - call.goes_on > self._negotiator.usual_span
        if is_stuck:
            self._ask_for_what_is_awaited()
        patience_s = attendance.longest_patience_s
        for peer in (peer for peer in peers if peer not in self.presence.absent):
            self._called_at[call.period][peer] = self._now()
            attendance.call(peer, self._now())
            if peer in call.shares and not (peer in call.fits or call.shares_due_at):
                self._tell(peer, call.shares[peer])
            roll_call = live.RollCall(
                period=call.period,
                check_links=bool(is_stuck) or attendance.was_late or peer not in attendance.members,
                goes_on=call.goes_on,
                patience_s=patience_s if self._schedule.hold else None,
                skipped=skipped if skipped and self._schedule.keep else None,
            )
            self._tell(peer, self._ledger.with_backlog(peer, roll_call))
        self.delivery.flush()

    def _send_shares(self, call: Call) -> None:
        call.shares_due_at = None
        for mvno, shares in call.shares.items():
            self._tell(mvno, shares)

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
        elif why := self._ledger.misfit(self.bundle.settings, peer, body):
            self._drop(peer, "wrong_shape", f"{body.kind}: {why}", 0)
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
        if called_at is not None and not (call and now > call.slot.ends_at):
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
            self.is_under_way, self._publisher.timetable.began_at = True, now
            self._publisher.save()
            call.slot = self._publisher.slot_of(call.period) or call.slot

    def _choose(self, call: Call) -> None:
        """While shares stand, a held period costs less than one without a party."""
        can_wait = bool(call.shares) and call.slot.budget_s < BRIEF_S
        self._attendance.choose(call.slot.budget_s, self._now(), can_wait=can_wait)
        if self._negotiator.is_spent(self._attendance.members):
            self._end_negotiation()

    def _end_negotiation(self) -> None:
        self._attendance.was_late &= not self._negotiator.end(self._ledger)

    def _open_if_possible(self, call: Call, wakes_at: float) -> float | None:
        attendance, negotiator = self._attendance, self._negotiator
        members, answers = attendance.members, attendance.answers
        if not answers.keys() >= set(members):
            return wakes_at
        idle = self._ledger.idle(members)
        parties = [party for party in members if party not in idle]
        if call.period <= negotiator.last_opened or MVNO not in map(role_of, parties):
            if call.shares_due_at:
                self._send_shares(call)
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
        ledger, attendance, settings = self._ledger, self._attendance, self.bundle.settings
        self._publisher.allow_an_opening()
        until = ledger.last_periods_for(call.period, self._schedule.hold)
        negotiation = Negotiation(call.period, call.slot, instances, max(self._called_at), until)
        opening = self._negotiator.open(
            negotiation, attendance.absent, ledger.idle(attendance.members)
        )
        asleep = asleep_by_agent(ledger.state, ledger.stations(settings))
        for peer, instance in instances.items():
            serving = ledger.serving_of(settings, peer)
            self._tell(peer, opening(instance=instance, serving=serving, asleep=asleep.get(peer)))
        self.delivery.flush()
        self.runner.begin(
            opening(instance=self._instance, serving=[], asleep=asleep.get(COORDINATOR))
        )
        super()._advance(self._clock())

    def _advance(self, now: float) -> None:
        if self._negotiator.current and self._call and self._now() >= self._call.slot.closes_at:
            self._proceed(by_the_clock=True)
        if self._negotiator.current and not self.shutdown:
            super()._advance(now)
            self._negotiator.note_progress(self._now())
            self._proceed()

    def _close(self, call: Call) -> None:
        if self._now() > call.slot.ends_at:  # so a missing answer is nobody's fault
            self._miss(call.slot)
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
        absent = [party for party in attendance.absent if fresh or party not in tardy]
        self._call = None
        self._publisher.add(call.slot, partial(self._result, call, fresh, absent))

    def _result(
        self, call: Call, fresh: Coordinator | None, absent: list[str], about: About
    ) -> Result:
        ledger, settings, attendance = self._ledger, self.bundle.settings, self._attendance
        about = about | {"absent": absent, "slow": attendance.slow}
        if fresh:
            unlinked = self._negotiator.series.unlinked
            return ledger.add_agreed(fresh, unlinked, self.runner.history, about)
        present = attendance.answers.keys() & attendance.members
        silent = networked([party for party in attendance.slow if party not in attendance.answers])
        if not (silent or MVNO in map(role_of, present - {*ledger.idle(attendance.members)})):
            self._negotiator.warm_starts.forget()
            attendance.was_late, gone = False, networked(attendance.absent)
            reason = f"no UE had a link without {listed(gone)}" if gone else ""
            return ledger.add_local(settings, about, reason)
        standing, fits = call.standing, call.sound_fits(settings, ledger, present, self._drop)
        if standing and fits and ledger.honoured(standing, absent, call.period):
            return ledger.add_held(settings, standing, fits, about)
        if call.period == self._publisher.given_up:
            return ledger.add_local(settings, about | {"absent": [COORDINATOR, *absent]}, AWAY)
        what = f"{listed(silent)} could not answer" if silent else "no allocation was agreed"
        return ledger.add_local(
            settings, about, f"{what} within {quantity(call.slot.budget_s, 's')}"
        )

    def _cut_unless_it_can_go_on(self, closed: int) -> None:
        """As so many periods close."""
        if not (negotiation := self._negotiator.current):
            return
        has_expired = self._ledger.period + closed - negotiation.period > self._schedule.hold
        if has_expired or self._negotiator.is_spent(self._attendance.members):
            self._attendance.was_late |= has_expired
            self._end_negotiation()

    def _miss(self, slot: Slot) -> None:
        self._cut_unless_it_can_go_on(max(self._publisher.missed(slot), 1))
        self._call = None
        self._publisher.add_missed(slot, has_restarted=self._rejoins_until > -math.inf)

    def _publish(self) -> None:
        self.runner.cut()
        settings = self.bundle.settings
        self.runner.result = result = self._ledger.result(settings.algorithm.method, settings.seed)
        self.recorder.save_counts()
        self.runner.files.save_result(result)
        self.end(End(status=result.status, reason=result.reason[:4000]))
