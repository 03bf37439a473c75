"""This very version of greenmec: what tells it from any other, and how it gets onto a host."""

import base64
import hashlib
import io
import json
import os
import platform
import re
import sys
import zipfile
from contextlib import suppress
from functools import cache
from importlib import metadata, resources
from pathlib import Path

from greenmec.offloading.basics.errors import InputError

ENVIRONMENTS = ".local/share/greenmec"  # in the home, with one folder a version and kind of host
USERS = "runs"  # in an environment
_NUMERICAL = "NumPy", "SciPy"
_FOR_TABLES = "pyarrow", "pyproj"  # large, and only the launcher reads users' tables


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


def own_environment() -> Path | None:
    """The one that this process runs in, if `--install` has made it."""
    prefix = Path(sys.prefix)
    return prefix if prefix.parent.resolve() == (Path.home() / ENVIRONMENTS).resolve() else None


def arithmetic() -> dict[str, str | None]:
    """What the last bits of a result depend on, besides the code and the model of CPU."""
    return {
        **{name: _installed(name) for name in _NUMERICAL},
        "Python": ".".join(platform.python_version_tuple()[:2]),
        "the platform": f"{platform.system()} {platform.machine()}",
    }


def _installed(name: str) -> str | None:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(name)
    return None


def requirement_choices() -> list[list[str]]:
    """From the most like this machine to the least. A host's own pip weighs their markers.

    A host takes the first list of which it finds wheels: all our versions, then only our NumPy and
    SciPy, then only our NumPy, and at last none. Those two decide the last bits of a result.
    """
    try:
        lines = metadata.requires("greenmec") or []
    except metadata.PackageNotFoundError:
        raise InputError("--install needs greenmec to be installed here with pip") from None
    declared = {
        re.split(r"[^\w.-]", line)[0]: line for line in lines if not re.search(r"extra *==", line)
    }
    declared = {name: line for name, line in declared.items() if name not in _FOR_TABLES}

    def pinned(name: str) -> str:
        version, (_, semicolon, marker) = _installed(name), declared[name].partition(";")
        return f"{name}=={version}{semicolon}{marker}" if version else declared[name]

    numpy, scipy = (name.lower() for name in _NUMERICAL)
    return [
        [pinned(name) if name in same else line for name, line in declared.items()]
        for same in (declared, (numpy, scipy), (numpy,), ())
    ]


def installer() -> bytes:
    """A program for a host's Python, which holds all that it needs but the libraries."""
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, data in _files().items():
            zipped.writestr(name, data)
    code = base64.b64encode(archive.getvalue()).decode()
    arguments = json.dumps([f"{ENVIRONMENTS}/{own_version()}", requirement_choices(), code])
    return (
        Path(__file__).with_name("installer.py").read_bytes()
        + f"\ninstall(sys.argv[1], *{arguments})\n".encode()
    )
