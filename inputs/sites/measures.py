"""The columns of a UE or station file that hold quantities: which they are, and their values.

These columns are read only if the scenario has a `[compute]` table, even an empty one. A value in
the file wins over the table, and an empty one leaves it to the table. A value beyond its limits is
an error that gives the row and the column. The same holds for the columns of `[infrastructure]`
and `[queues]`.

- `inf` is an infinite speed. So is an empty speed that the table does not give, with a warning.
- A server's speed of `0` or `none` says that the SBS has no server.
- `splittable`, `can_sleep` and `active` take `true`, `yes`, `on` or `1`, and `false`, `no`, `off`
  or `0`.
- A price on time or a budget of power is found only if its heading has the unit.
- A speed is that of all cores together. A column of cores is warned of until `cores = false`
  confirms that.
- Plain "cycles" are those of whole tasks if they are too many for one bit. That holds, with a
  warning, even if the column is named as `cycles_per_bit`; `unit = "cycles/bit"` overrules it.
"""

import re
from functools import partial
from statistics import median

import numpy as np

from greenmec.inputs.tables import cells, quantities
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.headings import Role, Words, spelling, word_set
from greenmec.inputs.tables.quantities import Measure
from greenmec.inputs.tables.unit_names import BITS_OR_BYTES, UNKNOWN, parsed
from greenmec.offloading.basics import limits, units
from greenmec.offloading.basics.arrays import Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted, quantity
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.parameters import DEVICE_KEYS, PARAMETERS, SERVER_KEYS

_PER_BIT, _PER_CYCLE = "cycles_per_bit", "server_j_per_cycle"
# Published work a bit stays below this, and hardly any whole task does. The median of a column's
# first rows is set against it.
_LEAST_TOTAL_CYCLES = 1e5
ONLY_WITH_A_UNIT = "delay_j_per_s", "power_budget_w"  # their names could mean money or time
_ENDINGS = {
    "Hz": "Hz kHz MHz GHz THz",
    "W": "W mW uW µW dBm dBW",
    "J": "J kJ mJ uJ µJ nJ",
    "J/bit": " ".join(f"{p}J/bit {p}J_per_bit" for p in ("", "m", "u", "µ", "n", "p")),
    "J/cycle": " ".join(f"{p}J/cycle {p}J_per_cycle" for p in ("", "u", "µ", "n", "p")),
    "J/s": "J/s J_per_s mJ/s mJ_per_s",
    "s": "s sec ms us µs min",
}


def _measure(key: str) -> Measure:
    row = PARAMETERS[key]
    if row.quantity is None:
        return Measure(key, "", 1.0, key)
    example = row.example[0] if isinstance(row.example, list) else row.example
    dimension = "cycles/bit" if key == _PER_BIT else row.quantity.unit
    stems, endings = row.headings.split(), _ENDINGS.get(dimension, "").split()
    with_units = stems if key == _PER_BIT else [f"{s}_{unit}" for s in stems for unit in endings]
    written_out = {spelling(heading): heading for heading in with_units}
    return Measure(key, dimension, row.quantity.read(example), key, written_out)


MEASURES = {
    "bits": Measure("bits", "bit", 1e6, "a task's size"),
    "cycles": Measure("cycles", "cycles", 3e8, "a task's cycles"),
}
MEASURES |= {key: _measure(key) for key in PARAMETERS}

_OF_ANYTHING = word_set("of the in total required")
_OF_A_TASK = _OF_ANYTHING | word_set("task job request")
_SIZE = _OF_A_TASK | word_set(
    "size data input file payload upload uplink offload offloading length volume amount"
)
_WORK = _OF_A_TASK | word_set(
    "cpu compute computation computing computational processing work workload demand demands "
    "requirement needed num number length load"
)
_OF_A_SERVER = _OF_ANYTHING | word_set("server edge mec cpu energy")
NOT_A_TASK = word_set(
    "result results output out response reply return download downlink memory mem ram storage disk "
    "cache buffer queue backlog model header limit capacity plan usage rate s per"
)
_SPELLED_OUT = re.compile(r"[kmg]?bits?|bytes?")


