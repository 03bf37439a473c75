"""What the coordinator needs in order to report the network's energy under `[infrastructure]`.

Only such a run has it. The axis `figure` has all of the InP's SBSs for `idle_w`, and then for each
of `sleep_w`, `server_j_per_cycle`, `wake_j`, `can_sleep`, `active` and `network_weight`.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.parameters import INFRASTRUCTURE_KEYS, Servers
from greenmec.offloading.model.settings import Shared
from greenmec.protocol.messages.common import SETUP
from greenmec.protocol.messages.payload import Along, Name, Payload


class Figures(Payload):
    owner: Name
    """The InP's name as an owner."""
    ids: Annotated[list[Name] | None, Along("sbs")] = None
    """Under `[infrastructure]`, each SBS's id."""
    figures: Annotated[Floats | None, Along("figure", signed=False)] = None
    """Their values of that table in this period, in SI units, with 1 for true and 0 for false."""

    @model_validator(mode="after")
    def _figures_fit(self) -> Self:
        count = 0 if self.figures is None else len(self.figures)
        if count != len(self.ids or ()) * len(INFRASTRUCTURE_KEYS):
            raise ValueError("figures must have each value of [infrastructure] for each SBS")
        return self

    @staticmethod
    def fields_of(settings: Shared, sites: Sites) -> dict[str, Any]:
        fields: dict[str, Any] = {"owner": sites.owners[0]}
        if settings.infrastructure:
            servers = vars(Servers.filled(settings, sites.specs, len(sites)))
            figures = np.concatenate([servers[key] for key in INFRASTRUCTURE_KEYS])
            fields |= {"ids": sites.ids, "figures": figures}
        return fields

    @property
    def sites(self) -> Sites:
        ids, values = self.ids or [], np.zeros(0) if self.figures is None else self.figures
        columns = values.reshape(len(INFRASTRUCTURE_KEYS), len(ids))
        specs = dict(zip(INFRASTRUCTURE_KEYS, columns, strict=True))
        return Sites(ids, [self.owner] * len(ids), specs=specs)


class CellFigures(Figures):
    """InP → coordinator: what its SBSs draw. It is the InP's first message to the coordinator.

    With several periods it follows each `period_begins` or `opening`, even if all MVNOs are absent.
    """

    kind, step = "cell_figures", SETUP


MESSAGES = (CellFigures,)
