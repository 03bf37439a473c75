"""One HTML file about a run, which works offline."""

from pathlib import Path

from greenmec.launcher.folder.run_folder import REPORT
from greenmec.offloading.basics.files import write_atomically


def write_report(folder: Path, scenario_file: Path | None = None) -> Path:
    """The map comes from `scenario_file`, the run's own scenario, or its agents' places."""
    # Only here, so that `greenmec watch` can use the map without loading Matplotlib.
    from greenmec.analysis.report.document import render

    path = folder / REPORT
    write_atomically(path, render(folder, scenario_file).encode(errors="replace"))
    return path
