"""Run many solves on all cores or on a Dask cluster, and remember each as it ends."""

import hashlib
import json
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import loky

from analysis.baselines.worker import keep_workers
from analysis.solving import measures, solve
from launcher.environment import ONE_THREAD
from offloading.errors import GreenmecError, InputError
from offloading.scenario import Scenario
from protocol.storage import FolderStorage, read

JOURNAL = "journal.jsonl"
_FORMAT = 1

Row = dict[str, Any]
OnProgress = Callable[[int, int], None]


@dataclass(frozen=True)
class Job:
    solver: str
    scenario: Scenario
    time_limit_s: float | None
    history: bool = False

    def key(self) -> str:
        what = _FORMAT, self.solver, self.scenario.fingerprint(), self.time_limit_s, self.history
        return hashlib.sha256(repr(what).encode()).hexdigest()[:24]


def perform(job: Job) -> Row:
    result = solve(job.solver, job.scenario, job.time_limit_s)
    curve = {"history": [row.get("energy_j") for row in result.history]} if job.history else {}
    return measures(result) | curve


def _prepare_process(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    keep_workers()


@contextmanager
def _local(processes: int | None) -> Iterator[tuple[Executor, Callable[[], int]]]:
    count = processes or loky.cpu_count()
    pool = loky.ProcessPoolExecutor(
        count, initializer=_prepare_process, initargs=(os.getpid(),), env=ONE_THREAD
    )
    try:
        yield pool, lambda: count
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _cluster(scheduler: str) -> Iterator[tuple[Executor, Callable[[], int]]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install greenmec with its [dask] extra") from None
    try:
        client: Any = Client(scheduler, timeout=10)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1)


class Runner:
    """Jobs already in the folder's journal are not run again."""

    def __init__(
        self, folder: Path, processes: int | None, scheduler: str | None, on_progress: OnProgress
    ) -> None:
        self._storage, self._on_progress = FolderStorage(folder), on_progress
        self._processes, self._scheduler = processes, scheduler
        journal = read(self._storage, JOURNAL)
        whole = journal[: journal.rfind(b"\n") + 1]
        self._storage.truncate(JOURNAL, len(whole))
        try:
            self._done: dict[str, Row] = dict(map(json.loads, whole.splitlines()))
        except (ValueError, TypeError):
            raise InputError(f"{folder / JOURNAL} is damaged") from None

    def run(self, jobs: list[Job]) -> list[Row]:
        keys = [job.key() for job in jobs]
        distinct = dict(zip(keys, jobs, strict=True))
        due = [(key, job) for key, job in distinct.items() if key not in self._done][::-1]
        running: dict[Future[Row], str] = {}
        self._on_progress(len(distinct) - len(due), len(distinct))
        if due:
            pool = _cluster(self._scheduler) if self._scheduler else _local(self._processes)
            with pool as (executor, slots):
                while due or running:
                    for _ in range(min(2 * slots() - len(running), len(due))):
                        key, job = due.pop()
                        # Files are read here, since a worker may be on another host.
                        portable = replace(job, scenario=job.scenario.with_network_loaded())
                        running[executor.submit(perform, portable)] = key
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        self._remember(running.pop(future), future)
                    self._on_progress(len(distinct) - len(due) - len(running), len(distinct))
        return [self._done[key] for key in keys]

    def _remember(self, key: str, future: Future[Row]) -> None:
        try:
            self._done[key] = future.result()
        except BrokenExecutor:
            raise GreenmecError("a worker died; the same command goes on from here") from None
        self._storage.append(JOURNAL, (json.dumps([key, self._done[key]]) + "\n").encode())
