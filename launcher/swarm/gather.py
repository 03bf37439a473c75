"""`greenmec gather`: wait for a stack's run, and bring it into one run folder."""

import os
import subprocess
from pathlib import Path

from greenmec.agents.roles.bundle import Bundle
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.checking import checked
from greenmec.launcher.folder.status import Status
from greenmec.launcher.hosts.connection import Connection
from greenmec.launcher.hosts.ending import make_way
from greenmec.launcher.hosts.fleet import Fleet, keep_copies, told
from greenmec.launcher.hosts.watching import watch
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.swarm.stack import GATHER_KEY, Stack
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.results.result import Result
from greenmec.protocol.transport import keys


def _fleet(project: Path) -> Fleet:
    stack = Stack.load(project)
    try:
        found = subprocess.run(
            ["docker", "network", "inspect", "--", stack.name],
            capture_output=True,
            text=True,
            check=False,
        )
    except OSError as error:
        raise InputError(f"cannot run docker: {error.strerror}") from None
    if found.returncode:
        raise InputError(
            f"the stack {stack.name} is not deployed, or this is no manager of its swarm: "
            f"{found.stderr.strip()}"
        )
    image = os.environ.get("GREENMEC_IMAGE") or stack.image
    command = [
        "docker",
        "run",
        "--rm",
        "-i",
        "--log-driver=none",
        f"--network={stack.name}",
        "--",
        image,
    ]
    command += ["python", "-m", "greenmec.launcher.swarm.relay"]
    common = {
        "secret": keys.read_secret(project / GATHER_KEY),
        "services": stack.services,
        "keys": stack.keys,
    }
    return Fleet(dict.fromkeys(stack.services, Connection(stack.name, command, b"", common)))


def status(project: Path) -> Status:
    with _fleet(project) as fleet:
        return fleet.status()


def gather(project: Path, folder: Path, observer: Observer, *, overwrite: bool) -> Result:
    with _fleet(project) as fleet, run_folder.exclusive(folder):
        scenario = Scenario.load(project)
        bundles = [Bundle.load(project / agent) for agent in fleet.connections]
        world, settings = scenario.world(), bundles[0].settings
        run_folder.replaceable(folder, scenario, overwrite=overwrite)
        state = watch(fleet, settings, observer, restart=lambda agent: True)  # Swarm does that
        make_way(folder, observer)
        run_folder.clear(folder, scenario, overwrite=overwrite)
        keep_copies(bundles, folder)
        save_resolved(scenario, world, folder)
        result = fleet.fetch(folder, state, settings)
        if fleet.unfetched:
            observer.note(f"The files of {told(fleet.unfetched)} are not here.")
        return checked(result, scenario, world, FolderStorage(folder))