def _has_bits_or_bytes(words: Words) -> bool:
    is_about_a_task = words & word_set("task size data input") or len(words) == 1
    has_a_unit = any(map(_SPELLED_OUT.fullmatch, words))
    return bool(is_about_a_task and has_a_unit) and not words & NOT_A_TASK


def _is_a_size(heading: str) -> bool:
    words, unit = parsed(heading, "bit")
    is_data = bool(unit and unit.dimension in ("bit", BITS_OR_BYTES))
    is_scaled = bool(unit and unit.dimension == UNKNOWN and re.search("(?i)bit|byte", heading))
    says_what = not words or not _OF_ANYTHING.issuperset(words)  # unlike total_bytes
    return says_what and _SIZE.issuperset(words) and (is_data or is_scaled or "size" in words)


def _is_total_work(heading: str) -> bool:
    words, unit = parsed(heading, "cycles")
    is_work = unit and unit.dimension in ("cycles", "operations")
    is_scaled = unit and unit.dimension == UNKNOWN and "cycle" in heading.casefold()
    return _WORK.issuperset(words) and bool(is_work or is_scaled)


def _is_its_name_and_a_unit(key: str, heading: str) -> bool:
    words, unit = parsed(heading, MEASURES[key].dimension)
    is_work = bool(unit and unit.dimension.startswith("cycles"))
    if key == _PER_BIT:
        return bool(unit and unit.dimension.startswith("cycles/")) and _WORK.issuperset(words)
    if key == _PER_CYCLE:
        return bool(unit and unit.dimension == "J/cycle") and _OF_A_SERVER.issuperset(words)
    if unit and (key, unit.dimension) in (("server_hz", "J/cycle"), ("active", "W")):
        return False
    name = "".join(word for word in words if word != "in")
    is_named = name in map(spelling, PARAMETERS[key].headings.split())
    if key in ONLY_WITH_A_UNIT:
        has_unit = bool(unit and unit.dimension == MEASURES[key].dimension)
        return has_unit and (is_named or (name, MEASURES[key].dimension) == ("delay", "J/s"))
    return is_named and not is_work


def _role(key: str) -> Role:
    needs_a_unit = key in (_PER_CYCLE, *ONLY_WITH_A_UNIT)  # "server" is its speed
    bare = PARAMETERS[key].headings.split() * (not needs_a_unit)
    usual = [key, *MEASURES[key].written_out.values(), *bare]
    return Role(usual, by_heading=partial(_is_its_name_and_a_unit, key))


TASK_SIZE = Role(["bits", "task_bits"], _has_bits_or_bytes, by_heading=_is_a_size)
DEVICE_COLUMNS = {key: _role(key) for key in DEVICE_KEYS}
DEVICE_COLUMNS["cycles"] = Role([], by_heading=_is_total_work)
SERVER_COLUMNS = {key: _role(key) for key in SERVER_KEYS}


def task_sizes(table: Table, rows: Ints, default: float, *, may_be_zero: bool = False) -> Floats:
    """A size that has no unit is left to the review of unread columns."""
    measure = MEASURES["bits"]
    if "bits" not in table.named:
        places = table.fitting["bits"]
        table.fitting["bits"] = [at for at in places if quantities.unit_shown(table, at, measure)]
    if not table.fitting["bits"]:
        return np.broadcast_to(default, len(rows)) if may_be_zero else np.full(len(rows), default)
    table.take("bits")
    bits = quantities.read(table, measure)
    used = np.zeros(len(bits), bool)
    used[rows] = True
    table.reject("bits", used & ~np.isfinite(bits), "which is not a number")
    small = (bits < 1) & ~((bits == 0) & may_be_zero)
    table.reject("bits", small | (bits > limits.MAX_BITS), "but a task has 1 to 1e18 bits")
    if spelling(table.heading("bits")) not in map(spelling, TASK_SIZE.usual):
        ends = (quantity(float(end), "bit") for end in (bits[rows].min(), bits[rows].max()))
        table.notes.append(f"tasks of {' to '.join(dict.fromkeys(ends))}")
    return bits[rows]


