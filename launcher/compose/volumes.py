"""One run in the agents' volumes: prepared anew or resumed, and gathered into its run folder."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from greenmec.agents.roles.bundle import MANIFEST, SECRET
from greenmec.inputs.scenario.resolved import save_resolved
from greenmec.launcher.compose.container import OUT
from greenmec.launcher.compose.project import addresses
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.plan import Plan, make_contacts
from greenmec.offloading.basics.files import write_atomically, writing
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.results.result import RESULT, Result
from greenmec.offloading.results.tables import EARLIER

AGENT_USER = 10001
_UNFINISHED = "unfinished.json"
_HALF_WRITTEN = shutil.ignore_patterns(".*.partial")  # a party may outlive a live run


def chown_to_user(folder: Path) -> None:
    """Give a folder, and the way to it, to whoever owns the current directory."""
    owner = Path().stat()
    for path in (*folder.parents, folder, *folder.rglob("*")):
        with suppress(PermissionError):  # some shared file systems map owners themselves
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


class VolumeRun:
    """Paths are relative to the project directory. No agent may be running when this is made."""

    def __init__(self, plan: Plan, bundles: Path, volumes: dict[str, Path]) -> None:
        self._plan, self._bundles, self._volumes = plan, bundles, volumes
        self._unfinished = volumes[COORDINATOR] / _UNFINISHED
        self.folder = self._resumable() or self._prepare()

    def _resumable(self) -> Path | None:
        """The folder of an unfinished run with these settings. Any other run is put away."""
        if not self._unfinished.exists():
            return None
        earlier = json.loads(self._unfinished.read_text())
        self.folder = Path(earlier["folder"])
        if not self.folder.is_dir():
            return None
        bundled = all((self._bundles / agent / MANIFEST).exists() for agent in self._volumes)
        if earlier["fingerprint"] != self._plan.scenario.fingerprint() or not bundled:
            self.gather()
            return None
        for folder in (self.folder, self._volumes[COORDINATOR] / OUT):
            if (result := Result.load_if_there(folder)) and result.status == "agent_lost":
                run_folder.remove(folder / RESULT)
        print(f"Resuming the unfinished run {self.folder}.")
        return self.folder

    def _prepare(self) -> Path:
        plan = self._plan
        self.wipe()
        folder = run_folder.new_folder(run_folder.RUNS, "compose-")
        encrypt = plan.scenario.network.encrypt is not False
        contacts = make_contacts(addresses(plan.agents), self._volumes if encrypt else None)
        for bundle in plan.bundles(contacts):
            bundle.save(self._bundles / bundle.name)
            bundle.save(folder / run_folder.BUNDLES / bundle.name)
            (self._bundles / bundle.name).chmod(0o755)
            chown_to_user(self._bundles / bundle.name)
        save_resolved(plan.scenario, plan.world, folder)
        chown_to_user(folder)
        for volume in self._volumes.values():
            for key in volume.glob(SECRET):
                os.chown(key, AGENT_USER, AGENT_USER)
        note = {"folder": str(folder), "fingerprint": plan.scenario.fingerprint()}
        write_atomically(self._unfinished, json.dumps(note).encode())
        return folder

    def gather(self) -> None:
        with writing(self.folder):
            for volume in self._volumes.values():
                out = volume / OUT
                # The successor of an earlier file may not exist yet, unlike an old copy.
                for path in filter(Path.is_file, out.glob(f"{EARLIER}/**/*")):
                    run_folder.remove(self.folder / path.relative_to(out / EARLIER))
                if out.is_dir():
                    shutil.copytree(
                        out, self.folder, dirs_exist_ok=True, symlinks=True, ignore=_HALF_WRITTEN
                    )
        chown_to_user(self.folder)

    def wipe(self) -> None:
        for volume in self._volumes.values():
            for name in (_UNFINISHED, OUT, SECRET):
                run_folder.remove(volume / name)
