"""An agent's counts, across restarts."""

import copy
import logging
import time

import pytest
from support import SMALL

from greenmec.agents.loading.finding import load_method
from greenmec.agents.methods.admm.messages import Decision
from greenmec.offloading.basics.storage import MemoryStorage
from greenmec.protocol.traces import trace
from greenmec.protocol.traces.recorder import Recorder


def test_a_message_is_counted_once_though_its_sender_crashes_twice_before_it():
    storage, codec = MemoryStorage(), load_method("admm").codec(SMALL.shared())
    message = codec.encode("run", "coordinator", "mvno-1", 1, 1, 1, Decision(stop=False))

    def restarted(snapshot):
        header = {"agent": "coordinator", "level": "headers"}
        recorder = Recorder(header, storage, time.time, logging.getLogger())
        recorder.open(copy.deepcopy(snapshot))
        return recorder

    first = restarted(None)
    first.record("send", "mvno-1", message)
    first.flush()
    third = restarted(restarted(None).snapshot())
    third.record("send", "mvno-1", message)
    assert {key[0]: n for key, (n, *_) in third.snapshot()["counts"].items()} == {
        "send": 1,
        "resend": 1,
    }


@pytest.mark.parametrize("kept_bytes", [0, 5, None], ids=["no header", "half a header", "more"])
def test_a_kill_just_after_a_new_file_is_begun_loses_neither(kept_bytes):
    storage, name, older = MemoryStorage(), trace.trace_name("inp-1"), "earlier.trace"

    def started(snapshot):
        header = {"live": True, "agent": "inp-1", "level": "full"}
        recorder = Recorder(header, storage, lambda: 0.0, logging.getLogger())
        recorder.open(snapshot)
        return recorder

    def periods_in(file):
        items = [item for _, item in trace.items(storage.open(file))]
        assert isinstance(items[0], dict)
        return [record.iteration for record in items[1:] if record.event == trace.PERIOD]

    first = started(None)
    first.period(1)
    saved = first.snapshot()
    first.begin_anew(older)
    first.flush()
    if kept_bytes is not None:
        storage.truncate(name, kept_bytes)
    second = started(saved)
    second.begin_anew(older)
    second.period(2)
    second.flush()
    assert (periods_in(older), periods_in(name)) == ([1], [2])
    second.begin_anew(older)
    assert periods_in(older) == [2]
