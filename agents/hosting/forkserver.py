"""Imports an agent's code once, and forks each agent from that.

Its client is `launcher.local.forks`.
It never sees a scenario, so a forked agent knows as little of its peers' data as a fresh one.
Standard input is a socket, on which each request is [number, verb, ...] and its reply
[number, value].
"""

import gc
import json
import os
import socket
from contextlib import suppress
from typing import NoReturn

from greenmec.agents.hosting.garbage import collect_rarely

_REQUEST_BYTES = 1 << 16


def _load_what_agents_share() -> None:
    import greenmec.agents.hosting.process  # noqa: F401
    from greenmec.agents.loading.finding import load_method
    from greenmec.agents.methods.method import BUILT_IN
    from greenmec.agents.roles.bundle import Manifest
    from greenmec.offloading.model.settings import Shared
    from greenmec.offloading.results.result import Assignment, Result

    for name in BUILT_IN:
        load_method(name).codec(Shared())
    for model in (Manifest, Assignment, Result):
        model.model_rebuild()


def _become_agent(
    name: str, command: list[str], lifeline: tuple[int, int], output: int, listener: int
) -> NoReturn:
    from greenmec.agents.hosting.supervised import main

    os.dup2(lifeline[0], 0)
    for stream in (1, 2):
        os.dup2(output, stream)
    for descriptor in (*lifeline, output):
        os.close(descriptor)
    _show_as(name, command)
    main([*command[command.index("greenmec.agents") + 1 :], f"--listener={listener}"])


def _show_as(name: str, command: list[str]) -> None:
    """So that `ps`, `top` and `pkill` can tell the agents apart."""
    with suppress(ImportError):
        import setproctitle

        setproctitle.setproctitle(" ".join(command).encode(errors="replace").decode())
        setproctitle.setthreadtitle(name)


def serve() -> None:
    collect_rarely()
    _load_what_agents_share()
    gc.freeze()  # or each agent's first collection would copy every page
    control = socket.socket(fileno=0)
    lifeline = os.pipe()  # never written: the agents end when it closes with this process
    exit_codes: dict[int, int] = {}
    while True:
        request, descriptors, _, _ = socket.recv_fds(control, _REQUEST_BYTES, 2)
        match json.loads(request or b"null"):
            case [number, "start", name, command]:
                if (value := os.fork()) == 0:
                    control.detach()
                    _become_agent(name, command, lifeline, *descriptors)
                exit_codes.pop(value, None)
            case [number, "signal", pid, value]:
                if pid not in exit_codes:  # once reaped, the id may be another process's
                    os.kill(pid, value)
            case [number, "wait", pid]:
                if pid not in exit_codes:
                    exit_codes[pid] = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
                value = exit_codes[pid]
            case _:
                return
        for descriptor in descriptors:
            os.close(descriptor)
        control.send(json.dumps([number, value]).encode())


if __name__ == "__main__":
    serve()
