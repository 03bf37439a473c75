"""Columns that are not read, though one of them could give a value that now has its default.

A run lists the columns that it did not read. If one of them could have given a value that now comes
from the scenario, it warns and shows the line that would read it. It goes by the column's unit, its
words and whether it holds numbers. If the column has no unit, the line has the one that makes its
values most plausible, so check that.

Under `[compute]`, a misspelt heading is an error, and so is a column that belongs in the other
file. Setting the key to `false`, as in `ue_columns = { deadline_s = false }`, settles each of these
doubts.
"""

import re
from difflib import get_close_matches

from greenmec.inputs.sites import measures
from greenmec.inputs.sites.measures import (
    DEVICE_COLUMNS,
    MEASURES,
    NOT_A_TASK,
    ONLY_WITH_A_UNIT,
    SERVER_COLUMNS,
)
from greenmec.inputs.sites.vocabulary import says_arrival, says_when
from greenmec.inputs.tables import headings, quantities
from greenmec.inputs.tables.columns import Table
from greenmec.inputs.tables.headings import Words, spelling, word_set, words_of
from greenmec.inputs.tables.unit_names import BITS_OR_BYTES, UNKNOWN, parsed
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.units import truth
from greenmec.offloading.basics.wording import listed
from greenmec.offloading.model.parameters import (
    COMPUTE_KEYS,
    DEVICE_KEYS,
    FLAGS,
    INFRASTRUCTURE_KEYS,
    PARAMETERS,
    SERVER_KEYS,
)

_HINTS = {key: word_set(PARAMETERS[key].hints) for key in COMPUTE_KEYS}
_HINTS["bits"] = word_set("size sizes data input payload upload volume")
_HINTS["cycles"] = word_set("cycle cycles workload work instruction instructions")
# The first role that a heading hints at is meant, and so computing_power is no power.
_HINTS["power_max_w"] = _HINTS.pop("power_max_w")
_DEMAND = word_set("required requirement requirements demand demands amount needed load size")
_OTHER_THINGS = word_set(
    "battery carrier band channel idle static noise rx received utilization utilisation used "
    "cost price type met missed cell id identifier index idx name label"
) | (NOT_A_TASK - {"capacity", "limit", "rate", "per", "s"})
_CORES = word_set("core cores cpus vcpu vcpus pes processors")
# Few other columns have such a unit, whatever their words.
_TELLING = {"bit", BITS_OR_BYTES, "cycles", "cycles/bit", "J/bit", "Hz"}
_AKIN = {BITS_OR_BYTES: "bit", "cycles/b": "cycles/bit", "operations": "cycles"}
_AKIN["operations/s"] = "Hz"
_OF_THE_NETWORK = {key: SERVER_COLUMNS[key] for key in INFRASTRUCTURE_KEYS}
_OF_DELAY = {key: DEVICE_COLUMNS[key] for key in ONLY_WITH_A_UNIT}
_OF_COMPUTE = {k: v for k, v in DEVICE_COLUMNS.items() if k not in _OF_DELAY}
_OF_COMPUTE |= {k: v for k, v in SERVER_COLUMNS.items() if k in COMPUTE_KEYS}
_TELLS_OF_A_TABLE = "deadline_s", "cycles", *_OF_THE_NETWORK, *_OF_DELAY
_CLOSE = 0.82  # how like a name a misspelling of it is
_AXES = headings.POSITIONS | headings.ONE_CELL
_SAME_VALUE = {"cycles": "cycles_per_bit", "cycles_per_bit": "cycles"}


def review(table: Table) -> None:
    """For a table of UEs or SBSs, once all its columns are taken."""
    is_of_ues = "mvno" in table.fitting
    own = ("bits", "cycles", *DEVICE_KEYS) if is_of_ues else SERVER_KEYS
    has_compute = ("cpu_hz" if is_of_ues else "server_hz") in table.fitting
    asleep, is_size_advised = [], False
    for place in table.unread_places():
        if has_compute:
            _refuse_a_slip(table, place, own)
        role = _of_delay(table, place) if is_of_ues else _of_the_network(table, place)
        role = role or meant_by(table, place, tuple(key for key in own if key in _HINTS))
        if role is None or any(_is_settled(table, one) for one in (role, _SAME_VALUE.get(role))):
            continue
        if role in table.fitting:
            _advise(table, place, role)
            is_size_advised |= role == "bits"
        elif _role_of(table.header[place]) or role in _TELLS_OF_A_TABLE:
            asleep.append((role, table.header[place]))
    if asleep:
        tables = {PARAMETERS[role].table for role, _ in asleep if role in PARAMETERS}
        lacking = min(tables - {"compute"}, default="compute")  # the others turn that on
        warn(
            f"{table.name}: {listed([heading for _, heading in asleep])} would give "
            f"{listed([role for role, _ in asleep])}, which the paper's model lacks. Add the line "
            f"[{lacking}] to the scenario for that, or set "
            f"{table.remedy(**{role: False for role, _ in asleep})}"
        )
    if has_compute:
        _warn_of_cores(table, "cpu_hz" if is_of_ues else "server_hz")
    if is_of_ues:
        _warn_of_times(table)
        if "task" in table and not (is_size_advised or _is_settled(table, "bits")):
            _warn_of_no_size(table)


