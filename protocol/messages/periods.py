"""The messages that open each period. Only a run of several periods has them.

Each InP sends `stations` once, before the first period. Then each period goes as follows:

1. Each MVNO sends `period_ues`, and then `unlinked_ues` if it has such UEs.
2. The coordinator sends `period_begins` to all.
3. The method runs as in a single run, from the message after `stations` up to `tally`. It leaves
   out the absent MVNOs and the UEs without a task or a link. `iteration` starts again, `seq` counts
   on, and each `tally` covers one period.

An absent MVNO sends only its `tally`, and so does every party if all MVNOs are absent. The run ends
after `periods.count` periods, or with `periods_over`. The axis `unlinked` has the MVNO's UEs with a
task but no link.
"""

from typing import Annotated, ClassVar

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.protocol.messages.common import CLOSING, SETUP
from greenmec.protocol.messages.payload import Along, Count, Name, Payload


class PeriodUes(Payload):
    """MVNO → coordinator: how many of its UEs have a task in this period."""

    kind, step = "period_ues", SETUP
    added_later = ("unlinked",)
    ues: Count
    """Those that also have a link. With none, the MVNO is absent."""
    unlinked: Count | None = None
    """Those without a link, if there are any."""


class UnlinkedUes(Payload):
    """MVNO → coordinator: the UEs that must compute locally. The method never hears of them."""

    kind, step = "unlinked_ues", SETUP
    mvno: Name
    """The MVNO's name as an owner."""
    row: Annotated[Ints, Along("unlinked")]
    """Each UE's place in the input."""
    ue: Annotated[list[Name], Along("unlinked")]
    """Each UE's id."""
    bits: Annotated[Floats, Along("unlinked", "bit", signed=False)]
    """Each UE's task."""


class PeriodBegins(Payload):
    """Coordinator → all: who sits this period out, and how the others start."""

    kind, step = "period_begins", SETUP
    added_later: ClassVar[tuple[str, ...]] = ("all_were_local", "asleep")
    absent: list[Name]
    """The names of the agents that take no part."""
    warm: bool
    """Whether the others start from the last period's prices."""
    hint: Count = 0
    """How much work a warm period opens with: rounds of prices under `pricing`, and price trips
    under `bidding`. It is 0 if there is no advice."""
    all_were_local: bool | None = None
    """Under `[compute]`, true if no UE sent in the last period, so that no cell is a handover."""
    asleep: list[Name] | None = None
    """Under `[infrastructure]`, to an InP: the ids of its own SBSs that were not awake in the last
    period, if any."""


class PeriodsOver(Payload):
    """MVNO → coordinator → all: the program that feeds the periods has no more.

    Each MVNO sends it in place of `period_ues`. Each party answers the coordinator's with a
    `tally`.
    """

    kind, step = "periods_over", CLOSING


MESSAGES = (PeriodUes, UnlinkedUes, PeriodBegins, PeriodsOver)
