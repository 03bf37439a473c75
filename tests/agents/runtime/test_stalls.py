"""What an agent notes of the times when it does not listen."""

import pytest

from greenmec.agents.runtime.stalls import StallMonitor


class Socket:
    """Nothing comes, unless `frame` is set, and each wait ends `late_s` late."""

    def __init__(self):
        self.now, self.late_s, self.frame, self.waits, self.notes = 0.0, 0.0005, None, 0, []
        self.monitor = StallMonitor(
            self._receive, lambda: self.now, lambda *n: self.notes.append(n)
        )

    def _receive(self, timeout_ms):
        self.now += self.late_s + (0 if self.frame else timeout_ms / 1000)
        self.waits += 1
        return self.frame


def test_a_long_silence_leaves_no_note_and_takes_few_waits():
    socket = Socket()
    while socket.now < 10:
        assert socket.monitor.receive(100) is None
    assert socket.notes == [] and 100 < socket.waits < 150


@pytest.mark.parametrize("frame", [None, (b"frame", None)])
def test_a_pause_is_noted_though_it_is_shorter_than_the_wait_that_was_asked_for(frame):
    socket = Socket()
    socket.late_s, socket.frame = 0.02, frame
    assert socket.monitor.receive(100) == frame
    assert socket.notes == [("pause", 0.0, socket.now)]


def test_only_long_work_between_two_waits_is_noted():
    socket = Socket()
    for work_s in (0.0002, 0.05):
        began = socket.now
        socket.now += work_s
        socket.monitor.receive(0)
    assert socket.notes == [("busy", began, began + 0.05)]
