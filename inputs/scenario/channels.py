"""Each SBS's channel under [interference]: as the user gives it, or unlike its neighbours'."""

from collections import Counter
from dataclasses import replace

import numpy as np

from greenmec.inputs.scenario.assemble import Parts
from greenmec.inputs.sites.sites import numbered
from greenmec.inputs.sites.vocabulary import DEALT
from greenmec.offloading.basics.arrays import Floats, Ints, Runs, changes, least_few, ratio, sum_by
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.basics.wording import percent
from greenmec.offloading.model.channels import require_one_bandwidth
from greenmec.offloading.model.interference import Hearing
from greenmec.offloading.model.layout import Layout, Reading, Sites
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.trajectory import Changes, LinkRows, changed
from greenmec.offloading.propagation.geography import in_metres, nearest
from greenmec.offloading.propagation.listeners import Listeners

_NEIGHBOURS_A_CHANNEL, _MOST_NEIGHBOURS, _PASSES = 4, 32, 4
_FEW_LISTENERS, _MANY_CELLS = 16, 0.05
Neighbours = tuple[Ints, Ints, Floats]  # two SBSs, and how much it matters that they differ


def on_channels(parts: Parts, settings: Shared) -> Parts:
    if not settings.interference:
        return parts
    stations, count, gains = parts.stations, settings.interference.channels, parts.trajectory.gains
    channels = given_channels(stations, parts.readings, count) or dealt(stations, gains, count)
    stations = replace(stations, channels=channels)
    require_one_bandwidth_throughout(stations, parts.trajectory.servers, settings)
    if gains and not parts.trajectory.heard and len(set(channels)) < len(stations):
        _warn_of_sparse_gains(gains, len(stations))
    return parts._replace(stations=stations)


def as_dealt(channels: list[str], count: int) -> list[str]:
    """For a run folder's copy, whose other files need not lead to the same channels again."""
    return [f"{name} of {count}" for name in channels]


def given_channels(stations: Sites, readings: tuple[Reading, ...], count: int) -> list[str] | None:
    """Those that were dealt out earlier hold until `interference.channels` changes."""
    if not (stations.channels and any(DEALT in reading.columns for reading in readings)):
        return stations.channels
    names = [label.partition(" ")[0] for label in stations.channels]
    return names if as_dealt(names, count) == stations.channels else None


def require_one_bandwidth_throughout(
    stations: Sites, servers: Changes | None, settings: Shared
) -> None:
    if not (servers and "bandwidth_hz" in servers.specs):
        require_one_bandwidth(stations, settings)
        return
    widths = np.nan_to_num(servers.specs["bandwidth_hz"])
    later = servers.when[1:][(np.diff(widths) != 0) & (np.diff(servers.site) == 0)]
    for period in np.unique(np.append(later, 1)).tolist():
        when = f" in period {period:,.0f}"
        require_one_bandwidth(changed(stations, servers, period), settings, when)


def _warn_of_sparse_gains(gains: LinkRows, cells: int) -> None:
    heard = np.flatnonzero(gains.gain)
    senders = len(np.unique((gains.period[heard] << 32) | gains.ue[heard]))
    if len(heard) < senders * min(cells / 2, _FEW_LISTENERS):
        warn(
            f"the gains let {len(heard) / senders:.3g} of {cells:,} SBSs hear a UE on average, and "
            "[interference] counts no other pair. If weaker gains were left out, it comes out too "
            "low: give them too, and limit the links with topology.links_per_ue"
        )


def described(layout: Layout, settings: Shared, *, drawn_gains: bool) -> list[str]:
    """The channels, and what is not summed pair by pair."""
    if not (names := layout.stations.channels):
        return []
    sizes = sorted(Counter(names).values())
    if sizes[-1] == 1:
        return ["Each cell has a channel of its own, so none hears another."]
    line = f"All {len(names):,} cells share one channel, and hear one another."
    if len(sizes) > 1:
        each = f"{sizes[0]:,} to " * (sizes[0] < sizes[-1]) + f"{sizes[-1]:,}"
        line = f"The cells share {len(sizes):,} channels, with {each} cells on each."
    return [line, *(_of_the_allowance(layout, settings) if drawn_gains else [])]


