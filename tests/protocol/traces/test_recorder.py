"""An agent's counts, across restarts."""

import copy
import logging
import time

from support import (
    SMALL,
)

from greenmec.agents.loading.finding import load_method
from greenmec.agents.methods.admm.messages import Decision
from greenmec.offloading.basics.storage import MemoryStorage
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
