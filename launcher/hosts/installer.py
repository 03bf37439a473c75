"""Sent to a host's own Python, which has no greenmec yet. It uses the standard library only."""

import base64
import fcntl
import io
import shlex
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path


def install(place: str, requirements: list[str], code: str) -> None:
    folder = Path.home() / place
    folder.parent.mkdir(parents=True, exist_ok=True)
    program, python = folder / "bin/greenmec", folder / "bin/python"
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # several hosts may share this home
        if program.exists():
            return
        _run("python3-venv may be missing", sys.executable, "-m", "venv", "--clear", str(folder))
        pip = "-m", "pip", "install", "--quiet", "--disable-pip-version-check"
        _run("pip failed", str(python), *pip, *requirements)
        libraries = sysconfig.get_path("purelib", "venv", {"base": str(folder)})
        zipfile.ZipFile(io.BytesIO(base64.b64decode(code))).extractall(libraries)
        # Last, so that a half-made environment is never used.
        partial = program.with_suffix(".partial")
        partial.write_text(f'#!/bin/sh\nexec {shlex.quote(str(python))} -Pm greenmec "$@"\n')
        partial.chmod(0o755)
        partial.replace(program)


def _run(hint: str, *command: str) -> None:
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False
    )
    if done.returncode:
        said = (done.stdout + done.stderr).strip().splitlines() or [""]
        sys.exit(f"{hint}: {said[-1]}")
