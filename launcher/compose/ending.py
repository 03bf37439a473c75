"""Asking the coordinator of a live run for its result, in a container or on a host."""

import signal

from greenmec.launcher.local.supervisor import Supervisor


def ask_to_end(supervisor: Supervisor) -> None:
    """Unlike `Supervisor.stop`, this leaves the agent all the time that it needs."""
    supervisor.restarts = 0
    for child in supervisor.running:
        child.process.send_signal(signal.SIGTERM)
        child.process.send_signal(signal.SIGCONT)
