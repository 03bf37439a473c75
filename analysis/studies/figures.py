"""Draw the paper's Figs. 2-7, and one it lacks: what the negotiation costs."""

import statistics
from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from greenmec.analysis.plotting import COLOURS, new_figure
from greenmec.analysis.studies.experiments import (
    DEFAULT,
    PAPERS,
    RHOS,
    STATIONS,
    UES,
    Effort,
    Experiments,
    fixed,
)
from greenmec.analysis.studies.findings import draw_means, save
from greenmec.analysis.studies.jobs import JOURNAL, OnProgress, Row, Runner
from greenmec.analysis.traces.stats import central_cost
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.run_folder import exclusive, require_empty
from greenmec.offloading.basics.files import write_csv
from greenmec.offloading.basics.wording import percent

CENTRAL = "all gains to one solver"
_STYLES: dict[str, dict[str, Any]] = {
    fixed(0.01): {"color": COLOURS[5], "marker": "v"},
    fixed(0.1): {"color": COLOURS[1], "marker": "s"},
    fixed(1): {"color": COLOURS[4], "marker": "D"},
    fixed(10): {"color": COLOURS[3], "marker": "P"},
    PAPERS: {"color": COLOURS[1], "marker": "s"},
    DEFAULT: {"color": COLOURS[0], "marker": "o"},
    "pricing": {"color": COLOURS[2], "marker": "^"},
    "optimal": {"color": "black", "marker": "", "linestyle": "--", "zorder": 4},
    "milp-1w": {"color": COLOURS[7], "marker": "x", "linestyle": "-."},
    "belief-propagation": {"color": "#7a4e1d", "marker": "*", "linestyle": ":"},
    "dual-ascent": {"color": "black", "linestyle": ":"},
    "no-offloading": {"color": COLOURS[7], "marker": "", "linestyle": ":"},
    CENTRAL: {"color": "black", "marker": "", "linestyle": "--"},
}
_NAMES = {
    "optimal": "true optimum",
    "milp-1w": 'MILP at 1 W (the paper\'s "optimal")',
    "belief-propagation": "belief propagation (our reconstruction)",
    "dual-ascent": "centralised dual ascent",
    "no-offloading": "no offloading",
}
_TRAFFIC = {"messages": "Messages", "bytes": "Bytes, compact", "dense_bytes": "Bytes, dense"}
_AXES = {UES: "UEs per MVNO", STATIONS: "SBSs per InP"}


def _where(rows: list[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[key] == value for key, value in wanted.items())]


def _mean(rows: list[Row], column: str = "energy_j", **wanted: Any) -> float:
    return statistics.fmean(
        row[column] for row in _where(rows, **wanted) if row[column] is not None
    )


def _stops(rows: list[Row], curve: str) -> str:
    runs = _where(rows, curve=curve)
    stopped = [row["iterations"] for row in _where(runs, status="converged")]
    after = f", after a median of {statistics.median(stopped):.0f}" if stopped else ""
    return f"{curve}: {len(stopped)} of {len(runs)} stop{after}"


def _signed(share: float) -> str:
    size = percent(abs(share), terse=True)
    return ("-" if share < 0 else "+") + (size if size[0].isdigit() else f"({size})")


