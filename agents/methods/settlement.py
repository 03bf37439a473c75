"""The settlement finds the best times and powers for links that are fixed. Any method can end so.

A *value curve* gives the energy that a link saves against the time granted, and the axis `piece`
has the straight pieces of such curves. A *probe* settles at one price μ on the floor:

1. Each MVNO sends `bids` to each InP, which fills its cells and answers with `shares`.
2. Each MVNO sends `outcome` to the data center.
3. The data center answers with `probe`, and all go back to 1. Or it answers with `blend`, which
   each MVNO passes on to each InP.

The first probe is at the μ of the pass under `pricing`. Under `admm` it is at 0, and the settlement
runs only with `algorithm.settle`, after `bound_terms`.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from greenmec.agents.methods.market import Pieces, all_curves, curves_by_inp
from greenmec.agents.roles import DataCenter, Inp, Mvno
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.arrays import Floats, Ints, sum_by, total
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.solvers.projections import shrink_to_fit
from greenmec.offloading.solvers.settlement.floor import (
    Effort,
    FloorSearch,
    Point,
    TimeAndPower,
    mix,
    unlimited_price,
)
from greenmec.offloading.solvers.value_curves import Knapsacks, Resolution, use_time
from greenmec.protocol.messages.payload import (
    Along,
    Bits,
    Count,
    JoulesPerBit,
    Payload,
    SignedJoules,
)

# The arithmetic is in offloading/solvers/settlement/.
SETTLEMENT = "settlement"
_EFFORT = Effort(precision=1e-6, most_probes=30)  # each probe costs two round trips


class Bids(Pieces):
    """MVNO → InP: the value curves of the links taken, at the μ being probed."""

    kind, step = "bids", SETTLEMENT


class Shares(Payload):
    """InP → MVNO: how it has filled its cells."""

    kind, step = "shares", SETTLEMENT
    time: Annotated[Floats, Along("piece", "s", signed=False)]
    """The time that each piece of `bids` gets."""


class Outcome(Payload):
    """MVNO → data center: its UEs' totals with those times, each at its best power."""

    kind, step = "outcome", SETTLEMENT
    energy_j: SignedJoules
    """The energy that they use."""
    throughput_bits: Bits
    """The bits that they offload."""


class Probe(Payload):
    """Data center → MVNO: asks for another probe."""

    kind, step = "probe", SETTLEMENT
    floor_price: JoulesPerBit
    """The μ to settle at."""


class Blend(Payload):
    """Data center → MVNO → InP: the answer is this mix of two probes, which count from 0."""

    kind, step = "blend", SETTLEMENT
    short: Count
    """The probe that falls short of the floor."""
    enough: Count
    """The probe that meets it. If no mix is needed or possible, both name the same."""
    share_of_enough: float = Field(ge=0, le=1)
    """The weight of the latter in the mix."""

    def misfit(self, axes: dict[str, int]) -> str | None:
        known = max(self.short, self.enough) < axes["probe"]
        return None if known else "it names a probe that never was"


MESSAGES = (Bids, Shares, Outcome, Probe, Blend)


def settle_as_mvno(
    mvno: Mvno, link: Ints, value: float, resolution: Resolution
) -> Waiting[TimeAndPower]:
    """Probe what a bit is worth, from `value` = P_c + μ on, until the data center names a mix."""
    probes = []
    while True:
        probes.append((yield from _probe(mvno, link, value, resolution)))
        mvno.axes[DATACENTER]["probe"] = len(probes)
        if (yield from mvno.next_kind(DATACENTER, Probe, Blend)) is Blend:
            break
        probe = yield from mvno.receive(DATACENTER, Probe)
        value = mvno.settings.task.local_j_per_bit + probe.floor_price
    blend = yield from mvno.receive(DATACENTER, Blend)
    mvno.broadcast(mvno.inps, blend)
    short, enough = probes[blend.short], probes[blend.enough]
    return mix(mvno.settings.radio, mvno.snr[link], short, enough, blend.share_of_enough)


def _probe(mvno: Mvno, link: Ints, value: float, resolution: Resolution) -> Waiting[TimeAndPower]:
    bids = curves_by_inp(mvno, link, value, resolution)
    for inp, (ues, curves) in bids.items():
        mvno.axes[inp]["piece"] = len(ues)
        mvno.send(inp, Bids(**curves._asdict()))
    granted = np.zeros(len(mvno.bits))
    for inp, (ues, _) in bids.items():
        granted += sum_by(ues, (yield from mvno.receive(inp, Shares)).time, len(mvno.bits))
        del mvno.axes[inp]["piece"]
    time, power = use_time(mvno.settings.radio, mvno.snr[link], mvno.bits, value, granted)
    sent = total(mvno.rate_on(link, power) * time)
    energy = total(power * time) + mvno.local_energy(sent)
    mvno.send(DATACENTER, Outcome(energy_j=energy, throughput_bits=sent))
    return time, power


def settle_as_inp(inp: Inp) -> Waiting[None]:
    probes = 0
    while not probes or (yield from inp.next_kind(inp.mvnos[0], Bids, Blend)) is Bids:
        yield from _share_out(inp)
        probes += 1
        for mvno in inp.mvnos:
            inp.axes[mvno]["probe"] = probes
    yield from inp.gather(inp.mvnos, Blend)


def _share_out(inp: Inp) -> Waiting[None]:
    parts = yield from inp.gather(inp.mvnos, Bids)
    link, width, worth = all_curves(inp, parts)
    uplink, cell = inp.settings.radio.uplink_s, inp.sbs[link]
    time = Knapsacks(cell, width, worth, inp.stations, uplink).taken
    load = sum_by(cell, time, inp.stations)  # rounding must not overfill a cell
    time = shrink_to_fit(time, cell, load, uplink)
    ends = np.cumsum([len(part.link) for part in parts])
    for mvno, share in zip(inp.mvnos, np.split(time, ends[:-1]), strict=True):
        inp.send(mvno, Shares(time=share))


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
