"""How a result shows in a notebook: its summary, its map and, under [compute], its loads."""

import base64
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from html import escape
from itertools import islice
from pathlib import Path
from typing import Any

from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.decided import as_decided
from greenmec.launcher.folder.places import Places
from greenmec.launcher.folder.stored_run import Network, StoredRun, is_of
from greenmec.launcher.folder.summary import summary_rows
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import PeriodResults

# A cell of a notebook must show soon and stay small. The report has all.
_MOST_UES, _MOST_TASKS, _MOST_CELLS = 50_000, 200_000, 8
_ON_LOADS = (
    "A cell's load is the time that its senders take of its whole air or server, each as a share "
    "of its own deadline. Senders spread out to save energy, so a full cell may still have room."
)
_CELL = 'style="text-align: left; vertical-align: top"'


Origin = Scenario | Path | Network | Places  # a path is a run folder


def shown(result: Result, origin: Origin) -> Result:
    """Nothing is read or drawn until a notebook asks."""
    result = result.with_view(_View(origin))
    if isinstance(result.by_period, PeriodResults):
        return result.model_copy(update={"by_period": result.by_period.of(result)})
    return result


@dataclass(frozen=True)
class _View:
    origin: Origin

    def __call__(self, result: Result) -> str:
        rows = summary_rows(result, None if isinstance(self.origin, Places) else self.origin)
        rows.insert(0, ("Method", result.method))
        if result.period:
            rows.insert(1, ("Period", f"{result.period:,}"))
        parts = _table(rows) + _or_why_not(self._picture, result)
        if result.delays:
            parts += _delays(result)
        if result.has_compute and not result.has_queues and (result.allocation or result.by_period):
            parts += _or_why_not(self._survey, result)
        if result.plan and result.allocation:
            parts += _or_why_not(self._noise, result)
        # Or MathJax would read a name between dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{parts}</div>'

    def _survey(self, result: Result) -> str:
        from greenmec.analysis.plotting import new_figure
        from greenmec.analysis.report import survey_charts
        from greenmec.analysis.report.survey import Survey

        if (network := self._network()) is None:
            raise InputError("finish times and each cell's loads need the scenario")
        periods = islice(result.by_period or [result], _MOST_TASKS // (result.ues + 1) + 1)
        survey = Survey(*network, periods)
        cells = survey.cells()
        labels = [survey_charts.TIME_AXES, survey_charts.LOAD_AXES]
        figure, panels = new_figure(labels, (10, survey_charts.HEIGHT))
        survey_charts.draw_times(panels[0], survey)
        survey_charts.draw_loads(panels[1], cells)
        if result.periods:
            figure.suptitle(f"Periods 1 to {survey.periods:,} of {result.periods:,}")
        rows = [(f"SBS {cell.sbs}", str(cell)) for cell in cells[:_MOST_CELLS]]
        if len(cells) > _MOST_CELLS:
            rows.append(("", f"These are the most strained of {len(cells):,} cells: see report."))
        image = _image(figure, "Finish times, and the loads of the cells")
        return f"{image}{_table(rows)}<p>{_ON_LOADS}</p>"

    def _noise(self, result: Result) -> str:
        from greenmec.analysis.report.noise import Noise

        if (network := self._network()) is None:
            raise InputError("each cell's channel and noise need the scenario")
        if not is_of(result, network[1]):
            raise InputError(
                "each cell's noise is unknown, since the scenario's files have changed"
            )
        cells = Noise(*network, [result]).cells()
        rows = [(f"SBS {cell.sbs}", str(cell)) for cell in cells[:_MOST_CELLS]]
        more = [("", f"The report has all {len(cells):,} cells.")] * (len(cells) > _MOST_CELLS)
        return _table(rows + more)

    def _picture(self, result: Result) -> str:
        from greenmec.analysis.maps import draw_map

        if result.ues > _MOST_UES:
            raise InputError(f"there is no map of more than {_MOST_UES:,} UEs here: see report")
        part = next(
            (one for one in result.by_period if one.allocation and not one.is_unsolved), result
        )
        if not part.allocation:
            return ""
        title = "" if part is result else f"Period {part.period:,} of {result.periods:,}"
        part, sites = self._sites(part)
        if not is_of(part, sites):
            raise InputError("there is no map, since the scenario's files have changed")
        figure = draw_map(sites.ues, sites.stations, part.allocation, (6.4, 5.6), states=part.cells)
        if title:
            figure.suptitle(title)
        return _image(figure, "A map of the links in use")

    def _network(self) -> Network | None:
        origin = StoredRun(self.origin).scenario if isinstance(self.origin, Path) else self.origin
        if isinstance(origin, Scenario):
            return Network.of(origin)
        return origin if isinstance(origin, Network) else None

    def _sites(self, result: Result) -> tuple[Result, Places]:
        """With the result, less any rows of UEs that have only dropped a task."""
        if network := self._network():
            settings, world = network
            if isinstance(world, Timeline) and not 0 < (result.period or 0) <= world.schedule.count:
                raise InputError("there is no map, since the scenario has no such period")
            result, (layout, _, _) = next(as_decided(settings, world, [result]))
            return result, Places(layout.every_ue, layout.stations, settings.radio.uplink_s)
        found = StoredRun(self.origin).places() if isinstance(self.origin, Path) else self.origin
        if not isinstance(found, Places):
            raise InputError("there is no map, since no scenario was kept")
        return result, found


def _delays(result: Result) -> str:
    from greenmec.analysis.plotting import new_figure
    from greenmec.analysis.report.charts import DELAY_AXES, draw_delays

    labels = [DELAY_AXES, *[("Period", "Backlog [bit]")] * bool(result.backlog_course)]
    figure, panels = new_figure(labels, (5 * len(labels), 3.4))
    draw_delays(panels[0], result)
    for axes in panels[1:]:
        axes.plot(*zip(*result.backlog_course, strict=True))
        axes.set_ylim(bottom=0)
    return _image(figure, "The distribution of delay, and any backlog over time")


def _table(rows: Iterable[tuple[str, str]]) -> str:
    lines = (
        f"<tr><th {_CELL}>{escape(key)}</th><td {_CELL}>{escape(text)}</td></tr>"
        for key, text in rows
    )
    return f"<table>{''.join(lines)}</table>"


def _image(figure: Any, description: str) -> str:
    from greenmec.analysis.maps import as_image

    image = base64.b64encode(as_image(figure, "png", dpi=100)).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{image}">'


def _or_why_not(part: Callable[[Result], str], result: Result) -> str:
    try:
        return part(result)
    except GreenmecError as error:
        return f"<p>{escape(str(error)[:1].upper() + str(error)[1:])}.</p>"
