"""Runs one participant on ZeroMQ until its run ends."""

import heapq
import itertools
import logging
import math
import os
import socket
import time
from collections.abc import Callable

from greenmec.agents.loading.faults import own_fault
from greenmec.agents.periods.feed import PROGRAM
from greenmec.agents.roles.bundle import Bundle
from greenmec.agents.runtime.live import participant_for
from greenmec.agents.runtime.stalls import StallMonitor
from greenmec.agents.runtime.status_file import StatusFile
from greenmec.agents.runtime.surroundings import Surroundings, boot_id, steady_time
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.results.tables import describe_row, latest_row
from greenmec.protocol.messages.common import End, Heartbeat
from greenmec.protocol.transport.impairment import Impairment
from greenmec.protocol.transport.outbox import Destination
from greenmec.protocol.transport.sockets import Transport

_ECHOES = 6
_REDIAL_S = 5.0
_WARN_PEERS_S = 15.0
_REPORT_S, _REMINDER_S = 1.0, 30.0
_FLOOD_S = 0.02  # how long frames that keep coming may put off an alarm


def _milliseconds_until(inputs: float) -> int:
    return math.ceil(min(max(inputs - time.monotonic(), 0.0), 60.0) * 1000)


class ZmqLoop:
    def __init__(
        self,
        bundle: Bundle,
        *,
        storage: Storage,
        listener: socket.socket | None,
        secret: str | None,
        log: logging.Logger,
        deployed: bool,
    ) -> None:
        """A `deployed` agent looks for a second copy of itself, and logs its progress."""
        self._bundle, self._storage, self._log, self._deployed = bundle, storage, log, deployed
        network, contacts = bundle.settings.network, bundle.manifest.agents
        self._seeks_twin = deployed and listener is not None
        dialled = [*bundle.peers, bundle.name] if self._seeks_twin else bundle.peers
        destinations = {
            peer: Destination(contacts[peer].address, contacts[peer].key) for peer in dialled
        }
        self._transport = Transport(
            listener=listener,
            destinations=destinations,
            secret=secret,
            network=network,
            two_way_as=bundle.name
            if any(at.listens is False for at in contacts.values())
            else None,
        )
        self._impairment = Impairment(network, f"{bundle.settings.seed}/{bundle.name}")
        self._delayed: list[tuple[float, int, str, bytes]] = []
        self._order = itertools.count()
        wire = self._send_impaired if self._impairment.active else self._transport.send
        world = Surroundings(
            storage=storage,
            wire=wire,
            link_trouble=lambda peer: self._transport.outboxes[peer].trouble,
            log=log,
            clock=time.monotonic,
            stopwatch=steady_time(),
            boot=boot_id(),
            cpu_time=time.process_time,
            give_way=os.sched_yield,
        )
        self.participant = participant_for(bundle, world)
        self._stopwatch = world.stopwatch
        self._status = StatusFile(self.participant, storage)
        self._keepalives = {
            peer: self.participant.delivery.encode_signal(peer, Heartbeat())
            for peer in bundle.peers
        }
        self._ticked = self._redialled = self._greeted_itself = self._reported = time.monotonic()
        self._kept_alive_at = self._ticked
        self._echoes_left = _ECHOES
        self._awaited: list[str] = []
        self._fed_after = -1, 0.0  # the agent's Lamport clock, and since when it has stood there

    def run(self, stopped: Callable[[], bool]) -> End | None:
        """How the run ended, or None if `stopped` came first."""
        participant = self.participant
        self._transport.serve(self._keep_alive, participant.beat_s / 2)
        try:
            participant.start()
            try:
                self._serve(stopped)
            except Exception as error:
                self._announce_failure(error)
                raise
            participant.close()
        finally:
            while self._delayed and not stopped():
                time.sleep(self._release_delayed() / 1000)
            self._transport.close([] if stopped() else self._listeners())
            self._status.close()
        if participant.left_behind:
            raise InputError(
                "the peers have begun the run anew, but this --out holds a finished one: "
                "choose another, and start every agent again"
            )
        return participant.shutdown.end if participant.shutdown else None

    def _listeners(self) -> list[str]:
        """Who may still need this agent's last words."""
        if self.participant.name != COORDINATOR:
            return [COORDINATOR]
        return [] if self.participant.closed else self._bundle.peers

    def _serve(self, stopped: Callable[[], bool]) -> None:
        participant, receive = self.participant, self._transport.receive
        if self._bundle.manifest.trace != "off":
            receive = StallMonitor(receive, self._stopwatch, participant.recorder.stretch).receive
        tick_ms = math.ceil(participant.tick_s * 1000)
        stays_until, is_live = 0.0, self._bundle.settings.is_live
        if self._deployed and participant.had_ended:
            stay_s = min(_WARN_PEERS_S, self._bundle.settings.network.deadline_s)
            self._log.info("staying for %g s, to tell any peer that starts the run anew", stay_s)
            stays_until = time.monotonic() + stay_s
        while not (participant.shutdown and participant.closed and time.monotonic() > stays_until):
            wait_ms = min(self._release_delayed(), tick_ms) if self._delayed else tick_ms
            if participant.stages.awaited == PROGRAM:
                wait_ms = min(wait_ms, self._look_for_feed())
            if is_live:
                wait_ms = min(wait_ms, _milliseconds_until(participant.alarm_at))
            arrival = receive(wait_ms)
            if arrival:
                participant.receive(*arrival)
            now = time.monotonic()
            if is_live:
                if stopped() and participant.stop():
                    return
                if now >= participant.alarm_at + (_FLOOD_S if arrival else 0.0):
                    participant.ring()
            if now - self._ticked >= participant.tick_s:
                self._ticked = now
                if stopped() and participant.stop():
                    return
                self._tick(now)

    def _look_for_feed(self) -> int:
        """Milliseconds until the next look: a twentieth of the time waited, so idling is cheap."""
        now, participant = time.monotonic(), self.participant
        clock = participant.stages.clock
        if clock != self._fed_after[0]:
            self._fed_after = clock, now
        participant.look_for_feed()
        return (
            math.ceil(50 * (now - self._fed_after[1]) + 1e-9) if participant.awaits_program else 0
        )

    def _announce_failure(self, error: Exception) -> None:
        """Peers would notice the silence, but only at the deadline, and without the cause."""
        participant = self.participant
        if participant.yet_to_join or participant.shutdown:
            return  # it is not yet part of the run, so it may be mended and started again
        cause = str(error) if isinstance(error, GreenmecError) else own_fault(error) or repr(error)
        participant.give_up(
            participant.name, f"{participant.name} failed at {participant.stages.place}: {cause}"
        )

    def _tick(self, now: float) -> None:
        participant, transport = self.participant, self._transport
        while transport.refusals:
            participant.recorder.drop("a stranger", *transport.refusals.popleft(), 0)
        if now - self._redialled > _REDIAL_S:
            self._redialled = now
            # A connection can look sound and still lead nowhere, as through a proxy.
            for peer in participant.presence.deaf(now):
                transport.outboxes[peer].redial()
        if self._seeks_twin and not (participant.heard_itself or participant.shutdown):
            self._look_for_twin(now)
        participant.tick()
        self._status.update()
        if now - self._reported >= _REPORT_S and not participant.shutdown:
            self._report(now)

    def _look_for_twin(self, now: float) -> None:
        """Greetings that reach this agent's own address and never come back went to another."""
        name = self._bundle.name
        if not self._transport.outboxes[name].up or now - self._greeted_itself < 0.5:
            return
        if self._echoes_left:
            self._greeted_itself, self._echoes_left = now, self._echoes_left - 1
            self.participant.greet(name)
        elif self.participant.presence.absent == self._bundle.peers:
            raise InputError(
                f"duplicate agent: another process already answers as {name} at "
                f"{self._bundle.manifest.agents[name].address}"
            )

    def _report(self, now: float) -> None:
        """Say whom the agent waits for, or how far the run has come."""
        presence = self.participant.presence
        awaited = presence.unheard(now) + presence.deaf(now)
        if awaited and (awaited != self._awaited or now - self._reported > _REMINDER_S):
            self._log.info("waiting for %s", listed([presence.whereabouts(p) for p in awaited], 20))
            self._reported = now
        elif not awaited and self._deployed and self._bundle.name == COORDINATOR:
            # A live run may go on for days, and its log must not fill the disk.
            if not self._bundle.settings.is_live and (row := latest_row(self._storage)):
                self._log.info("%s", describe_row(row))
            self._reported = now
        self._awaited = awaited

    def _keep_alive(self) -> None:
        """From the transport's thread, so that a long computation does not look like a death."""
        now = time.monotonic()
        if now - max(self._ticked, self._kept_alive_at) > 2 * self.participant.beat_s:
            self._kept_alive_at = now
            self._status.update(computing=True)
            for peer, message in self._keepalives.items():
                self.participant.recorder.record_aside(message)
                self._transport.send(peer, message.frame)

    def _send_impaired(self, peer: str, frame: bytes) -> None:
        for delay in [0.0] if peer == self._bundle.name else self._impairment.delays():
            if delay:
                due = time.monotonic() + delay
                heapq.heappush(self._delayed, (due, next(self._order), peer, frame))
            else:
                self._transport.send(peer, frame)

    def _release_delayed(self) -> int:
        """Send the frames whose delay is over. Returns the milliseconds until the next."""
        now = time.monotonic()
        while self._delayed and self._delayed[0][0] <= now:
            _, _, peer, frame = heapq.heappop(self._delayed)
            self._transport.send(peer, frame)
        return math.ceil((self._delayed[0][0] - now) * 1000) if self._delayed else 0
