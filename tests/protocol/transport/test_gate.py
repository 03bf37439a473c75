"""Strangers, and peers that misbehave, against a real run on loopback."""

import json
from collections import Counter

import msgpack
import numpy as np
import pytest
import zmq
from support import until
from support.deployments import deployed

import greenmec
from greenmec.agents.roles.bundle import read_manifest
from greenmec.protocol.transport import keys

pytestmark = pytest.mark.slow


def dial(context, port, server_key=None, secret=None):
    push = context.socket(zmq.PUSH)
    push.linger = 0
    if secret:
        push.curve_serverkey, push.curve_secretkey = server_key.encode(), secret.encode()
        push.curve_publickey = keys.public_key_of(secret).encode()
    push.connect(f"tcp://127.0.0.1:{port}")
    return push


async def test_bad_peers_are_dropped_counted_and_logged_and_change_nothing(tmp_path, small_run):
    limit = ["--set", "network.max_message_bytes=50000"]
    async with deployed(tmp_path, flags=limit) as hosts:
        manifest = read_manifest(hosts.bundles / "inp-1")

        def frame(kind, step, body, *, seq=1, sender="mvno-1", run=manifest.run):
            return msgpack.packb([1, run, sender, "inp-1", seq, 1, 0, step, kind, body])

        def links(ue, sbs):
            ue, sbs = (np.array(values, "<i4").tobytes() for values in (ue, sbs))
            return {"ue_count": 4, "ue": ue, "sbs": sbs}

        def times(*a):
            return {"a": np.array(a).tobytes(), "power": np.ones(4).tobytes()}

        hello = {"instance": "x", "answer": True, "settings": {"seed": [[[1]]]}}
        stop = {"status": "converged"}
        insider_frames = [
            ("malformed", b"\xc1junk"),
            ("oversized", b"\0" * 60_000),
            ("invalid", frame("times", "3", times(*[np.nan] * 12), seq=3)),
            ("invalid", frame("link_list", "setup", links([4], [0]))),
            ("other_run", frame("link_list", "setup", links([0], [0]), run="other")),
            ("impersonation", frame("link_list", "setup", links([0], [0]), sender="mvno-2")),
            ("impersonation", frame("end", "liveness", stop, seq=0, sender="coordinator")),
            ("impersonation", frame("end", "liveness", stop, seq=0)),
            ("invalid", frame("hello", "liveness", hello, seq=0)),
            ("too_early", frame("times", "3", times(1.0), seq=10**9)),
            ("wrong_shape", frame("link_list", "setup", links([0], [3]))),
            ("wrong_shape", frame("times", "3", times(1.0), seq=2)),
        ]
        await hosts.start("inp-1")
        port, server = hosts.ports["inp-1"], manifest.agents["inp-1"].key
        with zmq.Context() as context:
            insider = dial(
                context, port, server, keys.read_secret(hosts.bundles / "mvno-1/secret.key")
            )
            strangers = [dial(context, port), dial(context, port, server, keys.new_secret())]
            for stranger in strangers:
                stranger.send(frame("end", "liveness", stop, seq=0, sender="coordinator"))
            for _, bad in insider_frames:
                insider.send(bad)
            for cause in ("too_early", "unknown_key", "handshake"):
                await until(lambda cause=cause: cause in hosts.log("inp-1"))
            insider.send(b"\0" * 200_000)  # so large that ZeroMQ hangs up
            await hosts.start_the_rest()
            await hosts.succeeds()
            context.destroy()

    assert greenmec.load_result(hosts.out).allocation == small_run.allocation
    counts = json.loads((hosts.out / "traces" / "inp-1.counts.json").read_text())["counts"]
    drops = [row for row in counts if row["event"] == "drop"]
    from_insider = {row["kind"]: row["messages"] for row in drops if row["peer"] == "mvno-1"}
    assert from_insider == Counter(cause for cause, _ in insider_frames)
    assert {row["kind"] for row in drops if row["peer"] != "mvno-1"} == {"unknown_key", "handshake"}
    assert "sbs holds an index beyond 2" in hosts.log("inp-1")
