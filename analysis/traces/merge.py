"""Join the folders that separate hosts wrote into one run folder."""

import filecmp
import shutil
from pathlib import Path

from agents.bundle import DATA, MANIFEST
from analysis.traces.reader import Traces
from offloading.errors import InputError
from offloading.files import reading, writing

# Secret keys and recovery state stay where they are.
_PATTERNS = (
    *("traces/*.trace", "traces/*.counts.json", "logs/*.log", "inputs/*.csv"),
    *(f"bundles/*/{MANIFEST}", f"bundles/*/{DATA}"),
    *("scenario.toml", "history.csv", "allocation.csv", "result.json"),
)


def merge(sources: list[Path], out: Path) -> Traces:
    """Each source is a host's folder, or holds several. Nothing in `out` is replaced."""
    folders = []
    for source in sources:
        found = sorted({path.parent.parent for path in source.glob("**/traces/*.trace")})
        if not found:
            raise InputError(f"{source} has no traces")
        folders += found
    if any(out.glob("traces/*.trace")):
        folders.insert(0, out)
    runs = {Traces(folder).header["run"]: folder for folder in folders}
    if len(runs) > 1:
        first, second = list(runs.values())[:2]
        raise InputError(f"{first} and {second} are from different runs")

    chosen: dict[Path, Path] = {}
    for folder in folders:
        for path in (path for pattern in _PATTERNS for path in folder.glob(pattern)):
            target = out / path.relative_to(folder)
            earlier = chosen.setdefault(target, target if target.exists() else path)
            with reading(path):
                if not filecmp.cmp(earlier, path, shallow=False):
                    raise InputError(f"{earlier} and {path} differ: leave one of them out")
    for target, path in chosen.items():
        with writing(target):
            if not target.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, target)
    return Traces(out)
