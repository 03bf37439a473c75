"""A period, from its roll call to its close."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from greenmec.agents.runtime.live.ledger import Ledger
from greenmec.agents.runtime.live.standing import Standing, misfit
from greenmec.agents.runtime.live.timetable import Slot
from greenmec.offloading.model.settings import Shared
from greenmec.protocol.messages.live import HeldFit, HeldShares
from greenmec.protocol.messages.scoring import NoisyShares


@dataclass
class Call:
    period: int
    slot: Slot
    goes_on: int | None  # the earlier period whose negotiation the call did not cut
    standing: Standing | None  # the one set of shares that it may be held on
    shares: dict[str, HeldShares]  # by MVNO
    shares_due_at: float | None = None  # if they are kept back for now
    fits: dict[str, HeldFit] = field(default_factory=dict)

    @classmethod
    def of(
        cls, settings: Shared, ledger: Ledger, period: int, slot: Slot, goes_on: int | None
    ) -> Self:
        shares = {}
        if standing := ledger.standing:
            inps = ledger.honoured(standing, (), period)
            offered = standing.offered(period, inps, settings.task.min_throughput_bits)
            kind = NoisyShares if settings.interference else HeldShares
            for fields in offered.values() if settings.interference else ():
                agreed = [standing.rise_and_power[row] for row in fields["row"].tolist()]
                fields["rise"], fields["power"] = np.array(agreed).reshape(-1, 2).T
            for fields in offered.values() if ledger.dozed else ():
                fields["only_if_late"] = np.array([s in ledger.dozed for s in fields["sbs"]], bool)
            shares = {
                mvno: kind(serving=ledger.serving_of(settings, mvno), **offered[told.mvno])
                for mvno, told in ledger.tasks.items()
                if told.mvno in offered
            }
        return cls(period, slot, goes_on, standing, shares)

    def take(self, mvno: str, fit: HeldFit) -> None:
        shares = self.shares.get(mvno)
        if shares and (fit.period, fit.agreed) == (shares.period, shares.agreed):
            self.fits[mvno] = fit

    def sound_fits(
        self,
        settings: Shared,
        ledger: Ledger,
        present: Collection[str],
        refuse: Callable[[str, str, str, int], None],
    ) -> dict[str, HeldFit]:
        """Of the MVNOs that have told of a task in this period."""
        fits = {}
        for mvno in (mvno for mvno in self.fits if mvno in present):
            tasks, fit = ledger.tasks[mvno].tasks, self.fits[mvno]
            if why := misfit(settings, fit, self.shares[mvno], tasks):
                refuse(mvno, "wrong_shape", f"{fit.kind}: {why}", 0)
            elif len(tasks.ues):
                fits[mvno] = fit
        return fits
