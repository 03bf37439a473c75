"""An MVNO's part of the settlement."""

from typing import NamedTuple

import numpy as np

from greenmec.agents.methods.settlement.messages import Bids, Blend, Outcome, Probe, Shares
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.arrays import Floats, Ints, sum_by, total
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.model import radio
from greenmec.offloading.model.value_curves import Curves, use_time, value_curves

_PIECE_BUDGET = 200_000
_FEWEST_PIECES = 8
TimeAndPower = tuple[Floats, Floats]


class Resolution(NamedTuple):
    power_step: float  # the factor between the powers at a piece's two ends
    most_pieces: int


COARSE, USUAL, FINE = Resolution(1.15, 400), Resolution(1.02, 400), Resolution(1.01, 2000)


def curves_by_inp(
    mvno: Mvno, links: Ints, value: float, resolution: Resolution
) -> dict[str, tuple[Ints, Curves]]:
    """For each InP: the UE of each piece, and the curves under that InP's link numbers."""
    pieces = min(max(_PIECE_BUDGET // max(len(links), 1), _FEWEST_PIECES), resolution.most_pieces)
    by_inp = {}
    for inp in mvno.inps:
        own = links[mvno.served_by(inp, links)]
        snr, bits = mvno.snr[own], mvno.bits[mvno.ue[own]]
        curves = value_curves(mvno.settings.radio, snr, bits, value, resolution.power_step, pieces)
        numbers = np.searchsorted(mvno.links_of[inp], own[curves.link])
        by_inp[inp] = mvno.ue[own[curves.link]], curves._replace(link=numbers)
    return by_inp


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
    return _mix(mvno, link, probes[blend.short], probes[blend.enough], blend.share_of_enough)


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


def _mix(
    mvno: Mvno, link: Ints, short: TimeAndPower, enough: TimeAndPower, share: float
) -> TimeAndPower:
    """Mix times and bits. The problem is convex in those, so the mix is feasible too."""
    if share == 1:
        return enough
    parts = [((1 - share) * short[0], short[1]), (share * enough[0], enough[1])]
    time = parts[0][0] + parts[1][0]
    bits = np.add(*(part * mvno.rate_on(link, power) for part, power in parts))
    power = radio.power_to_send(mvno.settings.radio, mvno.snr[link], bits, np.maximum(time, 1e-200))
    return time, np.clip(power, np.minimum(short[1], enough[1]), np.maximum(short[1], enough[1]))
