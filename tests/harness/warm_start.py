"""Commands forked from a Python that has greenmec loaded, since imports take most of their time.

Each is still a process of its own, with the caller's environment and folder, and ends as any
Python does. Run as a script, this file is the server, and its standard input is a socket.
"""

import atexit
import ctypes
import gc
import json
import os
import select
import signal
import socket
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

_CLONE_NEWNS, _MS_BIND, _MS_REC, _MS_SLAVE = 1 << 17, 1 << 12, 1 << 14, 1 << 19


def _read_at_start_up():
    return {name: value for name, value in os.environ.items() if name.startswith("PYTHON")}


@cache
def _server():
    """It ends when its socket closes, at the latest with this process."""
    control, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command = sys.executable, "-P", __file__
        server = subprocess.Popen(command, stdin=theirs, stdout=subprocess.DEVNULL)
    atexit.register(server.wait)
    atexit.register(control.close)
    return control


_usual = {}


def note_the_usual_environment():
    _usual.update(_read_at_start_up())


def is_possible(prefix=()):
    """A changed PYTHONPATH needs a new Python, and macOS's libraries do not survive a fork.

    Of prefixes, it can stand in only for that of a network namespace.
    """
    is_plain = not prefix or (tuple(prefix[:3]) == ("ip", "netns", "exec") and len(prefix) == 4)
    return is_plain and sys.platform == "linux" and _read_at_start_up() == _usual


class Forked:
    """As much of `subprocess.Popen` as the tests need. Its output goes to two open files."""

    def __init__(self, arguments, stdout, stderr, cwd=None, prefix=()):
        self._news, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        request = [list(map(str, arguments)), dict(os.environ), str(Path(cwd or "").resolve())]
        request.append(prefix[3] if prefix else None)
        with theirs:
            descriptors = [stdout.fileno(), stderr.fileno(), theirs.fileno()]
            socket.send_fds(_server(), [json.dumps(request).encode()], descriptors)
        self.pid, self._code = int(self._news.recv(32)), None

    def wait(self, timeout=None):
        """The exit code, or None if it has not ended in time."""
        if self._code is None and select.select([self._news], [], [], timeout)[0]:
            self._code = int(self._news.recv(32))
            self._news.close()
        return self._code

    def send_signal(self, number):
        if self._code is None:
            os.kill(self.pid, number)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.send_signal(signal.SIGKILL)
        self.wait()


def _watch(pid, news):
    """Leaves it unreaped until the client knows of its end, so that no other process has its id."""
    try:
        news.send(b"%d" % pid)
        end = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        news.send(b"%d" % (end.si_status if end.si_code == os.CLD_EXITED else -end.si_status))
        news.recv(1)
        os.waitpid(pid, 0)
    finally:
        os._exit(0)


def _await_a_fork():
    """Returns only in a command's process, with its request and its two outputs."""
    control = socket.socket(fileno=os.dup(0))
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # the kernel reaps the watchers
    while True:
        request, descriptors, _, _ = socket.recv_fds(control, 1 << 20, 3)
        if not request:
            sys.exit()
        if os.fork() == 0:
            control.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            with socket.socket(fileno=descriptors.pop()) as news:
                if pid := os.fork():
                    for output in descriptors:  # or its reader would never see it end
                        os.close(output)
                    _watch(pid, news)
            return json.loads(request), descriptors
        for descriptor in descriptors:
            os.close(descriptor)


def _enter(namespace):
    """As `ip netns exec` does: with its network, and with its own files in /etc."""
    libc = ctypes.CDLL(None)
    with Path("/run/netns", namespace).open() as file:
        assert libc.setns(file.fileno(), 0) == 0
    assert libc.unshare(_CLONE_NEWNS) == 0
    assert libc.mount(None, b"/", None, _MS_REC | _MS_SLAVE, None) == 0  # so that none leaks out
    for own in Path("/etc/netns", namespace).glob("*"):
        assert libc.mount(bytes(own), bytes(Path("/etc", own.name)), None, _MS_BIND, None) == 0


def _serve():
    from greenmec.agents.hosting.forkserver import _load_what_agents_share
    from greenmec.cli import main

    _load_what_agents_share()
    # The launcher and the trace tools; and SciPy and Matplotlib.
    for name in ("greenmec._public", "greenmec.analysis.studies.sweep"):
        import_module(name)
    gc.freeze()  # or each command's first collection would copy every page
    (arguments, environment, folder, namespace), outputs = _await_a_fork()
    if namespace:
        _enter(namespace)
    for stream, descriptor in enumerate([os.open(os.devnull, os.O_RDONLY), *outputs]):
        os.dup2(descriptor, stream)
        os.close(descriptor)
    # Anew, since the old ones remember whether the server's files could seek.
    sys.stdout = os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, errors="backslashreplace", closefd=False)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)  # also where the tests run under nohup
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    sys.path.insert(0, folder)  # as `python -m` does
    sys.argv[1:] = arguments
    main()


if __name__ == "__main__":
    _serve()
