"""Which peers have joined, which agree on the settings, and which are lost."""

from typing import Any

from greenmec.agents.roles.bundle import Bundle
from greenmec.offloading.basics.names import agent_order
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.settings import flatten


def agreed_settings(bundle: Bundle) -> dict[str, Any]:
    """What peers compare when they meet. [network] is left out: it cannot change the result."""
    settings = flatten(bundle.settings.model_dump(exclude={"network"}))
    return settings | {"agents": " ".join(sorted(bundle.manifest.agents, key=agent_order))}


def differences(own: dict[str, Any], theirs: dict[str, Any]) -> str:
    keys = [key for key in own | theirs if own.get(key) != theirs.get(key)]
    return listed(
        [f"{key} is {theirs.get(key)!r:.200} there and {own.get(key)!r:.200} here" for key in keys]
    )


class Presence:
    def __init__(self, bundle: Bundle, now: float) -> None:
        self._name, self._network = bundle.name, bundle.settings.network
        self._started = now
        self.absent = list(bundle.peers)
        self.heard: dict[str, float] = {}
        self.trouble: dict[str, str] = {}  # the last thing that was wrong with each peer
        self.cannot_resend: set[str] = set()  # peers that have discarded what this agent needs
        self.amnesia = f"{bundle.name} lost its recovery state; restart it with its earlier --out"
        self._stalled_since: dict[str, float] = {}
        self._stuck_at: dict[str, int] = {}

    def join(self, peer: str) -> None:
        if peer in self.absent:
            self.absent.remove(peer)
        self.trouble.pop(peer, None)

    def note_stall(self, peer: str, stuck_at: int | None, now: float) -> None:
        """A peer is stalled while it is heard, but the message after `stuck_at` does not come."""
        if stuck_at is None:
            self._stalled_since.pop(peer, None)
        elif self._stuck_at.get(peer) != stuck_at or peer not in self._stalled_since:
            self._stalled_since[peer], self._stuck_at[peer] = now, stuck_at

    def excuse(self, seconds: float) -> None:
        """This agent was busy or paused itself, so that silence says nothing of its peers."""
        for times in (self.heard, self._stalled_since):
            for peer in times:
                times[peer] += seconds

    def silent(self, now: float, seconds: float) -> list[str]:
        """The peers that have joined and then been silent this long, longest first."""
        joined = (peer for peer in self.heard if peer not in self.absent)
        quiet = [peer for peer in joined if now - self.heard[peer] > seconds]
        return sorted(quiet, key=self.heard.__getitem__)

    def lost(self, now: float) -> tuple[str, str] | None:
        """Once a deadline has passed: the agent at fault, which may be this one, and why."""
        deadline, patience = self._network.deadline_s, self._network.join_timeout_s
        if silent := self.silent(now, deadline):
            return silent[0], f"it was silent for {deadline:g} s"
        if self.absent and now - self._started > patience:
            missing = listed([self.described(peer) for peer in self.absent], 20)
            return self.absent[0], f"{missing} did not join within {patience:g} s"
        for peer, since in self._stalled_since.items():
            if now - since > deadline:
                if peer in self.cannot_resend:
                    return self._name, self.amnesia
                cause = self.trouble.get(peer, "they do not arrive")
                return peer, f"its messages were unusable for {deadline:g} s: {cause}"
        return None

    def described(self, peer: str) -> str:
        return f"{peer} ({self.trouble[peer]})" if peer in self.trouble else peer
