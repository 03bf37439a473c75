"""All that is needed to go on from a checkpoint of format 1 or 2."""

import math
from dataclasses import replace

from greenmec.agents.roles.agent import Agent
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER, role_of

_METHODS, _MODEL = "greenmec.agents.methods", "greenmec.offloading.model"
_MOVED_MODULES = {
    # Format 1.
    "agents.admm.messages": f"{_METHODS}.admm.messages",
    "agents.pricing.chains": f"{_MODEL}.chains",
    "agents.pricing.floor": f"{_MODEL}.settlement.floor",
    "agents.pricing.messages": f"{_METHODS}.pricing.messages",
    "offloading.arrays": "greenmec.offloading.basics.arrays",
    "offloading.bound": f"{_MODEL}.bound",
    "offloading.curves": f"{_MODEL}.value_curves",
    "offloading.layout": f"{_MODEL}.layout",
    "protocol.messages": "greenmec.protocol.messages.common",
    # Format 2.
    f"{_METHODS}.pricing.chains": f"{_MODEL}.chains",
    f"{_METHODS}.settlement.floor": f"{_MODEL}.settlement.floor",
    **{
        f"{_METHODS}.pricing.subsets.{name}": f"{_METHODS}.branch_and_price.{name}"
        for name in ("master", "messages", "subset", "tree")
    },
}
_RENAMED_CLASSES = {"Search": "FloorSearch"}
_RENAMED_IN_PRICING = {
    "first_gap": "gap_after_prices",
    "free_price": "price_without_floor",
    "last_round": "last_iteration",
    "refined": "has_branched",
}


def present_place(module: str, name: str) -> tuple[str, str]:
    """Where a class that a checkpoint names is now, and under what name."""
    if module not in _MOVED_MODULES:
        return module, name
    return _MOVED_MODULES[module], _RENAMED_CLASSES.get(name, name)


def upgrade(agent: Agent, stage: str | None) -> str | None:
    """Bring the restored attributes of a built-in method up to date. Returns the next stage."""
    state = vars(agent)
    if not type(agent).__module__.startswith(f"{_METHODS}.pricing.") or not agent.iteration:
        return stage
    # Imported only now, so that the agents of other methods start without them.
    from greenmec.agents.methods.market.bounds import Bounds
    from greenmec.agents.methods.pricing.role import PricingRole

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
