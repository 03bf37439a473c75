"""How greenmec starts another Python."""

import os
import sys
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def python_command(*arguments: str) -> list[str]:
    return [sys.executable, "-P", *arguments]


def child_environment() -> dict[str, str]:
    """Agents find modules where this process does, so a user's own method works there too."""
    paths = [str(Path(entry).absolute()) for entry in sys.path]
    return os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)}
