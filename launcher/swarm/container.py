"""The main process of an agent's service: it keeps the agent, and then stays for the gathering.

Its volume may be on any node, so it hands out its files itself, and only to the gatherer's key.
"""

import fcntl
import io
import signal
import sys
import tarfile
import threading
from pathlib import Path

import msgpack
import zmq

from greenmec.agents.roles.bundle import SECRET, read_manifest
from greenmec.launcher.hosts import keeper
from greenmec.launcher.hosts.home import Home
from greenmec.launcher.hosts.line import reply_to
from greenmec.protocol.transport import keys
from greenmec.protocol.transport.gate import Gate

FILES_PORT = 7101
_SECRETS = Path("/run/secrets")


def main(agent: str, gatherer: str) -> None:
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    home = Home(Path("/work"), agent)
    with (home.folder / keeper.LOCK).open("wb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # an earlier task of this service may still be stopping
        has_ended = home.report()["code"] in keeper.ENDED_WELL
        if not has_ended:
            home.receive(_bundle_files())
        threading.Thread(target=_hand_out, args=(home, gatherer), daemon=True).start()
        if not has_ended:
            restarts = read_manifest(home.bundle).settings.network.restarts
            keeper.keep(home.folder, agent, _SECRETS / SECRET, restarts, stop.is_set, echo=True)
        stop.wait()


def _bundle_files() -> dict[str, bytes]:
    packed = b"".join(path.read_bytes() for path in sorted(_SECRETS.glob("bundle.*")))
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        return {one.name: file.read() for one in archive if (file := archive.extractfile(one))}


def _hand_out(home: Home, gatherer: str) -> None:
    server: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REP)
    handlers = Gate(server, {"gatherer": gatherer}, lambda *_: None).handlers
    server.curve_server, server.maxmsgsize = True, 4096
    server.curve_secretkey = keys.read_secret(_SECRETS / SECRET).encode()
    server.bind(f"tcp://*:{FILES_PORT}")
    handlers[server] = lambda: server.send(reply_to(msgpack.unpackb(server.recv()), home.show))
    while True:
        for readable in zmq.select(list(handlers), [], [])[0]:
            handlers[readable]()


if __name__ == "__main__":
    main(sys.argv[1], bytes.fromhex(sys.argv[2]).decode())
