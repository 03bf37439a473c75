"""The `launcher` service: it prepares the agents' bundles and keys, and gathers the run folder."""

import json
import os
import shlex
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

from greenmec.agents.roles.bundle import MANIFEST, SECRET
from greenmec.launcher.compose.container import DONE, GATHERED, OUT
from greenmec.launcher.compose.project import addresses
from greenmec.launcher.folder import run_folder
from greenmec.launcher.folder.plan import Plan, make_contacts
from greenmec.launcher.folder.summary import summary
from greenmec.launcher.local.run import verify
from greenmec.offloading.basics.errors import INTERRUPTED, GreenmecError, InputError
from greenmec.offloading.basics.files import write_atomically, writing
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.model.result import Result, has_result
from greenmec.offloading.scenario.overrides import parse_settings
from greenmec.offloading.scenario.scenario import Scenario
from greenmec.offloading.scenario.writing import save_resolved

AGENT_USER = 10001
_UNFINISHED = "unfinished.json"
_STRAGGLERS_S = 5.0


class Service:
    """Runs in the project directory. `volumes` holds one folder an agent."""

    def __init__(self, plan: Plan, bundles: Path, volumes: Path) -> None:
        self.plan, self.bundles = plan, bundles
        self.volumes = {path.name: path for path in volumes.iterdir()}
        if set(self.volumes) != set(plan.agents):
            raise InputError(
                "these settings need other agents than docker-compose.yml has: "
                "write a new one with greenmec deploy --compose"
            )
        self._unfinished = self.volumes[COORDINATOR] / _UNFINISHED
        self.folder = self._resumable() or self._prepare()
        for volume in self.volumes.values():
            for marker in (DONE, GATHERED):
                run_folder.remove(volume / marker)

    def _resumable(self) -> Path | None:
        """The folder of an interrupted run with these settings. Any other run is put away."""
        if not self._unfinished.exists():
            return None
        earlier = json.loads(self._unfinished.read_text())
        folder = Path(earlier["folder"])
        if not folder.is_dir():
            return None
        bundled = all((self.bundles / agent / MANIFEST).exists() for agent in self.volumes)
        if earlier["fingerprint"] == self.plan.scenario.fingerprint() and bundled:
            print(f"Resuming the interrupted run {folder}.")
            return folder
        self._gather(folder)
        return None

    def _prepare(self) -> Path:
        plan = self.plan
        self._wipe()
        folder = run_folder.new_folder(run_folder.RUNS, "compose-")
        encrypt = plan.scenario.network.encrypt is not False
        contacts = make_contacts(addresses(plan.agents), self.volumes if encrypt else None)
        for bundle in plan.bundles(contacts):
            bundle.save(self.bundles / bundle.name)
            bundle.save(folder / run_folder.BUNDLES / bundle.name)
            (self.bundles / bundle.name).chmod(0o755)
            _hand_over(self.bundles / bundle.name)
        save_resolved(plan.scenario, plan.layout, folder)
        _hand_over(folder)
        for volume in self.volumes.values():
            for path in (volume, *volume.glob(SECRET)):
                os.chown(path, AGENT_USER, AGENT_USER)
        note = {"folder": str(folder), "fingerprint": self.plan.scenario.fingerprint()}
        write_atomically(self._unfinished, json.dumps(note).encode())
        print(plan.describe())
        return folder

    def _wipe(self) -> None:
        for volume in self.volumes.values():
            for name in (_UNFINISHED, OUT, SECRET):
                run_folder.remove(volume / name)

    def _done(self) -> dict[str, str]:
        markers = {agent: volume / DONE for agent, volume in self.volumes.items()}
        return {agent: path.read_text() for agent, path in markers.items() if path.exists()}

    def _gather(self, folder: Path) -> None:
        with writing(folder):
            for volume in self.volumes.values():
                if (volume / OUT).is_dir():
                    shutil.copytree(volume / OUT, folder, dirs_exist_ok=True, symlinks=True)
        _hand_over(folder)

    def run(self) -> int:
        """Wait for the agents, gather their files, and let their containers go."""
        try:
            done = self._wait()
        except KeyboardInterrupt:
            self._gather(self.folder)
            print(f"Interrupted. The next `up` with these settings goes on with {self.folder}.")
            return INTERRUPTED
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        code = GreenmecError.exit_code
        try:
            self._gather(self.folder)
            result = self._result(done)
            verify(result, self.plan.scenario, self.plan.layout)
            print(summary(result.model_copy(update={"folder": self.folder})))
            code = result.exit_code
            self._wipe()
        finally:
            for volume in self.volumes.values():
                write_atomically(volume / GATHERED, str(code).encode())
        return 0

    def _wait(self) -> dict[str, str]:
        give_up_at = float("inf")
        while len(done := self._done()) < len(self.volumes) and time.monotonic() < give_up_at:
            if done:
                patience = 0.0 if COORDINATOR in done else self.plan.scenario.network.deadline_s
                give_up_at = min(give_up_at, time.monotonic() + patience + _STRAGGLERS_S)
            time.sleep(0.1)
        return done

    def _result(self, done: dict[str, str]) -> Result:
        if not has_result(self.folder):
            lost = COORDINATOR if len(done) > 1 else next(iter(done))
            reason = done.get(lost, f"{lost} stopped without a result")
            Result.lost(self.plan.scenario.shared(), lost, reason, 0).save_if_possible(self.folder)
            _hand_over(self.folder)
        return Result.load(self.folder)


def _hand_over(folder: Path) -> None:
    """Give a folder, and the way to it, to whoever owns the project directory."""
    owner = Path().stat()
    for path in (*folder.parents, folder, *folder.rglob("*")):
        with suppress(PermissionError):  # some shared file systems map owners themselves
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _scenario(path: str | None) -> Scenario:
    settings = shlex.split(os.environ.get("GREENMEC_SET", ""))
    for variable, key in (("GREENMEC_METHOD", "algorithm.method"), ("GREENMEC_SEED", "seed")):
        if value := os.environ.get(variable):
            settings.append(f"{key}={value}")
    return (Scenario.load(path) if path else Scenario()).replace(parse_settings(settings))


def main(bundles: str, scenario: str | None = None) -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.chdir("/project")
    try:
        service = Service(Plan.of(_scenario(scenario)), Path(bundles), Path("/volumes"))
        Path("/dev/shm/ready").touch()  # what the health check looks for
        return service.run()
    except GreenmecError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        return INTERRUPTED


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
