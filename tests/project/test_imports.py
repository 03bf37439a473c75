"""Imports run downward: between the folders, and between the subpackages of each folder."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter

import pytest
from support import ROOT

# Top to bottom.
SUBPACKAGES = {
    "analysis": [],
    "launcher": ["swarm", "hosts", "compose", "local", "folder"],
    "agents": ["__main__", "hosting", "runtime", "loading", "methods", "periods", "roles"],
    "protocol": ["traces", "transport", "delivery", "messages"],
    "inputs": ["scenario", "mobility", "sites", "tables", "geometry"],
    "offloading": ["periods", "checking", "solvers", "results", "propagation", "model", "basics"],
}
LEVELS = [
    "greenmec",
    "greenmec.analysis",
    *(
        f"greenmec.{folder}.{subpackage}"
        for folder, subpackages in SUBPACKAGES.items()
        for subpackage in subpackages
    ),
]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def module_of(path):
    return ".".join(["greenmec", *path.relative_to(ROOT).with_suffix("").parts])


def level_of(module):
    """Other libraries lie below all of ours."""
    within = [n for n, level in enumerate(LEVELS) if f"{module}.".startswith(f"{level}.")]
    return max(within, default=len(LEVELS))


@pytest.mark.parametrize("folder", SUBPACKAGES)
def test_imports_run_downward(folder):
    files = set((ROOT / folder).rglob("*.py")) - {ROOT / folder / "__init__.py"}
    assert files
    for path in files:
        own = level_of(module_of(path))
        assert own > 0, f"{path} is in no subpackage"
        assert [name for name in imported_by(path) if level_of(name) < own] == [], path


def test_no_modules_import_each_other():
    paths = [path for folder in SUBPACKAGES for path in (ROOT / folder).rglob("*.py")]
    modules = {module_of(path).removesuffix(".__init__"): path for path in paths}
    imports = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imported_by(path)}
        for module, path in modules.items()
    }
    assert (
        "greenmec.offloading.results.assignments" in imports["greenmec.offloading.results.result"]
    )
    graphlib.TopologicalSorter(imports).prepare()  # raises on a cycle, and names it


def test_no_folder_has_more_than_twenty_modules():
    sizes = Counter(path.parent for folder in SUBPACKAGES for path in (ROOT / folder).rglob("*.py"))
    assert max(sizes.values()) <= 20, sizes.most_common(1)


def test_the_check_and_the_oracles_share_no_arithmetic_with_the_solvers():
    allowed = {"greenmec.offloading.model.layout", "greenmec.offloading.model.settings"}
    allowed |= {"greenmec.offloading.results.result"}
    own = list(ROOT.glob("offloading/checking/*.py"))
    allowed |= {"greenmec.offloading.results.assignments", *map(module_of, own)}
    for path in (*own, ROOT / "tests/support/oracles.py"):
        used = {name.rpartition(".")[0] for name in imported_by(path) if "greenmec" in name}
        assert used <= allowed | {"greenmec.offloading.basics.arrays"}


def test_the_algorithms_see_no_socket_clock_or_file():
    files = [
        path
        for subpackage in ("roles", "methods")
        for path in ROOT.glob(f"agents/{subpackage}/**/*.py")
    ]
    files.remove(ROOT / "agents/roles/bundle.py")  # what an agent starts from, read beforehand
    used = {name.partition(".")[0] for path in files for name in imported_by(path)}
    assert "numpy" in used
    assert used.isdisjoint({"zmq", "socket", "time", "os", "pathlib", "random", "threading"})


def test_an_agent_process_imports_nothing_heavy():
    hosting = ["hosting.supervised", "hosting.forkserver", "hosting.process"]
    methods = ["methods.admm", "methods.pricing", "methods.bidding"]
    modules = [f"greenmec.agents.{name}" for name in (*hosting, *methods)]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "zmq" in loaded
    heavy = {"scipy", "matplotlib", "typer", "rich", "jinja2", "greenmec.launcher"}
    heavy |= {"greenmec.inputs.tables"}
    assert heavy.isdisjoint(loaded)
