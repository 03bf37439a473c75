"""The runs behind Figs. 2-7. Every parameter is the paper's, but for those named here."""

from dataclasses import dataclass
from typing import Any

from greenmec.analysis.contenders import Contender
from greenmec.analysis.studies.jobs import Job, Row, Runner
from greenmec.inputs.scenario.scenario import Scenario

RHOS = (0.01, 0.1, 1.0, 10.0)
DEFAULT = "admm, default"
PAPERS = "admm, ρ = 0.1, 90 iterations"
UES, STATIONS = "ues_per_mvno", "sbs_per_inp"


@dataclass(frozen=True)
class Effort:
    draws: int
    timing_draws: int
    cdf_draws: int
    patience: int  # iterations after which a run counts as never stopping
    time_limit_s: float
    stops: tuple[int, ...]  # where Fig. 2 closes a run, to see what it would allocate
    ues: tuple[int, ...]
    stations: tuple[int, ...]


FULL = Effort(
    draws=6,
    timing_draws=3,
    cdf_draws=30,
    patience=1000,
    time_limit_s=30,
    stops=(10, 30, 60, 90, 120, 160, 200),
    ues=(2, 5, 8, 11, 14, 17, 20, 23, 26, 29),
    stations=(1, 3, 5, 8, 11, 14, 17, 20, 24),
)
QUICK = Effort(
    draws=1,
    timing_draws=1,
    cdf_draws=2,
    patience=500,
    time_limit_s=8,
    stops=(60, 160),
    ues=(2, 11, 20, 29),
    stations=(1, 10, 20, 24),
)


def fixed(rho: float) -> str:
    return f"admm, ρ = {rho:g}"


def _as_printed(rho: float, iterations: int) -> dict[str, Any]:
    return {"algorithm.rho": rho, "algorithm.rho_growth": 1, "algorithm.max_iterations": iterations}


class Experiments:
    """Each row names its `figure` and `curve`."""

    def __init__(self, effort: Effort, runner: Runner) -> None:
        self._effort, self._runner = effort, runner
        self._planned: list[tuple[Row, Job]] = []

    def run(self) -> dict[str, list[Row]]:
        effort = self._effort
        self._plan_fig2()
        for energy, time, key, sizes in (
            ("fig3", "fig6", UES, effort.ues),
            ("fig4", "fig7", STATIONS, effort.stations),
        ):
            for size, dropped in zip(sizes, self._floor_out_of_reach(key, sizes), strict=True):
                self._plan_size(energy, time, key, size, dropped)
        self._plan_fig5()
        measured = self._runner.run([job for _, job in self._planned])
        by_figure: dict[str, list[Row]] = {}
        for (label, _), row in zip(self._planned, measured, strict=True):
            by_figure.setdefault(label.pop("figure"), []).append(label | row)
        return by_figure

    def _plan(
        self, label: Row, solver: str, changes: dict[str, Any], draws: int, history: bool = False
    ) -> None:
        limit = self._effort.time_limit_s if solver in ("optimal", "milp-1w") else None
        for seed in range(1, draws + 1):
            job = Job(Contender.of(solver), Scenario(seed=seed).replace(changes), limit, history)
            self._planned.append((label | {"seed": seed}, job))

    def _plan_fig2(self) -> None:
        effort = self._effort
        for stop in effort.stops:
            label, last = {"figure": "fig2", "stop": stop}, stop == effort.stops[-1]
            for rho in RHOS:
                changes = _as_printed(rho, stop)
                self._plan(label | {"curve": fixed(rho)}, "admm", changes, effort.draws, last)
            changes = {"algorithm.max_iterations": stop}
            self._plan(label | {"curve": DEFAULT}, "admm", changes, effort.draws, last)
        for solver in ("pricing", "optimal", "milp-1w", "belief-propagation"):
            label = {"figure": "fig2", "stop": None, "curve": solver}
            self._plan(label, solver, {}, effort.draws, solver == "pricing")

    def _floor_out_of_reach(self, key: str, sizes: tuple[int, ...]) -> list[bool]:
        """For each size, whether some draw cannot meet the floor at 0.6 W, where (53) ends."""
        draws = self._effort.draws
        jobs = [
            Job(
                Contender.of("pricing"),
                Scenario(seed=seed, topology={key: size}, radio={"power_max_w": 0.6}),
                None,
            )
            for size in sizes
            for seed in range(1, draws + 1)
        ]
        missed = [row["status"] != "converged" for row in self._runner.run(jobs)]
        return [any(missed[at : at + draws]) for at in range(0, len(missed), draws)]

    def _plan_size(self, energy: str, time: str, key: str, size: int, dropped: bool) -> None:
        effort, label = self._effort, {key: size, "floor_dropped": dropped}
        base = {f"topology.{key}": size} | ({"task.min_throughput_bits": 0} if dropped else {})

        def plan(figure: str, curve: str, solver: str, draws: int, **changes: Any) -> None:
            self._plan({"figure": figure, "curve": curve} | label, solver, base | changes, draws)

        plan(energy, PAPERS, "admm", effort.draws, **_as_printed(0.1, 90))
        for solver in ("belief-propagation", "no-offloading"):
            plan(energy, solver, solver, effort.draws)
        for rho in (0.1, 1.0):
            plan(time, fixed(rho), "admm", effort.timing_draws, **_as_printed(rho, effort.patience))
        for figure in (energy, time):
            plan(figure, DEFAULT, "admm", effort.draws)
            for solver in ("pricing", "milp-1w", "optimal"):
                plan(figure, solver, solver, effort.draws)

    def _plan_fig5(self) -> None:
        effort, label = self._effort, {"figure": "fig5"}
        for rho in RHOS:
            changes = _as_printed(rho, effort.patience)
            self._plan(label | {"curve": fixed(rho)}, "admm", changes, effort.cdf_draws)
        for curve, solver in ((DEFAULT, "admm"), ("pricing",) * 2, ("dual-ascent",) * 2):
            changes = {"algorithm.max_iterations": effort.patience}
            self._plan(label | {"curve": curve}, solver, changes, effort.cdf_draws)
