"""Method `pricing`: near-optimal, with a proof. See docs/explanation/methods.md.

A *pass* runs four stages at one price μ on the floor. Each role has a method named after each.

| Stage        | Who                    | Arithmetic, in `offloading/solvers/` |
|--------------|------------------------|--------------------------------------|
| `prices`     | MVNO, InP              | `prices.py`, `bound.py`              |
| `rounding`   | MVNO                   | `value_curves.py`                    |
| `exchange`   | MVNO, InP, data center | `chains.py`                          |
| `settlement` | MVNO, InP, data center | `settlement/`                        |

After each pass the coordinator orders another, or `../branch_and_price/`, or the end.
`decisions.py` has its rules, and `passes.py` the length of each pass. Each role declares all its
state at the top of its class.

This method is frozen: it solves the paper's model, and refuses every parameter that departs from
it. New terms go into `bidding`.
"""

from greenmec.agents.methods.method import Method
from greenmec.agents.methods.pricing.coordinator import PricingCoordinator
from greenmec.agents.methods.pricing.datacenter import PricingDataCenter
from greenmec.agents.methods.pricing.inp import PricingInp
from greenmec.agents.methods.pricing.messages import MESSAGES
from greenmec.agents.methods.pricing.mvno import PricingMvno
from greenmec.agents.methods.pricing.passes import ITERATIONS_AFTER_PRICES

METHOD = Method(
    mvno=PricingMvno,
    inp=PricingInp,
    datacenter=PricingDataCenter,
    coordinator=PricingCoordinator,
    messages=MESSAGES,
    least_iterations=1 + ITERATIONS_AFTER_PRICES,
)
