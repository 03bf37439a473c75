"""The best few subsets of many cells at once, by branch and bound on a table of links × prices.

A subset's value is the greatest, over its cell's prices, of its members' costs less the rent. Any
set of prices makes that a lower bound. The search adds one member at each level.
"""

from typing import NamedTuple

import numpy as np

from greenmec.offloading.basics.arrays import Floats, Ints, distinct, least_few, spread
from greenmec.offloading.model.needs import Needs, fit

_FOUND = 40  # times `wanted`: the subsets of one size that a cell keeps, to choose from
_FULL_LEVELS, _FEWEST_NODES = 6, 2  # deeper, where prices alone say enough, the search narrows


class Table(NamedTuple):
    cell: Ints  # of each link, rising
    cost: Floats  # links × prices, less the rewards
    needs: Needs  # of each link, at the least
    rent: Floats  # cells × prices, less the cells' opening costs


class Least(NamedTuple):
    # For each cell.
    bound: Floats  # on the value of any subset
    price: Ints  # the place of the one that alone bounds best
    # For each subset.
    cell: Ints
    value: Floats
    members: Ints  # rows of the table, filled up with -1


def least_subsets(table: Table, slack: Floats, nodes: int, wanted: int) -> Least:
    """Each link's best `wanted` subsets, of those within its cell's `slack` of the best.

    A cell's own best few would differ only in their least members. Of large subsets fewer are
    given. With more than `nodes` open in a cell, its bound is weakened and the search is not
    prolonged.
    """
    cells, prices = table.rent.shape
    order = np.lexsort((_greatest(table.cost - table.rent[table.cell])[0], table.cell))
    cost, needs = table.cost[order], table.needs[order]
    count = np.bincount(table.cell, minlength=cells)
    end = count.cumsum()
    place = np.arange(len(order)) - (end - count)[table.cell]
    to_gain = np.zeros((cells, count.max() + 1, prices))  # from each place on
    to_gain[table.cell, place] = np.minimum(cost, 0.0)
    to_gain = to_gain[:, ::-1].cumsum(axis=1)[:, ::-1]
    at_best = cost + to_gain[table.cell, place + 1]  # a link, and all that may follow it
    first_price = (to_gain[:, 0] - table.rent).argmax(axis=1)

    # For each open node.
    cell, start, sums, price = np.arange(cells), end - count, -table.rent, first_price
    load, members = np.zeros((cells, 3)), np.zeros((cells, 0), np.int64)
    best, unexplored, found = np.zeros(cells), np.zeros(cells), []
    while len(cell):
        node, row = spread(start, end[cell] - start)
        limit = (best + slack)[cell]
        # The parent's best price rules out half of the children for a fraction of the work.
        room = limit - sums[np.arange(len(cell)), price]
        is_kept = at_best.take(row * prices + price[node]) < room[node]
        node, row = node[is_kept], row[is_kept]
        is_kept = fit(load.take(node, axis=0) + needs.take(row, axis=0))
        node, row = node[is_kept], row[is_kept]
        bound, price = _greatest(_added(sums, node, at_best, row))
        kept = np.flatnonzero(bound < limit[node])
        node, row, bound, price = node[kept], row[kept], bound[kept], price[kept]

        cell, sums = cell[node], _added(sums, node, cost, row)
        value = _greatest(sums)[0]
        np.minimum.at(best, cell, value)
        limit = (best + slack)[cell]
        good = np.flatnonzero(value < limit)
        good = good[least_few(cell[good], value[good], _FOUND * wanted)]
        found.append((cell[good], value[good], np.column_stack([members[node[good]], row[good]])))

        most = max(int(nodes * min(_FULL_LEVELS / len(found), 1.0) ** 2), _FEWEST_NODES)
        kept = np.flatnonzero((bound < limit) & (row + 1 < end[cell]))
        kept = kept[np.lexsort((bound[kept], cell[kept]))]
        rank = np.arange(len(kept)) - cell[kept].searchsorted(cell[kept])
        np.minimum.at(unexplored, cell[kept[rank == most]], bound[kept[rank == most]])
        kept = kept[rank < most]
        node, row, cell, sums, price = node[kept], row[kept], cell[kept], sums[kept], price[kept]
        start, load = row + 1, load[node] + needs[row]
        members = np.column_stack([members[node], row])

    cell = np.concatenate([level[0] for level in found])
    value = np.concatenate([level[1] for level in found])
    members, done = np.full((len(cell), len(found)), -1), 0
    for _, _, rows in found:
        members[done : done + len(rows), : rows.shape[1]] = order[rows]
        done += len(rows)
    good = np.flatnonzero(value < (best + slack)[cell])
    subset, place = np.nonzero(members[good] >= 0)
    subset = good[subset]
    wanted = max(wanted * _FULL_LEVELS // max(int(place.max(initial=0)), _FULL_LEVELS), 1)
    good = distinct(subset[least_few(members[subset, place], value[subset], wanted)])
    return Least(np.minimum(best, unexplored), first_price, cell[good], value[good], members[good])


def _added(sums: Floats, node: Ints, cost: Floats, row: Ints) -> Floats:
    added: Floats = sums.take(node, axis=0)
    added += cost.take(row, axis=0)
    return added


def _greatest(rows: Floats) -> tuple[Floats, Ints]:
    """Each row's greatest entry and its place. Over short rows, `argmax` is quicker than `max`."""
    place = rows.argmax(axis=1)
    return rows.take(place + np.arange(0, rows.size, rows.shape[1])), place
