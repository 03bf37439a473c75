"""Run many solves on a pool of workers, and remember each as it ends."""

import ast
import hashlib
import importlib.util
import json
import logging
import os
import pickle
import signal
import site
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any, NamedTuple

import loky

from greenmec.agents.loading.pickles import names_in
from greenmec.analysis.baselines.worker import keep_workers
from greenmec.analysis.contenders import Contender
from greenmec.analysis.solving import measures, solve
from greenmec.inputs.scenario.own_code import SOURCE, Code
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.local.forks import ONE_THREAD
from greenmec.offloading.basics.errors import GreenmecError, InputError, InputWarning, warn
from greenmec.offloading.basics.files import read_bytes
from greenmec.offloading.basics.storage import FolderStorage, read

_GO_ON = "the same command goes on from here"
_CONNECT_S = 10
_DASK_LOGS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
JOURNAL = "journal.jsonl"
_FORMAT = 3  # part of each job's key; earlier formats could hold wrong optima or totals
_CHECK_S = 1.0  # how often a pool is asked for its workers, which also shows that it is gone

Row = dict[str, Any]
OnProgress = Callable[[int, int], None]


class Workers(NamedTuple):
    submit: Callable[[Callable[[], Any]], Future[Any]]
    slots: Callable[[], int]  # how many tasks can run at once, and at least 1


def _prepare_process(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The parent has built each network already, and has given its warnings.
    warnings.simplefilter("ignore", InputWarning)
    threading.Thread(target=end_with_parent, daemon=True).start()
    keep_workers()


@contextmanager
def local_pool(processes: int | None) -> Iterator[Workers]:
    count = processes or loky.cpu_count()
    pool = loky.ProcessPoolExecutor(
        count, initializer=_prepare_process, initargs=(os.getpid(),), env=ONE_THREAD
    )
    try:
        yield Workers(pool.submit, lambda: count)
    except BrokenExecutor:
        raise GreenmecError(f"a worker died; {_GO_ON}") from None
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def dask_pool(scheduler: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install greenmec with its [dask] extra") from None
    with _quiet_dask(), _connected(distributed, scheduler) as client:
        try:
            if not client.nthreads():
                warn(f"the Dask scheduler at {scheduler} has no workers yet; waiting for some")
            yield _dask_workers(client)
        except ImportError as error:
            raise InputError(
                f"a worker of the Dask cluster cannot load the job ({error}): install this "
                "version of greenmec, and any method of your own, on every worker"
            ) from None
        except distributed.KilledWorker:
            raise GreenmecError(f"a job kept killing its Dask worker; {_GO_ON}") from None
        except Exception as error:
            cut_off = isinstance(error, OSError | CancelledError) or client.status != "running"
            if isinstance(error, GreenmecError) or not cut_off:
                raise
            raise GreenmecError(
                f"the Dask scheduler at {scheduler} has gone; once it is back, {_GO_ON}"
            ) from None


def _connected(distributed: Any, scheduler: str) -> Any:
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None


def _dask_workers(client: Any) -> Workers:
    # Dask sends a local function by value, and the task stays bytes until a worker runs it.
    # So the scheduler, which unpacks what it is sent, needs no greenmec.
    def solve(packed: bytes) -> Any:
        return pickle.loads(packed)()

    def slots() -> int:
        if client.status != "running":
            raise ConnectionError
        return max(int(sum(client.nthreads().values())), 1)

    executor = client.get_executor(pure=False)
    return Workers(lambda task: executor.submit(solve, pickle.dumps(task)), slots)


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each failure that we go on to report in one line."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="distributed")
        for log in map(logging.getLogger, _DASK_LOGS):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        yield


def digest_of_imports(name: str, code: Code | None) -> str:
    """Changes with each module that "module:NAME" or the code imports, directly or not."""
    if code is None:
        due = [name.partition(":")[0]] if ":" in name else []
    elif code.main.endswith(SOURCE):
        due = [module for text in code.files.values() for module in _imported_by(text, "")]
    else:
        due = names_in(code)
    # A file may put its own folder on the path only as it runs.
    beside = [str(code.folder)] if code and code.folder else []
    sources: dict[str, bytes] = {}
    while due:
        for spec in _own_modules(due.pop(), beside):
            if spec.name not in sources and spec.origin:
                sources[spec.name] = source = read_bytes(Path(spec.origin))
                due += _imported_by(source, spec.parent or "")
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest() if sources else ""


def _imported_by(source: str | bytes, package: str) -> Iterator[str]:
    """Also within functions. A name after `from ... import` may be a module, so it counts too."""
    with suppress(SyntaxError, ValueError, ImportError):  # told when the module is run
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                yield from (f"{module}.{alias.name}" for alias in node.names)


def _own_modules(dotted: str, beside: list[str]) -> Iterator[ModuleSpec]:
    """Each package along the name, and the module at its end."""
    name, *rest = dotted.split(".")
    if not name.isidentifier() or name in (*sys.stdlib_module_names, "greenmec", "__main__"):
        return
    spec = None
    with suppress(ValueError, ImportError):  # a module made in memory has no spec
        spec = importlib.util.find_spec(name) or PathFinder.find_spec(name, beside)
    while spec and not _is_installed(spec):
        if spec.has_location:
            yield spec
        if not (rest and spec.submodule_search_locations):
            return
        spec = _submodule(spec, rest.pop(0))


def _submodule(package: ModuleSpec, name: str) -> ModuleSpec | None:
    # Sought by its last name, since the finder would otherwise want the package imported.
    if spec := PathFinder.find_spec(name, list(package.submodule_search_locations or [])):
        if spec.submodule_search_locations:
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        spec.name = f"{package.name}.{name}"
    return spec


def _is_installed(spec: ModuleSpec) -> bool:
    """Any other module is the user's own, unless it belongs to Python or to greenmec."""
    folders = [*site.getsitepackages(), site.getusersitepackages()]
    return any(Path(spec.origin or "").is_relative_to(folder) for folder in folders)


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
