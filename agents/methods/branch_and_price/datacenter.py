"""The data center's part of branch-and-price."""

import math

import numpy as np

from greenmec.agents.methods.branch_and_price.master import Duals
from greenmec.agents.methods.branch_and_price.messages import (
    Choice,
    Proof,
    Refine,
    Rewards,
    Subsets,
    Tasks,
)
from greenmec.agents.methods.branch_and_price.subset import unpacked
from greenmec.agents.methods.branch_and_price.tree import Branch, Tree
from greenmec.agents.methods.market.numbering import mover_of, owner_of
from greenmec.agents.roles import DataCenter
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.names import COORDINATOR

_LEAST_TOLERANCE = 1e-4  # about what the cells' grids of prices resolve
_LEAST_TOLERANCE_OF_TWO_PRICES = 2e-3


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
    if settings.departs:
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
