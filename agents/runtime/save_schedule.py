"""When an agent's next checkpoint is due."""

CHECKPOINT_BYTES = 32 << 20  # of traffic, which peers must keep until the checkpoint
_SMALL_STATE_BYTES = 4 << 20  # above it, that allowance grows with the state
_MOST_TIME_SAVING = 0.02  # share of the run
_STATE_BYTES_A_LINK, _BYTES_A_SECOND = 80, 60e6  # for a guess at the cost of the first


class SaveSchedule:
    def __init__(self, interval_s: float, now: float) -> None:
        self._interval_s, self._last = interval_s, now
        self._wait_s, self._state_bytes = interval_s, 0
        self.has_a_cost = False

    def is_due(self, now: float, unsaved_bytes: int) -> bool:
        allowance = CHECKPOINT_BYTES * max(self._state_bytes / _SMALL_STATE_BYTES, 1)
        return now - self._last >= self._wait_s or unsaved_bytes >= allowance

    def guess_cost(self, links: int) -> None:
        size = _STATE_BYTES_A_LINK * links
        self._set_cost(size / _BYTES_A_SECOND, size)

    def saved(self, began: float, now: float, state_bytes: int) -> None:
        self._last = now
        self._set_cost(now - began, state_bytes)

    def _set_cost(self, seconds: float, state_bytes: int) -> None:
        self._wait_s = max(self._interval_s, seconds / _MOST_TIME_SAVING)
        self._state_bytes, self.has_a_cost = state_bytes, True
