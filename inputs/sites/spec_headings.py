"""The headings of the columns that [compute] reads, each a name and then a unit."""

import re
from difflib import get_close_matches

from greenmec.inputs.tables.headings import Role, Words, spelling, words_of
from greenmec.offloading.model.parameters import DEVICE_KEYS, PARAMETERS, SERVER_KEYS

_HERTZ = ("Hz", "kHz", "MHz", "GHz", "THz")
_WATTS = ("W", "mW", "uW", "µW", "dBm", "dBW")
_JOULES = ("J", "kJ", "mJ", "uJ", "µJ", "nJ")
_A_BIT = tuple(f"{prefix}J/bit" for prefix in ("", "m", "u", "µ", "n", "p"))
_SECONDS = ("s", "sec", "ms", "us", "µs", "min")
_UNITS_FOR = {"Hz": _HERTZ, "W": _WATTS, "J": _JOULES, "J/bit": _A_BIT, "s": _SECONDS, "": ()}
# For each key, what may stand before the unit, and the units.
_FORMS = {
    key: (row.headings.split(), _UNITS_FOR.get(unit, (unit,)))
    for key, row in PARAMETERS.items()
    for unit in [row.quantity.unit if row.quantity else ""]
}
_HINTS = {word: key for key, row in PARAMETERS.items() for word in row.hints.split()}
_HINTS["power"] = _HINTS.pop("power")  # last, since it says least, as in server_power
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
    return next((key for word, key in _HINTS.items() if word in words_of(heading)), None)
