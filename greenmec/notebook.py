"""How a result shows in a notebook: its summary and its map."""

import base64
from dataclasses import dataclass
from html import escape
from pathlib import Path

from greenmec.agents.runtime.period_tables import PeriodResults
from greenmec.launcher.folder import places
from greenmec.launcher.folder.summary import summary_rows
from greenmec.offloading.basics.errors import GreenmecError, InputError
from greenmec.offloading.model.layout import Layout, Sites
from greenmec.offloading.model.result import Result
from greenmec.offloading.scenario.scenario import SCENARIO_FILE, Scenario

_MOST_UES = 50_000
Origin = Scenario | Path | tuple[Sites, Sites]  # a run folder, or the UEs and SBSs themselves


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
        rows = [("Method", result.method), *summary_rows(result)]
        if result.period:
            rows.insert(1, ("Period", f"{result.period:,}"))
        try:
            picture = self._picture(result)
        except GreenmecError as error:
            picture = f"<p>{escape(str(error)[:1].upper() + str(error)[1:])}.</p>"
        cell = 'style="text-align: left; vertical-align: top"'
        lines = (
            f"<tr><th {cell}>{key}</th><td {cell}>{escape(text)}</td></tr>" for key, text in rows
        )
        # Or MathJax would read a name between dollar signs as a formula.
        table = f"<table>{''.join(lines)}</table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{picture}</div>'

    def _picture(self, result: Result) -> str:
        from greenmec.analysis.maps import as_image, draw_map

        if result.ues > _MOST_UES:
            raise InputError(f"there is no map of more than {_MOST_UES:,} UEs here: see report")
        part = next((one for one in result.by_period if one.allocation), result)
        if not part.allocation:
            return ""
        ues, stations = self._sites(part)
        known = set(ues.ids), {"", *stations.ids}
        if not all(row.ue in known[0] and row.sbs in known[1] for row in part.allocation):
            raise InputError("there is no map, since the scenario's files have changed")
        figure = draw_map(ues, stations, part.allocation, (6.4, 5.6))
        if part is not result:
            figure.suptitle(f"Period {part.period:,} of {result.periods:,}")
        image = base64.b64encode(as_image(figure, "png", dpi=100)).decode()
        return f'<img alt="A map of the links in use" src="data:image/png;base64,{image}">'

    def _sites(self, result: Result) -> tuple[Sites, Sites]:
        origin = self.origin
        if isinstance(origin, tuple):
            return origin
        if isinstance(origin, Path) and not (origin / SCENARIO_FILE).exists():
            agents = [path.stem for path in origin.glob(f"{places.FOLDER}/*.json")]
            if found := places.load(origin, agents):
                return found.ues, found.stations
            raise InputError("there is no map, since no scenario was kept")
        world = (Scenario.load(origin) if isinstance(origin, Path) else origin).world()
        if isinstance(world, Layout):
            return world.ues, world.stations
        for layout, _, trail in world:
            if trail.period == result.period:
                return layout.every_ue, layout.stations
        raise InputError("there is no map, since the scenario has no such period")
