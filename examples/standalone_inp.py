"""An InP for method `admm` that uses nothing of greenmec: `python standalone_inp.py BUNDLE`.

It follows docs/reference/protocol.md and messages.md, and needs pyzmq, msgpack, numpy and lz4.
`Peers` is the protocol, which is the same for every role, and `negotiate` is the InP.
It keeps no checkpoint, and trusts its peers to send well-formed messages.
"""

import math
import secrets
import sys
import time
import tomllib
import zlib
from collections import Counter
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path

import lz4.block
import msgpack
import numpy as np
import zmq
from zmq.utils import z85

ROLES = ["coordinator", "datacenter", "mvno", "inp"]
STEPS = {
    **dict.fromkeys(["hello", "heartbeat", "missing", "end", "goodbye"], "liveness"),
    **dict.fromkeys(["stations", "link_list", "ready", "start"], "setup"),
    **{"starting_slices": "1", "times": "3", "slices": "5"},
    **dict.fromkeys(["claims", "grants", "cell_prices", "bound_terms", "tally"], "closing"),
}
LEFT_OUT_OF_A_GREETING = {
    **{"radio.model": "paper", "radio.carrier_hz": 3.5e9, "radio.line_of_sight": "random"},
    **{"radio.sbs_height_m": 10, "radio.ue_height_m": 1.5},
    **{"radio.shadowing": True, "radio.fading": True, "network.encoding": "dense"},
    **{"algorithm.scale": "paper", "algorithm.inner_loop": "joint", "algorithm.settle": False},
    **{"algorithm.cap_counts": "price-rounds", "algorithm.subset_links": 0},
    "algorithm.search": "format-3",
}


def flatten(table, prefix=""):
    flat = {}
    for key, value in table.items():
        is_table = isinstance(value, dict)
        flat |= flatten(value, f"{prefix}{key}.") if is_table else {prefix + key: value}
    return flat


def in_order(agents):
    return sorted(agents, key=lambda name: (ROLES.index(name.split("-")[0]), len(name), name))


def greeting(bundle):
    settings = {
        key: value
        for key, value in flatten(bundle["settings"]).items()
        if key == "network.encoding" or not key.startswith("network.")
        if value != LEFT_OUT_OF_A_GREETING.get(key)
    }
    return settings | {"agents": " ".join(in_order(bundle["agents"]))}


class Peer:
    def __init__(self, socket):
        self.socket = socket
        self.heard_at = None  # until it has greeted us
        self.sent = self.used = 0  # the last `seq` in each direction
        self.kept, self.held = {}, {}  # by `seq`: frames to resend, and frames not yet used
        self.bases = {}  # by kind, for compact frames

    def write(self, frame):
        with suppress(zmq.Again):  # as good as lost on the way, and mended in the same manner
            self.socket.send(frame, zmq.DONTWAIT)