def _of_the_allowance(layout: Layout, settings: Shared) -> list[str]:
    """If each UE radiated alike, on its strongest link."""
    links, heard, listeners = layout.links, layout.heard, Listeners(layout.stations, settings)
    if not (heard and layout.stations.channels and listeners.allowance.any()):
        return []
    cell = links.sbs[Runs.of(links.ue).argmin(-links.gain)]
    channel, used = np.unique(layout.stations.channels, return_inverse=True)[1], np.unique(cell)
    every_pair = Hearing(channel, heard.ue, heard.sbs, heard.gain)
    level, phones = (
        hearing.caused(cell, np.ones(len(cell)))[used]
        for hearing in (every_pair, replace(every_pair, rise=np.ones(len(heard))))
    )
    share = ratio(phones * listeners.allowance[used], level).mean()
    thin = float(np.mean((phones < listeners.count) & (listeners.allowance[used] > 0)))
    return [
        f"Each phone is heard by the {listeners.count:,} nearest cells on a channel. An allowance "
        f"for the others makes up about {percent(share, 0)} of the interference"
        + f", and may fall short at the {percent(thin, 0)} of cells with few phones near"
        * (thin > _MANY_CELLS)
        + ". A higher interference.heard_by is more exact, and slower."
    ]


def dealt(stations: Sites, gains: LinkRows | None, count: int) -> list[str]:
    cells = len(stations)
    if count >= cells:
        return numbered(cells)
    if count == 1:
        return ["1"] * cells
    few = min(_NEIGHBOURS_A_CHANNEL * count, _MOST_NEIGHBOURS, cells - 1) + 1
    neighbours = _by_gains(gains, few) if gains else _by_positions(stations, few)
    return [str(channel + 1) for channel in _coloured(neighbours, cells, count)]


def _by_positions(stations: Sites, few: int) -> Neighbours:
    assert stations.positions is not None
    points = in_metres(stations.positions, stations.geographic)
    one, other = np.arange(len(points)).repeat(few), nearest(points, points, stations.ids, few)
    return one, other, 1 / (1 + ((points[one] - points[other]) ** 2).sum(axis=1))


def _by_gains(gains: LinkRows, few: int) -> Neighbours:
    """A UE's strongest SBS, and each of the next that hear it."""
    gains = gains.take(np.flatnonzero(gains.gain))
    sender = (gains.period << 32) | gains.ue
    rows = least_few(sender, -gains.gain, few)
    is_strongest = changes(sender[rows])
    strongest = rows[is_strongest][is_strongest.cumsum() - 1]
    return gains.sbs[strongest], gains.sbs[rows], gains.gain[rows] / gains.gain[strongest]


def _coloured(neighbours: Neighbours, cells: int, count: int) -> list[int]:
    """Each cell in turn takes the channel that its neighbours use least, a few times over."""
    one, other, weight = (column[neighbours[0] != neighbours[1]] for column in neighbours)
    both_ways = np.append((one << 32) | other, (other << 32) | one)
    pairs, pair = np.unique(both_ways, return_inverse=True)
    weight = sum_by(pair, np.tile(weight, 2), len(pairs))
    starts = pairs.searchsorted(np.arange(cells + 1) << 32).tolist()
    others, weights = (pairs & 0xFFFFFFFF).tolist(), weight.tolist()
    channel = [-1] * cells
    for cell in np.argsort(-sum_by(pairs >> 32, weight, cells), kind="stable").tolist() * _PASSES:
        used: dict[int, float] = {}
        for at in range(starts[cell], starts[cell + 1]):
            used[channel[others[at]]] = used.get(channel[others[at]], 0.0) + weights[at]
        # Each begins at another channel, so that free ones are all used.
        choices = [(cell + step) % count for step in range(min(count, len(used) + 1))]
        channel[cell] = min(choices, key=lambda choice: used.get(choice, 0.0))
    return channel
