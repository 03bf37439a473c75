"""Links and gains from positions: the paper's channel of Section III-B, or 3GPP's."""

import math
from collections.abc import Callable

import numpy as np

from greenmec.offloading.basics import draws
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, least_few
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.limits import FEWER_LINKS, MAX_LINKS, refuse_above
from greenmec.offloading.basics.wording import counted
from greenmec.offloading.model.layout import Links, Sites
from greenmec.offloading.model.settings import Radio, Shared
from greenmec.offloading.propagation.geography import in_metres, nearest

NEAREST_M, FARTHEST_M = 10.0, 5000.0  # where the model holds
_LIGHT_M_S = 299_792_458.0
_SHADOWING_IN_SIGHT_DB, _SHADOWING_HIDDEN_DB = 4.0, 7.82
MIN_DISTANCE_M = 1.0


def path_loss_db(radio: Radio, distance: Floats, in_sight: Bools) -> Floats:
    distance = np.maximum(distance, NEAREST_M)
    rise = radio.sbs_height_m - radio.ue_height_m
    log_air, log_ghz = np.log10(np.hypot(distance, rise)), np.log10(radio.carrier_hz / 1e9)
    breakpoint_m = (
        4 * (radio.sbs_height_m - 1) * (radio.ue_height_m - 1) * radio.carrier_hz / _LIGHT_M_S
    )
    beyond = 40 * log_air - 9.5 * np.log10(breakpoint_m**2 + rise**2)
    direct = 32.4 + 20 * log_ghz + np.where(distance <= breakpoint_m, 21 * log_air, beyond)
    hidden = 22.4 + 35.3 * log_air + 21.3 * log_ghz - 0.3 * (radio.ue_height_m - 1.5)
    loss: Floats = np.where(in_sight, direct, np.maximum(direct, hidden))
    return loss


def chance_of_sight(distance: Floats) -> Floats:
    near = 18 / np.maximum(distance, 18)
    chance: Floats = near + np.exp(-distance / 36) * (1 - near)
    return chance


def gains(radio: Radio, distance: Floats, draw: Callable[[str], Floats]) -> Floats:
    """Without fading. `draw` gives each link a number in (0, 1) for the purpose named."""
    if radio.line_of_sight == "random":
        in_sight = draw("sight") < chance_of_sight(distance)
    else:
        in_sight = np.full(len(distance), radio.line_of_sight == "always")
    loss_db = path_loss_db(radio, distance, in_sight)
    if radio.shadowing:
        radius, angle = (
            np.sqrt(-2 * np.log(draw("shadow/radius"))),
            2 * np.pi * draw("shadow/angle"),
        )
        spread_db = np.where(in_sight, _SHADOWING_IN_SIGHT_DB, _SHADOWING_HIDDEN_DB)
        loss_db = loss_db + spread_db * radius * np.cos(angle)
    gain: Floats = 10 ** (-loss_db / 10)
    return gain


def mean_gain(radio: Radio, distance: Floats) -> Floats:
    """Over fading, shadowing and sight."""
    if radio.model == "paper":
        gain: Floats = np.maximum(distance, MIN_DISTANCE_M) ** -radio.path_loss_exponent
        return gain * (math.sqrt(math.pi) / 2)

    def mean(in_sight: bool, spread_db: float) -> Floats:
        loss_db = path_loss_db(radio, distance, np.array(in_sight))
        return 10 ** ((radio.shadowing * math.log(10) / 20 * spread_db**2 - loss_db) / 10)

    is_drawn = radio.line_of_sight == "random"
    sight = chance_of_sight(distance) if is_drawn else float(radio.line_of_sight == "always")
    direct, hidden = mean(True, _SHADOWING_IN_SIGHT_DB), mean(False, _SHADOWING_HIDDEN_DB)
    return sight * direct + (1 - sight) * hidden


