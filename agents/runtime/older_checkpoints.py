"""All that is needed to go on from a checkpoint of an earlier format."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from greenmec.agents.roles.agent import Agent
from greenmec.agents.runtime.stage_runner import StageRunner
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER, INP, MVNO, role_of
from greenmec.offloading.model.layout import Carried
from greenmec.offloading.periods.step import PeriodState
from greenmec.offloading.results.totals import Totals

_RENAMED_IN_SERIES = {"trail": "motion", "turn": "participation", "inheritance": "warm_start"}
_RENAMED_IN_PRICING = {
    "first_gap": "gap_after_prices",
    "free_price": "price_without_floor",
    "last_round": "last_iteration",
    "refined": "has_branched",
}


def series_state(stored: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a series, from a checkpoint or a live trace of any format."""
    state = {_RENAMED_IN_SERIES.get(name, name): value for name, value in stored.items()}
    if "serving" in state:
        state["carried"] = Carried(state.pop("serving") or {})
    if isinstance(state.get("totals"), Totals):
        state["state"] = _period_state(state.pop("totals"))
    return state


def upgraded_ledger(ledger: Any) -> Any:
    if is_older := "totals" in (old := vars(ledger)):
        live = {name: old.pop(name) for name in ("absences", "estimated_periods")}
        ledger.state = _period_state(old.pop("totals"), **live)
    if "bounded" not in vars(totals := ledger.state.totals) or is_older:
        # The cost of the periods that had a bound is known only if all had one.
        is_whole = totals.bound is not None and not {"late", "floor_not_met"} & set(totals.statuses)
        cost_j = totals.sums.get("cost_j", totals.sums["energy_j"])
        known = (
            {"bounded": totals.periods, "bounded_cost_j": cost_j} if is_whole else {"bound": 0.0}
        )
        ledger.state = replace(ledger.state, totals=replace(totals, **known))
    return ledger


def _period_state(totals: Totals, **live: Any) -> PeriodState:
    return PeriodState(Carried(vars(totals)["serving"]), replace(totals, **live))


def restore(stages: StageRunner, snapshot: dict[str, Any], form: int) -> None:
    if form < 4 and stages.agent.settings.periods:
        key = "series" if "series" in snapshot else "agent"
        snapshot = snapshot | {key: series_state(snapshot[key])}
    stages.restore(snapshot)
    if form < 4:
        _upgrade_bidding(stages.agent)
    if form < 3:
        stages.stage = _upgrade_pricing(stages.agent, stages.stage)


def _is_of(method: str, agent: Agent) -> bool:
    return type(agent).__module__.startswith(f"greenmec.agents.methods.{method}.")


def _upgrade_bidding(agent: Agent) -> None:
    """Format 3 had other classes under [compute], and saved what a `Buyer` now works out."""
    if not _is_of("bidding", agent):
        return
    from greenmec.agents.methods.bidding import format_3, market_for, time_market

    state = vars(agent)
    if role_of(agent.name) == MVNO:
        state.setdefault("is_out", np.zeros(len(state["bits"]), bool))
        for derived in ("responder", "plain", "demands", "worth", "cost", "paid"):
            state.pop(derived, None)
    elif "shares" in state:
        parts = (state.pop(name, None) for name in ("shares", "local_cost", "is_out", "cells"))
        state["seller"] = format_3.Format3Seller(*parts)
    elif role_of(agent.name) == INP:
        state["seller"] = time_market.TimeSeller(state["market"])
    state["market"] = market_for(agent.settings)


def _upgrade_pricing(agent: Agent, stage: str | None) -> str | None:
    """Returns the next stage."""
    state = vars(agent)
    if not (_is_of("pricing", agent) and agent.iteration):
        return stage
    # Imported only now, so that the agents of other methods start without them.
    from greenmec.agents.methods.market import Bounds
    from greenmec.agents.methods.pricing.passes import PricingRole

    assert isinstance(agent, PricingRole)
    for old in state.keys() & _RENAMED_IN_PRICING.keys():
        state[_RENAMED_IN_PRICING[old]] = state.pop(old)
    # Format 1 has neither of these. Its passes are all alike, so its parties need no count.
    number, floor_price = state.pop("passes_begun", 1), state.pop("price_of_pass", 0.0)
    role = role_of(agent.name)
    if role == COORDINATOR:
        number = state.pop("passes")
        best = state.pop("best") or (math.inf, math.inf)
        state["bounds"] = Bounds(state.pop("bound"), state.pop("capacity"), *best)
    elif role == DATACENTER:
        state["floor_search"] = state.pop("passes")
    for derived in ("value", "width"):
        state.pop(derived, None)
    current = agent.planner.plan(number, floor_price)
    agent.current = replace(current, floor_price=state.pop("floor_price", floor_price))
    next_floor_price = state.pop("next_floor_price", 0.0)
    if stage == "solve":  # an InP between two passes
        agent.plan_pass(next_floor_price)
        return "begin_pass"
    return "branch_and_price" if stage == "subsets" else stage
