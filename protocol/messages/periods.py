"""The messages that open each period. Only a run of several periods has them."""

from greenmec.protocol.messages.common import CLOSING, SETUP
from greenmec.protocol.messages.payload import Count, Name, Payload


class PeriodUes(Payload):
    """MVNO to coordinator: how many of its UEs have a task."""

    kind, step = "period_ues", SETUP
    ues: Count


class PeriodBegins(Payload):
    """Coordinator to all: the MVNOs that sit it out, and whether the others start warm."""

    kind, step = "period_begins", SETUP
    absent: list[Name]
    warm: bool
    hint: Count = 0  # from the method's coordinator of the last period


class PeriodsOver(Payload):
    """MVNO to coordinator, and on to all: the program that feeds the periods has no more."""

    kind, step = "periods_over", CLOSING


MESSAGES = (PeriodUes, PeriodBegins, PeriodsOver)
