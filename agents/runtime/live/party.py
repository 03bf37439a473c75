"""An MVNO, an InP or the data center in a live run. It does nothing unless it is called."""

import math

from greenmec.agents.periods.live import LiveInpSeries, LiveMvnoSeries
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.live.participant import LiveParticipant
from greenmec.agents.runtime.surroundings import Surroundings
from greenmec.offloading.basics.names import COORDINATOR, INP, role_of
from greenmec.protocol.messages import live
from greenmec.protocol.messages.common import Hello, Message
from greenmec.protocol.messages.queues import QueuedCall

_LEAST_PATIENCE_S = 900.0  # with a silent coordinator


class LiveParty(LiveParticipant):
    def __init__(self, bundle: Bundle, world: Surroundings) -> None:
        super().__init__(bundle, world)
        self._parties = [peer for peer in bundle.peers if peer != COORDINATOR]
        self._call: live.RollCall | None = None  # the latest
        self._shares: live.HeldShares | None = None  # the latest, until they are fitted
        self._answered = self._opened = 0  # periods
        self._unanswered = dict.fromkeys(self._parties, -math.inf)  # pings, and since when
        self._unreached = set(self._parties)  # as it stood at the latest roll call
        self._saves_at, self._began = 0.0, world.clock()

    def start(self) -> None:
        super().start()
        self.is_under_way = self.runner.period > 1

    def _lost(self, now: float) -> tuple[str, str] | None:
        if not self.is_under_way:
            return super()._lost(now)
        patience = max(self._network.deadline_s, _LEAST_PATIENCE_S)
        if now - self.presence.heard.get(COORDINATOR, self._began) > patience:
            return COORDINATOR, f"it was silent for {patience:g} s"
        return None

    def _keep_in_touch(self, now: float) -> None:
        super()._keep_in_touch(now)
        if isinstance(series := self.runner.series, LiveMvnoSeries):
            for inp in series.unknown_inps:
                if inp not in self.presence.absent and self._world.link_trouble(inp) is None:
                    self.greet(inp)

    def _on_hello(self, peer: str, hello: Hello) -> None:
        super()._on_hello(peer, hello)
        is_inp = isinstance(self.runner.series, LiveInpSeries)
        if is_inp and peer in self._parties and peer not in self.presence.absent:
            assert self.bundle.data
            self.delivery.signal(peer, live.LiveStations.of(self.bundle.data.sites))

    def _on_signal(self, message: Message) -> None:
        peer, body, series = message.sender, message.body, self.runner.series
        if self.shutdown or not isinstance(
            body, live.RollCall | live.Opening | live.HeldShares | live.Ping | live.LiveStations
        ):
            super()._on_signal(message)
        elif isinstance(body, live.Ping):
            self._on_ping(peer, body)
        elif isinstance(body, live.LiveStations):
            if isinstance(series, LiveMvnoSeries) and role_of(peer) == INP:
                series.cells.setdefault(peer, body)
        elif peer != COORDINATOR:
            self._drop(peer, "impersonation", "only the coordinator opens and closes periods", 0)
        elif isinstance(body, live.RollCall) and self._lacks_its_backlog(body):
            self._drop(peer, "wrong_shape", f"{body.kind} lacks the last period's backlog", 0)
        elif isinstance(body, live.RollCall):
            self._on_call(body)
        elif isinstance(body, live.HeldShares):
            self._shares = body
            if body.period == self._answered:  # they have come after their roll call
                self._due_at = self._clock()
        else:
            self._on_opening(body)

    def _lacks_its_backlog(self, call: live.RollCall) -> bool:
        data, is_mvno = self.bundle.data, isinstance(self.runner.series, LiveMvnoSeries)
        if not (data and is_mvno and isinstance(call, QueuedCall)):
            return bool(is_mvno and self.bundle.settings.queues and call.period > 1)
        return call.ids != data.sites.ids or not call.owed <= call.admitted == call.period - 1

    def _on_ping(self, peer: str, ping: live.Ping) -> None:
        if not ping.answer:
            self.delivery.signal(peer, live.Ping(answer=True))
        elif peer in self._unanswered:
            del self._unanswered[peer]
            if self._unreached and not self._unanswered and self._answered > self._opened:
                self._due_at = self._clock()  # a better answer may still be in time

    def _on_call(self, call: live.RollCall) -> None:
        if COORDINATOR in self.presence.absent:
            self.greet(COORDINATOR)
        latest = self._call or call
        is_new = (call.period, call.negotiation) >= (latest.period, latest.negotiation)
        if is_new and call.negotiation >= self.runner.period:
            if call.negotiation > self.runner.period:
                self.runner.cut()
            # Answered once nothing else waits, so that of many old calls only the last costs time.
            self._call, self._due_at = call, self._clock()

    def _act(self, now: float) -> None:
        call, runner, series = self._call, self.runner, self.runner.series
        assert call
        mvno = series if isinstance(series, LiveMvnoSeries) else None
        if COORDINATOR in self.presence.absent or (mvno and mvno.unknown_inps):
            return
        self.is_under_way |= call.period > 1
        if mvno and isinstance(call, QueuedCall):
            mvno.call = call
        if not call.goes_on:
            if runner.turn_to(call.period, call.skipped or 0):
                self._saves_at = 0.0
            series.prepare(call.period, runner.fed)
        if call.period > self._answered:
            self._answered = call.period
            self._review_pings(call, now)
            if call.goes_on and call.check_links:  # a broken connection may have lost a message
                self._ask_for_what_is_awaited()
        self._answer(call, now)
        if mvno and (shares := self._shares) and shares.period == call.period:
            self._shares = None
            self.delivery.flush()  # the opening need not wait for this
            if fit := mvno.fit(shares, runner.fed):
                self._tell(COORDINATOR, fit)
        if now >= self._saves_at:
            self._saves_at = now + self._world.checkpoint_s
            self.delivery.flush()
            runner.save_progress()

    def _review_pings(self, call: live.RollCall, now: float) -> None:
        pings = self._unanswered.items()
        self._unreached = {peer for peer, at in pings if now - at >= (call.patience_s or 0.0)}
        if call.check_links:
            self._unanswered = dict.fromkeys(self._parties, now) | self._unanswered

    def _answer(self, call: live.RollCall, began: float) -> None:
        fields = {
            "period": call.period,
            "instance": self._instance,
            "unreached": sorted(self._unreached & self._unanswered.keys()),
            "busy_s": self.runner.busy_s,
            "prepare_s": 0.0,
        }
        if self.runner.series.schedule.hold:
            fields |= {"negotiation": self.delivery.period, "opened": self._opened}
        present = self.runner.series.present(fields, self.runner.fed)
        self._tell(COORDINATOR, present.model_copy(update={"prepare_s": self._clock() - began}))
        for peer in sorted(self._unanswered):
            self._tell(peer, live.Ping(answer=False))

    def _on_opening(self, opening: live.Opening) -> None:
        is_called = self._call and self._call.negotiation == opening.period == self.delivery.period
        if is_called and opening.instance == self._instance and opening.period > self._opened:
            self._opened, self.is_under_way = opening.period, True
            self.runner.begin(opening)
            self._advance(self._clock())
