"""An MVNO's part of the settlement."""

import numpy as np

from greenmec.agents.methods.market.offers import curves_by_inp
from greenmec.agents.methods.settlement.messages import Bids, Blend, Outcome, Probe, Shares
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.arrays import Ints, sum_by, total
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.solvers.settlement.floor import TimeAndPower, mix
from greenmec.offloading.solvers.value_curves import Resolution, use_time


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
