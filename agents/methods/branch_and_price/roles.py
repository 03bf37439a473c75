"""Each party's part of branch-and-price. An MVNO stands between the data center and the InPs."""

import math

import numpy as np

from greenmec.agents.methods.branch_and_price.cell import Cell, Service
from greenmec.agents.methods.branch_and_price.master import Duals, Subset, packed, unpacked
from greenmec.agents.methods.branch_and_price.messages import (
    Choice,
    LinkRates,
    Proof,
    Refine,
    Rewards,
    Subsets,
    Tasks,
    Terms,
)
from greenmec.agents.methods.branch_and_price.share_cells import ShareCells
from greenmec.agents.methods.branch_and_price.tree import Branch, Tree
from greenmec.agents.methods.market import Bounds, mover_of, movers_by_link, owner_of
from greenmec.agents.roles import DataCenter, Inp, Mvno
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER
from greenmec.offloading.model.radio import snr_at_top_rate
from greenmec.offloading.model.settings import Algorithm

WIDE_GAP = 0.01  # a narrower one is not worth it
WIDE_IF_WARM = 5  # times the target gap
_MOST_ROUNDS = 300
_LEAST_TOLERANCE = 1e-4  # about what the cells' grids of prices resolve
_LEAST_TOLERANCE_OF_TWO_PRICES = 2e-3


def rounds_to_order(
    algorithm: Algorithm, bounds: Bounds, *, links: int, is_warm: bool, iterations_left: int
) -> int:
    """0 if the gap is narrow or the network large."""
    wide = max(WIDE_GAP, WIDE_IF_WARM * algorithm.target_gap) if is_warm else WIDE_GAP
    if bounds.are_within(wide) or links > algorithm.subset_links:
        return 0
    return rounds_within(iterations_left)


def rounds_within(iterations_left: int) -> int:
    """One iteration is kept for the settlement."""
    return max(min(iterations_left - 1, _MOST_ROUNDS), 0)


def describe_links(mvno: Mvno, link: Ints, link_cost: Floats, sends: Bools | None = None) -> None:
    """`link` is each UE's best so far, and `link_cost` each link's cost at the last prices."""
    rate, link = mvno.top_rate(), link if sends is None else link[sends]
    for inp, own in mvno.links_of.items():
        in_use = np.searchsorted(own, link[mvno.served_by(inp, link)])
        first = mvno.first_sbs[inp]
        mvno.send(inp, LinkRates(rate=rate[own], bits=mvno.bits, in_use=in_use, first_cell=first))
    saving = np.minimum(mvno.ues.least(link_cost), 0)
    if sends is not None:  # two prices a cell
        local, most = mvno.problem.local_cost, mvno.most_cost_j
        tasks = Tasks(
            bits=mvno.bits,
            reward=local + saving,
            local_cost=local,
            late=mvno.problem.is_late_alone.astype(np.int64),
            most_cost_j=most,
        )
    else:
        tasks = Tasks(
            bits=mvno.bits, reward=mvno.settings.task.local_j_per_bit * mvno.bits + saving
        )
    mvno.send(DATACENTER, tasks)


def pass_on_a_round(mvno: Mvno) -> Waiting[None]:
    rewards = yield from mvno.receive(DATACENTER, Rewards)
    barred = np.zeros(len(mvno.ue), bool)
    for ue, cell, only in zip(rewards.ue, rewards.cell, rewards.only, strict=True):
        barred |= (mvno.ue == ue) & ((mvno.sbs + 1 == cell) != bool(only))
    for inp, own in mvno.links_of.items():
        asked = {name: getattr(rewards, name) for name in ("reward", "floor_price", "bonus")}
        mvno.send(inp, Terms(barred=np.flatnonzero(barred[own]), **asked))
    mvno.send(DATACENTER, packed(*unpacked((yield from mvno.gather(mvno.inps, Subsets)))))


def chosen_links(mvno: Mvno, link: Ints, choice: Choice) -> Ints:
    link, moves = link.copy(), np.flatnonzero(choice.cell[mvno.ue] == mvno.sbs + 1)
    link[mvno.ue[moves]] = moves
    return link


