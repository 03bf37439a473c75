"""Runs in a container on the stack's network, and passes the gatherer's requests to the agents."""

from typing import Any

import msgpack
import zmq

from greenmec.launcher.hosts.connection import Request, UnreachableError, serve
from greenmec.launcher.swarm.container import FILES_PORT
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.protocol.transport import addresses, keys

_PATIENCE_MS = 5000
_sockets: dict[str, "zmq.Socket[bytes]"] = {}


def _connect(service: str, public_key: str, secret: str) -> "zmq.Socket[bytes]":
    try:
        address = addresses.endpoint(addresses.look_up(service)[0], FILES_PORT)
    except OSError:
        raise UnreachableError(
            f"the service {service} has no running task; has a node its label?"
        ) from None
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.REQ)
    socket.linger, socket.curve_serverkey = 0, public_key.encode()
    socket.curve_secretkey = secret.encode()
    socket.curve_publickey = keys.public_key_of(secret).encode()
    socket.connect(address)
    return socket


def _pass_on(request: Request) -> Any:
    agent, secret = request["agent"], request.pop("secret")
    service, public_key = request.pop("services")[agent], request.pop("keys")[agent]
    socket = _sockets.pop(agent, None) or _connect(service, public_key, secret)
    socket.send(msgpack.packb(request))
    if not socket.poll(_PATIENCE_MS):
        socket.close()
        raise UnreachableError(f"the service {service} does not answer")
    reply, _sockets[agent] = msgpack.unpackb(socket.recv()), socket
    if "error" in reply:
        raise GreenmecError(reply["error"])
    return reply["value"]


if __name__ == "__main__":
    serve(_pass_on)
