"""The search by rewards, which `bidding` runs only with two prices a cell.

It takes the way of branch-and-price, with `brief`, `question`, `request` and `new_subsets` in place
of `refine`, `rewards`, `terms` and `subsets`. The axes are the same.
"""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from greenmec.agents.methods.branch_and_price.master import Duals, Subset
from greenmec.agents.methods.branch_and_price.messages import (
    SUBSETS,
    Choice,
    LinkRates,
    Proof,
    Refine,
    Subsets,
    Tasks,
)
from greenmec.agents.methods.branch_and_price.roles import by_link
from greenmec.agents.methods.branch_and_price.tree import Tree
from greenmec.agents.methods.market import mover_of, movers_by_link, owner_of
from greenmec.agents.roles import DataCenter, Inp, Mvno
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.arrays import Floats, Ints, places_of_least, spread, total
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.solvers.subsets.cells import Effort, Offered, SubsetCells
from greenmec.offloading.solvers.subsets.pool import Pool
from greenmec.offloading.solvers.subsets.search import Search
from greenmec.protocol.messages.payload import Along, Count, Joules, Payload

# Each party's part is here, and the arithmetic in offloading/solvers/subsets/.
_SEEDS_A_UE = 10  # subsets that branch-and-price starts with

Limit = Annotated[int, Field(ge=1, le=10_000)]


class Brief(Refine):
    """Coordinator → data center: begins the search, after an `order` to `reward`."""

    kind = "brief"
    bound_j: Joules
    """The lower bound so far."""
    stations: Count
    """How many SBSs all InPs have."""


class Question(Payload):
    """Data center → MVNO: the rewards of one round, and how far each cell is to search.

    With windows, a link is barred unless its UE and its cell are in the same one, other than 0.
    """

    kind, step = "question", SUBSETS
    always_dense = True
    reward: Annotated[Floats, Along("ue", "J", signed=False)]
    """The reward for serving each UE."""
    slack: Annotated[Floats, Along("sbs", "J", signed=False)]
    """A cell offers the subsets that are within this of its best."""
    nodes: Limit
    """The most nodes that a cell's search may have open at once."""
    wanted: Limit
    """How many subsets are wanted for each link."""
    ue_window: Annotated[Ints | None, Along("ue")] = None
    """The window of each UE, or 0 for none."""
    sbs_window: Annotated[Ints | None, Along("sbs")] = None
    """The window of each SBS, or 0 for none."""


class Request(Payload):
    """MVNO → InP: the same question, with the windows turned into links."""

    kind, step = "request", SUBSETS
    always_dense = True
    reward: Annotated[Floats, Along("ue", "J", signed=False)]
    """As in `question`."""
    slack: Annotated[Floats, Along("sbs", "J", signed=False)]
    """As in `question`, for this InP's cells."""
    nodes: Limit
    """As in `question`."""
    wanted: Limit
    """As in `question`."""
    barred: Annotated[Ints, Along("barred", into="link")]
    """The links that no subset may use."""


class NewSubsets(Subsets):
    """InP → MVNO → data center: as `subsets`, but only those that were not offered before."""

    kind = "new_subsets"
    always_dense = True
    in_use: Annotated[Ints, Along("subset")]
    """In the first round, 1 for a subset of the best allocation. Otherwise 0."""


MESSAGES = (Brief, Question, Request, NewSubsets)
_COLUMNS = ("cell", "energy", "bits", "size", "in_use", "movers")


def pass_on_a_question(mvno: Mvno) -> Waiting[None]:
    asked = yield from mvno.receive(DATACENTER, Question)
    barred = np.zeros(len(mvno.ue), bool)
    if asked.ue_window is not None and asked.sbs_window is not None:
        window = asked.ue_window[mvno.ue]
        barred = (window == 0) | (window != asked.sbs_window[mvno.sbs])
    for inp, own in mvno.links_of.items():
        request = Request(
            reward=asked.reward,
            slack=asked.slack[mvno.cells_of(inp)],
            nodes=asked.nodes,
            wanted=asked.wanted,
            barred=np.flatnonzero(barred[own]),
        )
        mvno.send(inp, request)
    mvno.send(DATACENTER, _joined((yield from mvno.gather(mvno.inps, NewSubsets))))


def _joined(parts: list[NewSubsets]) -> NewSubsets:
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS}
    return NewSubsets(least_j=sum(part.least_j for part in parts), **columns)


