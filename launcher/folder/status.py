"""How a run is going, from its agents' status files."""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from greenmec.agents.runtime import checkpoint, status_file
from greenmec.launcher.folder.exits import Exit
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.basics.files import locked, read_bytes
from greenmec.offloading.basics.names import COORDINATOR, agent_order
from greenmec.offloading.basics.storage import FolderStorage
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import last_period, latest_row

Status = dict[str, Any]
_ALIVE = ("joining", "running", "computing")
_SILENT_S = 5 * status_file.EVERY_S
_SHOWN = ("state", "period", "iteration", "waits_for", "heard_s_ago", "reported_s_ago")
"""An agent's report has these keys.

  `state`: `joining`, `running`, `computing`, `stopped`, `not started`, `ended:` and the status,
    `unreachable:` and the cause, or `silent` if its report is over 5 s old.
  `period`: The period that it is in.
  `iteration`: The iteration that it is in.
  `waits_for`: The peers that it is waiting for.
  `heard_s_ago`: For each peer, the seconds since the agent last heard from it.
  `reported_s_ago`: The age of this report.
"""


def read_status(path: Path) -> Status | None:
    """With its age by this host's clock, which is the one that has stamped it."""
    if not path.exists():
        return None
    try:
        status: Status = json.loads(read_bytes(path))
        if status["format"] != status_file.FORMAT:
            raise InputError(f"{path} has format {status['format']}, which needs a later greenmec")
        age = round(max(time.time() - status["time"], 0.0), 3)
        heard = {peer: round(ago + age, 3) for peer, ago in status["heard_s_ago"].items()}
        state = "silent" if status["state"] in _ALIVE and age > _SILENT_S else status["state"]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged") from None
    return status | {"state": state, "heard_s_ago": heard, "reported_s_ago": age}


def last_closed(folder: Path) -> Status | None:
    """The latest period of a live run, and who was not in it."""
    row = last_period(FolderStorage(folder))
    if not (row and "budget_s" in row):
        return None
    names = {key: (row[key] or "").split() for key in ("absent", "slow")}
    return {"period": row["period"], "status": row["status"], **names, "age": row.get("age")}


def live_exits(exits: list[Exit], coordinator: Status | None, has_begun: bool) -> list[Exit]:
    """Those that bear on a live run's end: a party's failure only does if it has yet to join."""
    if any(exit.agent == COORDINATOR or exit.succeeded for exit in exits):
        return exits
    if has_begun or not coordinator or coordinator["state"] != "joining":
        return []
    return [exit for exit in exits if exit.agent in coordinator["waits_for"]]


def without_news(state: str) -> Status:
    return dict.fromkeys(_SHOWN) | {"state": state, "waits_for": [], "heard_s_ago": {}}


def _statuses_in(folder: Path) -> dict[str, Status]:
    found = filter(None, map(read_status, folder.glob(status_file.file_name("*"))))
    return {status["agent"]: status for status in found}


def agents_alive(folder: Path) -> list[str]:
    alive = (name for name, status in _statuses_in(folder).items() if status["state"] in _ALIVE)
    return sorted((name for name in alive if not _has_died(folder, name)), key=agent_order)


def _has_died(folder: Path, agent: str) -> bool:
    """A killed agent's status stays fresh for a while, but its lock goes at once."""
    if (lock := folder / checkpoint.lock_name(agent)).exists():
        with suppress(GreenmecError), locked(lock, ""):
            return True
    return False


def of_folder(folder: Path) -> Status:
    """A run folder, or the `--out` of one party."""
    agents = _statuses_in(folder)
    result, row = Result.load_if_there(folder), latest_row(FolderStorage(folder))
    if not (agents or result or row):
        raise InputError(f"{folder} has no status: is it a run folder, or an agent's --out?")
    return of_run(agents, result, row, last_closed(folder))


def of_run(
    agents: dict[str, Status],
    result: Result | None,
    row: Status | None,
    closed: Status | None = None,  # from `last_closed`
) -> Status:
    """The status of a run has these keys.

    `format`: The version of these keys.
    `state`: `joining`, `running`, `not running`, `unknown`, or `ended:` and the result's status.
      Once a live run has closed a period, it goes by the coordinator alone.
    `period`: The coordinator's period, or else another agent's.
    `iteration`: The same for the iteration.
    `last_closed`: Only in a live run: the last closed `period`, its `status` and `age`, and who was
      `absent` or `slow`.
    `agents`: Each agent's last report, by its name.
    """
    states = [status["state"] for status in agents.values()]
    ended = [state for state in states if state.startswith("ended")]
    if closed and COORDINATOR in agents:  # a live run stands or falls with its coordinator
        states = [agents[COORDINATOR]["state"]]
    if any(state in _ALIVE for state in states):
        state = "joining" if "joining" in states else "running"
    elif result or ended:
        state = f"ended: {result.status}" if result else ended[0]
    else:
        state = "not running" if set(states) & {"stopped", "silent"} else "unknown"
    known = [one for one in (agents.get(COORDINATOR), *agents.values(), row) if one]
    lead = next((one for one in known if one.get("iteration") is not None), {})
    return {
        "format": 1,
        "state": state,
        "period": max(closed["period"], lead.get("period") or 0) if closed else lead.get("period"),
        "iteration": lead.get("iteration"),
        **({"last_closed": closed} if closed else {}),
        "agents": {
            name: {key: agents[name][key] for key in _SHOWN}
            for name in sorted(agents, key=agent_order)
        },
    }
