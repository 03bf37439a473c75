"""Run many solves on a pool of workers, and remember each as it ends."""

import hashlib
import json
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from greenmec.analysis.contenders import Contender
from greenmec.analysis.solving import measures, solve
from greenmec.analysis.studies.own_imports import digest_of_imports
from greenmec.analysis.studies.pools import dask_pool, local_pool
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.storage import FolderStorage, read

JOURNAL = "journal.jsonl"
_FORMAT = 3  # part of each job's key; earlier formats could hold wrong optima or totals
_CHECK_S = 1.0  # how often a pool is asked for its workers, which also shows that it is gone

Row = dict[str, Any]
OnProgress = Callable[[int, int], None]


@dataclass(frozen=True)
class Job:
    solver: Contender
    scenario: Scenario
    time_limit_s: float | None
    history: bool = False

    def key(self, imports: str = "") -> str:
        """`imports` is the digest of the user's modules that the solver needs."""
        solver = self.solver.identity(), imports
        what = _FORMAT, solver, self.scenario.fingerprint(), self.time_limit_s, self.history
        return hashlib.sha256(repr(what).encode()).hexdigest()[:24]


def perform(job: Job) -> Row:
    result = solve(job.solver, job.scenario, job.time_limit_s)
    curve = {"history": [row.get("energy_j") for row in result.history]} if job.history else {}
    return measures(result) | curve


class Runner:
    """Jobs already in the folder's journal are not run again."""

    def __init__(
        self, folder: Path, processes: int | None, scheduler: str | None, on_progress: OnProgress
    ) -> None:
        self._storage, self._on_progress = FolderStorage(folder), on_progress
        self._processes, self._scheduler = processes, scheduler
        self.reused = 0  # how many rows of the last `run` came from the journal
        journal = read(self._storage, JOURNAL)
        whole = journal[: journal.rfind(b"\n") + 1]
        self._storage.truncate(JOURNAL, len(whole))
        try:
            self._done: dict[str, Row] = dict(map(json.loads, whole.splitlines()))
        except (ValueError, TypeError):
            raise InputError(f"{folder / JOURNAL} is damaged") from None

    def run(self, jobs: list[Job], *, fresh: bool = False) -> list[Row]:
        solvers = {job.solver.label: job.solver for job in jobs}
        imports = {label: digest_of_imports(one.name, one.code) for label, one in solvers.items()}
        keys = [job.key(imports[job.solver.label]) for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        if fresh:  # forgotten first, or an interruption would leave old rows among the new
            self._done = {key: row for key, row in self._done.items() if key not in distinct}
            self._storage.write(JOURNAL, b"".join(map(_line, self._done, self._done.values())))
        self.reused = sum(key in self._done for key in keys)
        due = [(key, job) for key, job in distinct.items() if key not in self._done][::-1]
        running: dict[Future[Row], str] = {}
        self._on_progress(len(distinct) - len(due), len(distinct))
        if due:
            pool = dask_pool(self._scheduler) if self._scheduler else local_pool(self._processes)
            with pool as workers:
                while due or running:
                    for _ in range(min(2 * workers.slots() - len(running), len(due))):
                        key, job = due.pop()
                        # Files are read here, since a worker may be on another host.
                        portable = replace(job, scenario=job.scenario.with_network_loaded())
                        running[workers.submit(partial(perform, portable))] = key
                    for future in wait(running, _CHECK_S, return_when=FIRST_COMPLETED).done:
                        self._remember(running.pop(future), future.result())
                        self._on_progress(len(distinct) - len(due) - len(running), len(distinct))
        return [self._done[key] for key in keys]

    def _remember(self, key: str, row: Row) -> None:
        self._done[key] = row
        self._storage.append(JOURNAL, _line(key, row))


def _line(key: str, row: Row) -> bytes:
    return (json.dumps([key, row]) + "\n").encode()
