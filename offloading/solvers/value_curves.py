"""What time is worth to a link, and how a cell best shares its time.

At its best power, the energy a link saves is a concave function of the time it gets. It is straight
until the task fits at the power of (53). Past that, more time only lets the power fall. Cut into
pieces of a `width` in seconds and a `worth` in watts, a cell's best share is a fractional knapsack.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, ratio, spread, sum_by
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model import radio as model
from greenmec.offloading.model.settings import Radio

_PIECE_BUDGET = 200_000
_FEWEST_PIECES = 8


class Resolution(NamedTuple):
    power_step: float  # the factor between the powers at a piece's two ends
    most_pieces: int

    def for_links(self, links: int) -> "Resolution":
        """Many links get fewer pieces each."""
        affordable = max(_PIECE_BUDGET // max(links, 1), _FEWEST_PIECES)
        return self._replace(most_pieces=min(affordable, self.most_pieces))


COARSE, USUAL, FINE = Resolution(1.15, 400), Resolution(1.02, 400), Resolution(1.01, 2000)


@stored_as("curves")
class Curves(NamedTuple):
    """Pieces, sorted by the link they belong to, and within it by falling worth."""

    link: Ints
    width: Floats
    worth: Floats

    def of(self, links: Ints) -> "Curves":
        """The curves of these links, numbered by their place in `links`."""
        counts = np.bincount(self.link, minlength=links.max(initial=0) + 1)
        place, piece = spread((np.cumsum(counts) - counts)[links], counts[links])
        return Curves(place, self.width[piece], self.worth[piece])


def value_curves(
    radio: Radio, snr: Floats, bits: Floats, value: float, power_step: float, most_pieces: int
) -> Curves:
    """Chords of the true curves, between powers that differ by about the factor `power_step`."""
    top = model.best_power(radio, snr, value)
    low = np.clip(model.power_to_send(radio, snr, bits, radio.uplink_s), radio.power_min_w, top)
    span = np.log(np.maximum(ratio(top, low), 1.0))
    steps = np.minimum(np.ceil(span / np.log(power_step)), most_pieces - 1).astype(np.int64)
    link, step = spread(np.zeros(len(snr), np.int64), steps + 1)
    power = top[link] * np.exp(-step * (span / np.maximum(steps, 1))[link])
    rates = model.rate(radio, snr[link], power)
    time = model.longest_time(radio, bits[link], rates)
    spent = power * time
    width, worth = time.copy(), value * rates - power
    # Past the first piece the bits stay the same, so their value is left out and cannot cancel.
    if len(later := np.flatnonzero(step)):
        width[later] -= time[later - 1]
        worth[later] = ratio(spent[later - 1] - spent[later], width[later])
    useful = (width > 0) & (worth > 0)
    return Curves(link[useful], width[useful], worth[useful])


def use_time(
    radio: Radio, snr: Floats, bits: Floats, value: float, granted: Floats
) -> tuple[Floats, Floats]:
    """The best time and power within the time granted."""
    fitting = model.power_to_send(radio, snr, bits, np.maximum(granted, 1e-200))
    power = np.clip(fitting, radio.power_min_w, model.best_power(radio, snr, value))
    longest = model.longest_time(radio, bits, model.rate(radio, snr, power))
    return np.minimum(granted, longest), power


def _before(group: Ints, values: Floats) -> Floats:
    """The sum of the earlier values of the same group; `group` is sorted."""
    earlier: Floats = np.cumsum(values) - values
    return earlier - earlier[np.searchsorted(group, group)]


class Knapsacks:
    """Many cells at once, each filled with its worthiest pieces."""

    def __init__(self, cell: Ints, width: Floats, worth: Floats, cells: int, room: float) -> None:
        pieces, self._room = len(cell), room
        # A worthless piece as wide as the cell ends each list, so that no search runs off it.
        cell = np.concatenate([cell, np.arange(cells)])
        width = np.concatenate([width, np.full(cells, room)])
        worth = np.concatenate([worth, np.zeros(cells)])
        order = np.lexsort((-worth, cell))
        cell, width, self._worth = cell[order], width[order], worth[order]
        self._start = _before(cell, width)
        taken = np.clip(room - self._start, 0.0, width)
        self._earned = _before(cell, taken * self._worth)
        # Complex numbers sort by real part and then by imaginary: one search finds cell and place.
        self._by_worth, self._by_start = cell - 1j * self._worth, cell + 1j * self._start
        self.profit = sum_by(cell, taken * self._worth, cells)
        self.taken: Floats = taken[np.argsort(order)][:pieces]

    def profit_with(self, cell: Ints, newcomers: Curves) -> Floats:
        """The profit of cell[i] if link i of `newcomers` joined it, each on its own."""
        link, width, worth = newcomers
        ahead = self._start[np.searchsorted(self._by_worth, cell[link] - 1j * worth)]
        taken = np.clip(self._room - ahead - _before(link, width), 0.0, width)
        left = np.maximum(self._room - sum_by(link, taken, len(cell)), 0.0)
        last = np.searchsorted(self._by_start, cell + 1j * left, side="right") - 1
        others = self._earned[last] + self._worth[last] * (left - self._start[last])
        return sum_by(link, taken * worth, len(cell)) + others