class _TimeCells:
    """Large, and a function of `rates` alone, so it is rebuilt after a restart and never saved."""

    def __init__(self, inp: Inp, rates: list[LinkRates], links: dict[int, Ints]) -> None:
        snr = snr_at_top_rate(inp.settings.radio, np.concatenate([part.rate for part in rates]))
        bits, self._links = by_link(inp, [part.bits for part in rates]), links
        self._cells = {sbs: Cell(inp.settings, snr[own], bits[own]) for sbs, own in links.items()}

    def search(
        self, reward: Floats, floor_price: float, free: Bools, in_use: Bools, bonus: float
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
        inp, reward = self._inp, by_link(self._inp, [part.reward for part in terms])
        free = np.ones(len(reward), bool)
        free[inp.among_all_links([part.barred for part in terms])] = False
        price, bonus = terms[0].floor_price, terms[0].bonus or 0.0
        least_j, found = self._cells.search(reward, price, free, self._in_use, bonus)
        subsets = [self._subset(sbs, service) for sbs, service in found]
        for number, mvno in enumerate(inp.mvnos):
            own = [one for one in subsets if owner_of(one.movers[0], len(inp.mvnos)) == number]
            inp.send(mvno, packed(own, least_j if number == 0 else 0.0))

    def _subset(self, sbs: int, service: Service) -> Subset:
        movers = self._mover[self._links[sbs][service.members]].tolist()
        return Subset(self._first_cell + sbs, tuple(movers), service.energy, service.bits)


def by_link(inp: Inp, by_ue: list[Floats]) -> Floats:
    return np.concatenate([values[ue] for values, ue in zip(by_ue, inp.ue.values(), strict=True)])


def plant_tree(center: DataCenter, order: Refine, floor_price: float) -> Waiting[Tree]:
    settings = center.settings
    tasks = yield from center.gather(center.mvnos, Tasks)
    movers = [
        mover_of(ue, number, len(tasks))
        for number, part in enumerate(tasks)
        for ue in range(len(part.bits))
    ]
    alone_j = settings.task.local_j_per_bit * np.concatenate([part.bits for part in tasks])
    at_full_power = settings.radio.power_max_w * settings.radio.uplink_s * len(movers)
    tolerance = max(settings.algorithm.target_gap, _LEAST_TOLERANCE)
    late = None
    if tasks[0].local_cost is not None:
        alone_j = np.concatenate([part.local_cost for part in tasks if part.local_cost is not None])
        late = np.concatenate([part.late for part in tasks if part.late is not None]) > 0
        at_full_power = sum(part.most_cost_j or 0.0 for part in tasks)
        tolerance = max(tolerance, _LEAST_TOLERANCE_OF_TWO_PRICES)
    reward = np.minimum(np.concatenate([part.reward for part in tasks]), alone_j)
    start = Duals(reward, floor_price)
    return Tree(
        row_of={mover: row for row, mover in enumerate(movers)},
        alone_j=alone_j,
        floor=settings.task.min_throughput_bits,
        joules=order.energy_j if order.energy_j > 0 else at_full_power,
        tolerance=tolerance,
        best_j=order.energy_j if order.floor_met else 2 * (float(alone_j.sum()) + at_full_power),
        branch=Branch([], -math.inf, start),
        question=start,
        late=late,
        cells_sleep=settings.prices_the_network,
    )


def _movers_by_mvno(center: DataCenter, tree: Tree) -> dict[str, list[int]]:
    return {
        mvno: [mover for mover in tree.row_of if owner_of(mover, len(center.mvnos)) == number]
        for number, mvno in enumerate(center.mvnos)
    }


def run_a_round(center: DataCenter, tree: Tree, *, last: bool) -> Waiting[bool]:
    """True if the search is over."""
    assert tree.question
    for mvno, movers in _movers_by_mvno(center, tree).items():
        rules = [rule for rule in tree.branch.rules if rule.mover in movers]
        rewards = Rewards(
            reward=tree.question.reward[[tree.row_of[mover] for mover in movers]],
            floor_price=tree.question.floor_price,
            bonus=tree.question.bonus or None,
            ue=np.array([movers.index(rule.mover) for rule in rules], np.int64),
            cell=np.array([rule.cell for rule in rules], np.int64),
            only=np.array([rule.only for rule in rules], np.int64),
        )
        center.send(mvno, rewards)
    tree.take(*unpacked((yield from center.gather(center.mvnos, Subsets))))
    done, (free_bound, price) = last or tree.question is None, tree.free_bound
    proof = Proof(bound_j=tree.bound, free_bound_j=free_bound, floor_price=price, done=done)
    center.send(COORDINATOR, proof)
    return done


def announce_choice(center: DataCenter, tree: Tree) -> None:
    for mvno, movers in _movers_by_mvno(center, tree).items():
        cell = np.array([tree.best_cells.get(mover, 0) for mover in movers], np.int64)
        is_whole = True if tree.is_rigid and tree.best_cells else None
        center.send(mvno, Choice(cell=cell, floor_price=tree.best_floor_price, is_whole=is_whole))
