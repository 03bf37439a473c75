"""One agent as an operating-system process: its key, port, log, signals and exit code."""

import os
import signal
import socket
import sys
import threading
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from greenmec.agents.hosting.logs import ENDED, close_log, open_log
from greenmec.agents.hosting.open_files import allow_open_files
from greenmec.agents.hosting.signals import on_termination
from greenmec.agents.roles.bundle import MANIFEST, SECRET, Bundle
from greenmec.agents.runtime import checkpoint
from greenmec.agents.runtime.live.publisher import publish_saved
from greenmec.agents.runtime.zmq_loop import ZmqLoop
from greenmec.offloading.basics.errors import INTERRUPTED, GreenmecError, InputError
from greenmec.offloading.basics.files import locked, writing
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.results.result import exit_code_of
from greenmec.offloading.results.tables import last_period
from greenmec.protocol.transport import addresses, keys
from greenmec.protocol.transport.sockets import files_needed

CRASHED = 1


def run_agent(
    folder: Path,
    out: Path,
    *,
    bind: str | None = None,
    key: Path | None = None,
    listener: socket.socket | None = None,
) -> int:
    """Run the bundle in `folder` to its end, and return the exit code.

    A launcher passes the `listener` it holds for the agent; otherwise the agent opens its own.
    """
    stopped_by: list[str] = []

    def stop(number: int, _: object) -> None:
        stopped_by.append(signal.Signals(number).name)

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, stop)
        on_termination(stop)
    bundle = Bundle.load(folder)
    if not (bundle.settings.is_live and bundle.name == COORDINATOR):  # which must wake on time
        _yield_to_peers()
    address = _own_address(bundle, folder)
    secret = _secret(bundle, key or folder / SECRET)
    deployed = listener is None
    allow_open_files(files_needed(len(bundle.peers)), f"{bundle.name}, with its peers,")
    with _only_copy(out, bundle.name):
        stance = "only connects out"
        if address:
            bind = bind or bundle.manifest.bind or addresses.default_bind(address)
            listener, stance = listener or addresses.listen(bind), f"listens on {bind}"
        log = open_log(bundle.name, out, echo=True)
        try:
            protection = "encrypted" if secret else "not encrypted"
            log.info("%s %s, %s, and writes to %s", bundle.name, stance, protection, out)
            loop = ZmqLoop(
                bundle,
                storage=FolderStorage(out),
                listener=listener,
                secret=secret,
                log=log,
                deployed=deployed,
            )
            end = loop.run(lambda: bool(stopped_by))
        except GreenmecError as error:
            log.error("error: %s", error)
            return error.exit_code
        except Exception:
            log.exception("%s crashed", bundle.name)
            return CRASHED
        else:
            if end is None:
                log.info("interrupted by %s; the same command goes on from here", stopped_by[0])
                return INTERRUPTED
            ended = "nothing was run; it ended earlier" if loop.participant.had_ended else ENDED
            log.info("%s: %s", ended, ": ".join(filter(None, [end.status, end.reason])))
            lost = end.status == "agent_lost"
            code = exit_code_of(end.status, is_live=bundle.settings.is_live)
            return code if lost or bundle.name == COORDINATOR else 0
        finally:
            close_log(log)


def end_from_checkpoint(out: Path) -> None:
    """Publish the totals of a live run whose coordinator is down. Any other run stays as it is."""
    storage = FolderStorage(out)
    is_live = "budget_s" in (last_period(storage) or {})
    if is_live and (out / checkpoint.state_name(COORDINATOR)).exists():
        with _only_copy(out, COORDINATOR):
            publish_saved(storage)


def _yield_to_peers() -> None:
    """On Linux, a woken agent then waits for a core, and does not evict a peer in mid-step."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _own_address(bundle: Bundle, folder: Path) -> str | None:
    for name, contact in bundle.manifest.agents.items():
        if contact.address is None and contact.listens is None:
            raise InputError(
                f"{folder / MANIFEST} has no address for {name}: the bundle of an in-memory run "
                "serves only for replay"
            )
    return bundle.manifest.agents[bundle.name].address


def _secret(bundle: Bundle, path: Path) -> str | None:
    public = {name: contact.key for name, contact in bundle.manifest.agents.items()}
    if not any(public.values()):
        return None
    if keyless := [name for name, key in public.items() if key is None]:
        raise InputError(f"the bundle has keys for some agents, but none for {keyless[0]}")
    secret = keys.read_secret(path)
    if keys.public_key_of(secret) != public[bundle.name]:
        raise InputError(f"{path} is not the key that the bundle lists for {bundle.name}")
    return secret


def _only_copy(out: Path, name: str) -> AbstractContextManager[None]:
    path = out / checkpoint.lock_name(name)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return locked(path, f"duplicate agent: {name} is already running in {out}")