class Peers:
    """Numbered messages in order. While it waits for one, it attends to liveness."""

    def __init__(self, context, bundle, secret):
        self.run, self.name, agents = bundle["run"], bundle["name"], bundle["agents"]
        self.network = bundle["settings"]["network"]
        self.hello = {"instance": secrets.token_hex(8), "settings": greeting(bundle)}
        self.mvnos = [name for name in in_order(agents) if name.startswith("mvno-")]
        self.clock = self.iteration = 0
        self.messages, self.sizes, self.spared = Counter(), Counter(), 0
        self.began = self.next_beat = time.monotonic()
        self.peers, self.labels, self.owners = {}, {}, {}
        for name in ["coordinator", *self.mvnos]:
            socket = context.socket(zmq.PUSH)
            socket.ipv6 = "[" in agents[name]["address"]
            if secret:
                socket.curve_secretkey, socket.curve_publickey = secret, zmq.curve_public(secret)
                socket.curve_serverkey = agents[name]["key"].encode()
                self.owners[z85.decode(agents[name]["key"])] = name.encode()
            socket.connect("tcp://" + agents[name]["address"])
            self.peers[name] = Peer(socket)
            for kind in STEPS:
                names = msgpack.packb([self.run, name, self.name, kind])
                self.labels[blake2b(names, digest_size=6).digest()] = name, kind

        self.gate = context.socket(zmq.REP)  # ZeroMQ asks here whether to admit a key (RFC 27)
        self.gate.bind("inproc://zeromq.zap.01")
        self.inbox = context.socket(zmq.PULL)
        if secret:
            self.inbox.curve_server, self.inbox.curve_secretkey = True, secret
        address = agents[self.name]["address"]
        is_loopback = address.startswith(("127.", "localhost:", "[::1]"))
        bind = bundle.get("bind", address if is_loopback else "*:" + address.split(":")[-1])
        self.inbox.ipv6 = "[" in address
        self.inbox.bind("tcp://" + bind.replace("localhost:", "127.0.0.1:"))

    def send(self, name, kind, **body):
        peer, counts = self.peers[name], [0, 0, 0]
        if STEPS[kind] != "liveness":
            peer.sent += 1
            counts = [peer.sent, self.clock + 1, self.iteration]
        parts = [1, self.run, self.name, name, *counts, STEPS[kind], kind, body]
        frame = msgpack.packb(parts, default=lambda array: array.astype("<f8").tobytes())
        if counts[0]:
            peer.kept[peer.sent] = frame
        peer.write(frame)

    def receive(self, name):
        """The peer's next numbered message: its body, with its `kind` added."""
        peer = self.peers[name]
        while peer.used + 1 not in peer.held:
            self.attend()
        peer.used += 1
        kind, parts, size_on_wire = peer.held.pop(peer.used)
        if parts[0] == 1:
            clock, body = parts[5], parts[9]
        else:
            _, _, seq, clock, iteration, size, checksum, block = parts
            packed, base = lz4.block.decompress(block, size), peer.bases.get(kind, b"")
            if len(base) == size:
                packed = (np.frombuffer(packed, "u1") ^ np.frombuffer(base, "u1")).tobytes()
            if zlib.crc32(packed) != checksum:
                self.give_up(name, f"{name} sent a damaged {kind}")
            peer.bases[kind] = packed if kind in peer.bases else b""  # the first is no base
            body = msgpack.unpackb(packed)
            envelope = [1, self.run, name, self.name, seq, clock, iteration, STEPS[kind], kind]
            self.spared += len(msgpack.packb(envelope)) + size - size_on_wire
        self.clock = max(self.clock, clock)
        self.messages[STEPS[kind]] += 1
        self.sizes[STEPS[kind]] += size_on_wire
        return body | {"kind": kind}

    def attend(self):
        """Beat if it is time, and take what arrives within a moment."""
        if (now := time.monotonic()) >= self.next_beat:
            self.next_beat = now + min(1, self.network["deadline_s"] / 10)
            self.beat(now)
        readable, _, _ = zmq.select([self.gate, self.inbox], [], [], 0.05)
        if self.gate in readable:
            request = self.gate.recv_multipart()
            owner = self.owners.get(request[-1], b"")
            self.gate.send_multipart([*request[:2], b"200" if owner else b"400", b"", owner, b""])
        if self.inbox in readable:
            self.take(self.inbox.recv(copy=False))

    def beat(self, now):
        for name, peer in self.peers.items():
            if peer.heard_at is None:
                if now - self.began > self.network["join_timeout_s"]:
                    self.give_up(name, f"{name} did not join")
                self.send(name, "hello", answer=False, **self.hello)
            elif now - peer.heard_at > self.network["deadline_s"]:
                self.give_up(name, f"{name} fell silent")
            else:
                self.send(name, "heartbeat", sent=peer.sent, saved=peer.used)

    def take(self, frame):
        parts = msgpack.unpackb(frame.bytes)
        if parts[0] == 2 and parts[1] in self.labels:
            (name, kind), seq = self.labels[parts[1]], parts[2]
        elif parts[:2] == [1, self.run] and parts[2] in self.peers and parts[3] == self.name:
            name, kind, seq = parts[2], parts[8], parts[4]
        else:
            return
        if self.owners and frame.get("User-Id") != name:
            return
        peer = self.peers[name]
        if peer.heard_at is not None:
            peer.heard_at = time.monotonic()
        if seq == 0:
            self.on_liveness(name, peer, kind, parts[9])
        elif seq > peer.used:
            peer.held[seq] = kind, parts, len(frame)

    def on_liveness(self, name, peer, kind, body):
        if kind == "hello":
            if not body["answer"]:
                self.send(name, "hello", answer=True, **self.hello)
            ours, theirs = self.hello["settings"], body["settings"]
            differing = [k for k in ours | theirs if ours.get(k) != theirs.get(k)]
            if not differing:
                peer.heard_at = time.monotonic()
            elif name == "coordinator" and peer.heard_at is None:
                sys.exit(f"The coordinator's greeting differs in {', '.join(differing)}.")
        elif kind == "heartbeat":
            peer.kept = {seq: f for seq, f in peer.kept.items() if seq > body.get("saved", 0)}
            due = range(peer.used + 1, body.get("sent", 0) + 1)
            if gaps := [seq for seq in due if seq not in peer.held]:
                self.send(name, "missing", seqs=gaps)
        elif kind == "missing":
            for seq in sorted(peer.kept.keys() & body["seqs"]):
                peer.write(peer.kept[seq])
        elif kind == "end" and body["status"] == "agent_lost":
            self.send(name, "goodbye")
            self.give_up(body.get("lost"), body.get("reason", ""))
        elif kind == "end" and name == "coordinator":
            self.send(name, "goodbye")
            print(f"The run has ended: {body['status']}.")
            sys.exit(0)

    def give_up(self, lost, reason):
        for name in self.peers:
            self.send(name, "end", status="agent_lost", reason=reason, lost=lost)
        sys.exit(f"An agent was lost: {reason}.")


