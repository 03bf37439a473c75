"""Which peers have joined, which agree on the settings, and which are lost."""

from collections.abc import Callable
from typing import Any

from greenmec.agents.roles.bundle import Bundle
from greenmec.inputs.scenario.own_code import SOURCE
from greenmec.offloading.basics.names import agent_order
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.formats import without_what_older_formats_implied
from greenmec.offloading.model.settings import flatten
from greenmec.protocol.transport.outbox import NO_ANSWER


def agreed_settings(bundle: Bundle) -> dict[str, Any]:
    """What peers compare when they meet. Of [network], only the encoding must agree."""
    unused = {"network"} if bundle.settings.periods else {"network", "periods"}
    tables = bundle.settings.model_dump(exclude=unused)
    tables["network"] = {"encoding": bundle.settings.network.encoding}
    settings = flatten(without_what_older_formats_implied(tables))
    if (code := bundle.manifest.code) and code.main.endswith(SOURCE):
        settings["the method's code"] = code.digest()  # each party may have brought its own copy
    return settings | {"agents": " ".join(sorted(bundle.manifest.agents, key=agent_order))}


def differences(own: dict[str, Any], theirs: dict[str, Any]) -> str:
    keys = [key for key in own | theirs if own.get(key) != theirs.get(key)]
    return listed(
        [f"{key} is {theirs.get(key)!r:.200} there and {own.get(key)!r:.200} here" for key in keys]
    )


