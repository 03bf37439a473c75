"""The report's HTML, from all its parts."""

from pathlib import Path
from typing import Any

import jinja2

from greenmec.analysis.report import cells, charts, sequence, survey_charts
from greenmec.analysis.report.noise import Noise
from greenmec.analysis.report.survey import Misses, Survey
from greenmec.analysis.traces.reader import Traces
from greenmec.analysis.traces.stats import stats
from greenmec.analysis.traces.text import GROUP_NAMES, central_comparison
from greenmec.analysis.traces.timing import diagnosis
from greenmec.analysis.traces.timing.journeys import Journeys
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder import places
from greenmec.launcher.folder.noise_summary import decibels
from greenmec.launcher.folder.stored_run import StoredRun, is_of
from greenmec.launcher.folder.summary import summary_rows
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import percent, quantity
from greenmec.offloading.periods.timeline import Timeline, World
from greenmec.offloading.results import tables
from greenmec.offloading.results.result import Result
from greenmec.protocol.messages.common import step_name
from greenmec.protocol.traces.trace import TRACES

_LISTED, _SEEN_AT_ONCE = 200, 20  # rows of a table
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("page")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {"quantity": quantity, "step": step_name, "n": "{:,}".format}
_TEMPLATES.filters["decibels"] = decibels
_TEMPLATES.filters["percent"] = lambda share: percent(share, 0, terse=True)


def render(folder: Path, scenario_file: Path | None) -> str:
    traces = Traces(folder) if any(folder.glob(TRACES)) else None
    run = StoredRun(folder, scenario_file)
    periods = run.rows(tables.PERIODS)
    result = run.result() if run.totals or not traces else None
    if result and not periods:  # the totals are worth showing also if the tables are gone
        result = result.model_copy(update={"by_period": ()})
    if result and result.asleep is not None:  # periods.csv does not tell who is switched off
        awake = {
            one.period: sum(bool(cell.awake) for cell in one.cells) for one in result.by_period
        }
        periods = [row | {"awake": awake.get(row["period"])} for row in periods]
    # A session without a step has left a scenario without rows.
    scenario, world = (None, None) if result and result.periods == 0 else (run.scenario, run.world)
    if scenario and world and result and not is_of(result, world):
        raise InputError(
            f"{scenario.source} is not the scenario of this run: its UEs or SBSs differ"
        )
    sites, map_data = None, None
    if isinstance(world, Timeline):
        map_data = cells.playing_map(world, result) if result and result.periods else None
    elif scenario and world and not periods:
        sites = places.Places(world.ues, world.stations, scenario.radio.uplink_s)
    elif traces:
        sites = run.places(traces.agents)
    journeys = Journeys(traces) if traces else None
    counts = stats(traces, journeys) if traces else None
    links = counts["by_link"] if counts else []
    allocation = result.allocation if result else []
    data: dict[str, Any] = {
        "map": cells.map_data(sites, allocation, result.cells if result else ())
        if sites
        else map_data,
        "sequence": sequence.pages(journeys, counts["messages"]) if journeys and counts else None,
    }
    noise, stride = _noise(result, scenario, world) if result and result.plan else (None, 1)
    if noise and data["map"]:
        data["map"]["noise"] = noise.for_the_map()
    compute = _under_compute(result, scenario, world) if result and result.has_compute else None
    has_loads = compute and compute["cells"]
    return _TEMPLATES.get_template("report.html").render(
        name=folder.resolve().name,
        result=result,
        summary=summary_rows(result, scenario) if result else [("Status", "the run has not ended")],
        charts=charts.by_period(periods)
        if periods
        else charts.by_iteration(run.rows(tables.HISTORY), result),
        delays=charts.delays(result) if result and result.delays else None,
        chart_notes=charts.notes_for(result, has_queues=any("backlog_bits" in r for r in periods)),
        unit="period" if periods else "iteration",
        load=charts.cell_load(allocation, sites) if allocation and not has_loads else None,
        compute=compute,
        noise=noise and noise.cells(),
        stride=stride,
        stats=counts,
        central=counts and central_comparison(counts),
        waits=counts and diagnosis.waits(counts),
        latencies=counts and diagnosis.latencies(counts),
        listed=_LISTED,
        links={(row["sender"], row["receiver"]): row for row in links},
        agents=traces.agents if traces else [],
        group_names=GROUP_NAMES,
        data=data,
    )


def _noise(
    result: Result, scenario: Scenario | None, world: World | None
) -> tuple[Noise | None, int]:
    """Of the periods that the map shows; and one in how many that is."""
    stride, periods = 1, iter([result] if result.allocation else [])
    if isinstance(world, Timeline) and result.by_period:
        stride, periods = cells.sampled(world, result)
    if not (scenario and scenario.interference and world and (shown := list(periods))):
        return None, stride
    return Noise(scenario.shared(world), world, shown), stride


def _under_compute(
    result: Result, scenario: Scenario | None, world: World | None
) -> dict[str, Any] | None:
    if not (periods := result.by_period or ([result] if result.allocation else [])):
        return None
    if not (scenario and world):
        return {
            "cells": [],
            "misses": Misses.in_rows(periods).most_often(),
            "listed": _LISTED,
            "unlisted": 0,
        }
    survey = Survey(scenario.shared(world), world, periods)
    every_cell, scatter = survey.cells(), None
    times = charts.new_chart(*survey_charts.TIME_AXES, survey_charts.HEIGHT)
    survey_charts.draw_times(times, survey)
    if len(every_cell) > _SEEN_AT_ONCE:
        scatter = charts.new_chart(*survey_charts.LOAD_AXES)
        survey_charts.draw_loads(scatter, every_cell)
    return {
        "cells": every_cell,
        "misses": survey.misses.most_often(),
        "listed": _LISTED,
        "unlisted": survey.unlisted,
        "times": None if result.has_queues else charts.svg(times),
        "loads": scatter and charts.svg(scatter),
    }
