"""Requests and replies, as msgpack over the pipes of a command such as `ssh`."""

import os
import select
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import msgpack

from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.limits import MAX_MESSAGE_BYTES
from greenmec.offloading.basics.wording import printable

# What comes before it, such as the greeting of a login script, is passed over.
_MARK = b"\0greenmec line 1\n"
_SILENCE_S = 60.0
_SLOW_S = 2.0
Request = dict[str, Any]


class UnreachableError(GreenmecError):
    """The far side cannot be reached. `code` is the command's exit code, if it has ended."""

    exit_code = 5

    def __init__(self, cause: str, code: int | None = None) -> None:
        super().__init__(cause)
        self.code = code


class Connection:
    """It connects at the first request, and again at the first after a failure."""

    _errors: IO[bytes]
    _replies: msgpack.Unpacker

    def __init__(self, name: str, command: list[str], opening: bytes, common: Request) -> None:
        """The command first gets `opening`, and every request also holds `common`."""
        self.name, self._command, self._opening, self._common = name, command, opening, common
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._down: tuple[float, UnreachableError] | None = None  # until when, and why

    def ask(self, action: str, **details: Any) -> Any:
        with self._lock:
            began, is_new = time.monotonic(), self._process is None
            if self._down and began < self._down[0]:
                raise UnreachableError(str(self._down[1]), self._down[1].code)
            try:
                if is_new:
                    self._connect()
                self._send(msgpack.packb({"action": action, **self._common, **details}))
                while (reply := next(self._replies, None)) is None:
                    self._replies.feed(self._receive())
            except (OSError, EOFError, ValueError, msgpack.UnpackException) as error:
                failure, now = self._failure(error), time.monotonic()
                if is_new and now - began > _SLOW_S:  # or each request waits anew for a dead host
                    self._down = now + (now - began), failure
                raise failure from None
            except BaseException:  # after Ctrl-C, this reply must not be taken for the next
                self.close()
                raise
        if "error" in reply:
            raise GreenmecError(f"on {self.name}: {printable(str(reply['error']))}")
        if "down" in reply:
            raise UnreachableError(reply["down"])
        return reply["value"]

    def _connect(self) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        pipe = subprocess.PIPE
        # In a session of its own: it must not prompt, and must outlive Ctrl-C to pass on the stop.
        self._process = subprocess.Popen(
            self._command, stdin=pipe, stdout=pipe, stderr=self._errors, start_new_session=True
        )
        self._send(self._opening)
        seen = b""
        while _MARK not in seen:
            seen = seen[-len(_MARK) :] + self._receive()
        self._replies = msgpack.Unpacker(max_buffer_size=MAX_MESSAGE_BYTES)
        self._replies.feed(seen.partition(_MARK)[2])

    def _pipes(self) -> tuple[int, int]:
        if (process := self._process) and process.stdin and process.stdout:
            return process.stdin.fileno(), process.stdout.fileno()
        raise EOFError("the connection was closed")  # by another thread

    def _send(self, data: bytes) -> None:
        pipe, rest = self._pipes()[0], memoryview(data)
        os.set_blocking(pipe, False)
        while rest:
            _await(pipe, select.POLLOUT)
            rest = rest[os.write(pipe, rest) :]

    def _receive(self) -> bytes:
        _await(pipe := self._pipes()[1], select.POLLIN)
        if data := os.read(pipe, 1 << 20):
            return data
        raise EOFError("the connection was closed")

    def _failure(self, error: Exception) -> UnreachableError:
        if self._process is None:
            return UnreachableError(
                f"cannot run {self._command[0]}: {getattr(error, 'strerror', error)}"
            )
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(1)
        self._errors.seek(0)
        said = self._errors.read().decode(errors="replace").strip().splitlines()
        code = self._process.returncode
        self.close()
        return UnreachableError(printable(said[-1].strip()) if said else str(error), code)

    def close(self) -> None:
        if (process := self._process) and process.stdin and process.stdout:
            self._process = None
            process.stdin.close()  # at which the far side ends
            with suppress(subprocess.TimeoutExpired):
                process.wait(2)
            process.kill()
            process.wait()
            process.stdout.close()
            self._errors.close()

    def ask_with_retries(self, action: str, **details: Any) -> Any:
        """For a request that may be repeated: it is tried again for a minute."""
        give_up_at = time.monotonic() + _SILENCE_S
        while True:
            try:
                return self.ask(action, **details)
            except UnreachableError as error:
                if time.monotonic() > give_up_at:
                    raise UnreachableError(f"{self.name} cannot be reached: {error}") from None
                time.sleep(1)


def _await(pipe: int, event: int) -> None:
    waiting = select.poll()
    waiting.register(pipe, event)
    if not waiting.poll(_SILENCE_S * 1000):
        raise TimeoutError(f"no answer for {_SILENCE_S:g} s")


def reply_to(request: Request, answer: Callable[[Request], Any]) -> bytes:
    try:
        reply = {"value": answer(request)}
    except UnreachableError as error:
        reply = {"down": str(error)}
    except (GreenmecError, OSError) as error:
        reply = {"error": str(error)}
    return bytes(msgpack.packb(reply))


def serve(answer: Callable[[Request], Any]) -> None:
    """The far side: until its standard input closes."""
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as replies:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # a user's method may print on import
        replies.write(_MARK)
        replies.flush()
        requests = msgpack.Unpacker(max_buffer_size=MAX_MESSAGE_BYTES)
        while data := os.read(sys.stdin.fileno(), 1 << 20):
            requests.feed(data)
            for request in requests:
                replies.write(reply_to(request, answer))
                replies.flush()
