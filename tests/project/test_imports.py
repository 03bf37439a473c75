"""Imports run downward: between the folders, and between the rooms of each folder."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

# Top to bottom.
ROOMS = {
    "analysis": [],
    "launcher": ["swarm", "hosts", "compose", "local", "folder"],
    "agents": ["__main__", "hosting", "runtime", "loading", "methods", "periods", "roles"],
    "protocol": ["traces", "transport", "delivery", "messages"],
    "offloading": ["scenario", "site_files", "periods", "propagation", "model", "basics"],
}
LEVELS = [
    "greenmec",
    "greenmec.analysis",
    *(f"greenmec.{folder}.{room}" for folder, rooms in ROOMS.items() for room in rooms),
]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def level_of(module):
    """Other libraries lie below all of ours."""
    within = [n for n, level in enumerate(LEVELS) if f"{module}.".startswith(f"{level}.")]
    return max(within, default=len(LEVELS))


@pytest.mark.parametrize("folder", ROOMS)
def test_imports_run_downward(folder):
    files = set((ROOT / folder).rglob("*.py")) - {ROOT / folder / "__init__.py"}
    assert files
    for path in files:
        own = level_of(".".join(["greenmec", *path.relative_to(ROOT).with_suffix("").parts]))
        assert own > 0, f"{path} is in no room"
        assert [name for name in imported_by(path) if level_of(name) < own] == [], path


def test_the_algorithms_see_no_socket_clock_or_file():
    files = [path for room in ("roles", "methods") for path in ROOT.glob(f"agents/{room}/**/*.py")]
    files.remove(ROOT / "agents/roles/bundle.py")  # what an agent starts from, read beforehand
    used = {name.partition(".")[0] for path in files for name in imported_by(path)}
    assert "numpy" in used
    assert used.isdisjoint({"zmq", "socket", "time", "os", "pathlib", "random", "threading"})


def test_an_agent_process_imports_nothing_heavy():
    hosting = ["hosting.supervised", "hosting.forkserver", "hosting.process"]
    modules = [f"greenmec.agents.{name}" for name in (*hosting, "methods.admm", "methods.pricing")]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zmq" in loaded
    heavy = {"scipy", "matplotlib", "typer", "rich", "jinja2", "greenmec.launcher"}
    assert heavy.isdisjoint(loaded)
