"""A time limit that holds. HiGHS can overrun its own, so a solver runs in a process we can end."""

import math
import os
import pickle
import queue
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from greenmec.analysis.baselines.problem import Answer, Problem
from greenmec.analysis.baselines.solvers import SOLVERS
from greenmec.launcher.local.forks import child_environment, python_command
from greenmec.offloading.basics.errors import GreenmecError

Timed = tuple[Answer, float]

_READY, _DONE = "ready", "done"
_idle: list["_Worker"] | None = None


def keep_workers() -> None:
    """From now on reuse workers, which end with this process. For pools that solve many times."""
    global _idle
    _idle = _idle or []


@contextmanager
def reusing_workers() -> Iterator[None]:
    """The same, for a while."""
    global _idle
    kept_anyway = _idle is not None
    keep_workers()
    try:
        yield
    finally:
        if not kept_anyway:
            workers, _idle = _idle or [], None
            for worker in workers:
                worker.end()


def _answers(name: str, problem: Problem, seconds: float) -> Iterator[Timed]:
    began = time.perf_counter()
    for answer in SOLVERS[name](problem, seconds):
        yield answer, time.perf_counter() - began


def solve_within(name: str, problem: Problem, seconds: float | None) -> Timed:
    """The last answer within the time, and how long it took."""
    if seconds is None:
        return list(_answers(name, problem, math.inf))[-1]
    worker = _idle.pop() if _idle else _Worker()
    reusable = False
    try:
        latest: Timed = Answer(None, finished=False), seconds
        worker.send((name, problem, seconds))
        deadline = time.monotonic() + seconds
        with suppress(queue.Empty):
            while (
                reply := worker.replies.get(timeout=max(deadline - time.monotonic(), 0))
            ) != _DONE:
                if reply is None:
                    raise GreenmecError(f"baseline {name} died: {worker.last_words()}")
                latest = reply
            reusable = True
        return latest if reusable else (latest[0], seconds)
    finally:
        if reusable and _idle is not None:
            _idle.append(worker)
        else:
            worker.end()


class _Worker:
    def __init__(self) -> None:
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            python_command("-c", f"from {__name__} import serve; serve()"),
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            env=child_environment(),
            process_group=0,
        )
        self.replies: queue.Queue[Any] = queue.Queue()
        threading.Thread(
            target=_read, args=(self._process.stdout, self.replies), daemon=True
        ).start()
        if self.replies.get() != _READY:
            raise GreenmecError(f"a baseline's process did not start: {self.last_words()}")

    def send(self, task: Any) -> None:
        assert self._process.stdin
        _write(self._process.stdin, task)

    def last_words(self) -> str:
        assert self._process.stderr
        lines = self._process.stderr.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"exit code {self._process.wait()}"

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stderr)):
            with suppress(OSError):
                pipe.close()


def _write(pipe: IO[bytes], item: Any) -> None:
    pickle.dump(item, pipe)  # between a process and its own child only
    pipe.flush()


def _read(pipe: IO[bytes], items: "queue.Queue[Any]") -> None:
    with pipe, suppress(EOFError, pickle.UnpicklingError):
        while True:
            items.put(pickle.load(pipe))
    items.put(None)


def serve() -> None:
    """The worker's main function."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints now and then
    tasks: queue.Queue[Any] = queue.Queue()

    def read_until_orphaned() -> None:
        _read(os.fdopen(os.dup(0), "rb"), tasks)
        os._exit(0)

    threading.Thread(target=read_until_orphaned, daemon=True).start()
    _write(replies, _READY)
    while task := tasks.get():
        for answer in _answers(*task):
            _write(replies, answer)
        _write(replies, _DONE)
