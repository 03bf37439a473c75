"""Notes when an agent is not listening, since a frame that it takes then may have come earlier.

ZeroMQ does not say when a frame reached the host. So the agent waits in short spells, and one that
ends late shows that the process was not running.
"""

from collections.abc import Callable

from greenmec.protocol.traces.trace import BUSY, PAUSE
from greenmec.protocol.transport.sockets import Arrival

_BUSY_S = 0.001  # shorter work is not worth a record
_SHORTEST_SPELL_MS = 4
_SPELL_MS_A_SECOND = 125  # of silence, so that idling stays cheap
_LATE_S = 0.002  # a timer alone is never this late


class StallMonitor:
    def __init__(
        self,
        receive: Callable[[int], Arrival | None],
        stopwatch: Callable[[], float],
        note: Callable[[str, float, float], None],
    ) -> None:
        """`note` is told the event, and when it began and ended."""
        self._receive, self._stopwatch, self._note = receive, stopwatch, note
        self._woke_at = self._heard_at = stopwatch()

    def receive(self, timeout_ms: int) -> Arrival | None:
        """As the transport's, but it may give up sooner."""
        began = self._stopwatch()
        if began - self._woke_at > _BUSY_S:
            self._note(BUSY, self._woke_at, began)
        spell_ms = _SHORTEST_SPELL_MS
        if self._heard_at != self._woke_at:
            spell_ms = max(spell_ms, int((began - self._heard_at) * _SPELL_MS_A_SECOND))
        if timeout_ms < spell_ms:
            spell_ms = timeout_ms
        arrival = self._receive(spell_ms)
        self._woke_at = now = self._stopwatch()
        late_s = now - began - spell_ms / 1000
        if late_s > _LATE_S and late_s > spell_ms / 2000:
            self._note(PAUSE, began, now)
        if arrival:
            self._heard_at = now
        return arrival
