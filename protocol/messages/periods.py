"""The messages that open each period. Only a run of several periods has them."""

from typing import Annotated, ClassVar

from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.protocol.messages.common import CLOSING, SETUP
from greenmec.protocol.messages.payload import Along, Count, Name, Payload


class PeriodUes(Payload):
    """MVNO to coordinator: how many of its UEs have a task and a link, and how many only a task."""

    kind, step = "period_ues", SETUP
    added_later = ("unlinked",)
    ues: Count
    unlinked: Count | None = None  # if there are any, `UnlinkedUes` follows


class UnlinkedUes(Payload):
    """MVNO to coordinator: the UEs that must compute locally. The method never hears of them."""

    kind, step = "unlinked_ues", SETUP
    mvno: Name
    row: Annotated[Ints, Along("unlinked")]
    ue: Annotated[list[Name], Along("unlinked")]
    bits: Annotated[Floats, Along("unlinked", "bit", signed=False)]


class PeriodBegins(Payload):
    """Coordinator to all: the MVNOs that sit it out, and whether the others start warm."""

    kind, step = "period_begins", SETUP
    added_later: ClassVar[tuple[str, ...]] = ("all_were_local",)
    absent: list[Name]
    warm: bool
    hint: Count = 0  # from the method's coordinator of the last period
    all_were_local: bool | None = None  # under [compute], if so: then no cell is a handover


class PeriodsOver(Payload):
    """MVNO to coordinator, and on to all: the program that feeds the periods has no more."""

    kind, step = "periods_over", CLOSING


MESSAGES = (PeriodUes, UnlinkedUes, PeriodBegins, PeriodsOver)
