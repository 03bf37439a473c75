"""The bound of a finished run: what it served, and its periods a few at a time."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from greenmec.analysis.bound.dual import Periods
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.arrays import Floats, ratio, total
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import percent, quantity
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.parameters import Devices, Servers
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import Timeline
from greenmec.offloading.results.result import Result

_MOST_LINKS, _MOST_PERIODS = 300_000, 3_000  # that are in memory together


class EnergyBound(NamedTuple):
    """What `energy_bound` returns."""

    bound_j: float
    """No policy that serves as many bits of each UE uses less, even if it knows the future."""
    used_j: float
    """What the run used of the same quantity. With all weights at 1, that is its `energy_j`, plus
    its `network_energy_j` if the network's energy counts in the cost."""
    served_bits: float
    """The bits that the run offloaded or computed."""
    quantity: str
    """Which energy the two figures are of, in words."""

    def __str__(self) -> str:
        """The text that `greenmec bound` prints."""
        more = f", or {percent(self.used_j / self.bound_j - 1)} more" if self.bound_j else ""
        return (
            f"The run served {quantity(self.served_bits, 'bit')}. No policy that serves as many "
            f"bits of each phone uses less than {quantity(self.bound_j, 'J')}, even if it knows "
            f"the future and accepts any delay.\nThe run used {quantity(self.used_j, 'J')}{more}. "
            f"Both figures are of {self.quantity}."
        )


def bound_of(
    result: Result, scenario: Scenario, on_progress: Callable[[int, int], None]
) -> EnergyBound:
    world, count = scenario.world(), len(result.by_period)
    if not (scenario.queues and isinstance(world, Timeline)):
        raise InputError("this is not the run's scenario, which had [queues] and several periods")
    if count > world.schedule.count:
        raise InputError(f"the scenario has fewer periods than the run's {count:,}")
    settings, ues, cells = scenario.shared(world), len(world.ues), len(world.stations)
    size = ues * (1 + min(settings.links_per_ue or cells, cells)) + cells
    few = min(_MOST_LINKS // size + 1, _MOST_PERIODS)
    # A fixed stride could fall in step with a cycle in the load.
    is_sampled, sample = np.random.default_rng(0).permutation(count) < few, []
    number = {ue: at for at, ue in enumerate(world.ues.ids)}
    served, sampled, spent = np.zeros((3, ues))
    network_j, is_weighted = 0.0, False
    for t, (period, (layout, arrived)) in enumerate(zip(result.by_period, _offered(world))):  # noqa: B905
        bits, joules = _done(period, number, arrived)
        weight = Devices.filled(settings, layout.ues.specs, ues).energy_weight
        served, spent = served + bits, spent + weight * joules
        is_weighted |= bool((weight != 1).any())
        if settings.prices_the_network:
            weight = Servers.filled(settings, layout.stations.specs, cells).network_weight
            by_id = dict(zip(layout.stations.ids, weight.tolist(), strict=True))
            network_j += sum(by_id[cell.sbs] * (cell.energy_j or 0.0) for cell in period.cells)
            is_weighted |= bool((weight != 1).any())
        if is_sampled[t]:
            sample.append(Periods.one(settings, layout))
            sampled += bits
    above_base_j = max(network_j - (result.base_cost_j or 0.0), 0.0)
    price = ratio(spent, served) + above_base_j / (total(served) + 1) + 1e-30
    joined, sample = Periods.joined(sample), []
    price, net_j = joined.searched(price, sampled, moves=True)
    base_j = total(joined.base_cost)
    if count > few:
        net_j = base_j = 0.0
        for done, joined in _chunks(settings, world, count, few):
            on_progress(done, count)
            net_j += joined.searched(price, served * len(joined.base_cost) / count, moves=False)[1]
            base_j += total(joined.base_cost)
    whose = "the phones, cells and servers" if settings.prices_the_network else "the phones"
    what = f"the energy of {whose}" + ", each joule times its weight" * is_weighted
    cancelled_j = count * (total(price * layout.bits) + total(joined.opening_cost))
    rounding_j = 1e-9 * total(price * served) + 1e-14 * cancelled_j
    bound_j = max(total(price * served) + net_j - rounding_j, base_j) * (1 - 1e-9)
    return EnergyBound(bound_j, total(spent) + network_j, total(served), what)


def require_a_whole_run(result: Result) -> None:
    if result.status == "agent_lost":
        raise InputError(f"the run has lost an agent, and so has no bound: {result.reason}")
    if result.backlog_bits is None:
        raise InputError(
            "this bound is for a run with [queues]. Without them each period has its own, and the "
            "result's lower_bound_j is their sum"
        )
    if not result.by_period:
        raise InputError("the bound needs all periods: pass the run's folder or its whole result")
    if len(result.by_period) != result.periods:
        raise InputError("the bound needs all periods, and periods.keep has removed the first ones")
    if result.estimated_periods or result.outage_periods:
        raise InputError(
            "some figures of this live run are estimates, as a party was absent, so what it "
            "served is not known period by period: run the scenario without --live"
        )


def _offered(world: Timeline) -> Iterator[tuple[Layout, Floats]]:
    """Each period with all UEs and all that has arrived for them so far, and its own arrivals."""
    so_far = np.zeros(len(world.ues))
    for layout, _, _ in world:
        new = layout.arrivals
        assert new
        so_far = so_far + new.bits
        yield Layout(new.ues, so_far, layout.stations, new.links), new.bits


def _chunks(
    settings: Shared, world: Timeline, count: int, few: int
) -> Iterator[tuple[int, Periods]]:
    each = (Periods.one(settings, layout) for layout, _ in islice(_offered(world), count))
    for done in range(0, count, few):
        yield done, Periods.joined(list(islice(each, few)))


def _done(period: Result, number: dict[str, int], arrived: Floats) -> tuple[Floats, Floats]:
    """The bits that each UE has served, and its joules."""
    columns = np.zeros((3, len(number) + 1))  # the last is for UEs that the scenario lacks
    for row in map(vars, period.allocation):
        bits = row["offloaded_bits"] + row["local_bits"]
        columns[:, number.get(row["ue"], -1)] = bits, row["energy_j"], row["arrived_bits"]
    if not np.allclose(columns[2], np.append(arrived, 0.0), rtol=1e-9, atol=0):
        raise InputError(f"the run's arrivals in period {period.period:,} are not the scenario's")
    return columns[0, :-1], columns[1, :-1]
