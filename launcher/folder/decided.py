"""A period's inputs as whoever decided it saw them, which under [queues] its rows tell."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.model.parameters import WAITING
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import (
    PeriodInputs,
    World,
    beside,
    tasks_among,
)
from greenmec.offloading.results.result import Result


def as_decided(
    settings: Shared, world: World, results: Iterable[Result]
) -> Iterator[tuple[Result, PeriodInputs]]:
    """As `beside`, for a reader who needs a queued period's backlog and not its arrivals."""
    return (as_faced(settings, *period) for period in beside(world, results))


def as_faced(
    settings: Shared, result: Result, inputs: PeriodInputs, bits: Sequence[float] = ()
) -> tuple[Result, PeriodInputs]:
    """Under [queues], the inputs with the backlog and the prices that the rows tell of, and the
    result without the rows of those who have only dropped a task."""
    if not (arrivals := inputs.layout.arrivals):
        return result, inputs
    rows = {row.ue: vars(row) for row in result.allocation}

    def column(name: str, usual: float = 0.0) -> Floats:
        return np.array([rows.get(ue, {}).get(name, usual) for ue in arrivals.ues.ids])

    waiting = column("offloaded_bits") + column("local_bits") + column("backlog_bits")
    prices = {"energy_weight": column("energy_weight", 1.0), WAITING: column(WAITING)}
    ues = replace(arrivals.ues, specs=arrivals.ues.specs | prices)
    everyone = arrivals._replace(ues=ues, bits=np.array(bits) if bits else waiting)
    layout, places = tasks_among(settings, everyone, inputs.layout.stations)
    busy, layout = set(layout.every_ue.ids), replace(layout, carried=inputs.layout.carried)
    kept = {"allocation": [row for row in result.allocation if row.ue in busy]}
    return result.model_copy(update=kept), PeriodInputs(layout, places, inputs.motion)
