"""One HTML file about a run, which works offline."""

from pathlib import Path
from typing import Any

import jinja2

from greenmec.agents.runtime import history
from greenmec.analysis.report import cells, charts, sequence
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.stats import stats
from greenmec.analysis.traces.text import GROUP_NAMES, central_comparison
from greenmec.launcher.folder import places
from greenmec.launcher.folder.run_folder import REPORT
from greenmec.launcher.folder.summary import summary_rows
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import read_bytes, write_atomically
from greenmec.offloading.basics.wording import quantity
from greenmec.offloading.model.result import Result
from greenmec.offloading.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.protocol.messages.common import step_name
from greenmec.protocol.traces.trace import TRACES

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("page")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"quantity": quantity, "step": step_name, "n": "{:,}".format}


def write_report(folder: Path, scenario_file: Path | None = None) -> Path:
    """The map comes from `scenario_file`, the run's own scenario, or its agents' places."""
    path = folder / REPORT
    write_atomically(path, _render(folder, scenario_file).encode(errors="replace"))
    return path


def _render(folder: Path, scenario_file: Path | None) -> str:
    traces = Traces(folder) if any(folder.glob(TRACES)) else None
    result = Result.load_if_there(folder) if traces else Result.load(folder)
    rows = []
    if (folder / history.NAME).exists():
        rows = history.parse_history(read_bytes(folder / history.NAME))
    sites = _scenarios_places(folder, scenario_file, result)
    if sites is None and traces:
        sites = places.load(folder, traces.agents)
    counts = stats(traces) if traces else None
    links = counts["by_link"] if counts else []
    allocation = result.allocation if result else []
    data: dict[str, Any] = {
        "map": cells.map_data(sites, allocation) if sites else None,
        "sequence": sequence.pages(traces, counts["messages"]) if traces and counts else None,
    }
    return _TEMPLATES.get_template("report.html").render(
        name=folder.resolve().name,
        result=result,
        summary=summary_rows(result) if result else [("Status", "the run has not ended")],
        charts=charts.by_iteration(rows, result),
        load=cells.cell_load(allocation, sites) if allocation else None,
        stats=counts,
        central=counts and central_comparison(counts),
        links={(row["sender"], row["receiver"]): row for row in links},
        agents=traces.agents if traces else [],
        group_names=GROUP_NAMES,
        data=data,
    )


def _scenarios_places(
    folder: Path, scenario_file: Path | None, result: Result | None
) -> places.Places | None:
    path = scenario_file or folder / SCENARIO_FILE
    if scenario_file is None and not path.exists():
        return None
    scenario = Scenario.load(path).replace({"seed": result.seed} if result else {})
    layout = scenario.layout()
    ues, stations = set(layout.ues.ids), set(layout.stations.ids)
    if result and not all(row.ue in ues and row.sbs in stations for row in result.allocation):
        raise InputError(f"{path} is not the scenario of this run: its UEs or SBSs differ")
    return places.Places(layout.ues, layout.stations, scenario.radio.uplink_s)