class Presence:
    """An agent greets each peer that it does not hear. So a greeting that keeps coming shows a
    link that is cut one way, and only its receiver can tell that from a death."""

    def __init__(
        self, bundle: Bundle, link_trouble: Callable[[str], str | None], now: float
    ) -> None:
        self._name, self._network = bundle.name, bundle.settings.network
        self._peers, self._contacts = bundle.peers, bundle.manifest.agents
        self._link_trouble = link_trouble
        self._started = now
        self.beat_s = min(1.0, self._network.deadline_s / 10)
        self._quiet_s = 3 * self.beat_s
        self._round_trip_s = 2 * (self._network.delay_s + self._network.jitter_s)
        self.absent = list(bundle.peers)
        self.heard: dict[str, float] = {}
        self.trouble: dict[str, str] = {}  # the last thing that was wrong with each peer
        self.cannot_resend: set[str] = set()  # peers that have discarded what this agent needs
        self.amnesia = f"{bundle.name} lost its recovery state; restart it with its earlier --out"
        self._stalled_since: dict[str, float] = {}
        self._stuck_at: dict[str, int] = {}
        # A deaf peer keeps greeting this agent. A mute one accepts its connection, but is unheard.
        self._deaf_since: dict[str, float] = {}
        self._greeted_at: dict[str, float] = {}
        self._greeter: dict[str, str] = {}  # the instance that has been deaf
        self._arrived: dict[str, int] = {}  # how many numbered messages had, at the last review
        self._mute_since: dict[str, float] = {}
        self._surely_mute: set[str] = set()

    def join(self, peer: str) -> None:
        if peer in self.absent:
            self.absent.remove(peer)
        self.trouble.pop(peer, None)

    def note_greeting(self, peer: str, instance: str, now: float) -> None:
        if peer not in self._deaf_since or self._greeter[peer] != instance:
            self._deaf_since[peer] = now
        self._greeted_at[peer], self._greeter[peer] = now, instance

    def note_stall(self, peer: str, stuck_at: int | None, now: float) -> None:
        """A peer is stalled while it is heard, but the message after `stuck_at` does not come."""
        if stuck_at is None:
            self._stalled_since.pop(peer, None)
        elif self._stuck_at.get(peer) != stuck_at or peer not in self._stalled_since:
            self._stalled_since[peer], self._stuck_at[peer] = now, stuck_at

    def review_work(self, arrived: dict[str, int]) -> None:
        """A peer that sends new numbered messages is not deaf, though a busy host made it greet.

        That does not hold in a live run, where the clock drives it on.
        """
        for peer, count in arrived.items():
            if count > self._arrived.get(peer, 0):
                self._deaf_since.pop(peer, None)
        self._arrived = arrived

    def review_links(self, now: float) -> None:
        """Call once a beat."""
        for peer in list(self._deaf_since):
            if now - self._greeted_at[peer] > self._quiet_s:
                del self._deaf_since[peer]
        unheard = self.unheard(now)
        for peer in self._peers:
            if peer not in unheard or (peer in self.absent and peer in self.trouble):
                self._mute_since.pop(peer, None)
                self._surely_mute.discard(peer)
            elif self._link_trouble(peer) is None:
                # Settled early and then kept, since the peer will give up and leave before long.
                since = self._mute_since.setdefault(peer, now)
                if now - since > 0.4 * self._network.deadline_s + self._round_trip_s:
                    self._surely_mute.add(peer)
            elif peer not in self._surely_mute:
                self._mute_since.pop(peer, None)

    def excuse(self, seconds: float) -> None:
        """This agent was busy or paused itself, so that silence says nothing of its peers."""
        for times in (self.heard, self._stalled_since, self._deaf_since, self._mute_since):
            for peer in times:
                times[peer] += seconds

    def unheard(self, now: float) -> list[str]:
        """The peers that have not joined, or have missed several beats."""
        return self.absent + self._silent(now, self._quiet_s)

    def deaf(self, now: float) -> list[str]:
        """The peers that are running, but have not heard this agent for several beats."""
        patience = self._quiet_s + self._round_trip_s
        return [peer for peer, since in self._deaf_since.items() if now - since > patience]

    def _silent(self, now: float, seconds: float) -> list[str]:
        """The peers that have joined and then been silent this long, longest first."""
        joined = (peer for peer in self.heard if peer not in self.absent)
        quiet = [peer for peer in joined if now - self.heard[peer] > seconds]
        return sorted(quiet, key=self.heard.__getitem__)

    def lost(self, now: float) -> tuple[str, str] | None:
        """Once a deadline has passed: the agent at fault, which may be this one, and why."""
        return self._cut_off(now) or self._fallen_silent(now) or self._late(now) or self._stuck(now)

    def _cut_off(self, now: float) -> tuple[str, str] | None:
        # Two beats before the peer's own deadline, so that this reason is the one that spreads.
        patience = self._network.deadline_s - self._quiet_s - 2 * self.beat_s + self._round_trip_s
        for peer, since in self._deaf_since.items():
            if now - since > patience and now - self._greeted_at[peer] <= self._quiet_s:
                cause = self._link_trouble(peer) or "what is sent there does not arrive"
                return peer, (
                    f"it is running, but {self._name} cannot reach {self._located(peer)} "
                    f"({cause}); check that address, and what may block its incoming connections"
                )
        return None

    def _fallen_silent(self, now: float) -> tuple[str, str] | None:
        deadline = self._network.deadline_s
        silent = self._silent(now, deadline) or [
            peer
            for peer in self.absent
            if peer in self._surely_mute
            and now - self._mute_since[peer] > deadline + self._round_trip_s
        ]
        if not silent:
            return None
        peer, here = silent[0], self._located(self._name)
        if len(self._surely_mute) > 1 and len(self.unheard(now)) == len(self._peers):
            return self._name, (
                f"it can reach its peers, but has heard none for {deadline:g} s; check the "
                f"address of {here}, and what may block its incoming connections"
            )
        if peer in self._surely_mute:
            return peer, (
                f"it accepts connections, but nothing came from it for {deadline:g} s, so it is "
                f"frozen or cannot reach {here}"
            )
        cause = self._cause(peer)
        return peer, f"it was silent for {deadline:g} s" + (f" ({cause})" if cause else "")

    def _late(self, now: float) -> tuple[str, str] | None:
        patience = self._network.join_timeout_s
        if not self.absent or now - self._started <= patience:
            return None
        missing = listed([self._with_cause(peer, peer) for peer in self.absent], 20)
        return self.absent[0], f"{missing} did not join within {patience:g} s"

    def _stuck(self, now: float) -> tuple[str, str] | None:
        deadline = self._network.deadline_s
        for peer, since in self._stalled_since.items():
            if now - since > deadline:
                if peer in self.cannot_resend:
                    return self._name, self.amnesia
                cause = self.trouble.get(peer, "they do not arrive")
                return peer, f"its messages were unusable for {deadline:g} s: {cause}"
        return None

    def whereabouts(self, peer: str) -> str:
        """Its name and address, and what is known to be wrong with it."""
        return self._with_cause(self._located(peer), peer)

    def _located(self, agent: str) -> str:
        address = self._contacts[agent].address
        return f"{agent} at {address}" if address else agent

    def _with_cause(self, text: str, peer: str) -> str:
        cause = self._cause(peer)
        return f"{text} ({cause})" if cause else text

    def _cause(self, peer: str) -> str | None:
        link = self._link_trouble(peer)
        return self.trouble.get(peer) if link in (None, NO_ANSWER) else link
