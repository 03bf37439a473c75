"""How a supervisor starts an agent: `greenmec agent` without the cost of the command line."""

import argparse
import os
import signal
import socket
import sys
import threading
import time
from pathlib import Path
from typing import NoReturn

from greenmec.agents.hosting.garbage import collect_rarely
from greenmec.offloading.basics.errors import INTERRUPTED, GreenmecError


def _end_with_supervisor() -> None:
    """Standard input is a pipe from the supervisor, which closes however that one dies."""
    os.read(sys.stdin.fileno(), 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(1)
    os._exit(INTERRUPTED)


def _run(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m greenmec.agents")
    parser.add_argument("bundle", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--key", type=Path)
    parser.add_argument("--bind")
    parser.add_argument("--listener", type=int, help="an inherited listening socket")
    options = parser.parse_args(arguments)
    threading.Thread(target=_end_with_supervisor, daemon=True).start()
    collect_rarely()
    # Imported only now, so that the two lines above hold during the slow import too.
    from greenmec.agents.hosting.process import run_agent

    listener = None if options.listener is None else socket.socket(fileno=options.listener)
    try:
        return run_agent(
            options.bundle, options.out, bind=options.bind, key=options.key, listener=listener
        )
    except GreenmecError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code


def main(arguments: list[str]) -> NoReturn:
    code = _run(arguments)
    sys.stderr.flush()
    os._exit(code)  # every file is closed, and tearing down the interpreter only takes time
