"""Branch-and-price, the last resort of a method: a search over each cell's subsets of UEs.

Prices on time cannot see that a UE must stay whole, so with few UEs a cell their bound is loose.
Here each UE gets a *reward* y for being served, which prices its "one SBS" constraint, and each InP
finds the subset that costs each cell least, less those rewards. No allocation uses less than

    Σ y + μ·R_T + Σ over cells of min over subsets (energy − μ·bits − Σ y),

provided that no reward exceeds the UE's cost of computing alone. The data center finds the best
rewards by column generation. Where its answer splits a UE between cells, it branches.

Under [compute] a UE cannot be partly local either. So the search also branches on the number of
misses, where the rewards of UEs that would miss are free and add a term of their own.
"""
