"""The project's own structure."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

TOP_TO_BOTTOM = ["greenmec", "analysis", "launcher", "agents", "protocol", "offloading"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield (node.module or "").split(".")[0]


@pytest.mark.parametrize("package", TOP_TO_BOTTOM)
def test_imports_run_downward(package):
    above = set(TOP_TO_BOTTOM[: TOP_TO_BOTTOM.index(package)])
    files = list((ROOT / package).rglob("*.py"))
    assert files
    assert [str(path) for path in files if above & set(imported_by(path))] == []


def test_the_algorithms_see_no_socket_clock_or_file():
    folders = [ROOT / "agents" / name for name in ("roles", "admm", "pricing")]
    used = {
        name for folder in folders for path in folder.glob("*.py") for name in imported_by(path)
    }
    assert "numpy" in used
    assert used.isdisjoint({"zmq", "socket", "time", "os", "pathlib", "random", "threading"})


def test_an_agent_process_imports_nothing_heavy():
    modules = "agents.__main__, agents.forkserver, agents.process, agents.admm, agents.pricing"
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zmq" in loaded
    assert {"scipy", "matplotlib", "typer", "rich", "jinja2", "launcher"}.isdisjoint(loaded)