def answer(
    inp: Inp, cells: SubsetCells, rates: list[LinkRates], *, is_first: bool
) -> Waiting[None]:
    requests = yield from inp.gather(inp.mvnos, Request)
    is_free, (asked, *_) = np.ones(len(inp.sbs), bool), requests
    is_free[inp.among_all_links([part.barred for part in requests])] = False
    used = cells.in_use(
        inp.among_all_links([part.in_use[: None if is_first else 0] for part in rates])
    )
    reward = by_link(inp, [part.reward for part in requests])
    least_j, found = cells.search(reward, is_free, asked.slack, Effort(asked.nodes, asked.wanted))
    cell, energy, bits, size, links = Offered.joined([used, found])
    movers, starts = movers_by_link(inp)[links], size.cumsum() - size
    for number, mvno in enumerate(inp.mvnos):
        own = np.flatnonzero(owner_of(movers[starts], len(inp.mvnos)) == number)
        subsets = NewSubsets(
            cell=rates[0].first_cell + 1 + cell[own],
            energy=energy[own],
            bits=bits[own],
            size=size[own],
            in_use=(own < len(used.cell)).astype(np.int64),
            movers=movers[spread(starts[own], size[own])[1]],
            least_j=0.0 if number else least_j,
        )
        inp.send(mvno, subsets)


@stored_as("rewards/inquiry")
@dataclass
class Inquiry:
    """The data center's side. Its `Search` has the UEs of all MVNOs end to end."""

    search: Search
    firsts: Ints  # each MVNO's first UE, and the end of the last
    floor_price: float
    if_kept: Floats  # μ times each UE's task

    @classmethod
    def begun(cls, center: DataCenter, brief: Brief, floor_price: float) -> Waiting[Self]:
        tasks = yield from center.gather(center.mvnos, Tasks)
        bits, local_cost, reward = (
            np.concatenate([getattr(part, name) for part in tasks])
            for name in ("bits", "local_cost", "reward")
        )
        settings, if_kept = center.settings, floor_price * bits
        search = Search.starting(
            local_cost + if_kept,
            reward + if_kept,
            brief.stations,
            total(if_kept) - floor_price * settings.task.min_throughput_bits,
            settings.algorithm.target_gap,
            (brief.bound_j, brief.energy_j),
        )
        return cls(
            search, np.cumsum([0, *(len(part.bits) for part in tasks)]), floor_price, if_kept
        )

    def run_a_round(self, center: DataCenter, rounds_left: int) -> Waiting[bool]:
        """True if the search is over."""
        search = self.search
        assert search.question
        reward, slack, nodes, wanted, windows = search.question
        for mvno, own in self._parts(center):
            question = Question(
                reward=reward[own],
                slack=slack,
                nodes=nodes,
                wanted=wanted,
                ue_window=windows.of_ue[own] if windows else None,
                sbs_window=windows.of_cell if windows else None,
            )
            center.send(mvno, question)
        new = _joined((yield from center.gather(center.mvnos, NewSubsets)))
        place, mvno_of = np.divmod(new.movers - 1, len(center.mvnos))
        pool = Pool(new.cell - 1, new.energy, new.bits, new.size, self.firsts[mvno_of] + place)
        kept = np.maximum(pool.sum(self.if_kept) - self.floor_price * new.bits, 0.0)
        pool = pool._replace(cost=new.energy + kept)
        search.take(pool, np.flatnonzero(new.in_use), new.least_j, rounds_left)
        done, bound = search.question is None, search.bound
        proof = Proof(bound_j=bound, free_bound_j=bound, floor_price=self.floor_price, done=done)
        center.send(COORDINATOR, proof)
        return done

    def announce_choice(self, center: DataCenter) -> None:
        cell = self.search.home + 1
        for mvno, own in self._parts(center):
            center.send(mvno, Choice(cell=cell[own], floor_price=self.floor_price, is_whole=True))

    def seed(self, tree: Tree) -> None:
        """Branch-and-price goes on from these rewards, and the subsets that are best at them."""
        search, mvnos = self.search, len(self.firsts) - 1
        regret = search.pool.regrets(search.balance.reward, len(search.chosen))[0]
        regret[search.chosen[search.chosen >= 0]] = -1.0
        pool = search.pool.take(places_of_least(regret, _SEEDS_A_UE * len(search.alone)))
        mvno = self.firsts.searchsorted(pool.ue, side="right") - 1
        movers = np.split(
            mover_of(pool.ue - self.firsts[mvno], 0, mvnos) + mvno, pool.size.cumsum()
        )
        energy = pool.cost - pool.sum(self.if_kept) + self.floor_price * pool.bits
        columns = (pool.cell + 1).tolist(), movers, energy.tolist(), pool.bits.tolist()
        for cell, members, joules, bits in zip(*columns, strict=False):
            tree.subsets.append(Subset(cell, tuple(members.tolist()), joules, bits))
        reward = np.minimum(search.balance.reward - self.if_kept, tree.alone_j)
        tree.question = tree.branch.duals = Duals(reward, self.floor_price)
        tree.branch.bound = search.bound

    def _parts(self, center: DataCenter) -> list[tuple[str, slice]]:
        return [(mvno, slice(*self.firsts[at : at + 2])) for at, mvno in enumerate(center.mvnos)]
