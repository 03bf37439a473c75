"""The main process of an agent's service: it supervises the agent, and stays to be gathered.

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
from greenmec.launcher.folder.exits import SUCCESS_CODES
from greenmec.launcher.hosts import daemon
from greenmec.launcher.hosts.agent_folder import AgentFolder
from greenmec.launcher.hosts.connection import reply_to
from greenmec.protocol.transport import keys
from greenmec.protocol.transport.gate import Gate

FILES_PORT = 7101
_SECRETS = Path("/run/secrets")


def main(agent: str, gatherer: str) -> None:
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    files = AgentFolder(Path("/work"), agent)
    with (files.folder / daemon.LOCK).open("wb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # an earlier task of this service may still be stopping
        has_ended = files.report()["code"] in SUCCESS_CODES
        if not has_ended:
            files.receive(_bundle_files())
        threading.Thread(target=_hand_out, args=(files, gatherer), daemon=True).start()
        if not has_ended:
            restarts = read_manifest(files.bundle).settings.network.restarts
            daemon.supervise(
                files.folder, agent, _SECRETS / SECRET, restarts, stop.is_set, echo=True
            )
        stop.wait()


def _bundle_files() -> dict[str, bytes]:
    packed = b"".join(path.read_bytes() for path in sorted(_SECRETS.glob("bundle.*")))
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        return {one.name: file.read() for one in archive if (file := archive.extractfile(one))}


def _hand_out(files: AgentFolder, gatherer: str) -> None:
    server: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REP)
    handlers = Gate(server, {"gatherer": gatherer}, lambda *_: None).handlers
    server.curve_server, server.maxmsgsize = True, 4096
    server.curve_secretkey = keys.read_secret(_SECRETS / SECRET).encode()
    server.bind(f"tcp://*:{FILES_PORT}")
    handlers[server] = lambda: server.send(reply_to(msgpack.unpackb(server.recv()), files.answer))
    while True:
        for readable in zmq.select(list(handlers), [], [])[0]:
            handlers[readable]()


if __name__ == "__main__":
    main(sys.argv[1], bytes.fromhex(sys.argv[2]).decode())
