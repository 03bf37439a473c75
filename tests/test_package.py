"""The installed package and its command line."""

import os
import site
import sys
import zipfile
from importlib.metadata import version

import pytest
import typer.main
from containers import run
from support import ROOT, SMALL_TOML, cli, write

import greenmec
from greenmec.cli import app


def every_command(group, path=()):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from every_command(command, (*path, name))


COMMANDS = dict(every_command(typer.main.get_command(app)))


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_help_has_an_example_with_real_options(path):
    example = COMMANDS[path].help.partition("Example")[2]
    assert f"greenmec {' '.join(path)}" in example
    if not hasattr(COMMANDS[path], "commands"):
        known = {flag for parameter in COMMANDS[path].params for flag in parameter.opts}
        assert {word for word in example.split() if word.startswith("--")} <= known


def test_the_version_is_the_packages():
    assert cli("--version").stdout == f"greenmec {version('greenmec')}\n"
    assert all(getattr(greenmec, name) for name in greenmec.__all__)


def test_the_wheel_works_outside_the_checkout(tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    assert not any(name.startswith("tests") for name in zipfile.ZipFile(wheel).namelist())
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    # The libraries come from this environment; its link to the checkout does not.
    (packages,) = (tmp_path / "env/lib").glob("*/site-packages")
    write(packages / "libraries.pth", "\n".join(site.getsitepackages()))

    def installed(*arguments):
        clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return run(*arguments, cwd=tmp_path, env=clean)

    assert str(packages) in installed(python, "-c", "import agents; print(agents.__file__)")
    write(tmp_path / "agents.py", "raise SystemExit('a file of the user, not our package')")
    write(tmp_path / "s.toml", SMALL_TOML)
    command = python.with_name("greenmec")
    assert "converged" in installed(command, "run", "s.toml", "--out", "run")
    installed(command, "report", "run")
    assert "DecompressionStream" in (tmp_path / "run/report.html").read_text()
    installed(command, "deploy", "--compose", "--out", "deployed")
    for name in ("Dockerfile", ".dockerignore", "requirements.lock", "agents/node.py"):
        assert (tmp_path / "deployed/.image" / name).read_bytes() == (ROOT / name).read_bytes()
