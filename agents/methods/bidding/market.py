"""What `bidding` is handed: the arithmetic of one kind of problem, with a side for each party.

The roles hold the stages and the messages, and ask their side for every number. `time_market.py`
has the paper's closed forms, and `share_market.py` the whole problem, which takes longer.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from greenmec.agents.methods.bidding import messages
from greenmec.agents.methods.bidding.plans import Plan, opening
from greenmec.agents.methods.branch_and_price.share_cells import ShareCells
from greenmec.agents.roles import Inp, Mvno
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, Runs, matches
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.model.problem import Problem, Solution
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.solvers.interference import Levels
from greenmec.offloading.solvers.prices import OutsideOptions
from greenmec.offloading.solvers.shares.cells import Prices
from greenmec.offloading.solvers.subsets.cells import SubsetCells

_MOST_UES = 0.8  # with so many tasks and gains unchanged, those UEs start from their last cells
Fields = dict[str, Any]  # of a message
Settled = TypeVar("Settled")  # what the UEs would do at one rung


@stored_as("bidding/last-choices")
class LastChoices(NamedTuple):
    """What each of an MVNO's UEs did, to start from if little has changed since."""

    row: Ints  # its place among the UEs of all periods, rising
    sbs: Ints
    snr: Floats
    bits: Floats
    sent: Bools

    @classmethod
    def of(cls, problem: Problem, rows: Ints, solution: Solution) -> "LastChoices":
        link = solution.link
        return cls(rows, problem.sbs[link], problem.snr[link], problem.task_bits, solution.time > 0)

    def that_hold(self, problem: Problem, rows: Ints) -> tuple[Ints, Bools] | None:
        """The links of the UEs that are as they were, and whether each sent. None if few are."""
        link, was = matches((rows[problem.ue] << 32) | problem.sbs, (self.row << 32) | self.sbs)
        # Exactly, since choices that are kept through a slow drift end worse than fresh ones.
        is_alike = problem.snr[link] == self.snr[was]
        is_alike &= problem.task_bits[problem.ue[link]] == self.bits[was]
        if np.count_nonzero(is_alike) < _MOST_UES * len(rows):
            return None
        return link[is_alike], self.sent[was[is_alike]]


@stored_as("bidding/warm-start")
class WarmStart(NamedTuple):
    prices: Floats | Prices | None  # as its side of the market has them
    floor_price: float
    choices: LastChoices | None = None
    levels: Levels | None = None


@stored_as("bidding/charges")
class Charges(NamedTuple):
    """Where cells sleep, what comes on top of their prices."""

    due: Floats  # for each link
    earned_j: float  # by all cells' rents and dues, beyond their opening costs
    most_opening_j: float  # if all cells had senders
    lingers: bool  # whether any cell does


class Trip(NamedTuple):
    is_first: bool  # of its cycle
    progress: float


class Buyer(Protocol[Settled]):
    """An MVNO's side. All that it holds follows from the last `reprice`, so it is never saved."""

    prices_a_cell: int
    cost: Floats  # of each link, against staying local

    def reprice(
        self, floor_price: float, price: Floats, charges: Charges | None = None
    ) -> None: ...

    def price_in(self, quotes: list[messages.Quote]) -> Floats: ...

    def bound_terms(self, price: Floats) -> tuple[float, float]:
        """Σ min c, and Σπ."""

    def outlook(self, progress: float, price: Floats) -> tuple[Floats, Fields]:
        """Each UE's temperature, and what every InP is told alike."""

    def offers(self, fields: Fields, ues: Ints, links: Ints) -> messages.Offers: ...

    def claims(self, is_out: Bools, as_before: bool) -> Fields:
        """Beside the links."""
        return {}

    def settled(self, floor_price: float, link: Ints, granted: Floats) -> Settled:
        """`granted` has a row for each of the `amounts` of its grants."""

    def cost_and_bits(self, link: Ints, settled: Settled) -> tuple[float, float]: ...

    def mixed(self, link: Ints, short: Settled, enough: Settled, share: float) -> Solution: ...

    def senders(self, best: Solution) -> Bools | None:
        """None if a UE without time is still a member of its cell."""
        return None

    def choices_to_keep(self, rows: Ints, best: Solution) -> LastChoices | None:
        return None


class Granted(NamedTuple):
    """For each member."""

    link: Ints
    loss: Floats | None  # only after a search for moves
    amounts: dict[str, Floats]  # a row for each rung; or only one, if it holds for all
    cells: Mapping[str, Floats] = {}  # what every MVNO is told of each SBS
    opening_j: float | None = None  # what its cells cost for having senders


class Seller(Protocol):
    """An InP's side. It learns from trip to trip, and so is saved."""

    def warm_start(self, floor_price: float) -> WarmStart: ...

    def revalue(self, settings: Shared, plan: Plan) -> None: ...

    def quote(
        self,
        settings: Shared,
        outside: OutsideOptions,
        outlooks: Sequence[messages.Outlook],
        trip: Trip,
    ) -> Fields:
        """New prices."""

    def recruit(
        self, settings: Shared, members: Ints, leavers: Ints, cells: Ints, loss: Floats
    ) -> tuple[Ints, Floats]: ...

    def grant(
        self, settings: Shared, plan: Plan, members: Ints, claims: list[messages.Claims]
    ) -> Granted: ...

    def rewarded_cells(self) -> SubsetCells | None:
        """For the search by rewards, in a market that has them."""
        return None

    def subset_search(self) -> ShareCells | None:
        """For branch-and-price, whose own cells are the paper's."""
        return None


@dataclass(frozen=True, kw_only=True)
class Market:
    buyer: Callable[[Mvno], Buyer[Any]]
    seller: Callable[[Inp, Sequence[Any], Runs, float, WarmStart | None], Seller]
    offers: type[messages.Offers]
    grants: type[messages.Grants | messages.ShareGrants]
    minimises: str  # its column in the history
    counts_local_cost: bool  # whether Σ min c includes what staying local would cost
    has_loose_bound: bool  # from prices alone
    has_rewards: bool = False  # whether `rewards.py` can tighten it
    hears: bool = False  # whether its cells plan for interference
    opening: Callable[[Shared, int, float], Plan] = opening
