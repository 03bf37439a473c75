"""The settings that format 2 added, with the values under which a run of format 1 is unchanged."""

from typing import Any

_AS_IN_FORMAT_1: dict[str, dict[str, Any]] = {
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
_UNSET_IN_FORMAT_1: dict[str, Any] = {"gain_unit": None, "parts": {}, "same_position": None}


def completed_from_format_1(settings: dict[str, Any]) -> dict[str, Any]:
    """Tables of settings, in which a key that format 1 lacked has the value that it implied."""
    completed = dict(settings)
    for table, implied in _AS_IN_FORMAT_1.items():
        if isinstance(given := settings.get(table, {}), dict):
            completed[table] = implied | _OTHER_DEFAULTS_IN_FORMAT_1.get(table, {}) | given
    return completed


def without_what_format_1_implied(settings: dict[str, Any]) -> dict[str, Any]:
    """For comparing: settings that format 1 could express come out exactly as it had them."""
    implied = _AS_IN_FORMAT_1 | {"topology": _UNSET_IN_FORMAT_1}
    return settings | {
        table: {
            key: value
            for key, value in values.items()
            if (key, value) not in implied[table].items()
        }
        for table, values in settings.items()
        if table in implied
    }