def _is_settled(table: Table, role: str | None) -> bool:
    return role in table.named or role in table.taken


def _role_of(heading: str) -> str | None:
    return next(iter(headings.roles_of(heading, _OF_COMPUTE)), None)


def _of_delay(table: Table, place: int) -> str | None:
    """The key of delay that the column is for. Under its table, a name close to it is enough."""
    heading = table.header[place]
    for key, role in _OF_DELAY.items():
        # One word, such as "budget", says too little without a unit.
        names = [spelling(one) for one in (key, *PARAMETERS[key].headings.split()) if "_" in one]
        cutoff = _CLOSE if key in table.fitting else 1.0
        is_close = get_close_matches(spelling(heading), names, cutoff=cutoff)
        if is_close or headings.roles_of(heading, {key: role}):
            return key
    return None


def _of_the_network(table: Table, place: int) -> str | None:
    """The key of [infrastructure] that the column is for. Without that table, it must be sure."""
    heading, texts = table.header[place], table.first_cells(place)
    if "idle_w" not in table.fitting:
        return next(iter(headings.roles_of(heading, _OF_THE_NETWORK)), None)
    for key in _OF_THE_NETWORK:
        unit = quantities.unit_shown(table, place, measure := MEASURES[key])
        is_hinted = bool(_words(heading) & word_set(PARAMETERS[key].hints))
        if key in FLAGS:
            fits = is_hinted and bool(texts) and None not in map(truth, texts)
        elif unit:
            fits = unit.dimension == measure.dimension and (is_hinted or "/" in unit.dimension)
        else:
            fits = is_hinted and not set(quantities.sample_of(table, place)) <= {0, 1}
        if fits:
            return key
    return None


def meant_by(table: Table, place: int, roles: tuple[str, ...]) -> str | None:
    """The one of these roles that the column could serve, by its cells, its unit and its words."""
    heading, texts = table.header[place], table.first_cells(place)
    words = _words(heading)
    hinted = [role for role, hints in _HINTS.items() if role in roles and hints & words]
    if "cycles" in roles and "cpu_hz" in hinted and (words & _DEMAND or "cycles" in hinted):
        hinted.insert(0, "cycles")
    if "splittable" in hinted and texts and None not in map(truth, texts):
        return "splittable"
    if words & (_OTHER_THINGS | _CORES) or not quantities.sample_of(table, place):
        return None
    shown = {role: quantities.unit_shown(table, place, MEASURES[role]) for role in roles}
    kinds = {role: _AKIN.get(u.dimension, u.dimension) for role, u in shown.items() if u}
    fitting = [role for role, kind in kinds.items() if kind == MEASURES[role].dimension]
    vague = [role for role in hinted if kinds.get(role, UNKNOWN) == UNKNOWN]
    telling = [role for role in fitting if kinds[role] in _TELLING]
    role = next(iter([one for one in hinted if one in fitting] or telling or vague), None)
    if role == "power_max_w" and words & (_HINTS["cpu_hz"] | {"min"}):
        return "power_min_w" if "min" in words else None
    return None if role == "splittable" else role


def _words(heading: str) -> Words:
    """Also run together, as in T_max."""
    words = parsed(heading, "").words
    return words_of(heading) | {*words, "".join(words)}


def hints_at_a_measure(heading: str) -> bool:
    unit = parsed(heading, "").unit
    is_telling = unit and _AKIN.get(unit.dimension, unit.dimension) in _TELLING
    return bool(is_telling or any(hints & _words(heading) for hints in _HINTS.values()))


