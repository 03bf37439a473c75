"""Method `admm`: Algorithm 3 of Cheng et al. (2020). Each role's methods are named by step.

| Step    | Who                | Where                                    |
|---------|--------------------|------------------------------------------|
| 1       | MVNO, InP          | `step1_initialise`                       |
| 2       | MVNO, data center  | `step2_algorithm1`: (29)-(34)            |
| 3       | MVNO               | `step3_send_times`                       |
| 4       | InP                | `step4_algorithm2`: (39), (52)           |
| 5       | InP, MVNO          | `step5_send_slices`, `step5_take_slices` |
| 6       | MVNO, coordinator  | `step6_update_power`: (53); `step6_test` |
| Closing | all                | `close`                                  |

The steps work in ms and mJ, so that ρ, λ and ε mean what they do in the paper.
"""

from greenmec.agents.methods.admm.coordinator import AdmmCoordinator
from greenmec.agents.methods.admm.datacenter import AdmmDataCenter
from greenmec.agents.methods.admm.inp import AdmmInp
from greenmec.agents.methods.admm.messages import MESSAGES
from greenmec.agents.methods.admm.mvno import AdmmMvno
from greenmec.agents.methods.method import Method

METHOD = Method(
    mvno=AdmmMvno,
    inp=AdmmInp,
    datacenter=AdmmDataCenter,
    coordinator=AdmmCoordinator,
    messages=MESSAGES,
    full_trace_links=20_000,  # 2 GB in 1,000 iterations
    compact_trace_factor=20,
)
