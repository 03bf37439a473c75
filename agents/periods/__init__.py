"""Runs of several periods. `series.py` has the theory of operation."""

from greenmec.agents.periods import live
from greenmec.agents.periods.coordinator import CoordinatorSeries
from greenmec.agents.periods.parties import InpSeries, MvnoSeries, PartySeries
from greenmec.agents.periods.series import Series
from greenmec.offloading.basics.names import COORDINATOR, DATACENTER, INP, MVNO

SERIES: dict[str, type[Series]] = {
    COORDINATOR: CoordinatorSeries,
    DATACENTER: PartySeries,
    MVNO: MvnoSeries,
    INP: InpSeries,
}
LIVE_SERIES: dict[str, type[Series]] = {
    COORDINATOR: live.LiveCoordinatorSeries,
    DATACENTER: live.LiveSeries,
    MVNO: live.LiveMvnoSeries,
    INP: live.LiveInpSeries,
}