class Channel:
    """Links and gains between these UEs, wherever they are, and these SBSs."""

    def __init__(self, ues: Sites, stations: Sites, settings: Shared) -> None:
        if ues.positions is None or stations.positions is None:
            lacking = "UEs" if ues.positions is None else "SBSs"
            raise InputError(
                f"the {lacking} have no positions: add x and y, or latitude and longitude, "
                "or give topology.gains"
            )
        if ues.geographic != stations.geographic:
            raise InputError(
                "one file has latitude and longitude and the other x and y: use one kind, or give "
                "the projection of x and y in topology.crs"
            )
        self._settings, self._ue_ids, self._sbs_ids = settings, ues.ids, stations.ids
        self._sbs_points = in_metres(stations.positions, stations.geographic)
        self._keys: dict[str, tuple[draws.Keys, draws.Keys]] = {}
        self.per_ue = min(settings.links_per_ue or len(stations), len(stations))

    def pairs(self, ue_points: Floats) -> tuple[Ints, Ints, Floats]:
        """Each link's place among these points in metres, its SBS, and its length."""
        refuse_above(MAX_LINKS, len(ue_points) * self.per_ue, "links", FEWER_LINKS)
        ue = np.repeat(np.arange(len(ue_points)), self.per_ue)
        sbs = nearest(ue_points, self._sbs_points, self._sbs_ids, self.per_ue)
        return ue, sbs, self.lengths(ue_points, ue, sbs)

    def lengths(self, ue_points: Floats, ue: Ints, sbs: Ints) -> Floats:
        distance = np.zeros(len(ue))
        for of_ues, of_stations in zip(ue_points.T, self._sbs_points.T, strict=True):
            distance += (of_ues[ue] - of_stations[sbs]) ** 2  # axis by axis, which spares memory
        return np.sqrt(distance, out=distance)

    def keys(self, purpose: str, ue: Ints, sbs: Ints) -> draws.Keys:
        if purpose not in self._keys:
            self._keys[purpose] = (
                draws.keys(self._settings.seed, f"{purpose}/ue", self._ue_ids),
                draws.keys(self._settings.seed, f"{purpose}/sbs", self._sbs_ids),
            )
        of_ues, of_stations = self._keys[purpose]
        return of_ues[ue] + of_stations[sbs]

    def first_fading(self, ue: Ints, sbs: Ints) -> Floats:
        """The squared modulus of CN(0, 1)."""
        return -np.log(draws.unit_interval(self.keys("fading", ue, sbs)))

    def gains(self, ue: Ints, sbs: Ints, distance: Floats, fading: Floats) -> Floats:
        radio = self._settings.radio
        if radio.model == "paper":
            gain: Floats = np.maximum(distance, MIN_DISTANCE_M) ** -radio.path_loss_exponent
            return np.sqrt(fading) * gain

        def draw(purpose: str) -> Floats:
            return draws.unit_interval(self.keys(purpose, ue, sbs))

        gain = gains(radio, distance, draw)
        return gain * fading if radio.fading else gain

    def review(self, distance: Floats) -> None:
        """Warn of settings and distances that do not suit the model."""
        _warn_of_the_papers_noise(self._settings.radio)
        if self._settings.radio.model == "3gpp-umi":
            _warn_beyond_the_model(distance.reshape(-1, self.per_ue).min(axis=1))


def links_from_positions(ues: Sites, stations: Sites, settings: Shared) -> Links:
    channel = Channel(ues, stations, settings)
    assert ues.positions is not None
    ue, sbs, distance = channel.pairs(in_metres(ues.positions, ues.geographic))
    channel.review(distance)
    return Links(ue, sbs, channel.gains(ue, sbs, distance, channel.first_fading(ue, sbs)))


def _warn_of_the_papers_noise(radio: Radio) -> None:
    if radio.model == "3gpp-umi" and radio.noise_w == Radio().noise_w:
        warn(
            "radio.noise_w is still the paper's -60 dBm, which drowns most 3GPP links: see "
            "greenmec init --preset 3gpp-umi"
        )


def _warn_beyond_the_model(nearest_m: Floats) -> None:
    if far := int((nearest_m > FARTHEST_M).sum()):
        warn(
            f"for {counted(far, 'UE')} the nearest SBS is beyond the 5 km up to which the 3GPP "
            "model holds: check the positions and topology.area_m"
        )


def strongest_links(links: Links, per_ue: int | None) -> Links:
    """Sorted links, cut to each UE's strongest: with gains given, strongest stands for nearest."""
    if per_ue is not None and np.bincount(links.ue).max(initial=0) > per_ue:
        links = links.take(least_few(links.ue, -links.gain, per_ue))
    return links.sorted()


def usable_and_heard(given: Links, settings: Shared) -> tuple[Links, Links | None]:
    """`links_per_ue` limits which of the given gains are links, and not which are heard."""
    links = strongest_links(given, settings.links_per_ue)
    if not settings.interference:
        return links, None
    return links, links if len(links) == len(given) else given.sorted()
