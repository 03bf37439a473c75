"""Rewards on the UEs, and subsets of UEs for the cells: a tight bound and answer at any size.

Prices on a cell cannot see that a task must stay in one piece. So each UE gets a *reward* y for
being served, at most its cost of staying local, and each cell finds the subset that costs it least,
less those rewards. No allocation costs less than Σy plus the sum of those minima. The cheapest
allocation is then nearly always made of subsets that are close to their cell's minimum.

| Module       | Party       | Answers                                                       |
|--------------|-------------|---------------------------------------------------------------|
| `cells.py`   | InP         | Which subsets are best for each cell, and what do they cost?  |
| `least.py`   | InP         | The same from a table of links × prices, for many cells       |
| `pool.py`    | Data center | Which subsets are known, and how good is each?                |
| `balance.py` | Data center | At which rewards is each UE wanted just once?                 |
| `windows.py` | Data center | Which neighbouring cells are searched together?               |
| `sweep.py`   | Data center | Which windows hold the gap, and which subsets may close it?   |
| `cover.py`   | Data center | Which subsets serve each UE of a window at the least cost?    |
| `search.py`  | Data center | What should the InPs be asked next?                           |

All of it is at one price μ on the floor, which each bit that is kept costs too. So no cost is
negative.
"""
