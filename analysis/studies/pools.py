"""Where many solves run: on this machine's cores, or on a Dask cluster."""

import logging
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import loky

from greenmec.analysis.baselines.worker import keep_workers
from greenmec.launcher.local.environment import ONE_THREAD
from greenmec.offloading.basics.errors import GreenmecError, InputError, InputWarning, warn

_GO_ON = "the same command goes on from here"
_CONNECT_S = 10
_DASK_LOGS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")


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
