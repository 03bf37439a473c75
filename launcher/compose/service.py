"""The `launcher` service: it starts the run in the agents' containers, and sees it to its end.

Whatever happens, its last words and its exit code go to the coordinator's container, which exits
first. `--exit-code-from coordinator` therefore always gets them.
"""

import os
import secrets
import shlex
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from greenmec.agents.roles.bundle import SECRET
from greenmec.agents.runtime import status_file
from greenmec.inputs.scenario.overrides import parse_settings
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.compose.container import OUT
from greenmec.launcher.compose.mailbox import (
    CONTAINER,
    DONE,
    END,
    EXIT,
    LAUNCHER,
    POLL_S,
    RUN,
    Mailbox,
)
from greenmec.launcher.compose.project import warn_if_stale
from greenmec.launcher.compose.volumes import AGENT_USER, VolumeRun, chown_to_user
from greenmec.launcher.folder import following
from greenmec.launcher.folder.checking import checked
from greenmec.launcher.folder.exits import VANISHED, Exit
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.folder.run_folder import REPORT
from greenmec.launcher.folder.status import live_exits, read_status
from greenmec.launcher.folder.summary import summary
from greenmec.launcher.local.forks import python_command
from greenmec.offloading.basics.errors import (
    INTERRUPTED,
    GreenmecError,
    InputError,
    show_warnings_plainly,
)
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.tables import latest_row

_START_S = 120.0
_STRAGGLERS_S = 5.0
_HEAD_START_S = 1.0  # for Compose to see the coordinator's exit before any other
_GO_ON = "run `up` again with the same settings"
Containers = dict[str, Mailbox]


def main(bundles: Path, scenario: str | None, volumes: Path) -> int:
    """Runs in the project directory. `volumes` holds one folder an agent."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    show_warnings_plainly()
    token = secrets.token_hex(8)
    containers = {path.name: Mailbox(path, token) for path in sorted(volumes.iterdir())}
    try:
        with ExitStack() as stack:
            for container in containers.values():
                os.chown(container.volume, AGENT_USER, AGENT_USER)
                stack.enter_context(container.alive_as(LAUNCHER))
            try:
                code, text = _run(containers, bundles, scenario)
            except GreenmecError as error:
                code, text = error.exit_code, f"error: {error}"
            except Exception:
                code, text = GreenmecError.exit_code, traceback.format_exc()
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            _dismiss(containers, code, text)
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def _run(containers: Containers, bundles: Path, scenario: str | None) -> tuple[int, str]:
    # Even bad input waits for this, since Compose fails in its own way if a service exits early.
    if not _within(_START_S, lambda: not _missing(containers)):
        raise GreenmecError(f"no container has started for {listed(_missing(containers))}")
    for agent in containers:
        chown_to_user(bundles / agent)  # Docker makes a missing folder as root
    warn_if_stale(Path())
    plan = Plan.of(_scenario(scenario))
    if set(containers) != set(plan.agents):
        raise InputError(
            "these settings need other agents than docker-compose.yml has: write a new one with "
            "`docker-compose run --rm launcher greenmec deploy --compose --out FOLDER --set ...`"
        )
    run = VolumeRun(plan, bundles, {agent: box.volume for agent, box in containers.items()})
    # Said beforehand too, since Compose shows no more output after Ctrl-C.
    settings, stop = plan.settings, threading.Event()
    if settings.is_live:
        print(f"{plan.describe()}\nCtrl-C ends the run, with its result in {run.folder}.")
        print("Read its summary then with: docker-compose logs coordinator")
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: stop.set())
    else:
        print(f"{plan.describe()}\nCtrl-C interrupts the run. To go on after that, {_GO_ON}.")
    try:
        for box in containers.values():
            box.put(RUN, restarts=settings.network.restarts, key=SECRET, is_live=settings.is_live)
        state = _follow(containers, settings, stop)
    except KeyboardInterrupt:
        print(f"Interrupted. To go on with {run.folder}, {_GO_ON}.")
        run.gather()
        _write_report(run.folder)
        raise
    return _conclude(run, plan, state)


def _scenario(path: str | None) -> Scenario:
    try:
        settings = shlex.split(os.environ.get("GREENMEC_SET", ""))
    except ValueError as error:
        raise InputError(f"GREENMEC_SET: {str(error).lower()}") from None
    for variable, key in (("GREENMEC_METHOD", "algorithm.method"), ("GREENMEC_SEED", "seed")):
        if value := os.environ.get(variable):
            settings.append(f"{key}={value}")
    return (Scenario.load(path) if path else Scenario()).replace(parse_settings(settings))


def _within(seconds: float, condition: Callable[[], bool]) -> bool:
    give_up_at = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < give_up_at:
        time.sleep(POLL_S)
    return met


def _missing(containers: Containers) -> list[str]:
    return [agent for agent, container in containers.items() if not container.is_alive(CONTAINER)]


def _follow(containers: Containers, settings: Shared, stop: threading.Event) -> following.RunState:
    """The coordinator's container shows the progress itself. `stop` ends a live run."""
    seen_at = dict.fromkeys(containers, time.monotonic())
    coordinator, deadline_s = containers[COORDINATOR], settings.network.deadline_s
    out = coordinator.volume / OUT
    told: set[Exit] = set()

    def poll() -> following.News:
        time.sleep(POLL_S)
        if stop.is_set():
            _ask_for_the_end(coordinator)
        exits, now = [], time.monotonic()
        for agent, container in containers.items():
            if done := container.get(DONE):
                exits.append(Exit(**done["exit"]))
            elif container.is_alive(CONTAINER):
                seen_at[agent] = now
            elif now - seen_at[agent] > deadline_s:  # Docker may restart it until then
                exits.append(Exit(agent, VANISHED, f"the container of {agent} has stopped"))
        row = latest_row(FolderStorage(out)) or {}
        if settings.is_live:
            for exit in exits:
                if not (exit.succeeded or exit in told):
                    told.add(exit)
                    print(exit.with_its_error)
            status = read_status(out / status_file.file_name(COORDINATOR))
            exits = live_exits(exits, status, has_begun=bool(row))
        return following.News(exits, row)

    # The coordinator needs up to the deadline to notice a loss, and then writes the result.
    wait_s = deadline_s + _STRAGGLERS_S
    timeouts = following.Timeouts(
        after_success=wait_s,
        after_failure=wait_s,
        after_kill=wait_s,
        after_coordinator=following.LIVE_TIMEOUTS.after_coordinator
        if settings.is_live
        else _STRAGGLERS_S,
    )
    return following.follow(list(containers), timeouts, poll)


