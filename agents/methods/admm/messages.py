"""The messages of method `admm`. Steps 1 to 6 work in ms and mJ, and closing in SI units.

In `settings.algorithm`, ρ_s is `rho_inner`, and ε0, ε1 and ε2 are `inner_tolerance`,
`primal_tolerance` and `change_tolerance`. Where links tie, a UE chooses the first.

A *claim* is a UE whose chosen link leads to the InP in question, whether it sends or not. An
*attempt* is one set of prices at which closing works out a lower bound. The attempts are, in order:
prices of 0; the prices after each of the iterations 16, 32, 64 and so on that the run reached; and
the prices after the last iteration, even if that repeats the one before. So 15 iterations give 2
attempts, and 16 to 31 give 3. Every agent works out that number by itself.

The axis `claim` has the claims in the order of their UEs, and `attempt` the attempts.
`attempt_and_sbs` has all of the InP's SBSs for the first attempt, then all for the second, and so
on.
"""

from typing import Annotated

from pydantic import Field

from greenmec.agents.methods import settlement as settlement
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.protocol.messages.common import CLOSING
from greenmec.protocol.messages.payload import (
    Along,
    Amount,
    Bits,
    Count,
    Payload,
    SignedJoules,
    Unit,
)

Milliseconds = Annotated[Floats, Along("link", "ms")]
Multipliers = Annotated[Floats, Along("link", "mJ/ms")]


class StartingSlices(Payload):
    """InP → MVNO: the starting y and λ, so that both sides start alike."""

    kind, step = "starting_slices", "1"
    y: Milliseconds
    """The starting slice of its cell's time for each link."""
    lam: Multipliers
    """The starting multiplier λ of each link."""


class Rates(Payload):
    """MVNO → data center: the rates that the floor (6) needs, and with them the number of links."""

    kind, step = "rates", "1"
    rate: Annotated[Floats, Along("link", "bit/ms")]
    """The rate r of each link at its UE's starting power."""


class LinksInUse(Payload):
    """MVNO → data center: opens step 2, but only if `algorithm.inner_loop` is `per-link`."""

    kind, step = "links_in_use", "2"
    link: Annotated[Ints, Along("ue", into="link")]
    """The link on which each UE counts for the floor: its last choice, and at first its
    strongest."""


class LocalCopy(Payload):
    """MVNO → data center: its side of one pass of Algorithm 1."""

    kind, step = "local_copy", "2"
    a: Milliseconds
    """The times a of (29), which are 0 except on each UE's chosen link. In the `per-link` loop, the
    time z of every link."""
    nu: Multipliers
    """The multipliers ν, before this pass changes them."""
    rate: Annotated[Floats | None, Along("link", "bit/ms")] = None
    """The new r of every link, if a power has changed since the rates were last sent."""


class GlobalCopy(Payload):
    """Data center → MVNO: its answer, once it has every MVNO's `local_copy`."""

    kind, step = "global_copy", "2"
    g: Milliseconds
    """The data center's copy G of the times, from (30)."""
    done: bool
    """Whether this was the last pass of this iteration. It is the same for all MVNOs."""


class Times(Payload):
    """MVNO → InP: the times that its UEs want."""

    kind, step = "times", "3"
    a: Milliseconds
    """The time a of each link, which is 0 except on each UE's chosen link."""
    power: Annotated[Floats, Along("ue", "W")]
    """The power P of each UE, as it was in step 2."""


class Slices(Payload):
    """InP → MVNO: the outcome of step 4, once it has every MVNO's `times`."""

    kind, step = "slices", "5"
    y: Milliseconds
    """The slice y of its cell's time for each link."""
    lam: Multipliers
    """The new multiplier λ of each link."""


class Residuals(Payload):
    """MVNO → coordinator: its parts of the stopping criteria, and of a row of the history."""

    kind, step = "residuals", "6"
    always_dense = True
    primal_squared: Annotated[Amount, Unit("ms²")]
    """The sum of (a − y)² over its links. The coordinator takes the root of all MVNOs' sum."""
    change_squared: Annotated[Amount, Unit("ms²")]
    """The same for the change in a since the last iteration, or since the starting draw."""
    energy_j: SignedJoules
    """What its UEs would use, sending and computing, at these times and the powers of step 6."""
    throughput_bits: Bits
    """The sum of r·a over its links, at the powers of step 6."""
    inner_iterations: Count
    """How many passes of Algorithm 1 this iteration took."""


