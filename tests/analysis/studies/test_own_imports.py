"""A sweep repeats the runs whose code has changed, however far down the imports that is."""

import importlib
import sys

import pytest
from support import SMALL_TOML, cli, write

from greenmec.analysis.contenders import Contender
from greenmec.analysis.studies.jobs import digest_of_imports

FILES = {
    "policies/mine.py": "import numpy\nimport near\ndef best(network): return near.choose(network)",
    "policies/near.py": "def choose(n):\n    from kit.deep import rule\n    return rule(n)",
    "kit/__init__.py": "",
    "kit/deep.py": "from .parts import cell\ndef rule(n): return [cell.NUMBER] * len(n.ues)",
    "kit/parts/cell.py": "NUMBER = 0",
    "kit/unused.py": "",
}


@pytest.fixture
def project(tmp_path, monkeypatch):
    for name, text in FILES.items():
        write(tmp_path / name, text + "\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in [name for name in sys.modules if name.partition(".")[0] == "kit"]:
        del sys.modules[name]


@pytest.mark.parametrize(
    "solver",
    [
        lambda: "policies/mine.py:best",
        lambda: "kit.deep:rule",
        lambda: importlib.import_module("kit.deep").rule,
        lambda: (lambda deep: lambda n: deep.rule(n))(importlib.import_module("kit.deep")),
        lambda: eval("lambda n: __import__('kit.deep').deep.rule(n)", {}),
    ],
    ids=["file", "module", "function", "closure", "late"],
)
def test_the_digest_follows_what_is_imported_and_nothing_else(project, solver):
    contender, digests = Contender.of(solver()).portable(), []
    for edited in (
        "kit/unused.py",
        "kit/unused.py",
        "kit/parts/cell.py",
        "kit/__init__.py",
    ):
        write(project / edited, (project / edited).read_text() + "# edited\n")
        digests.append(digest_of_imports(contender.name, contender.code))
    assert digests[0] == digests[1] and len(set(digests)) == 3


def test_installed_code_is_not_followed():
    assert digest_of_imports("numpy.linalg:norm", None) == digest_of_imports("admm", None) == ""


@pytest.mark.slow
def test_a_sweep_says_what_it_reuses_and_runs_the_rest_again(project):
    def sweep(*flags):
        methods = "--methods", "strongest-signal,policies/mine.py:best"
        done = cli("sweep", "s.toml", *methods, "--seeds", 2, "--jobs", 1, "--out", "out", *flags)
        assert done.returncode == 0, done.stderr
        return done.stdout, (project / "out/differences.csv").read_text()

    write(project / "s.toml", SMALL_TOML)
    first, again = sweep(), sweep()
    assert "reused" not in first[0] and "4 of 4 rows were reused" in again[0]
    write(project / "kit/parts/cell.py", "NUMBER = 0 + 1\n")
    edited, fresh = sweep(), sweep("--fresh")
    assert "2 of 4 rows were reused" in edited[0] and "reused" not in fresh[0]
    assert first[1] == again[1] != edited[1] == fresh[1]
    assert (project / "out/journal.jsonl").read_text().count("\n") == 6
