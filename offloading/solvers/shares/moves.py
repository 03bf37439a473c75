"""Who gets into a full cell, and as curves for `chains.py`, what a cell is worth to a link.

Along a cell's angle its air and its server are one resource, whose whole is 1. That is nearly
exact, and the search checks exactly whether links fit.
"""

import numpy as np

from greenmec.offloading.basics.arrays import Bools, Floats, Ints, max_by, ratio
from greenmec.offloading.model.needs import fit, load_of
from greenmec.offloading.solvers.chains import Offers, Rigidity
from greenmec.offloading.solvers.shares.demands import Demands, Response
from greenmec.offloading.solvers.shares.haste import FOR_AN_ANSWER
from greenmec.offloading.solvers.value_curves import Curves

_RENTS, _RENTS_FOR_MANY, _MANY_LINKS = 10, 6, 5000
_BELOW_THE_RANGE = np.array([[1e-1], [1e-6]])
_STEEPEST = 1e3  # times what a link is worth; more would only cost digits


def admitted(demands: Demands, cell: Ints, gain: Floats) -> Bools:
    """Those that `gain` most for the least that they need, for as long as they fit."""
    needs = demands.needs(demands.least())
    is_wanted = (demands.most_bits > 0) & ((gain > 0) | ~demands.is_rigid)
    needs[~is_wanted] = 0.0
    order = np.lexsort((-ratio(gain, load_of(needs)), cell))
    so_far = needs[order].cumsum(axis=0)
    so_far -= (so_far - needs[order])[np.searchsorted(cell[order], cell[order])]
    fits = np.zeros(len(cell), bool)
    fits[order] = fit(so_far * (1 + 1e-15 * len(cell)))  # the running sum loses digits
    fits[demands.least_bits == 0] = True
    return is_wanted & fits


def offers_of(demands: Demands, link: Ints, mover: Ints, cell: Ints, angle: Floats) -> Offers:
    """Each argument has an entry for each candidate. `cell` counts from 1."""
    cos, sin, least = np.cos(angle), np.sin(angle), demands.least()
    root = np.sqrt(_falling_rents(demands, cos, sin))
    first = Response(least.bits, least.root_air_s, demands.spent(least), least.bits, least.bits)
    answers = zip(first, demands.at(root * cos, root * sin, care=FOR_AN_ANSWER), strict=True)
    _, root_air_s, spent, _, bits = (np.vstack(rows) for rows in answers)
    per_s, root_server_s = bits / demands.deadline, demands.root_server_s
    along = per_s * (cos * root_air_s + sin * root_server_s) ** 2
    across = per_s * (cos * root_server_s - sin * root_air_s) ** 2
    # The more of the cell a link holds, the further it turns the angle its own way.
    load = np.maximum.accumulate(along + across * np.minimum(along + across, 1.0))
    width, saved = load[1:] - load[:-1], spent[:-1] - spent[1:]
    is_piece = (width > 1e-12 * load[1:]) & (saved > 0) & (load[:-1] < 1)
    slope = np.where(is_piece, saved / np.maximum(width, 1e-300), np.inf)
    slope = np.minimum.accumulate(
        np.minimum(slope, _STEEPEST * demands.worth / load[1:].clip(1e-9))
    )
    # The least that a link needs comes before any other piece in its cell.
    steepest = np.maximum((slope * is_piece).max(axis=0), demands.worth)
    foremost = 2 * max_by(cell, steepest, cell.max(initial=0) + 1)[cell]
    width, slope = np.vstack([load[0], width]).T, np.vstack([foremost, slope]).T
    offer, piece = np.nonzero(np.vstack([load[0] > 0, is_piece]).T)
    rigidity = Rigidity(
        demands.is_rigid,
        np.where(demands.is_rigid, demands.worth - spent[0] - foremost * load[0], 0.0),
        demands.needs(least),
    )
    curves = Curves(offer, width[offer, piece], slope[offer, piece])
    return Offers(link, mover, cell, curves, rigidity)


def _falling_rents(demands: Demands, cos: Floats, sin: Floats) -> Floats:
    """For each link, from where it shrinks to its least to where it would fill the cell."""
    on_server, most = sin * demands.root_server_s, demands.most_bits
    hurried = (cos * demands.root_air_s(demands.most_nats) + on_server) ** 2 / demands.deadline
    kept = demands.task_bits - demands.least_bits
    dearest = demands.linear + 3 * demands.cubic * kept * kept
    if waiting := demands.waiting:
        dearest = np.where(kept > waiting.most_computed, waiting.price, dearest)
    gives_up = (dearest - demands.bit_cost) / hurried
    flat_out = demands.rent_for(demands.most_nats, cos, sin)
    filling = (cos / (np.sqrt(demands.deadline / most) - on_server).clip(1e-100)) ** 2
    nats = np.clip(filling / demands.rate_per_nat, demands.least_nats, demands.most_nats)
    fills = demands.rent_for(nats, cos, sin)
    high = np.maximum(gives_up * (kept > 0), flat_out * (demands.least_bits > 0)).clip(1e-200)
    low = np.minimum(fills, np.where(kept > 0, gives_up / 3, high))
    if haste := demands.haste:  # from where it takes until its deadline, to where it is quickest
        time_j, load = haste.price * demands.deadline, hurried * demands.task_bits
        high = np.maximum(high, np.minimum(time_j, demands.worth) / load)
        low = np.where(time_j > 0, low.clip(time_j * load / 30, time_j * load), low)
    low = low.clip(1e-8 * high, high)
    count = _RENTS if len(most) <= _MANY_LINKS else _RENTS_FOR_MANY
    steps = np.linspace(0, 1, count)[:, None]
    return np.vstack([high * (low / high) ** steps, low * _BELOW_THE_RANGE])
