"""Every way to install greenmec gives one import name, which no file of a user's can shadow."""

import os
import site
import sys
import zipfile
from importlib.metadata import version

import pytest
from support import ROOT, SMALL_TOML, cli, copy_of_checkout, write
from support.containers import run
from support.seeds import first

import greenmec

FOLDERS = ["agents", "analysis", "inputs", "launcher", "offloading", "protocol"]
USERS_SCRIPT = """
import importlib.util, greenmec
assert not importlib.util.find_spec("benchmarks")
print(greenmec.__file__, greenmec.run("s.toml", method="agents.mine:METHOD", out="own").status)
"""


def test_the_version_is_the_packages():
    assert cli("--version").stdout == f"greenmec {version('greenmec')}\n"
    assert all(getattr(greenmec, name) for name in greenmec.__all__)


def build(source, folder, *flags):
    """Without `--wheel`, the wheel is built from the sdist."""
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, *flags, source)
    (wheel,) = folder.glob("*.whl")
    return wheel


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--wheel"], []], ids=["directly", "from the sdist"])
@pytest.mark.parametrize("links", first(1, [False, True]), ids=["as on Windows", "with links"])
def test_a_wheel_holds_all_the_source_under_one_name(tmp_path, flags, links):
    wheel = build(copy_of_checkout(tmp_path / "clone", links=links), tmp_path, *flags)
    packed = [name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name]
    tracked = run("git", "ls-files", "-co", "--exclude-standard", "greenmec", *FOLDERS, cwd=ROOT)
    expected = [
        name if name.startswith("greenmec/") else f"greenmec/{name}"
        for name in tracked.splitlines()
        if not (ROOT / name).is_symlink()
    ]
    assert sorted(name for name in packed if "/image/" not in name) == sorted(expected)


def from_wheel(clone):
    return [build(clone, clone.parent)]


def from_git(clone):
    git = "git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.org"
    for step in (["init"], ["add", "."], ["commit", "-m", "all"]):
        run(*git, *step)
    return [f"git+{clone.as_uri()}"]


def editable(clone):
    return ["-e", clone]


@pytest.mark.slow
@pytest.mark.parametrize("source", first(2, [from_wheel, editable, from_git]))
def test_an_installation_works_beside_a_users_files_of_the_same_names(tmp_path, source):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python, home = tmp_path / "env/bin/python", tmp_path / "home"
    # The libraries come from this environment; its link to the checkout does not.
    (packages,) = (tmp_path / "env/lib").glob("*/site-packages")
    write(packages / "libraries.pth", "\n".join(site.getsitepackages()))
    install = "install", "--no-deps", "--no-build-isolation", "--ignore-installed"
    run(python, "-m", "pip", *install, *source(copy_of_checkout(tmp_path / "clone")))

    def installed(*arguments):
        clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return run(*arguments, cwd=home, env=clean)

    write(home / "s.toml", SMALL_TOML)
    write(home / "agents/mine.py", (ROOT / "examples/equal_shares.py").read_text())
    for name in FOLDERS[1:]:
        write(home / f"{name}.py", "raise SystemExit('a file of the user, not our package')")
    location, status = installed(python, write(home / "script.py", USERS_SCRIPT)).split()
    assert location.startswith(str(tmp_path)) and status == "converged"

    command = python.with_name("greenmec")
    assert "converged" in installed(command, "run", "s.toml", "--out", "run")
    installed(command, "report", "run")
    assert "DecompressionStream" in (home / "run/report.html").read_text()
    installed(command, "deploy", "--compose", "--out", "deployed")
    for name in ("Dockerfile", ".dockerignore", "requirements.lock", "agents/roles/agent.py"):
        assert (home / "deployed/.image" / name).read_bytes() == (ROOT / name).read_bytes()


@pytest.mark.slow
def test_mypy_reports_an_error_planted_behind_each_link(tmp_path):
    clone = copy_of_checkout(tmp_path / "clone")
    for path in clone.rglob("*.py"):  # only the layout matters here, and the code takes a minute
        path.write_text("")
    for folder in FOLDERS:
        write(clone / folder / "planted.py", "count: int = 'text'\n")
    with pytest.raises(AssertionError, match=f"Found {len(FOLDERS)} errors") as failure:
        run(sys.executable, "-m", "mypy", cwd=clone)
    assert all(f"{folder}/planted.py:1: error" in str(failure.value) for folder in FOLDERS)
