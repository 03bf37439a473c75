"""Values of [compute] that differ from period to period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.model.layout import Sites, Specs


def overlaid(below: Specs, above: Specs) -> Specs:
    """The values of `above`, and where it has none those of `below`."""
    return below | {
        name: np.where(np.isnan(column), below[name], column) if name in below else column
        for name, column in above.items()
    }


def picked(specs: Specs, rows: Ints) -> Specs:
    return {name: column[rows] for name, column in specs.items()}


@dataclass(frozen=True)
class Changes:
    """Rows sorted by site and then by time, with at least one for each site.

    A row holds until its site's next, and the first also before its time. NaN stands for the value
    that the site has apart from these rows.
    """

    site: Ints
    when: Floats  # a period, or the seconds of a trace
    specs: Specs

    def take(self, rows: Ints) -> "Changes":
        return Changes(self.site[rows], self.when[rows], picked(self.specs, rows))

    def of_sites(self, rows: Ints, among: int) -> "Changes":
        """Those of some sites, in ascending order, which are then numbered from 0."""
        number = np.full(among, -1)
        number[rows] = np.arange(len(rows))
        own = self.take(np.flatnonzero(number[self.site] >= 0))
        return replace(own, site=number[own.site])

    def until(self, when: float) -> "Changes":
        is_first = np.diff(self.site, prepend=-1) > 0
        return self.take(np.flatnonzero(is_first | (self.when <= when)))

    def rows_at(self, when: float, count: int) -> Ints:
        sites = np.arange(count)
        after = np.searchsorted(self._order, sites + 1j * when, side="right")
        has_begun = (after > 0) & (self.site[after - 1] == sites)
        return np.where(has_begun, after - 1, after)

    @cached_property
    def _order(self) -> NDArray[np.complex128]:
        order: NDArray[np.complex128] = self.site + 1j * self.when  # these sort by both parts
        return order


def changed(sites: Sites, changes: Changes | None, when: float) -> Sites:
    """With the values of that period or time."""
    if changes is None:
        return sites
    current = picked(changes.specs, changes.rows_at(when, len(sites)))
    return replace(sites, specs=overlaid(sites.specs, current))


def every_value(specs: Specs, changes: Changes | None) -> Specs:
    """Those of each site, or of each row if there are changes."""
    return overlaid(picked(specs, changes.site), changes.specs) if changes else specs
