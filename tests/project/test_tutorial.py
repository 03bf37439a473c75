"""The tutorial's and the README's commands do what those pages show.

The part on Compose runs in tests/launcher/compose/, and installing in test_package.py.
"""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from support import ROOT, free_ports, write
from support.manual import DOCS, assert_shows, blocks, examples
from support.ssh_hosts import ssh_hosts

import greenmec

TUTORIAL = DOCS / "tutorial.md"
OVER_SSH = "greenmec run --hosts hosts.toml --install --out runs/hosts\n"
INSTALL = "python3 -m venv .venv && . .venv/bin/activate && pip install ."


def shell(commands, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    with subprocess.Popen(
        ["bash", "-eo", "pipefail", "-c", commands],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        start_new_session=True,
    ) as process:
        try:
            output = process.communicate(timeout=240)[0]
        finally:
            with suppress(ProcessLookupError):  # agents in the background, if a command failed
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0, f"{commands}\n{output}"
    return output


@pytest.mark.slow
def test_the_tutorial_on_one_machine(tmp_path):
    on_free_ports = {str(usual): str(free) for usual, free in enumerate(free_ports(7), 7100)}
    hosts = (ROOT / "examples/hosts.toml").read_text()
    write(tmp_path / "examples/hosts.toml", re.sub(r"71\d\d", lambda m: on_free_ports[m[0]], hosts))

    steps = examples(TUTORIAL)
    for elsewhere in (f"{INSTALL}\n", "docker-compose up\n", "docker-compose down --volumes\n"):
        del steps[elsewhere]
    del steps[OVER_SSH]
    for commands, shown in steps.items():
        assert_shows(shown, shell(commands, tmp_path))
    results = [greenmec.load_result(path.parent) for path in tmp_path.glob("runs/*/result.json")]
    assert sorted(result.method for result in results) == ["admm", "admm", "bidding"]


@pytest.mark.slow
def test_the_readmes_first_command(tmp_path):
    commands, shown = next(iter(examples(ROOT / "README.md").items()))
    assert shown
    assert_shows(shown, shell(commands.removeprefix(f"{INSTALL} && "), tmp_path))


@pytest.mark.system
def test_the_tutorial_over_ssh(tmp_path, paper_run):
    (lines,), names = blocks(TUTORIAL, "toml"), ["alpha", "beta", "gamma"]
    with ssh_hosts(tmp_path / "hosts", names) as (hosts, stack):
        for number, name in enumerate(names, 1):
            hosts.serve(stack, name, f"10.77.0.{number}")
            lines = lines.replace(f"{name}.example.org", f"10.77.0.{number}")
        assert "example.org" not in lines
        write(tmp_path / "hosts.toml", lines)
        done = hosts.greenmec(
            *shlex.split(OVER_SSH)[1:], "--ssh-config", hosts.config, cwd=tmp_path
        )
    assert done.returncode == 0, done.stderr
    assert greenmec.load_result(tmp_path / "runs/hosts").allocation == paper_run.allocation


@pytest.mark.parametrize(
    "output",
    [
        "Energy 9.1 J\nby 3\n",
        "Energy 8.8 mJ\nby 3\n",
        "by 3\nEnergy 8.8 J\n",
        "Energy 8.8 J more\n",
    ],
)
def test_other_output_is_noticed(output):
    shown = "Energy  8.8 J\nby ...\n"
    assert_shows(shown, "coordinator | Energy 8.81 J\nin between\nby 3\n")
    with pytest.raises(AssertionError, match="is not in"):
        assert_shows(shown, output)