def _ask_for_the_end(coordinator: Mailbox) -> None:
    """Its container leaves if there is no result to be had, as before the first period."""
    if not (coordinator.is_alive(CONTAINER) or coordinator.get(DONE)):
        raise KeyboardInterrupt
    if not coordinator.get(END):
        coordinator.put(END)


def _conclude(run: VolumeRun, plan: Plan, state: following.RunState) -> tuple[int, str]:
    run.gather()
    result = following.conclude(state, plan.settings, run.folder).model_copy(
        update={"folder": run.folder}
    )
    report = _write_report(run.folder)
    if result.status != "agent_lost":
        run.wipe()
    checked(result, plan.scenario, plan.world, FolderStorage(run.folder))
    text = summary(result, plan.scenario, go_on=_GO_ON)
    return result.exit_code, f"\n{text}\n{'Report':<12}{report}\n"


def _write_report(folder: Path) -> str:
    """Its path, or why there is none. It is a command, since `analysis` lies above this folder."""
    command = python_command("-m", "greenmec", "report", str(folder))
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    chown_to_user(folder)
    if done.returncode:
        return f"not written: {done.stderr.strip() or 'the command was killed'}"
    return str(folder / REPORT)


def _dismiss(containers: Containers, code: int, text: str) -> None:
    """Compose 2.26 reports 0 for a container that it had to stop, so the coordinator goes first."""
    coordinator = containers[COORDINATOR]
    if not coordinator.is_alive(CONTAINER):
        print(text)
    coordinator.put(EXIT, code=code, text=text)
    _within(_STRAGGLERS_S, lambda: not coordinator.is_alive(CONTAINER))
    time.sleep(_HEAD_START_S)
    for agent, container in containers.items():
        if agent != COORDINATOR:
            container.put(EXIT, code=0, text="")


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2] if sys.argv[2:] else None, Path("/volumes")))
