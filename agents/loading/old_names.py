"""Where a class is now that a checkpoint, a live trace or a pickled method names by its module.

From format 4 on, checkpoints and traces name greenmec's own classes by their tags. A pickle still
names modules, so a class that a user's method can refer to needs a line here when it moves.
"""

_METHODS, _MODEL = "greenmec.agents.methods", "greenmec.offloading.model"
_SOLVERS, _SITE_FILES = "greenmec.offloading.solvers", "greenmec.offloading.site_files"
_PERIODS = "greenmec.offloading.periods"
_RESULTS = "result", "assignments", "totals"
_ARITHMETIC = "bound", "chains", "local_market", "value_curves"

# The longest name that fits decides, and a package stands for all that is in it.
MOVED = {
    # Format 1.
    "agents.admm.messages": f"{_METHODS}.admm.messages",
    "agents.pricing.chains": f"{_SOLVERS}.chains",
    "agents.pricing.floor": f"{_SOLVERS}.settlement.floor",
    "agents.pricing.floor.Search": f"{_SOLVERS}.settlement.floor.FloorSearch",
    "agents.pricing.messages": f"{_METHODS}.pricing.messages",
    "offloading.arrays": "greenmec.offloading.basics.arrays",
    "offloading.bound": f"{_SOLVERS}.bound",
    "offloading.curves": f"{_SOLVERS}.value_curves",
    "offloading.layout": f"{_MODEL}.layout",
    "protocol.messages": "greenmec.protocol.messages.common",
    # Format 2.
    f"{_METHODS}.pricing.chains": f"{_SOLVERS}.chains",
    f"{_METHODS}.pricing.subsets": f"{_METHODS}.branch_and_price",
    f"{_METHODS}.pricing.subsets.subset": f"{_METHODS}.branch_and_price.master",
    f"{_METHODS}.settlement.floor": f"{_SOLVERS}.settlement.floor",
    f"{_METHODS}.settlement.floor.Search": f"{_SOLVERS}.settlement.floor.FloorSearch",
    # Format 3.
    **{f"{_MODEL}.{name}": f"greenmec.offloading.results.{name}" for name in _RESULTS},
    **{f"{_MODEL}.{name}": f"{_SOLVERS}.{name}" for name in (*_ARITHMETIC, "settlement", "shares")},
    f"{_MODEL}.outside_options": f"{_SOLVERS}.prices",
    f"{_METHODS}.market.bounds": f"{_METHODS}.market",
    f"{_MODEL}.frames": "greenmec.offloading.results.result",
    f"{_METHODS}.branch_and_price.price_table": f"{_METHODS}.branch_and_price.share_cells",
    f"{_METHODS}.branch_and_price.subset": f"{_METHODS}.branch_and_price.master",
    f"{_PERIODS}.changes": f"{_PERIODS}.trajectory",
    f"{_MODEL}.equipment": f"{_MODEL}.parameters",
    f"{_METHODS}.bidding.habits.Habits": f"{_METHODS}.bidding.market.LastChoices",
    _SITE_FILES: "greenmec.inputs.sites",
    f"{_SITE_FILES}.notation": "greenmec.inputs.tables.notation",
    "greenmec.agents.periods.series.Turn": "greenmec.agents.periods.series.Participation",
    "greenmec.agents.runtime.period_tables": "greenmec.offloading.results.tables",
    f"{_PERIODS}.course": f"{_PERIODS}.trajectory",
    f"{_PERIODS}.course.Course": f"{_PERIODS}.trajectory.Trajectory",
    f"{_PERIODS}.timeline.Trail": f"{_PERIODS}.timeline.Motion",
    "greenmec.offloading.scenario": "greenmec.inputs.scenario",
    "greenmec.offloading.traces": "greenmec.inputs.mobility",
    "greenmec.protocol.messages.live.Cells": "greenmec.protocol.messages.live.LiveStations",
    "greenmec.offloading.scenario.scenario.Trace": "greenmec.inputs.scenario.tables.Trace",
    # Format 4.
    "greenmec.inputs.scenario.scenario.Trace": "greenmec.inputs.scenario.tables.Trace",
}


def present_place(module: str, name: str) -> tuple[str, str]:
    """The module and the name that it has today."""
    known = whole = f"{module}.{name}"
    while known and known not in MOVED:
        known = known.rpartition(".")[0]
    if known == whole:
        module, _, name = MOVED[whole].rpartition(".")
    elif known:
        module = MOVED[known] + module.removeprefix(known)
    return module, name
