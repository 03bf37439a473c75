"""Sent to a host's own Python, which has no greenmec yet. It uses the standard library only."""

import base64
import fcntl
import io
import shlex
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path


def install(kind: str, place: str, choices: list[list[str]], code: str) -> None:
    """`choices` are lists of requirements, of which the first that suits this host is taken.

    `kind` names the host's Python and platform, so that unlike hosts may share a home. An
    environment that is there but no longer starts is made anew.
    """
    folder = Path.home() / f"{place}-{kind}"
    lock_file = folder.with_name(f"{folder.name}.lock")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with lock_file.open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # several hosts may share this home
        if not _fault_of(folder / "bin/greenmec", "remote"):
            return
        if fault := _make(folder, choices, code):
            shutil.rmtree(folder, ignore_errors=True)
            lock_file.unlink(missing_ok=True)
            sys.exit(fault)


def _make(folder: Path, choices: list[list[str]], code: str) -> str | None:
    program, python = folder / "bin/greenmec", folder / "bin/python"
    for part in (folder / "bin", folder / "lib"):  # of a broken one, whose list of runs must stay
        shutil.rmtree(part, ignore_errors=True)
    if fault := _fault_of(sys.executable, "-m", "venv", folder):
        return f"python3-venv may be missing: {fault}"
    pip = python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"
    # Nothing is compiled for the sake of a particular version.
    if all(_fault_of(*pip, "--only-binary=:all:", *choice) for choice in choices[:-1]) and (
        fault := _fault_of(*pip, "--prefer-binary", *choices[-1])
    ):
        return f"pip failed: {fault}"
    libraries = sysconfig.get_path("purelib", "venv", {"base": str(folder)})
    zipfile.ZipFile(io.BytesIO(base64.b64decode(code))).extractall(libraries)
    # Last, so that a half-made environment is never used.
    partial = program.with_suffix(".partial")
    partial.write_text(f'#!/bin/sh\nexec {shlex.quote(str(python))} -Pm greenmec "$@"\n')
    partial.chmod(0o755)
    partial.replace(program)
    return _fault_of(program, "remote")


def _fault_of(*command: str | Path) -> str | None:
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    except OSError as error:
        return str(error)
    said = (done.stdout + done.stderr).decode(errors="replace").strip().splitlines()
    return (said or [f"exit code {done.returncode}"])[-1] if done.returncode else None
