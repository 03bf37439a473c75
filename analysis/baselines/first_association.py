"""What it costs never to hand over: the first period's optimal association is kept."""

import time

import numpy as np

from greenmec.analysis.baselines.problem import Answer, Problem
from greenmec.analysis.baselines.settle import settle
from greenmec.analysis.baselines.worker import Timed, solve_within
from greenmec.offloading.model.layout import Layout


class FirstAssociation:
    """Times and powers are the best for it. A newcomer, or a UE that has lost its link, takes its
    strongest link and keeps that."""

    def __init__(self) -> None:
        self._sbs: dict[str, int] = {}

    def solve(self, problem: Problem, layout: Layout, time_limit_s: float | None) -> Timed:
        if self._sbs:
            began, link = time.perf_counter(), problem.strongest()
            kept = np.array([self._sbs.get(ue, -1) for ue in layout.ues.ids])
            same = np.flatnonzero(problem.sbs == kept[problem.ue])
            link[problem.ue[same]] = same
            answer, seconds = Answer(settle(problem, link).solution), time.perf_counter() - began
        else:
            answer, seconds = solve_within("optimal", problem, time_limit_s)
        if answer.solution:
            chosen = problem.sbs[answer.solution.link].tolist()
            self._sbs |= dict(zip(layout.ues.ids, chosen, strict=True))
        return answer, seconds
