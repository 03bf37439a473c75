"""An InP's part of the settlement."""

import numpy as np

from greenmec.agents.methods.market.offers import all_curves
from greenmec.agents.methods.settlement.messages import Bids, Blend, Shares
from greenmec.agents.roles import Inp
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.arrays import sum_by
from greenmec.offloading.solvers.projections import shrink_to_fit
from greenmec.offloading.solvers.value_curves import Knapsacks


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
