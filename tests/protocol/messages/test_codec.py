"""The wire format."""

import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from greenmec.agents.methods.admm import METHOD
from greenmec.agents.methods.admm.messages import Grants, Times
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.model.settings import Shared
from greenmec.protocol.messages.codec import BadFrameError, Codec

CODEC = METHOD.codec(Shared())
HEADER = {"run": "r", "sender": "mvno-1", "receiver": "inp-1", "seq": 3, "clock": 9, "iteration": 2}
BODY = Times(a=np.array([0.0, 12.5]), power=np.array([0.6]))
FRAME = CODEC.encode(**HEADER, body=BODY).frame


def test_a_frame_has_the_documented_layout():
    assert msgpack.unpackb(FRAME) == [
        *(1, "r", "mvno-1", "inp-1", 3, 9, 2, "3", "times"),
        {
            "a": bytes.fromhex("00000000000000000000000000002940"),
            "power": np.float64(0.6).tobytes(),
        },
    ]


def test_a_message_comes_back_whole():
    message = CODEC.decode(FRAME)
    assert {key: getattr(message, key) for key in HEADER} == HEADER
    assert (message.step, message.body.a.tolist()) == ("3", [0, 12.5])


def changed(place, value):
    parts = msgpack.unpackb(FRAME)
    if isinstance(place, str):
        parts[9][place] = value
    else:
        parts[place] = value
    return msgpack.packb(parts)


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (b"", "malformed"),
        (b"\xc1", "malformed"),
        (b"\x91" * 5000, "malformed"),
        (b"\xdd\xff\xff\xff\xff", "malformed"),
        (changed(0, 2), "version"),
        (changed(8, "gossip"), "unknown_kind"),
        (changed(7, "5"), "unknown_kind"),
        (changed(4, -1), "invalid"),
        (changed(5, 2**53), "invalid"),
        (changed(6, True), "invalid"),
        (changed(6, 2.0), "invalid"),
        (changed(2, ["mvno-1"]), "invalid"),
        (changed("a", np.array([np.nan]).tobytes()), "invalid"),
        (changed("a", np.array([-np.inf]).tobytes()), "invalid"),
        (changed("a", b"1234"), "invalid"),
        (changed("a", [1.0]), "invalid"),
        (changed("extra", 1), "invalid"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_refused_with_its_cause(frame, cause):
    with pytest.raises(BadFrameError) as caught:
        CODEC.decode(frame)
    assert caught.value.cause == cause


def test_the_size_limit_holds_in_both_directions():
    tight = Codec([Times], max_bytes=20)
    with pytest.raises(GreenmecError, match="above the limit"):
        tight.encode(**HEADER, body=BODY)
    with pytest.raises(BadFrameError, match="above 20"):
        tight.decode(FRAME)


def accepts(kind, **fields):
    try:
        kind(**fields)
    except ValueError:
        return False
    return True


@pytest.mark.parametrize("as_sent", [np.ndarray.tobytes, np.array], ids=["received", "made"])
def test_floats_of_every_sign_and_exponent_are_judged_by_their_value(as_sent):
    for top_bits in range(1 << 12):
        for fraction in (0, (1 << 52) - 1):
            (value,) = struct.unpack("<d", struct.pack("<Q", top_bits << 52 | fraction))
            array = as_sent(np.array([1.0, value, 0.0]))
            assert accepts(Times, a=array, power=array) == (abs(value) <= 1e100), value
            assert accepts(Grants, time=array, spare=array) == (0 <= value <= 1e100), value


anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text() | st.binary(), inner),
    max_leaves=6,
)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from([*range(10), "a", "power"]), anything)
def test_any_change_to_a_frame_gives_a_sound_message_or_a_refusal(place, value):
    try:
        message = CODEC.decode(changed(place, value))
    except BadFrameError as refusal:
        assert str(refusal).isprintable()
    else:
        assert np.isfinite(message.body.a).all() and message.seq >= 0
