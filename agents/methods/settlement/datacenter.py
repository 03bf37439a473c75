"""The data center's part of the settlement."""

from greenmec.agents.methods.settlement.messages import Blend, Outcome, Probe
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.solvers.settlement.floor import Effort, FloorSearch, Point, unlimited_price

_EFFORT = Effort(precision=1e-6, most_probes=30)  # each probe costs two round trips


def settle_as_datacenter(center: DataCenter, floor_price: float) -> Waiting[tuple[Point, Point]]:
    """The outcome at `floor_price`, and the final one with the price at which it was found."""
    floor, totals = center.settings.task.min_throughput_bits, center.totals
    unlimited = unlimited_price(center.settings, totals.ues, totals.task_bits)
    search = FloorSearch([(yield from _outcome_at(center, floor_price))])
    while (price := search.next_probe(floor, unlimited, _EFFORT)) is not None:
        center.broadcast(center.mvnos, Probe(floor_price=price))
        search.points.append((yield from _outcome_at(center, price)))
    short, enough, share, final = search.mixture(floor)
    center.broadcast(center.mvnos, Blend(short=short, enough=enough, share_of_enough=share))
    return search.points[0], final


def _outcome_at(center: DataCenter, price: float) -> Waiting[Point]:
    parts = yield from center.gather(center.mvnos, Outcome)
    energy = sum(part.energy_j for part in parts)
    return Point(price, energy, sum(part.throughput_bits for part in parts))
