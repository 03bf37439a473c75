"""The measurement that bears on each of the paper's claims, from the rows behind the figures."""

import statistics
from typing import Any

from greenmec.analysis.studies.experiments import DEFAULT, PAPERS, RHOS, STATIONS, UES, fixed
from greenmec.analysis.studies.jobs import Row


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


def measurements(rows: dict[str, list[Row]]) -> dict[str, str]:
    fig2, fig3, fig4, fig5 = (rows[f"fig{number}"] for number in (2, 3, 4, 5))
    ues, stations = sorted({row[UES] for row in fig3}), sorted({row[STATIONS] for row in fig4})
    last = max(row["stop"] or 0 for row in fig2)

    def against(reference: str, curve: str = PAPERS) -> str:
        return "; ".join(
            f"by {name}, "
            + ", ".join(
                f"{size}: {_mean(at, curve=curve) / _mean(at, curve=reference) - 1:+.1%}"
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
            f"ρ = {rho:g}: {_mean(fig2, curve=fixed(rho), stop=last) / optimum - 1:+.1%}"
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
