"""Links and gains from positions: the paper's channel of Section III-B, or 3GPP's."""

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Floats, least_few
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import FEWER_LINKS, MAX_LINKS, refuse_above
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.layout import Links, Sites
from greenmec.offloading.model.settings import Radio, Shared
from greenmec.offloading.propagation import urban_micro
from greenmec.offloading.propagation.geography import in_metres
from greenmec.offloading.propagation.nearest import nearest

MIN_DISTANCE_M = 1.0
_KEYS_OF_MODEL = {
    "paper": ["path_loss_exponent"],
    "3gpp-umi": [
        "carrier_hz",
        "sbs_height_m",
        "ue_height_m",
        "line_of_sight",
        "shadowing",
        "fading",
    ],
}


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
    distance = np.zeros(len(ue))
    for of_ues, of_stations in zip(ue_points.T, sbs_points.T, strict=True):  # spares memory
        distance += (of_ues[ue] - of_stations[sbs]) ** 2
    np.sqrt(distance, out=distance)

    def draw(purpose: str) -> Floats:
        ue_keys = draws.keys(settings.seed, f"{purpose}/ue", ues.ids)
        sbs_keys = draws.keys(settings.seed, f"{purpose}/sbs", stations.ids)
        return draws.unit_interval(ue_keys[ue] + sbs_keys[sbs])

    radio = settings.radio
    _warn_of_unused_settings(radio)
    if radio.model == "3gpp-umi":
        _warn_beyond_the_model(distance.reshape(-1, per_ue).min(axis=1))
        return Links(ue, sbs, urban_micro.gains(radio, distance, draw))
    fading = np.sqrt(-np.log(draw("fading")))  # the modulus of CN(0, 1)
    path_gain = np.maximum(distance, MIN_DISTANCE_M) ** -radio.path_loss_exponent
    return Links(ue, sbs, fading * path_gain)


def _warn_of_unused_settings(radio: Radio) -> None:
    defaults = Radio()
    for model, keys in _KEYS_OF_MODEL.items():
        changed = [key for key in keys if getattr(radio, key) != getattr(defaults, key)]
        if changed and model != radio.model:
            warn(f'radio.{changed[0]} has no effect unless radio.model is "{model}"')
    if radio.model == "3gpp-umi" and radio.noise_w == defaults.noise_w:
        warn(
            "radio.noise_w is still the paper's -60 dBm, which drowns most 3GPP links: see "
            "greenmec init --preset 3gpp-umi"
        )


def _warn_beyond_the_model(nearest_m: Floats) -> None:
    if far := int((nearest_m > urban_micro.FARTHEST_M).sum()):
        warn(
            f"for {counted(far, 'UE')} the nearest SBS is beyond the 5 km up to which the 3GPP "
            "model holds: check the positions and topology.area_m"
        )


def strongest_links(links: Links, per_ue: int | None) -> Links:
    """Sorted links, cut to each UE's strongest: with gains given, strongest stands for nearest."""
    if per_ue is not None and np.bincount(links.ue).max(initial=0) > per_ue:
        links = links.take(least_few(links.ue, -links.gain, per_ue))
    return links.sorted()