def measurements(rows: dict[str, list[Row]]) -> dict[str, str]:
    fig2, fig3, fig4, fig5 = (rows[f"fig{number}"] for number in (2, 3, 4, 5))
    ues, stations = sorted({row[UES] for row in fig3}), sorted({row[STATIONS] for row in fig4})
    last = max(row["stop"] or 0 for row in fig2)

    def against(reference: str, curve: str = PAPERS) -> str:
        return "; ".join(
            f"by {name}, "
            + ", ".join(
                f"{size}: {_signed(_mean(at, curve=curve) / _mean(at, curve=reference) - 1)}"
                for size in sizes
                for at in [_where(figure, **{key: size})]
            )
            for name, figure, key, sizes in (
                ("UEs", fig3, UES, ues),
                ("SBSs", fig4, STATIONS, stations),
            )
        )

    def series(
        figure: list[Row], key: str, sizes: list[int], curve: str, column: str, scale: float
    ) -> str:
        means = (_mean(figure, column, curve=curve, **{key: size}) * scale for size in sizes)
        return ", ".join(f"{size}: {mean:.3g}" for size, mean in zip(sizes, means, strict=True))

    optimum = _mean(fig2, curve="optimal")
    return {
        "within 10% of optimal": f"{PAPERS}. Against the MILP at 1 W: "
        f"{against('milp-1w')}. Against the true optimum: {against('optimal')}",
        "about 60 iterations at ρ = 0.01 and 160 at ρ = 10": "; ".join(
            _stops(fig5, fixed(rho)) for rho in RHOS
        ),
        "the same energy for every ρ": f"above the true optimum after {last} iterations: "
        + ", ".join(
            f"ρ = {rho:g}: {_signed(_mean(fig2, curve=fixed(rho), stop=last) / optimum - 1)}"
            for rho in RHOS
        ),
        "better than BP": f"against BP. {PAPERS}: {against('belief-propagation')}. "
        f"{DEFAULT}: {against('belief-propagation', DEFAULT)}",
        "the knee at 11 UEs an MVNO": "nJ a bit at the optimum, by UEs an MVNO: "
        + series(fig3, UES, ues, "optimal", "energy_per_bit_j", 1e9),
        "flat beyond 20 servers an InP": "nJ a bit at the optimum, by SBSs an InP: "
        + series(fig4, STATIONS, stations, "optimal", "energy_per_bit_j", 1e9),
        "faster than dual ascent": "; ".join(_stops(fig5, c) for c in ("dual-ascent", DEFAULT)),
        "exponential time for the exact solver": "seconds for the MILP at 1 W, by UEs an MVNO: "
        + series(fig3, UES, ues, "milp-1w", "solve_s", 1)
        + ". By SBSs an InP: "
        + series(fig4, STATIONS, stations, "milp-1w", "solve_s", 1),
        "slight overhead": "; ".join(
            f"{curve}: {_mean(fig3, 'messages', **at):,.0f} messages, "
            f"{_mean(fig3, 'bytes', **at) / 1e6:.3g} MB compact, "
            f"{_mean(fig3, 'dense_bytes', **at) / 1e6:.3g} MB dense"
            for curve in (PAPERS, DEFAULT, "pricing")
            for at in [{"curve": curve, UES: 20}]
        ),
    }


def write_figures(
    folder: Path,
    effort: Effort,
    *,
    processes: int | None,
    scheduler: str | None,
    overwrite: bool,
    on_progress: OnProgress,
) -> None:
    """Called again on the same folder, it runs only what is missing."""
    if not (folder / JOURNAL).exists():
        require_empty(folder, overwrite)
    with exclusive(folder):
        rows = Experiments(effort, Runner(folder, processes, scheduler, on_progress)).run()
        iterates = _iterates(rows["fig2"])
        closed = [{k: v for k, v in row.items() if k != "history"} for row in rows["fig2"]]
        save(folder, "fig2", _fig2(iterates, closed), closed + iterates)
        for name, key in (("fig3", UES), ("fig4", STATIONS)):
            save(folder, name, _energy_by_size(rows[name], key), rows[name])
        save(folder, "fig5", _fig5(rows["fig5"], effort.patience), rows["fig5"])
        for name, key in (("fig6", UES), ("fig7", STATIONS)):
            save(folder, name, _time_by_size(rows[name], key, effort), rows[name])
        traffic = _traffic(rows["fig3"] + rows["fig4"])
        save(folder, "overhead", _overhead(traffic), traffic)
        write_csv(folder / "claims.csv", ["claim", "measurement"], measurements(rows).items())


def _curves(rows: list[Row]) -> dict[str, list[Row]]:
    curves = defaultdict(list)
    for row in rows:
        curves[row["curve"]].append(row)
    return {curve: curves[curve] for curve in _STYLES if curve in curves}


def _draw(axes: Axes, rows: list[Row], x: str, y: str, scale: float = 1) -> None:
    for curve, members in _curves(rows).items():
        draw_means(axes, members, x, y, scale, label=_NAMES.get(curve, curve), **_STYLES[curve])
    if dropped := [row[x] for row in rows if row.get("floor_dropped")]:
        label = "floor out of reach, and dropped"
        axes.axvspan(min(dropped) - 0.5, max(dropped) + 0.5, color="0.9", zorder=0, label=label)


def _finish(figure: Figure, title: str, rows: list[Row], legend_from: Axes) -> Figure:
    draws = len({row["seed"] for row in rows})
    bars = "range" if legend_from.get_yscale() == "log" else "95% interval"
    note = f"mean and {bars} of up to {draws} draws" if draws > 1 else "one draw"
    figure.suptitle(f"{title} ({note})", fontsize=10)
    handles, labels = legend_from.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    return figure


def _iterates(rows: list[Row]) -> list[Row]:
    return [
        {"curve": row["curve"], "seed": row["seed"], "iterate": k, "energy_j": energy}
        for row in rows
        for k, energy in enumerate(row.get("history", []), 1)
    ]


