"""The choice of tests and their confinement, each seen from a pytest of its own.

The tools here are scripts that only leave a mark, so a guard that fails does no harm.
"""

import os
import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT, write

KINDS = """
import pytest
def test_quick(): ...
@pytest.mark.slow
def test_slow(): ...
@pytest.mark.system
def test_system(): ...
@pytest.mark.full
def test_repeat(): ...
"""
CALLERS = """
import os, pathlib, subprocess, pytest
def test_by_name(): subprocess.run(["docker", "info"])
def test_by_path(): subprocess.run([os.environ["TOOLS"] + "/sshd"])
def test_through_a_child(): subprocess.run("nft list ruleset || true", shell=True)
def test_to_decide_on_a_skip():
    if os.system("ip netns"):
        pytest.skip()
@pytest.mark.system
def test_marked():
    subprocess.run(["mount"], check=True)
    (pathlib.Path.home() / "of the system test").touch()
def test_home():
    (pathlib.Path.home() / "cache").touch()
    assert "XDG_CACHE_HOME" not in os.environ
"""


def outcomes(folder, *arguments):
    """Of each test by its name, and of each file that could not be collected."""
    for tool in ("docker", "ip", "mount", "nft", "sshd"):
        write(folder / "tools" / tool, f"#!/bin/sh\ntouch called-{tool}\n").chmod(0o755)
    write(folder / "pytest.ini", "[pytest]\nmarkers =\n slow\n system\n full")
    (folder / "home").mkdir()
    environment = {
        "PATH": f"{folder / 'tools'}:{os.defpath}",
        "TOOLS": folder / "tools",
        **dict.fromkeys(("HOME", "XDG_CACHE_HOME"), folder / "home"),
        "PYTHONPATH": ROOT / "tests",
        "PYTEST_PLUGINS": "harness.selection,harness.confinement",
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    command = sys.executable, "-m", "pytest", "-rA", "--continue-on-collection-errors", *arguments
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    found = re.findall(r"^(PASSED|FAILED|ERROR) (?:\S+::)?test_(\w+)", done.stdout, re.M)
    return {name: outcome for outcome, name in found}


@pytest.mark.parametrize(
    ("arguments", "chosen"),
    [
        ("", "quick"),
        (".", "quick"),
        ("test_kinds.py", "quick slow system"),
        ("test_kinds.py::test_slow", "slow"),
        ("-m 'not slow'", "quick"),
        ("-m slow", "slow"),
        ("-m 'slow or system'", "slow system"),
        ("--full", "quick repeat"),
    ],
)
def test_slow_and_system_tests_run_only_when_asked_for(tmp_path, arguments, chosen):
    write(tmp_path / "test_kinds.py", KINDS)
    assert outcomes(tmp_path, *shlex.split(arguments)) == dict.fromkeys(chosen.split(), "PASSED")


@pytest.mark.parametrize("workers", [[], ["-p", "xdist", "-n", "1"]], ids=["alone", "in a worker"])
def test_only_a_system_test_reaches_the_systems_tools_and_the_home(tmp_path, workers):
    write(tmp_path / "test_callers.py", CALLERS)
    write(tmp_path / "test_collection.py", "import os; os.system('docker version')")
    callers = "by_name", "by_path", "through_a_child", "to_decide_on_a_skip"
    assert outcomes(tmp_path, "test_callers.py", "test_collection.py", *workers) == {
        **dict.fromkeys(callers, "FAILED"),
        "collection": "ERROR",
        **dict.fromkeys(("marked", "home"), "PASSED"),
    }
    assert [path.name for path in tmp_path.glob("called-*")] == ["called-mount"]
    assert [path.name for path in tmp_path.glob("home/*")] == ["of the system test"]


def test_an_interrupted_system_test_still_cleans_up(tmp_path):
    interrupted = """
import subprocess, pytest
@pytest.fixture
def container():
    yield
    subprocess.run(["docker", "rm"])
@pytest.mark.system
def test_it(container): raise KeyboardInterrupt
"""
    outcomes(tmp_path, write(tmp_path / "test_it.py", interrupted))
    assert (tmp_path / "called-docker").exists()


def test_a_skip_can_be_made_a_failure(tmp_path):
    write(tmp_path / "test_file.py", "import pytest; pytest.importorskip('no_such_library')")
    write(tmp_path / "test_one.py", "import pytest\ndef test_one(): pytest.skip('no engine')")
    assert outcomes(tmp_path, "--no-skips") == {"file": "ERROR", "one": "FAILED"}
