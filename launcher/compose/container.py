"""The main process of an agent's container.

It keeps the agent alive, and then stays until the run folder is complete, because Compose may stop
every container as soon as one exits. It talks to the launcher service through files in its volume.
"""

import signal
import sys
import threading
from pathlib import Path

from greenmec.agents.roles.bundle import SECRET, read_manifest
from greenmec.launcher.local.supervisor import Child, Supervisor
from greenmec.offloading.basics.errors import INTERRUPTED
from greenmec.offloading.basics.files import write_atomically
from greenmec.offloading.basics.names import COORDINATOR

OUT = "out"
DONE = "done"  # from the container: the agent has ended
GATHERED = "gathered"  # from the launcher service: the run's exit code


def main(bundle: Path, work: Path) -> int:
    stop = threading.Event()
    for number in (signal.SIGWINCH, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    manifest, gathered = read_manifest(bundle), work / GATHERED
    with Supervisor(manifest.settings.network.restarts, print, echo=True) as supervisor:
        if not gathered.exists():
            arguments = [f"--out={work / OUT}", f"--key={work / SECRET}"]
            supervisor.start(Child(manifest.name, bundle, arguments))
        while not (gathered.exists() or stop.is_set()):
            for child in supervisor.poll(0.1):
                write_atomically(work / DONE, f"{child.name} {child.fate()}".encode())
    if not gathered.exists():
        return INTERRUPTED
    return int(gathered.read_text()) if manifest.name == COORDINATOR else 0


if __name__ == "__main__":
    sys.exit(main(Path("/bundle"), Path("/work")))
