"""The headings of the columns that [compute] reads, each a name and then a unit."""

from difflib import get_close_matches

from greenmec.offloading.model.equipment import DEVICE_KEYS, SERVER_KEYS
from greenmec.offloading.site_files.headings import Role, spelling, words_of

_HERTZ = ("Hz", "kHz", "MHz", "GHz", "THz")
_WATTS = ("W", "mW", "uW", "µW", "dBm", "dBW")
_JOULES = ("J", "kJ", "mJ", "uJ", "µJ", "nJ")
_A_BIT = tuple(f"{prefix}J/bit" for prefix in ("", "m", "u", "µ", "n", "p"))
# For each key, what may stand before the unit, and the units.
_FORMS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "cycles_per_bit": (("cycles_per_bit", "cycles/bit", "cpu_cycles_per_bit"), ()),
    "deadline_s": (("deadline",), ("s", "sec", "ms", "us", "µs", "min")),
    "cpu_hz": (("cpu", "cpu_speed", "cpu_freq", "cpu_frequency"), _HERTZ),
    "local_j_per_bit": (("local", "local_energy"), _A_BIT),
    "kappa": (("kappa", "κ"), ()),
    "power_min_w": (("power_min", "min_power", "p_min"), _WATTS),
    "power_max_w": (("power_max", "max_power", "p_max"), _WATTS),
    "energy_weight": (("energy_weight",), ()),
    "splittable": (("splittable",), ()),
    "miss_penalty_j": (("miss_penalty",), _JOULES),
    "handover_j": (("handover",), _JOULES),
    "server_hz": (("server", "server_speed", "server_cpu"), _HERTZ),
    "bandwidth_hz": (("bandwidth",), _HERTZ),
}
# A heading with one of these words is probably meant for that key.
_TELLING_WORDS = {
    "cycles": "cycles_per_bit",
    "deadline": "deadline_s",
    "cpu": "cpu_hz",
    "kappa": "kappa",
    "weight": "energy_weight",
    "split": "splittable",
    "penalty": "miss_penalty_j",
    "handover": "handover_j",
    "server": "server_hz",
    "bandwidth": "bandwidth_hz",
    "power": "power_max_w",
}


def _endings(unit: str) -> set[str]:
    return {spelling(unit), spelling(unit.replace("/", "per"))}


def _headings(key: str) -> list[str]:
    stems, units = _FORMS[key]
    endings = [ending for unit in units for ending in sorted(_endings(unit))]
    return [key, *(stem + ending for stem in stems for ending in [*endings, ""])]


DEVICE_COLUMNS = {key: Role(_headings(key)) for key in DEVICE_KEYS}
SERVER_COLUMNS = {key: Role(_headings(key)) for key in SERVER_KEYS}
_KEY_OF = {spelling(heading): key for key in _FORMS for heading in _headings(key)}


def unit_in(heading: str, key: str) -> str | None:
    """The unit of this key with which the heading ends, also if the user named the column."""
    stems, units = _FORMS[key]
    spelled, words = spelling(heading), words_of(heading)
    for unit in sorted(units, key=len, reverse=True):
        for ending in _endings(unit):
            before = spelled.removesuffix(ending)
            is_set_off = spelling(unit.partition("/")[0]) in words or before in map(spelling, stems)
            if before != spelled and is_set_off:
                return unit
    return None


def key_of(heading: str) -> str | None:
    return _KEY_OF.get(spelling(heading))


def misspelt_key(heading: str) -> str | None:
    close = get_close_matches(spelling(heading[:200]), _KEY_OF, n=1, cutoff=0.82)
    return _KEY_OF[close[0]] if close else None


def suggested_key(heading: str) -> str | None:
    return next((key for word, key in _TELLING_WORDS.items() if word in words_of(heading)), None)
