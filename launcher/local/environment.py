"""How greenmec starts another Python."""

import os
import sys
from pathlib import Path

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Or glibc gives each round's large arrays back to the kernel, which has to zero them for the next.
_KEEP_FREED_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
}


def python_command(*arguments: str) -> list[str]:
    return [sys.executable, "-P", *arguments]


def child_environment() -> dict[str, str]:
    """Agents find modules where this process does, so a user's own method works there too."""
    paths = [str(Path(entry).absolute()) for entry in sys.path]
    return _KEEP_FREED_MEMORY | os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)}
