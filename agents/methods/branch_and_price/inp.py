"""An InP's part of branch-and-price."""

import numpy as np

from greenmec.agents.methods.branch_and_price.cell import Cell, Service
from greenmec.agents.methods.branch_and_price.messages import LinkRates, Terms
from greenmec.agents.methods.branch_and_price.share_cells import ShareCells
from greenmec.agents.methods.branch_and_price.subset import Subset, packed
from greenmec.agents.methods.market.numbering import movers_by_link, owner_of
from greenmec.agents.roles import Inp
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.model.radio import snr_at_top_rate


class _TimeCells:
    """Large, and a function of `rates` alone, so it is rebuilt after a restart and never saved."""

    def __init__(self, inp: Inp, rates: list[LinkRates], links: dict[int, Ints]) -> None:
        snr = snr_at_top_rate(inp.settings.radio, np.concatenate([part.rate for part in rates]))
        bits, self._links = _by_link(inp, [part.bits for part in rates]), links
        self._cells = {sbs: Cell(inp.settings, snr[own], bits[own]) for sbs, own in links.items()}

    def search(
        self, reward: Floats, floor_price: float, free: Bools, in_use: Bools
    ) -> tuple[float, list[tuple[int, Service]]]:
        """The InP's term of the bound; and each cell's best subsets, and the one in use."""
        least_j, found = 0.0, []
        for sbs, links in self._links.items():
            cell = self._cells[sbs]
            least, services = cell.best(reward[links], floor_price, free[links])
            if len(members := np.flatnonzero(in_use[links])):
                services.append(cell.serve(members, floor_price))
            least_j += least
            found += [(sbs, service) for service in services]
        return least_j, found


class CellSolvers:
    """Without `cells`, they are the paper's."""

    def __init__(self, inp: Inp, rates: list[LinkRates], cells: ShareCells | None = None) -> None:
        self._inp, self._first_cell = inp, rates[0].first_cell + 1
        self._mover = movers_by_link(inp)
        self._in_use = np.zeros(len(inp.sbs), bool)
        self._in_use[inp.among_all_links([part.in_use for part in rates])] = True
        self._links = {sbs: np.flatnonzero(inp.sbs == sbs) for sbs in np.unique(inp.sbs).tolist()}
        self._cells = cells or _TimeCells(inp, rates, self._links)

    def answer(self, terms: list[Terms]) -> None:
        """Send each cell's best subsets, and the one in use, which anchors the first mix."""
        inp, reward = self._inp, _by_link(self._inp, [part.reward for part in terms])
        free = np.ones(len(reward), bool)
        free[inp.among_all_links([part.barred for part in terms])] = False
        least_j, found = self._cells.search(reward, terms[0].floor_price, free, self._in_use)
        subsets = [self._subset(sbs, service) for sbs, service in found]
        for number, mvno in enumerate(inp.mvnos):
            own = [one for one in subsets if owner_of(one.movers[0], len(inp.mvnos)) == number]
            inp.send(mvno, packed(own, least_j if number == 0 else 0.0))

    def _subset(self, sbs: int, service: Service) -> Subset:
        movers = self._mover[self._links[sbs][service.members]].tolist()
        return Subset(self._first_cell + sbs, tuple(movers), service.energy, service.bits)


def _by_link(inp: Inp, by_ue: list[Floats]) -> Floats:
    return np.concatenate([values[ue] for values, ue in zip(by_ue, inp.ue.values(), strict=True)])
