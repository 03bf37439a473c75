"""The headings of the columns that [compute] reads, each a name and then a unit."""

import re
from difflib import get_close_matches

from greenmec.inputs.tables.headings import Role, Words, spelling, words_of
from greenmec.offloading.model.equipment import DEVICE_KEYS, SERVER_KEYS

_HERTZ = ("Hz", "kHz", "MHz", "GHz", "THz")
_WATTS = ("W", "mW", "uW", "µW", "dBm", "dBW")
_JOULES = ("J", "kJ", "mJ", "uJ", "µJ", "nJ")
_A_BIT = tuple(f"{prefix}J/bit" for prefix in ("", "m", "u", "µ", "n", "p"))
_CYCLES = tuple(
    f"{stem}{unit}"
    for unit in ("bit", "byte")
    for stem in ("cycles_per_", "cycles/", "cpu_cycles_per_")
)
# For each key, what may stand before the unit, and the units.
_FORMS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "cycles_per_bit": (_CYCLES, ()),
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
    "latency": "deadline_s",
    "delay": "deadline_s",
    "cpu": "cpu_hz",
    "kappa": "kappa",
    "weight": "energy_weight",
    "split": "splittable",
    "penalty": "miss_penalty_j",
    "handover": "handover_j",
    "server": "server_hz",
    "bandwidth": "bandwidth_hz",
    "bw": "bandwidth_hz",
    "power": "power_max_w",
}
_BYTES = frozenset(("byte", "bytes"))
_OTHER_UNITS = (
    "ns msec millis milliseconds microseconds minutes h hours kw db wh mwh kwh mah mips flops "
    "mflops gflops tflops bps kbps mbps gbps kbit mbit gbit b kb mb gb kib mib kbyte mbyte "
    "kilobyte megabyte kcycles mcycles gcycles megacycles gigacycles"
)
# Without s and min, which are also parts of ordinary names.
_UNITS = _BYTES.union(
    _OTHER_UNITS.split(), map(spelling, (*_HERTZ, *_WATTS, *_JOULES, "pJ", "ms", "us", "µs"))
)


def _words(heading: str) -> Words:
    """Also whole, since `words_of` takes kHz apart."""
    return words_of(heading).union(re.findall(r"[^\W\d_]+", heading[:200].casefold()))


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
    spelled, words = spelling(heading), _words(heading)
    for unit in sorted(units, key=len, reverse=True):
        for ending in _endings(unit):
            before = spelled.removesuffix(ending)
            is_set_off = spelling(unit.partition("/")[0]) in words or before in map(spelling, stems)
            if before != spelled and is_set_off:
                return unit
    return None


def is_per_byte(heading: str, key: str) -> bool:
    return key == "cycles_per_bit" and bool(_BYTES & _words(heading))


def unfit_unit(heading: str, key: str) -> str | None:
    """A unit in the heading that would be ignored if the column were read as this key."""
    fitting = _words(f"{key} {unit_in(heading, key) or ''}")
    fitting |= _BYTES if is_per_byte(heading, key) else frozenset()
    words = _words(heading)
    return min(words & _UNITS - fitting, default=None) if len(words) > 1 else None


def key_of(heading: str) -> str | None:
    return _KEY_OF.get(spelling(heading))


def misspelt_key(heading: str) -> str | None:
    close = get_close_matches(spelling(heading[:200]), _KEY_OF, n=1, cutoff=0.82)
    return _KEY_OF[close[0]] if close else None


def suggested_key(heading: str) -> str | None:
    return next((key for word, key in _TELLING_WORDS.items() if word in words_of(heading)), None)