def floats(raw):
    return np.frombuffer(raw, "<f8")


def ints(raw):
    return np.frombuffer(raw, "<i4")


def draw(seed, agent, name, count, low, high):
    key = blake2b(f"{seed}/{agent}/{name}/".encode(), digest_size=8).digest()
    u = np.uint64
    x = np.frombuffer(key, "<u8") + np.arange(count, dtype=u) * u(0x9E3779B97F4A7C15)
    x = (x ^ (x >> u(30))) * u(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> u(27))) * u(0x94D049BB133111EB)
    x = x ^ (x >> u(31))
    return low + (high - low) * (((x >> u(12)) + 0.5) / 2**52)


def scale_factors(settings):
    """k_t and k_p."""
    if settings["algorithm.scale"] == "paper":
        return 1, 1
    k_p = settings["task.local_j_per_bit"] / 2e-8 * (settings["radio.bandwidth_hz"] / 10e6)
    return settings["radio.uplink_s"] / 0.05, max(k_p, 0.01 * (settings["radio.power_max_w"] / 1.5))


def levels(point, cell, cells, capacity):
    """For each cell, the least level ≥ 0 at which max(point − level, 0) fits its capacity."""
    active = np.ones(len(point), bool)
    while True:
        excess = np.bincount(cell, point * active, cells) - capacity
        level = np.maximum(excess / np.maximum(np.bincount(cell, active, cells), 1), 0)
        if (point > level[cell])[active].all():
            return level
        active &= point > level[cell]