def _fig2(iterates: list[Row], closed: list[Row]) -> Figure:
    panels = [("Iteration", "Energy of the iterate [J]"), ("Stopped at iteration", "Energy [J]")]
    figure, (left, right) = new_figure(panels, (10, 4.8))
    left.set_title("The iterate, which may overfill cells", fontsize=9)
    right.set_title("The feasible allocation after closing", fontsize=9)
    for curve, members in _curves(iterates).items():
        runs = defaultdict(list)
        for row in members:
            runs[row["seed"]].append(row["energy_j"])
        steps = range(max(map(len, runs.values())))
        means = [
            statistics.fmean(run[min(k, len(run) - 1)] for run in runs.values()) for k in steps
        ]
        left.plot([k + 1 for k in steps], means, color=_STYLES[curve]["color"], linewidth=1.2)
    _draw(right, [row for row in closed if row["stop"]], "stop", "energy_j")
    for curve, members in _curves([row for row in closed if not row["stop"]]).items():
        mean = statistics.fmean(row["energy_j"] for row in members)
        style: Row = {**_STYLES[curve], "marker": "", "linewidth": 1.2}
        for axes in (left, right) if curve == "optimal" else (right,):
            axes.axhline(mean, label=_NAMES.get(curve, curve), **style)
    return _finish(figure, "Fig. 2. Energy by iteration, 60 UEs and 20 SBSs", closed, right)


def _energy_by_size(rows: list[Row], key: str) -> Figure:
    panels = [(_AXES[key], "Energy per bit [nJ]"), (_AXES[key], "Above the true optimum [%]")]
    figure, (left, right) = new_figure(panels, (10, 4.8))
    _draw(left, rows, key, "energy_per_bit_j", 1e9)
    best = {(r[key], r["seed"]): r["energy_j"] for r in rows if r["curve"] == "optimal"}
    excess = [
        row | {"above": row["energy_j"] / best[row[key], row["seed"]] - 1}
        for row in rows
        if row["curve"] not in ("optimal", "no-offloading") and row["energy_j"]
    ]
    _draw(right, excess, key, "above", 100)
    right.set_yscale("symlog", linthresh=1)
    right.yaxis.set_major_formatter("{x:g}")
    right.set_ylim(bottom=-0.1)
    title = f"Fig. {3 if key == UES else 4}. Energy against {_AXES[key]}"
    return _finish(figure, title, rows, left)


def _fig5(rows: list[Row], patience: int) -> Figure:
    figure, (axes,) = new_figure([("Iterations", "Share of draws that have stopped")], (8, 5))
    for curve, members in _curves(rows).items():
        stopped = sorted(row["iterations"] for row in members if row["status"] == "converged")
        shares = [count / len(members) for count in range(len(stopped) + 1)]
        never = f"{len(members) - len(stopped)} of {len(members)} never stop"
        axes.step(
            [0, *stopped, patience],
            [*shares, shares[-1]],
            where="post",
            label=f"{_NAMES.get(curve, curve)}: {never}",
            color=_STYLES[curve]["color"],
            linestyle=_STYLES[curve].get("linestyle", "-"),
        )
    axes.set(xlim=(0, patience), ylim=(-0.03, 1.03))
    figure.suptitle(f"Fig. 5. Iterations until the run stops, of at most {patience}", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2, fontsize=8, frameon=False)
    return figure


def _time_by_size(rows: list[Row], key: str, effort: Effort) -> Figure:
    figure, (axes,) = new_figure([(_AXES[key], "Running time in one process [s]")], (8, 5))
    axes.set_yscale("log")
    _draw(axes, rows, key, "solve_s")
    cuts = f"admm is cut at {effort.patience} iterations, HiGHS within {effort.time_limit_s:g} s"
    axes.set_title(cuts, fontsize=9)
    title = f"Fig. {6 if key == UES else 7}. Time against {_AXES[key]}"
    return _finish(figure, title, rows, axes)


def _traffic(rows: list[Row]) -> list[Row]:
    distributed = [row for row in rows if row["messages"]]
    mvnos = Scenario().topology.mvnos
    kept = (UES, STATIONS, "seed", "status", "ues", "stations", "links")
    central = [
        {key: row[key] for key in kept if key in row}
        | {"curve": CENTRAL, **cost, "dense_bytes": cost["bytes"]}
        for row in distributed
        if row["curve"] == "pricing"
        for cost in [central_cost(row["links"], row["ues"], mvnos)]
    ]
    return distributed + central


def _overhead(rows: list[Row]) -> Figure:
    cells = [(key, y) for y in _TRAFFIC for key in (UES, STATIONS)]
    figure, panels = new_figure([(_AXES[key], _TRAFFIC[y]) for key, y in cells], (10, 10))
    for axes, (key, y) in zip(panels, cells, strict=True):
        axes.set_yscale("log")
        _draw(axes, [row for row in rows if key in row], key, y)
    for axes in panels[3:]:  # one scale for both encodings
        axes.sharey(panels[2])
    panels[2].autoscale(axis="y")
    return _finish(figure, "Messages and bytes of a run", rows, panels[0])
