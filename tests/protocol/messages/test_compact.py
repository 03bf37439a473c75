"""Compact frames lose nothing, and a bad one is dropped like any bad message."""

import zlib

import lz4.block
import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL, in_memory

import greenmec
from greenmec.agents.methods.admm import METHOD
from greenmec.agents.methods.admm.messages import Times
from greenmec.offloading.model.settings import Network, Shared
from greenmec.protocol.delivery.delivery import Delivery
from greenmec.protocol.messages.codec import BadFrameError

CODEC = METHOD.codec(Shared())


class Line:
    """mvno-1 sends to inp-1."""

    def __init__(self, run="r"):
        self.refusals, self.sent = [], 0
        self.run = run
        self.sender, self.receiver = self._end("mvno-1", "inp-1"), self._end("inp-1", "mvno-1")

    def _end(self, name, peer):
        return Delivery(
            run=self.run,
            name=name,
            peers=[peer],
            network=Network(),
            codec=CODEC,
            record=lambda *_: None,
            refuse=lambda peer, cause, *_: self.refusals.append(cause),
            clock=lambda: 0.0,
            wire=lambda *_: None,
        )

    def frame(self, a):
        self.sent += 1
        body = Times(a=np.array(a, float), power=np.array([0.6]))
        message = CODEC.encode(self.run, "mvno-1", "inp-1", self.sent, self.sent, 1, body)
        self.sender.send(message)
        return message

    def take(self):
        if message := self.receiver.head("mvno-1"):
            self.receiver.use(message)
        return message

    def after_three(self):
        for step in range(3):
            self.receiver.accept(self.frame([step, *range(99)]).wire, None)
            self.take()
        return self.frame([7, *range(99)])


arrays = st.lists(st.sampled_from([0.0, -0.0, 1.5, 5e-324, 1e99]), min_size=30, max_size=32)


@given(st.lists(arrays, min_size=1, max_size=8), st.randoms(use_true_random=False))
def test_every_frame_comes_back_bit_for_bit_in_any_order_of_arrival(values, random):
    line = Line()
    messages = [line.frame(a) for a in values]
    for message in random.sample(messages * 2, 2 * len(messages)):
        line.receiver.accept(message.wire, None)
    assert [line.take().frame for _ in messages] == [message.frame for message in messages]
    assert all(len(message.wire) <= len(message.frame) for message in messages)


def test_a_frame_has_the_documented_layout():
    line = Line()
    last, message = line.after_three(), line.frame([8, *range(99)])
    version, label, *counts, size, checksum, block = msgpack.unpackb(message.wire)
    old, new = (msgpack.packb(msgpack.unpackb(one.frame)[-1]) for one in (last, message))
    assert (version, len(label), counts) == (2, 6, [5, 5, 1])
    assert (size, checksum) == (len(new), zlib.crc32(new))
    assert lz4.block.decompress(block, size) == bytes(a ^ b for a, b in zip(old, new, strict=True))
    assert len(message.wire) < 60 < 800 < len(message.frame)


BOMB = lz4.block.compress(bytes(1 << 20), store_size=False)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({6: 1}, "bad_delta"),
        ({7: b"\xff\xff\xff"}, "bad_delta"),
        ({7: b""}, "bad_delta"),
        ({7: BOMB}, "bad_delta"),
        ({5: 0}, "bad_delta"),
        ({5: 60 << 20}, "bad_delta"),
        ({5: 1 << 40, 7: BOMB}, "oversized"),
        ({5: -1}, "invalid"),
        ({7: "text"}, "invalid"),
        ({1: b"sixsix"}, "other_run"),
    ],
)
def test_a_bad_delta_is_dropped_and_the_right_one_is_still_taken(changes, cause):
    line = Line()
    right = line.after_three()
    parts = [changes.get(place, part) for place, part in enumerate(msgpack.unpackb(right.wire))]
    try:
        line.receiver.accept(msgpack.packb(parts), None)
    except BadFrameError as bad:
        line.refusals.append(bad.cause)
    assert line.take() is None and line.refusals == [cause]
    line.receiver.accept(right.wire, None)
    assert line.take().frame == right.frame


def test_a_difference_from_another_base_is_refused():
    line, twin = Line(), Line()
    line.after_three()
    for _ in range(3):
        twin.frame([5] * 100)
    line.receiver.accept(twin.frame([5] * 100).wire, None)
    assert line.take() is None and line.refusals == ["bad_delta"]


@pytest.mark.parametrize(("method", "share"), [("admm", 0.7), ("pricing", 0.7), ("bidding", 1)])
def test_the_encoding_changes_nothing_but_the_bytes(method, share, tmp_path):
    compact, dense = (
        in_memory(SMALL.replace({"network.encoding": name}), method=method, out=tmp_path / name)
        for name in ("compact", "dense")
    )
    for key in ("allocation", "history", "messages", "lower_bound_j"):
        assert getattr(compact, key) == getattr(dense, key)
    assert compact.bytes < share * dense.bytes and dense.dense_bytes == dense.bytes
    assert compact.dense_bytes == pytest.approx(dense.bytes, abs=100)  # the tallies' own numbers
    stats = greenmec.trace_stats(compact.folder)
    assert (stats["bytes"], stats["dense_bytes"]) == (compact.bytes, compact.dense_bytes)
    payloads = (
        [repr(m["payload"]) for m in greenmec.trace_messages(run.folder) if m["kind"] != "tally"]
        for run in (compact, dense)
    )
    assert next(payloads) == next(payloads)
