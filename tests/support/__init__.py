"""What several test files share."""

import asyncio
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import asynccontextmanager
from pathlib import Path

import psutil
from harness import warm_start
from support.oracles import require

import greenmec

ROOT = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "greenmec"]

SMALL_TOML = """
[task]
min_throughput_bits = 20e6
[topology]
mvnos = 2
ues_per_mvno = 4
inps = 1
sbs_per_inp = 3
[algorithm]
rho_hold = 10
rho_growth = 1.2
"""
SMALL = greenmec.Scenario(**tomllib.loads(SMALL_TOML))
_EDGE_TOML = SMALL_TOML.partition("[algorithm]")[0].replace("20e6", "0\nbits = 1e6")
_EDGE_TOML += "[compute]\ncpu_hz = [1e9, 3e9]\n"
DELAY_TOMLS = {
    "priced": _EDGE_TOML + "server_hz = 2e10\ndelay_j_per_s = [0.1, 1]\n[periods]\ncount = 2\n",
    "queued": _EDGE_TOML
    + '[queues]\narrivals = "poisson"\npower_budget_w = [0.2, 0.5]\n[periods]\ncount = 3\n'
    + "[interference]\nchannels = 2\n[infrastructure]\nidle_w = 0.2\nsleep_w = 0.1\n",
}
# Never meets its criteria, for tests that interfere with a run under way.
ENDLESS_TOML = SMALL_TOML.replace("rho_growth = 1.2", "rho_growth = 1") + (
    "primal_tolerance = 0\nchange_tolerance = 0\nmax_iterations = 1000000\nrho = 1e-6\n"
)


def cli(*arguments, cwd=None, timeout=120, prefix=(), **options):
    """A command, run to its end. With any of subprocess's `options` it gets a new Python."""
    if not options and warm_start.is_possible(prefix):
        with (
            tempfile.TemporaryFile("w+") as stdout,
            tempfile.TemporaryFile("w+") as stderr,
            warm_start.Forked(arguments, stdout, stderr, cwd, prefix) as process,
        ):
            if (code := process.wait(timeout)) is None:
                raise subprocess.TimeoutExpired(arguments, timeout)
            return subprocess.CompletedProcess(arguments, code, _whole(stdout), _whole(stderr))
    return subprocess.run(
        [*prefix, *COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        timeout=timeout,
        **options,
    )


def _whole(file):
    file.seek(0)
    return file.read()


def refused(done, *words):
    """Exit 2, no traceback, and a message with all these words."""
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    for word in words:
        assert word in done.stderr


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def in_memory(scenario=None, **options):
    return greenmec.run(scenario, network="memory", **options)


def optimum(scenario):
    """In joules, or None if the scenario is infeasible."""
    exact = greenmec.baseline("optimal", scenario, time_limit_s=None)
    require(exact.status in ("converged", "infeasible"), exact.reason)
    return exact.energy_j


_RESERVED = []


def free_ports(count):
    """On Linux they stay bound, and so are handed to no test that runs beside this one.

    Nothing listens there, so a server can still take one, and a client is refused until then.
    """
    held = [socket.socket() for _ in range(count)]
    for holder in held:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
    ports = [holder.getsockname()[1] for holder in held]
    if sys.platform == "linux":
        _RESERVED.extend(held)
    return ports


def _hear_signals():
    """Tests started in the background or under nohup would hand their deafness on."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


class _Awaitable:
    """A forked command, with the interface of asyncio's processes."""

    def __init__(self, forked, stdout):
        self._forked, self.stdout = forked, stdout
        self.pid, self.send_signal = forked.pid, forked.send_signal

    @property
    def returncode(self):
        return self._forked.wait(0)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    async def wait(self):
        await until(lambda: self.returncode is not None, timeout=None)

    async def communicate(self):
        output = await self.stdout.read()
        await self.wait()
        return output, None


@asynccontextmanager
async def _forked(arguments, prefix):
    stdout, (ours, theirs) = asyncio.StreamReader(), os.pipe()
    with os.fdopen(theirs, "wb") as output:
        forked = warm_start.Forked(arguments, output, output, prefix=prefix)
    with forked:
        pipe, _ = await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(stdout), os.fdopen(ours, "rb")
        )
        try:
            yield _Awaitable(forked, stdout)
        finally:
            pipe.close()


@asynccontextmanager
async def started(*arguments, prefix=(), command=COMMAND, **options):
    """A greenmec command as a process, killed at the end if it is still there.

    With any of subprocess's `options` it gets a new Python.
    """
    if not options and command is COMMAND and warm_start.is_possible(prefix):
        async with _forked(arguments, prefix) as process:
            yield process
        return
    process = await asyncio.create_subprocess_exec(
        *prefix,
        *command,
        *map(str, arguments),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        **{"preexec_fn": _hear_signals, **options},
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def finished(process, timeout=90):
    output, _ = await asyncio.wait_for(process.communicate(), timeout)
    return process.returncode, output.decode()


async def until(condition, timeout=60):
    async with asyncio.timeout(timeout):
        while True:
            began = time.monotonic()
            if value := condition():
                return value
            # A condition that is dear to check must not take the core from what it waits for.
            await asyncio.sleep(min(0.02 + 3 * (time.monotonic() - began), 0.3))


def iterations_done(folder):
    history = folder / "history.csv"
    return max(history.read_bytes().count(b"\n") - 1, 0) if history.exists() else 0


def agents_of(launcher):
    """The launcher's own agents, by name."""
    found = {}
    for child in psutil.Process(launcher.pid).children(recursive=True):
        try:
            command = " ".join(child.cmdline())
        except psutil.Error:
            continue
        if named := re.search(r"-m greenmec.agents .*/bundles/(\S+) ", command):
            found[named[1]] = child
    return found


def own_agents():
    """Those of a launcher inside this process."""
    return agents_of(psutil.Process())


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def copy_of_checkout(folder, *, links=True):
    """The files of a clone. Without `links`, each link is a text file, as on Windows."""
    listing = ["git", "ls-files", "-co", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).splitlines():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_symlink() and not links:
            (folder / name).write_text(str((ROOT / name).readlink()))
        else:
            shutil.copy(ROOT / name, folder / name, follow_symlinks=False)
    return folder