def negotiate(net, settings, data):
    """From `stations` up to `bound_terms`. Arrays have the links of all MVNOs end to end."""
    t, cells = settings["radio.uplink_s"], len(data["ids"])

    def gather():
        return [net.receive(mvno) for mvno in net.mvnos]

    def deal_out(kind, lengths, **arrays):
        for mvno, length, end in zip(net.mvnos, lengths, np.cumsum(lengths), strict=True):
            net.send(mvno, kind, **{key: all_[end - length : end] for key, all_ in arrays.items()})

    # Set-up.
    stations = {key: data[key] for key in ("owner", "ids", "geographic", "channels") if key in data}
    if data["positions"]:
        stations["first"], stations["second"] = floats(data["positions"]).reshape(-1, 2).T
    for mvno in net.mvnos:
        net.send(mvno, "stations", **stations)
    lists = gather()
    ue_of, sbs_of = ([ints(one[key]) for one in lists] for key in ("ue", "sbs"))
    sbs, links = np.concatenate(sbs_of), [len(own) for own in sbs_of]
    peaks = [floats(one["peak_rate"]) for one in lists if one.get("peak_rate")]
    capacity_bits = t * float(np.max([np.zeros(cells), *peaks], axis=0).sum())
    net.send("coordinator", "ready", sites=cells, capacity_bits=capacity_bits)
    if not net.receive("coordinator")["solvable"]:
        return

    # Step 1. From here to closing, times are in ms.
    k_t, k_p = scale_factors(settings)
    y = draw(settings["seed"], net.name, "y", len(sbs), 20, 50) * k_t
    lam = draw(settings["seed"], net.name, "lam", len(sbs), 1, 2) * k_p
    deal_out("starting_slices", links, y=y, lam=lam)

    # Steps 4 and 5, until `claims` come in place of `times`.
    attempts = [np.zeros(cells)]
    while (parts := gather())[0]["kind"] == "times":
        net.iteration = k = net.iteration + 1
        steps = max(k - settings["algorithm.rho_hold"], 0)
        growth = min(steps * math.log(settings["algorithm.rho_growth"]), math.log(1e15))
        rho = settings["algorithm.rho"] * math.exp(growth)
        a = np.concatenate([floats(one["a"]) for one in parts])
        powers = [floats(one["power"])[ue] for one, ue in zip(parts, ue_of, strict=True)]
        point = a + (lam - np.concatenate(powers)) / rho
        level = levels(point, sbs, cells, t * 1000)
        y = np.maximum(point - level[sbs], 0)
        lam = lam + rho * (a - y)
        deal_out("slices", links, y=y, lam=lam)
        if k >= 16 and k.bit_count() == 1:
            attempts.append(rho * level)
    attempts.append(rho * level)

    # Closing.
    cell_of = [own[ints(one["link"])] for one, own in zip(parts, sbs_of, strict=True)]
    cell = np.concatenate(cell_of)
    claimed = np.concatenate([floats(one["time"]) for one in parts])
    longest = np.concatenate([floats(one["longest"]) for one in parts])
    load = np.bincount(cell, claimed, cells)
    granted = claimed * (t / np.maximum(load, t))[cell]
    wanted = np.maximum(longest - granted, 0)
    free, all_wanted = np.maximum(t - load, 0), np.bincount(cell, wanted, cells)
    share = np.divide(free, all_wanted, out=np.ones(cells), where=all_wanted > free)
    deal_out("grants", [len(own) for own in cell_of], time=granted, spare=wanted * share[cell])
    for mvno in net.mvnos:
        net.send(mvno, "cell_prices", prices=np.concatenate(attempts))
    net.send("coordinator", "bound_terms", terms=np.sum(attempts, axis=1))


def refuse_the_unsupported(bundle, settings):
    for is_so, what in [
        (bundle.get("format") != 4, "bundles of another format than 4"),
        (not bundle["name"].startswith("inp-"), "other roles than the InP"),
        (settings.get("algorithm.method") != "admm", "other methods than admm"),
        (settings.get("algorithm.settle"), "algorithm.settle"),
        ("periods.count" in settings, "several periods"),
        (not all("address" in at for at in bundle["agents"].values()), "agents without an address"),
    ]:
        if is_so:
            sys.exit(f"This example does not support {what}: use greenmec agent.")


def main(folder):
    bundle = tomllib.loads((folder / "bundle.toml").read_text("utf-8"))
    settings = flatten(bundle["settings"])
    refuse_the_unsupported(bundle, settings)
    data = msgpack.unpackb((folder / "data.msgpack").read_bytes())
    has_keys = "key" in bundle["agents"][bundle["name"]]
    secret = (folder / "secret.key").read_bytes().split()[1] if has_keys else None
    context = zmq.Context()
    try:
        net = Peers(context, bundle, secret)
        while any(peer.heard_at is None for peer in net.peers.values()):
            net.attend()
        negotiate(net, settings, data)
        counts = {"messages": dict(net.messages), "sizes": dict(net.sizes), "spared": net.spared}
        net.send("coordinator", "tally", **counts)
        while True:  # until `end`
            net.attend()
    finally:
        context.destroy(linger=500)  # milliseconds for the last frames to leave


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Usage: python standalone_inp.py BUNDLE")
    try:
        main(Path(sys.argv[1]))
    except (OSError, zmq.ZMQError) as error:
        sys.exit(f"Cannot run this bundle: {error}")
