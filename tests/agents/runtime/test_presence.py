"""Greetings show a link that is cut one way, but only if nothing else explains them."""

from types import SimpleNamespace

import pytest

from greenmec.agents.runtime.presence import Presence
from greenmec.offloading.model.settings import Shared


def lost_after(events):
    """`events` gives the peer's greeting, if any, and its count of messages, for each beat."""
    peer, contacts = "inp-1", {"inp-1": SimpleNamespace(address=None)}
    bundle = SimpleNamespace(
        name="mvno-1",
        peers=[peer],
        settings=Shared(network={"deadline_s": 10.0}),
        manifest=SimpleNamespace(agents=contacts | {"mvno-1": contacts[peer]}),
    )
    presence = Presence(bundle, lambda peer: None, 0.0)
    presence.join(peer)
    for now, (instance, count) in enumerate(events):
        presence.heard[peer] = now
        if instance:
            presence.note_greeting(peer, instance, now)
        presence.review_work({peer: count})
        presence.review_links(now)
        if lost := presence.lost(now):
            return lost[1]
    return None


def test_a_peer_that_only_greets_is_cut_off():
    assert "cannot reach" in lost_after([("a", 0)] * 8)


@pytest.mark.parametrize(
    "events",
    [
        [("a" if beat % 3 == 0 else None, beat) for beat in range(20)],
        [("a", 0), (None, 0), (None, 0), ("a", 0), ("b", 0), *[(None, 0)] * 9],
        [("a", 0), ("a", 0), ("a", 0), *[(None, count) for count in range(1, 9)]],
    ],
    ids=["on a busy host", "restarted", "slow to connect"],
)
def test_a_peer_that_works_or_was_restarted_is_not(events):
    assert lost_after(events) is None
