"""Join the folders that separate hosts wrote into one run folder."""

import filecmp
import shutil
from pathlib import Path

from greenmec.agents.hosting import logs
from greenmec.agents.periods import feed
from greenmec.agents.roles.bundle import DATA, MANIFEST
from greenmec.analysis.traces.reader import Traces
from greenmec.inputs.scenario.own_code import PICKLE, SOURCE
from greenmec.inputs.scenario.resolved import INPUTS
from greenmec.inputs.scenario.scenario import SCENARIO_FILE
from greenmec.launcher.folder import places
from greenmec.launcher.folder.run_folder import BUNDLES
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import reading, writing
from greenmec.offloading.results.result import RESULT
from greenmec.offloading.results.tables import EARLIER, TABLES
from greenmec.protocol.traces.trace import TRACES, counts_name

# Secret keys and recovery state stay where they are.
_PATTERNS = (
    *(
        TRACES,
        counts_name("*"),
        f"{logs.FOLDER}/*.log",
        *(f"{INPUTS}/*{end}" for end in (".csv", SOURCE, PICKLE)),
    ),
    *(f"{BUNDLES}/*/{MANIFEST}", f"{BUNDLES}/*/{DATA}", f"{places.FOLDER}/*.json"),
    feed.file_name("*"),
    *(SCENARIO_FILE, *TABLES, RESULT),
    *(f"{EARLIER}/{name}" for name in (TRACES, *TABLES)),
)


def merge(sources: list[Path], out: Path) -> Traces:
    """Each source is a host's folder, or holds several. Nothing in `out` is replaced."""
    folders = []
    for source in sources:
        found = sorted({path.parent.parent for path in source.glob(f"**/{TRACES}")})
        if not found:
            raise InputError(f"{source} has no traces")
        folders += [one for one in found if not (one.name == EARLIER and one.parent in found)]
    if any(out.glob(TRACES)):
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