def read_specs(table: Table, rows: Ints, bits: Floats | None = None) -> Specs:
    """Of these rows, whose tasks have these `bits`, with NaN for an empty cell.

    Empty unless the table was opened for [compute].
    """
    if "cycles" in table.fitting:
        _tell_totals_from_work_a_bit(table)
    specs = {key: _values(table, key)[rows] for key in PARAMETERS if table.fitting.get(key)}
    if bits is not None and table.fitting.get("cycles"):
        specs = {_PER_BIT: _work_a_bit(table, rows, bits)} | specs
    if idle := int(np.count_nonzero(specs.get("server_hz", 1) == 0)):
        table.notes.append(f"no server on {counted(idle, 'row')}")
    return specs


def could_be_totals(table: Table, place: int) -> bool:
    """Plain "cycles" are also what people call those of one bit."""
    unit = quantities.unit_shown(table, place, MEASURES["cycles"])
    if unit and "/" in unit.dimension:
        return False
    is_scaled = unit and (unit.factor != 1 or unit.dimension != "cycles")
    some = [cycles for cycles in quantities.sample_of(table, place) if cycles]
    return bool(is_scaled) or median(some or [0]) >= _LEAST_TOTAL_CYCLES


def _tell_totals_from_work_a_bit(table: Table) -> None:
    fitting, named = table.fitting, table.named
    if named.get("cycles") and named.get(_PER_BIT):
        raise InputError(f"{table.setting} names cycles and {_PER_BIT}: keep one of them")
    if named.get("cycles"):
        fitting[_PER_BIT] = []
        return
    fitting["cycles"] = [at for at in fitting["cycles"] if could_be_totals(table, at)]
    for place in fitting[_PER_BIT][:1]:
        fitting["cycles"] = []
        is_in_doubt = _PER_BIT not in table.units and _is_total_work(table.header[place])
        if is_in_doubt and could_be_totals(table, place):
            fitting["cycles"], fitting[_PER_BIT] = [place], []
            warn(
                f"{table.name}: {table.header[place]!r} is named as {_PER_BIT}, but holds the "
                f"cycles of whole tasks, and is read so. To confirm that, name it as cycles in "
                f'{table.setting}; if it is a bit\'s, give it unit = "cycles/bit" there'
            )


def _work_a_bit(table: Table, rows: Ints, bits: Floats) -> Floats:
    table.take("cycles")
    work = np.full(len(table.lines), np.nan)
    work[rows] = quantities.read(table, MEASURES["cycles"])[rows] / np.where(bits, bits, np.nan)
    allowed = PARAMETERS[_PER_BIT].quantity
    assert allowed
    table.reject("cycles", allowed.outside(work), f"but for each bit it should be {allowed.limits}")
    if not np.isnan(work).all():
        ends = (f"{end:,.4g}" for end in (np.nanmin(work), np.nanmax(work)))
        table.notes.append(f"{' to '.join(dict.fromkeys(ends))} cycles a bit")
    return work[rows]


def _values(table: Table, key: str) -> Floats:
    table.take(key)
    if (allowed := PARAMETERS[key].quantity) is None:
        return _truths(table, key)
    values = quantities.read(table, MEASURES[key], allowed.words)
    table.reject(key, allowed.outside(values), f"but should be {allowed.limits}")
    return values


def _truths(table: Table, key: str) -> Floats:
    column = table.cells(key)
    table.review_errors(key, np.arange(len(column)), takes_none=True)
    meaning = {cell: np.nan if cells.is_empty(cell) else units.truth(cell) for cell in set(column)}
    table.reject(key, np.array([meaning[c] is None for c in column]), f"so {units.NO_TRUTH}")
    return np.array([meaning[cell] for cell in column])
