"""Every message, from the docstrings of the modules and classes that declare them."""

from greenmec.agents.methods import settlement
from greenmec.agents.methods.admm import messages as admm
from greenmec.agents.methods.bidding import messages as bidding
from greenmec.agents.methods.bidding import rewards
from greenmec.agents.methods.branch_and_price import messages as branch_and_price
from greenmec.agents.methods.pricing import messages as pricing
from greenmec.protocol.messages import (
    common,
    compute,
    infrastructure,
    live,
    periods,
    queues,
    scoring,
)
from tools.reference.markdown import document
from tools.reference.wire import greeting_table, messages_of

SECTIONS = {
    "Every method": common,
    "Method admm": admm,
    "Method pricing": pricing,
    "Settlement": settlement,
    "Branch-and-price": branch_and_price,
    "Method bidding": bidding,
    "Search by rewards": rewards,
    "Several periods": periods,
    "Live runs": live,
    "Servers and deadlines": compute,
    "The energy of cells": infrastructure,
    "Tasks that wait": queues,
    "Scoring at the interference": scoring,
}

INTRODUCTION = """
This page lists every message with its fields. [The protocol](protocol.md) says how a message
becomes a frame, how its types are encoded, and in which order the agents of `admm` send. A single
run of `admm` needs only the first two sections.

`floats` and `ints` are packed arrays, with one entry for each item of their *axis*. A field with a
default may be left out, and one marked "or left out" may also be nil. "All" means every peer of the
sender. A field without a unit is a name, a count or a pure number, unless its meaning gives one.

The symbols and the numbers in brackets are those of [the model](../explanation/model.md) and of
[Algorithm 3](../explanation/admm.md). Above all, t is `radio.uplink_s`, P_c is
`task.local_j_per_bit`, R_u is a UE's task, and R_T is the floor, `task.min_throughput_bits`.
See also [the other methods](../explanation/methods.md) and [the glossary](glossary.md).
"""


def page() -> str:
    blocks = ["# Messages", INTRODUCTION]
    for heading, module in SECTIONS.items():
        blocks += [f"## {heading}", messages_of(module)]
        if module is common:
            blocks += ["### Settings left out of a greeting", greeting_table()]
    return document(*blocks)
