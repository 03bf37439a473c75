"""Each party's part of the search by rewards, whose arithmetic is in `solvers/subsets/`.

A round takes the way of one of branch-and-price: from the data center through each MVNO to each
InP, and back. The two searches also begin and end with the same messages.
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
from greenmec.protocol.messages.payload import Along, Amount, Count, Payload

_SEEDS_A_UE = 10  # subsets that branch-and-price starts with

Limit = Annotated[int, Field(ge=1, le=10_000)]


class Brief(Refine):
    """Coordinator to data center: search by rewards, from this bound."""

    kind = "brief"
    bound_j: Amount
    stations: Count


class Question(Payload):
    """Data center to MVNO: the rewards, and how far each cell is to search.

    With windows, a link is barred unless its UE and its cell are in the same one, other than 0.
    """

    kind, step = "question", SUBSETS
    always_dense = True
    reward: Annotated[Floats, Along("ue", "J", signed=False)]
    slack: Annotated[Floats, Along("sbs", "J", signed=False)]
    nodes: Limit
    wanted: Limit
    ue_window: Annotated[Ints | None, Along("ue")] = None
    sbs_window: Annotated[Ints | None, Along("sbs")] = None


class Request(Payload):
    """MVNO to InP: the same for its bidders and its cells, with the links that are barred."""

    kind, step = "request", SUBSETS
    always_dense = True
    reward: Annotated[Floats, Along("ue", "J", signed=False)]
    slack: Annotated[Floats, Along("sbs", "J", signed=False)]
    nodes: Limit
    wanted: Limit
    barred: Annotated[Ints, Along("barred", into="link")]


class NewSubsets(Subsets):
    """As `Subsets`, but each comes once. In the first round, those of the allocation have a 1."""

    kind = "new_subsets"
    always_dense = True
    in_use: Annotated[Ints, Along("subset")]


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
