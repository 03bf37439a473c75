"""Links and gains from positions: path loss with Rayleigh fading, as in Section III-B."""

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import least_few
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import FEWER_LINKS, MAX_LINKS, refuse_above
from greenmec.offloading.model.layout import Links, Sites
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.propagation.geography import in_metres
from greenmec.offloading.propagation.nearest import nearest

MIN_DISTANCE_M = 1.0


def links_from_positions(ues: Sites, stations: Sites, settings: Shared) -> Links:
    if ues.positions is None or stations.positions is None:
        lacking = "UEs" if ues.positions is None else "SBSs"
        raise InputError(
            f"the {lacking} have no positions: add x and y, or latitude and longitude, "
            "or give topology.gains"
        )
    if ues.geographic != stations.geographic:
        raise InputError("one file has latitude and longitude and the other x and y: use one kind")
    per_ue = min(settings.links_per_ue or len(stations), len(stations))
    refuse_above(MAX_LINKS, len(ues) * per_ue, "links", FEWER_LINKS)
    ue_points = in_metres(ues.positions, ues.geographic)
    sbs_points = in_metres(stations.positions, stations.geographic)
    ue = np.repeat(np.arange(len(ues)), per_ue)
    sbs = nearest(ue_points, sbs_points, stations.ids, per_ue)
    distance = np.sqrt(((ue_points[ue] - sbs_points[sbs]) ** 2).sum(axis=1))
    pair = (
        draws.keys(settings.seed, "fading/ue", ues.ids)[ue]
        + draws.keys(settings.seed, "fading/sbs", stations.ids)[sbs]
    )
    fading = np.sqrt(-np.log(draws.unit_interval(pair)))  # the modulus of CN(0, 1)
    path_gain = np.maximum(distance, MIN_DISTANCE_M) ** -settings.radio.path_loss_exponent
    return Links(ue, sbs, fading * path_gain)


def strongest_links(links: Links, per_ue: int | None) -> Links:
    """Sorted links, cut to each UE's strongest: with gains given, strongest stands for nearest."""
    if per_ue is not None:
        links = links.take(least_few(links.ue, -links.gain, per_ue))
    return links.sorted()