class Decision(Payload):
    """Coordinator → MVNO: whether the loop is over. InPs and the data center do not get it."""

    kind, step = "decision", "6"
    always_dense = True
    stop: bool
    """True if both criteria are met, or this is iteration `algorithm.max_iterations`."""


class Claims(Payload):
    """MVNO → InP: the time of each UE that this InP serves. It tells the InP that the loop is
    over."""

    kind, step = "claims", CLOSING
    link: Annotated[Ints, Along("claim", into="link")]
    """The link that each of these UEs chose last, or its strongest if it chose no time."""
    time: Annotated[Floats, Along("claim", "s", signed=False)]
    """Its last a, cut to `longest`. It is 0 if the link's y is 0 and a is at most ε1."""
    longest: Annotated[Floats, Along("claim", "s", signed=False)]
    """The most time that the UE could use: t, or its task over its rate at its last power if that
    is less."""


class Grants(Payload):
    """InP → MVNO: times that fit the cells (8), and spare time that may be added to them.

    A cell's *load* is the sum of all MVNOs' claimed `time` there.
    """

    kind, step = "grants", CLOSING
    time: Annotated[Floats, Along("claim", "s", signed=False)]
    """The claimed time, multiplied by t / load if the load is above t."""
    spare: Annotated[Floats, Along("claim", "s", signed=False)]
    """What the UE could still use, which is `longest` less the granted time. If a cell's UEs
    together could use more than max(t − load, 0), all are scaled down alike to that sum."""


class Volume(Payload):
    """MVNO → data center: what its UEs can send. It tells the data center that the loop is over."""

    kind, step = "volume", CLOSING
    bits: Bits
    """The sum over its UEs of the rate times the granted `time`."""
    spare_bits: Bits
    """The sum over its UEs of the rate times `spare`."""


class TopUp(Payload):
    """Data center → MVNO: how much of the spare time the floor needs, and μ for the bound."""

    kind, step = "top_up", CLOSING
    share: float = Field(ge=0, le=1)
    """Each UE's final time is `time` + `share`·`spare`. It is the floor less all `bits`, over all
    `spare_bits`, kept between 0 and 1. It is 0 if there are no spare bits."""
    floor_prices: Annotated[Floats, Along("attempt", "J/bit", signed=False)]
    """The price μ on the floor in each attempt. If that iteration's last pass added d·r to reach G,
    then μ = ρ_s·d / 1000."""


class CellPrices(Payload):
    """InP → MVNO: the prices π on its cells' time, for the bound."""

    kind, step = "cell_prices", CLOSING
    prices: Annotated[Floats, Along("attempt_and_sbs", "W", signed=False)]
    """An iteration's ρ times the cell's *level* in step 4. That is the least number ≥ 0 for which
    the y = max(a + (λ − P)/ρ − level, 0) of the cell's links add up to at most t."""


class BoundTerms(Payload):
    """Party → coordinator: its term of the lower bound in each attempt.

    Each attempt proves P_c·ΣR_u + (the MVNOs' terms) − t·(the InPs' terms) + R_T·(the data center's
    term) joules, with t in seconds. The coordinator lowers each by 1e-13 of its terms' magnitudes,
    for rounding, and keeps the greatest. It drops a bound that is above the allocation's energy.

    A link's cost c is the least of (P + π − (P_c + μ)·r)·a, for P in the power range and a from 0
    to min(t, R_u/r). While the task does not fit in t, the best P is that of (53) with P_c + μ in
    place of P_c. Once it fits, the best P makes (P + π)/r least.
    """

    kind, step = "bound_terms", CLOSING
    terms: Annotated[Floats, Along("attempt")]
    """From an MVNO, the sum over its UEs of the least link cost c, in J and at most 0. From an InP,
    the sum of its prices π, in W and at least 0. From the data center, μ, in J/bit and at least 0.
    """


MESSAGES = (
    *(StartingSlices, Rates, LocalCopy, GlobalCopy, Times, Slices, Residuals, Decision),
    *(Claims, Grants, Volume, TopUp, CellPrices, BoundTerms, LinksInUse),
    *settlement.MESSAGES,
)
