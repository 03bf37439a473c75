"""The data center's part of the settlement."""

from greenmec.agents.methods.settlement.messages import Blend, Outcome, Probe
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.model.settlement.floor import Effort, FloorSearch, Point

_EFFORT = Effort(precision=1e-6, most_probes=30)  # each probe costs two round trips


def settle_as_datacenter(center: DataCenter, floor_price: float) -> Waiting[tuple[Point, Point]]:
    """The outcome at `floor_price`, and the final one with the price at which it was found."""
    floor, unlimited = center.settings.task.min_throughput_bits, _unlimited_price(center)
    search = FloorSearch([(yield from _outcome_at(center, floor_price))])
    while (price := search.next_probe(floor, unlimited, _EFFORT)) is not None:
        center.broadcast(center.mvnos, Probe(floor_price=price))
        search.points.append((yield from _outcome_at(center, price)))
    short, enough, share, final = search.mixture(floor)
    center.broadcast(center.mvnos, Blend(short=short, enough=enough, share_of_enough=share))
    return search.points[0], final


def _unlimited_price(center: DataCenter) -> float:
    """A μ so high that only bits count."""
    radio, task, totals = center.settings.radio, center.settings.task, center.totals
    most_energy = task.local_j_per_bit * totals.task_bits
    most_energy += radio.power_max_w * radio.uplink_s * totals.ues
    return 1e7 * most_energy / max(task.min_throughput_bits, 1.0)


def _outcome_at(center: DataCenter, price: float) -> Waiting[Point]:
    parts = yield from center.gather(center.mvnos, Outcome)
    energy = sum(part.energy_j for part in parts)
    return Point(price, energy, sum(part.throughput_bits for part in parts))
