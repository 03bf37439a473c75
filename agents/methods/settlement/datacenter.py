"""The data center's part of the settlement."""

from greenmec.agents.methods.settlement import floor
from greenmec.agents.methods.settlement.floor import Point, Search
from greenmec.agents.methods.settlement.messages import Blend, Outcome, Probe
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Waiting


def settle_as_datacenter(center: DataCenter, floor_price: float) -> Waiting[tuple[Point, Point]]:
    """The outcome at `floor_price`, and the final one with the price at which it was found."""
    settings = center.settings
    unlimited = floor.unlimited_price(settings, center.totals.ues, center.totals.task_bits)
    search = Search([(yield from _outcome_at(center, floor_price))])
    while (price := search.next_probe(settings, unlimited)) is not None:
        center.broadcast(center.mvnos, Probe(floor_price=price))
        search.points.append((yield from _outcome_at(center, price)))
    short, enough = search.bracket(settings)
    if short and enough:
        share, price = floor.share_of_enough(settings, short, enough), floor.slope(short, enough)
    else:
        short = enough = short or enough or search.points[0]
        share, price = 1.0, enough.price
    places = search.points.index(short), search.points.index(enough)
    center.broadcast(center.mvnos, Blend(short=places[0], enough=places[1], share_of_enough=share))
    energy = short.energy + share * (enough.energy - short.energy)
    return search.points[0], Point(price, energy, short.bits + share * (enough.bits - short.bits))


def _outcome_at(center: DataCenter, price: float) -> Waiting[Point]:
    parts = yield from center.gather(center.mvnos, Outcome)
    energy = sum(part.energy_j for part in parts)
    return Point(price, energy, sum(part.throughput_bits for part in parts))