def _advise(table: Table, place: int, role: str) -> None:
    advice = quantities.advice(table, place, MEASURES[role])
    unit = quantities.unit_shown(table, place, MEASURES["cycles"])
    if role in _SAME_VALUE and unit and unit.text.lower() in ("cycles", "cycle"):
        per_bit, total = (table.remedy(**{one: place}) for one in ("cycles_per_bit", "cycles"))
        advice = f"If it gives a bit's cycles, set {per_bit}; if a task's, {total}"
        if measures.could_be_totals(table, place):
            role, advice = "cycles", f"If it gives a task's cycles, set {total}"
    value = "the work in a task" if role in _SAME_VALUE else MEASURES[role].name
    warn(
        f"{table.name}: {table.header[place]!r:.80} is not read, so {value} comes from the "
        f"scenario. {advice}; if not, {role} = false there"
    )


def _refuse_a_slip(table: Table, place: int, own: tuple[str, ...]) -> None:
    """A column that belongs in the other file, or whose name is misspelt."""
    heading = table.header[place]
    key = _role_of(heading)
    is_usual = key and spelling(heading) in map(spelling, _OF_COMPUTE[key].usual)
    if key and is_usual and key not in (*own, *table.named):
        owner, file = ("an SBS", "station") if key in SERVER_KEYS else ("a UE", "UE")
        doubt = f"{table.name}: the heading {heading!r:.80} stands for {key}, which {owner} has"
        doubt += f". Move the column to the {file} file, or set {table.remedy(**{key: False})}"
        if key == "cpu_hz":
            doubt += f". {quantities.advice(table, place, MEASURES['server_hz'])}"
        raise InputError(doubt)
    name = "".join(parsed(heading, "").words)
    keys = [*(key for key in _OF_THE_NETWORK if key in table.fitting), *COMPUTE_KEYS]
    keys = [key for key in keys if key not in _OF_DELAY]
    names = {spelling(one): key for key in keys for one in PARAMETERS[key].headings.split()}
    for close in get_close_matches(name, names, n=1, cutoff=_CLOSE):
        meant = MEASURES[names[close]]
        is_a_slip = close not in name and name not in close
        if is_a_slip and meant.role in own and not _is_settled(table, meant.role):
            raise InputError(
                f"{table.name}: the heading {heading!r:.80} looks like {meant.role}, and is not "
                f"read. {quantities.advice(table, place, meant)}; if not, {meant.role} = false "
                "there"
            )


def _warn_of_cores(table: Table, speed: str) -> None:
    for place in table.unread_places():
        is_many = max(quantities.sample_of(table, place), default=0) > 1
        if _words(table.header[place]) & _CORES and is_many and "cores" not in table.named:
            warn(
                f"{table.name}: {table.header[place]!r:.80} is not read, and {speed} is the speed "
                "of all cores together. If the file has one core's, multiply it by their number; "
                f"then set {table.remedy(cores=False)}"
            )


def _warn_of_times(table: Table) -> None:
    """In a trace the time is read, and `trace.py` asks what its sizes mean."""
    if "period" not in table.fitting or any(_is_settled(table, r) for r in ("period", "arrival")):
        return
    for place in table.unread_places():
        heading = table.header[place]
        if says_arrival(heading) or (says_when(heading) and ("bits" in table or "task" in table)):
            role = "period" if headings.counts_frames(heading) else "arrival"
            warn(
                f"{table.name}: {heading!r:.80} is not read, so all tasks are of one period. If it "
                f"says when each arrives, set {table.remedy(**{role: place})}; if not, "
                f"{role} = false there"
            )
            return


def _warn_of_no_size(table: Table) -> None:
    places = [at for at in table.unread_places() if quantities.sample_of(table, at)]
    if places := [at for at in places if not meant_by(table, at, DEVICE_KEYS)]:
        warn(
            f"{table.name}: no column is read as a task's size, so that comes from the scenario. "
            f"If one of {listed([table.header[at] for at in places])} gives it, name that and its "
            f"unit, as in {table.remedy(bits=('...', 'kbit'))}; if not, bits = false there"
        )


def could_hold_positions(table: Table) -> bool:
    """Under headings that are not known. A table of tasks or servers seldom does."""
    places = range(len(table.header))
    if "task" in table or any(
        meant_by(table, at, ("bits", "cycles", *COMPUTE_KEYS)) for at in places
    ):
        return False
    known = {at for role, some in table.fitting.items() if role not in _AXES for at in some}
    figures = (re.search(r"\d", "".join(table.first_cells(at))) for at in places if at not in known)
    return sum(map(bool, figures)) > 1
