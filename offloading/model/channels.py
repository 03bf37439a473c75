"""The cells on one channel have one bandwidth."""

import numpy as np

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.wording import quantity
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.model.parameters import Servers
from greenmec.offloading.model.settings import Shared


def require_one_bandwidth(stations: Sites, settings: Shared, when: str = "") -> None:
    """The model does not say how much of a band a cell with another width would hear."""
    if not (stations.channels and "bandwidth_hz" in stations.specs):
        return
    width = Servers.filled(settings, stations.specs, len(stations)).bandwidth_hz
    _, firsts, channel = np.unique(stations.channels, return_index=True, return_inverse=True)
    if (differs := ~np.isclose(width, width[firsts[channel]], rtol=1e-9, atol=0)).any():
        other = int(differs.argmax())
        cells = int(firsts[channel[other]]), other
        ids = " and ".join(repr(stations.ids[cell]) for cell in cells)
        widths = " and ".join(quantity(width[cell], "Hz", 10) for cell in cells)
        raise InputError(
            f"SBSs {ids} share channel {stations.channels[other]!r}, but have bandwidths of "
            f"{widths}{when}: give them one bandwidth_hz, which rules out a range in [compute], "
            "or part them in a column channel of the station file"
        )
