"""The settings that later formats added, with the values under which older runs are unchanged.

A scenario or bundle that names an older `format` keeps its draws and its allocation, because some
keys then have other defaults. Two more things differ. Up to format 3, the default floor holds for a
gain matrix with an axis of periods too. In format 1, a `period` column counts only if the scenario
names it.
"""

from typing import Any

from greenmec.offloading.model.parameters import PARAMETERS

Tables = dict[str, dict[str, Any]]

_AS_IN_FORMAT_1: Tables = {
    "radio": {
        "model": "paper",
        "carrier_hz": 3.5e9,
        "sbs_height_m": 10.0,
        "ue_height_m": 1.5,
        "line_of_sight": "random",
        "shadowing": True,
        "fading": True,
    },
    "algorithm": {"scale": "paper", "inner_loop": "joint", "settle": False, "subset_links": 0},
    "network": {"encoding": "dense"},
}
FORMAT_1_PRICE_ROUNDS = 80
_OTHER_DEFAULTS_IN_FORMAT_1 = {"algorithm": {"price_rounds": FORMAT_1_PRICE_ROUNDS}}

_MODELS_OF_FORMAT_2 = {"fading": "gauss-markov", "waypoint_start": "placed"}
AS_IN_FORMAT_2: Tables = {
    "algorithm": {"cap_counts": "price-rounds"},
    "mobility": _MODELS_OF_FORMAT_2 | {"gaps_by": "trace"},
}
AS_IN_FORMAT_3: Tables = {"algorithm": {"search": "format-3"}}
_FILES_IN_FORMAT_3: Tables = {"topology": {"reader": "format-3"}}
_LIVE_IN_FORMAT_3: Tables = {"periods": {"hold": 0}}
# A bundle has the two tables [periods] and [mobility] as one, its `Schedule`.
_SCHEDULE_IN_FORMAT_2 = _MODELS_OF_FORMAT_2 | {"counts_unlinked": False}
_NOTATION = "time_unit", "time_format", "length_unit", "crs", "coordinate_order"
_ONCE_UNSET: Tables = {
    "topology": dict.fromkeys(("gain_unit", "gain_axes", "same_position", *_NOTATION))
    | dict.fromkeys(("sample_ues", "sample_stations", "sent_power_w", "reader"))
    | {"parts": {}},
    "mobility": dict.fromkeys(("pause_s", "end", "gaps_by", "route_step_s", *_NOTATION))
    | {"row_step_s": None},
    "periods": dict.fromkeys(("top_speed_m_s", "least_pause_s", "most_pause_s", "keep", "hold"))
    | {"live": False},
    "compute": {key: None for key, row in PARAMETERS.items() if row.is_recent},
}


def completed_from_format_1(settings: dict[str, Any]) -> dict[str, Any]:
    """Tables of settings, in which a key that format 1 lacked has the value that it implied."""
    return _completed(_completed(settings, _AS_IN_FORMAT_1), _OTHER_DEFAULTS_IN_FORMAT_1)


def completed_from_format_2(shared: dict[str, Any]) -> dict[str, Any]:
    """The same for the settings in a bundle of format 1 or 2."""
    periods = {"periods": _SCHEDULE_IN_FORMAT_2} if "periods" in shared else {}
    return _completed(shared, {"algorithm": AS_IN_FORMAT_2["algorithm"], **periods})


def completed_from_format_3(shared: dict[str, Any]) -> dict[str, Any]:
    return _completed(shared, AS_IN_FORMAT_3)


COMPLETIONS = completed_from_format_1, completed_from_format_2, completed_from_format_3


def implied_by(form: int, *, is_live: bool = False) -> Tables:
    """What a scenario of format 2 or later means by the keys that it lacked."""
    implied: Tables = {}
    live = _LIVE_IN_FORMAT_3 if is_live else {}
    for last, tables in ((2, AS_IN_FORMAT_2), (3, AS_IN_FORMAT_3 | _FILES_IN_FORMAT_3 | live)):
        implied = _completed(implied, tables) if form <= last else implied
    return implied


def _completed(settings: dict[str, Any], implied: Tables) -> dict[str, Any]:
    completed = dict(settings)
    for table, values in implied.items():
        if isinstance(given := settings.get(table, {}), dict):
            completed[table] = values | given
    return completed


def without_what_older_formats_implied(settings: dict[str, Any]) -> dict[str, Any]:
    """For comparing: settings that an older format could express come out as it had them."""
    unset = [
        (key, None) for key in ("compute", "interference", "infrastructure", "delay", "queues")
    ]
    kept = {key: value for key, value in settings.items() if (key, value) not in unset}
    for tables in (
        _AS_IN_FORMAT_1,
        implied_by(2, is_live=True),
        {"periods": _SCHEDULE_IN_FORMAT_2},
        _ONCE_UNSET,
    ):
        for table in (name for name in tables if isinstance(kept.get(name), dict)):
            implied = tables[table].items()
            kept[table] = {k: v for k, v in kept[table].items() if (k, v) not in implied}
    return kept
