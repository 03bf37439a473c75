"""Keeps each test without the `system` marker from the system's tools and the user's home folder.

A call of such a tool is refused and noted. The note fails the test, or the file that is being
collected, even if the caller takes the refusal for a missing tool and goes on.
"""

import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

TOOLS = ("docker", "docker-compose", "ip", "mount", "nft", "ssh", "sshd", "umount")
# Each of these would lead some library out of the temporary home.
_WAYS_OUT = (
    *("XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_STATE_HOME", "XDG_RUNTIME_DIR"),
    *("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "MPLCONFIGDIR", "PIP_CACHE_DIR"),
)


def _set_environment(values):
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


class Confinement:
    def __init__(self, scratch):
        """The workers share `scratch`, so that caches in the home are filled only once."""
        shims = Path(tempfile.mkdtemp(dir=scratch))
        self._calls, self._is_on = shims / "calls", False
        for tool in TOOLS:
            note = f'echo "{tool} $*" >> {shlex.quote(str(self._calls))}'
            (shims / tool).write_text(f"#!/bin/sh\n{note}\nexit 126\n")
            (shims / tool).chmod(0o755)
        (scratch / "home").mkdir(exist_ok=True)
        self._inside = dict.fromkeys(_WAYS_OUT) | {
            "HOME": str(scratch / "home"),
            "PATH": os.pathsep.join([str(shims), *os.get_exec_path()]),
        }
        self._outside = {name: os.environ.get(name) for name in self._inside}
        sys.addaudithook(self._audit)
        self._switch(on=True)

    def _switch(self, *, on):
        self._is_on = on
        _set_environment(self._inside if on else self._outside)

    def _audit(self, event, arguments):
        """The shims on PATH stop other processes. This also stops a call by the full path."""
        if event == "subprocess.Popen" and self._is_on:
            program = os.fsdecode(arguments[0])
            if Path(program).name in TOOLS:
                with self._calls.open("a") as calls:
                    print(program, file=calls)
                raise PermissionError(f"only a system test may call {program}")

    def _judge(self, report):
        if self._calls.exists():
            report.outcome = "failed"
            report.longrepr = f"only a test marked `system` may call:\n{self._calls.read_text()}"
            self._calls.unlink()
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_protocol(self, item):
        # It stays so until the next test, or after Ctrl-C a system test could not clean up.
        self._switch(on=not item.get_closest_marker("system"))
        return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self):
        return self._judge((yield))

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self):
        return self._judge((yield))

    def pytest_unconfigure(self):
        self._switch(on=False)


SCRATCH = pytest.StashKey[Path]()


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        scratch = Path(config.workerinput["scratch"])
    else:
        scratch = config.stash[SCRATCH] = Path(tempfile.mkdtemp(prefix="greenmec-tests-"))
        config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))
        os.environ["HYPOTHESIS_STORAGE_DIRECTORY"] = str(scratch / "hypothesis")
    if not config.getoption("numprocesses", None):  # this process runs tests itself
        config.pluginmanager.register(Confinement(scratch))
        # The tests start hundreds of Pythons, each of which would compile greenmec anew.
        if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
            os.environ["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["scratch"] = str(node.config.stash[SCRATCH])
