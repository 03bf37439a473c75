"""Method `pricing`: near-optimal, with a proof. docs/pricing.md explains it.

A *pass* runs four stages at one price μ on the floor. Each role has a method named after each.

| Stage        | Who                    | Arithmetic                         |
|--------------|------------------------|------------------------------------|
| `prices`     | MVNO, InP              | `market.py`                        |
| `rounding`   | MVNO                   | `offloading/model/value_curves.py` |
| `exchange`   | MVNO, InP, data center | `chains.py`                        |
| `settlement` | MVNO, InP, data center | `../settlement/`                   |

One pass is all it takes while the floor is slack. Otherwise the coordinator orders more, at the μ
that the last settlement found. If the passes leave a wide gap, a fifth stage, `subsets`, follows.
"""

from greenmec.agents.methods.method import Method
from greenmec.agents.methods.pricing.coordinator import PricingCoordinator
from greenmec.agents.methods.pricing.datacenter import PricingDataCenter
from greenmec.agents.methods.pricing.inp import PricingInp
from greenmec.agents.methods.pricing.messages import MESSAGES
from greenmec.agents.methods.pricing.mvno import PricingMvno

METHOD = Method(
    mvno=PricingMvno,
    inp=PricingInp,
    datacenter=PricingDataCenter,
    coordinator=PricingCoordinator,
    messages=MESSAGES,
)
