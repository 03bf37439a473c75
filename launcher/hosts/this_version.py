"""This very version of greenmec: what tells it from any other, and how it gets onto a host."""

import base64
import hashlib
import io
import json
import os
import re
import zipfile
from functools import cache
from importlib import metadata, resources
from pathlib import Path

from greenmec.offloading.basics.errors import InputError

ENVIRONMENTS = ".local/share/greenmec"  # in the user's home, with one folder a version


def _files() -> dict[str, bytes]:
    package, found = Path(str(resources.files("greenmec"))).resolve(), {}
    for folder, inner, names in os.walk(package, followlinks=True):
        inner[:] = [name for name in inner if name not in ("__pycache__", "image")]
        for path in (Path(folder, name) for name in names if not name.startswith(".")):
            found[f"greenmec/{path.relative_to(package)}"] = path.read_bytes()
    return dict(sorted(found.items()))


@cache
def own_version() -> str:
    """A hash of the code, since the version number does not change with every commit."""
    code = (data.replace(b"\r\n", b"\n") for name, data in _files().items() if name.endswith(".py"))
    return hashlib.sha256(b"".join(code)).hexdigest()[:12]


def _requirements() -> list[str]:
    """Each at the version that is installed here, so that the hosts compute the same bits."""
    try:
        declared = [line for line in metadata.requires("greenmec") or [] if "extra" not in line]
        names = (re.split(r"[^\w.-]", line)[0] for line in declared)
        return [f"{name}=={metadata.version(name)}" for name in names]
    except metadata.PackageNotFoundError as error:
        raise InputError(f"--install needs {error.name} to be installed here with pip") from None


def installer() -> bytes:
    """A program for a host's Python, which holds all that it needs but the libraries."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, data in _files().items():
            zipped.writestr(name, data)
    code = base64.b64encode(archive.getvalue()).decode()
    arguments = json.dumps([f"{ENVIRONMENTS}/{own_version()}", _requirements(), code])
    return (
        Path(__file__).with_name("installer.py").read_bytes()
        + f"\ninstall(*{arguments})\n".encode()
    )
