"""A function of the user's, standing in for a baseline."""

import time

import numpy as np

from greenmec.agents.loading.faults import note_own_line
from greenmec.analysis import baselines
from greenmec.analysis.baselines.problem import Answer, Problem
from greenmec.analysis.baselines.worker import Timed
from greenmec.analysis.policies.network import LOCAL, Network, Policy, cells_in, settled
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.errors import InputError, blaming
from greenmec.offloading.periods.timeline import PeriodInputs
from greenmec.offloading.results.result import Result


def solve(name: str, policy: Policy, scenario: Scenario) -> Result:
    settings = scenario.shared()

    def ask(problem: Problem, inputs: PeriodInputs) -> Timed:
        layout, period = inputs.layout, inputs.period
        network, began = Network(settings, layout, period, inputs.rows), time.perf_counter()
        try:
            answer = policy(network)
        except Exception as error:
            note_own_line(error)
            raise
        with blaming(f"policy {name}, in period {period:,}"):
            cells = cells_in(answer, layout)
            solution, served = settled(problem, cells)
            if len(astray := np.flatnonzero(~served & (cells != LOCAL))):
                ue, sbs = layout.ues.ids[astray[0]], cells[astray[0]]
                raise InputError(
                    f"it sends UE {ue} to SBS number {sbs} (id {layout.stations.ids[sbs]}), to "
                    "which it has no link: there, network.gains is 0"
                )
        return Answer(solution), time.perf_counter() - began

    return baselines.period_by_period(name, scenario, scenario.world(), ask)
