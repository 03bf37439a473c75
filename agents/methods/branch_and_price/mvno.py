"""An MVNO's part of branch-and-price: it stands between the data center and the InPs."""

import numpy as np

from greenmec.agents.methods.branch_and_price.messages import (
    Choice,
    LinkRates,
    Rewards,
    Subsets,
    Tasks,
    Terms,
)
from greenmec.agents.methods.branch_and_price.subset import packed, unpacked
from greenmec.agents.roles import Mvno
from greenmec.agents.roles.agent import Waiting
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.names import DATACENTER


def describe_links(mvno: Mvno, link: Ints, link_cost: Floats, sends: Bools | None = None) -> None:
    """`link` is each UE's best so far, and `link_cost` each link's cost at the last prices."""
    rate, link = mvno.top_rate(), link if sends is None else link[sends]
    for inp, own in mvno.links_of.items():
        in_use = np.searchsorted(own, link[mvno.served_by(inp, link)])
        first = mvno.first_sbs[inp]
        mvno.send(inp, LinkRates(rate=rate[own], bits=mvno.bits, in_use=in_use, first_cell=first))
    saving = np.minimum(mvno.ues.least(link_cost), 0)
    if mvno.settings.departs:
        local, most = mvno.problem.local_cost, mvno.problem.most_cost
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
        links = np.flatnonzero(barred[own])
        mvno.send(inp, Terms(reward=rewards.reward, floor_price=rewards.floor_price, barred=links))
    mvno.send(DATACENTER, packed(*unpacked((yield from mvno.gather(mvno.inps, Subsets)))))


def chosen_links(mvno: Mvno, link: Ints, choice: Choice) -> Ints:
    link, moves = link.copy(), np.flatnonzero(choice.cell[mvno.ue] == mvno.sbs + 1)
    link[mvno.ue[moves]] = moves
    return link
