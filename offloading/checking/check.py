"""Check an allocation against constraints (5)-(12), and those that [compute] adds.

Plain Python from the model's formulas. It shares no arithmetic with any solver, so that a mistake
in one cannot hide in the other.
"""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from greenmec.offloading.checking.cells import CellAudit
from greenmec.offloading.checking.deadlines import Audit
from greenmec.offloading.checking.interference import heard_w, of_totals
from greenmec.offloading.checking.tasks import TOLERANCE, column, given, plain
from greenmec.offloading.model.layout import Layout, Sites
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.assignments import TimedAssignment
from greenmec.offloading.results.result import Assignment, Result


def violations(
    settings: Shared,
    layout: Layout,
    allocation: list[Assignment],
    *,
    floor: bool = True,
    totals: Result | None = None,  # under [compute], its figures must be those of the rows
    stations: Sites | None = None,  # if the layout lacks those of an absent InP
) -> list[str]:
    """Before a result is shown, its allocation is checked by code that shares no arithmetic with
    any method. Each breach is a line that begins with the number of the paper's constraint, such as
    (8), or under [compute] with one of these words.

      `(share)`: No share may be negative. Those of a cell's air, and of its server, come to at most
        1.
      `(deadline)`: A sender's upload and the server's work must end by its deadline, and its own
        CPU must be able to do the rest by then.
      `(whole task)`: A task that cannot be split is sent whole or not at all.
      `(miss)`: `missed` must be right in every row, also for a UE without a link.
      `(finish)`: So must `finish_s`.
      `(total)`: The energy, cost, misses and loads must be those of the rows, and the totals of a
        run those of its periods. Under [infrastructure] so must the network's energy, and how many
        cells sleep and wake.
      `(active)`: Under [infrastructure], nobody may send to a cell that is not active.
      `(cell)`: cells.csv must follow from the rows, and from who was awake in the period before.
        The prices are taken as they are. It and usage.csv are checked under [interference] too.
      `(usage)`: usage.csv must follow from the rows and those prices.
      `(delay)`: Under a price on time or under [queues], `completed` and the mean and 95th
        percentile of delay must be those of the rows. Once more than 128 tasks wait at a UE, they
        need only be right to a tenth of that queue's length and age.
      `(arrival)`: Under [queues], `arrived_bits` must be the scenario's.
      `(drop)`: What is dropped must be just what `limit_bits` and `expire_s` imply.
      `(backlog)`: No bit may be lost. What a UE had and gets is what it drops, sends, computes and
        leaves.
      `(local)`: It computes as many bits as its speed allows and its prices make worth while, and
        none if it sends and cannot split. `energy_j` must follow.
      `(price)`: If `v` is given, `wait_j_per_bit` must be the backlog over it. Without a budget,
        `energy_weight` must be the UE's own. Otherwise they are taken as they are.

    Under [queues] the check keeps each UE's tasks itself, from the first period on. If it starts
    later, as under `periods.keep`, it takes a UE's drops and delays on trust until its queue has
    been empty.

    Under [interference] it works out from the rows what each cell hears. A row may then claim fewer
    bits than its link carries, but no more. A sender may miss, but only through that interference,
    and a whole task that falls short has 0 bits. The rises of the noise are among the totals.
    """
    of_rows, of_sums, quiet_bits, rises = _of_uploads(settings, layout, allocation, floor, totals)
    if of_rows or not (settings.compute or settings.interference):
        return of_rows + of_sums  # deadlines and costs follow only from sound uploads
    cells = totals and CellAudit(
        settings, totals, stations or layout.stations, layout.carried, layout, allocation
    )
    if settings.compute:
        audit = Audit(settings, layout, quiet_bits, cells.costs if cells else {})
        of_sums += _of_deadlines(audit, settings, allocation, totals)
    return of_sums or (list(cells.breaches(rises)) if cells else [])


def _of_deadlines(
    audit: Audit, settings: Shared, allocation: list[Assignment], totals: Result | None
) -> list[str]:
    timed = [row for row in allocation if isinstance(row, TimedAssignment)]
    if len(timed) < len(allocation) or (totals and not totals.has_compute):
        if settings.departs or timed:
            return ["(deadline) the result lacks the shares, finish times or cost of [compute]"]
        return []  # it is the paper's problem, in which (8) says all
    return list(audit.of_rows(timed)) or (list(audit.of_totals(totals)) if totals else [])


def _of_uploads(
    settings: Shared,
    layout: Layout,
    allocation: list[Assignment],
    floor: bool,
    totals: Result | None,
) -> tuple[list[str], list[str], dict[str, float], dict[str, float]]:
    """The breaches of single rows, and those of their sums. Under [interference], also the bits
    that each sender's link would carry without it, and the rise of each cell with a sender."""
    radio, unlinked = settings.radio, set(layout.unlinked.ues.ids if layout.unlinked else ())
    if unlinked:  # they have no choice, and results of format 2 have no row for them
        allocation = [r for r in allocation if r.ue not in unlinked or r.time_s or r.offloaded_bits]
    places, found = _places(layout.ues.ids, allocation)
    gains, task_bits = _gains_in_use(layout, allocation, places), plain(layout.bits)
    least_w = column(layout.ues, "power_min_w", radio.power_min_w)
    most_w = column(layout.ues, "power_max_w", radio.power_max_w)
    noise, usual_hz = radio.noise_w + radio.interference_w, radio.bandwidth_hz
    widths, active = given(layout.stations, "bandwidth_hz"), given(layout.stations, "active")
    busy: dict[str, float] = defaultdict(float)
    sent, rises, quiet_bits = array("d"), dict[str, float](), dict[str, float]()
    heard = settings.interference and heard_w(settings, layout, allocation, places)
    for row, place in zip(allocation, places, strict=True):
        if place < 0 or (gain := gains[place]) < 0:
            found.append(f"(10) UE {row.ue} has no link to SBS {row.sbs}")
            continue
        if not least_w[place] <= row.power_w <= most_w[place]:
            found.append(f"(5) UE {row.ue} transmits at {row.power_w} W")
            continue
        if not row.time_s >= 0:
            found.append(f"(12) UE {row.ue} transmits for {row.time_s} s")
        if row.time_s and not active.get(row.sbs, 1):
            found.append(f"(active) UE {row.ue} sends to SBS {row.sbs}, which is not active")
        hertz = widths.get(row.sbs, usual_hz)
        snr = row.power_w * gain / (noise * (hertz / usual_hz))
        bits = hertz * math.log1p(snr) / math.log(2) * row.time_s
        if heard:
            rise = 1 + heard[row.sbs] / (noise * (hertz / usual_hz))
            if row.time_s:
                rises[row.sbs], quiet_bits[row.ue] = rise, bits
            most, bits = (
                hertz * math.log1p(snr / rise) / math.log(2) * row.time_s,
                row.offloaded_bits,
            )
            if not 0 <= bits <= most * (1 + TOLERANCE):
                found.append(f"(3) UE {row.ue} gets {most} bits through, not {bits}")
        if bits > task_bits[place] * (1 + TOLERANCE):
            found.append(f"(9) UE {row.ue} sends {bits} of {task_bits[place]} bits")
        if not math.isclose(bits, row.offloaded_bits, rel_tol=TOLERANCE, abs_tol=1e-30):
            found.append(f"(3) UE {row.ue} sends {bits} bits, not {row.offloaded_bits}")
        busy[row.sbs] += row.time_s
        sent.append(bits)
    of_sums = [
        f"(8) SBS {sbs} is busy for {seconds} of {radio.uplink_s} s"
        for sbs, seconds in busy.items()
        if seconds > radio.uplink_s * (1 + TOLERANCE)
    ]
    needed = settings.task.min_throughput_bits
    if floor and math.fsum(sent) < needed * (1 - TOLERANCE):
        of_sums.append(f"(6) {math.fsum(sent)} bits are offloaded, and the floor is {needed}")
    if heard and totals and not found:
        of_sums += of_totals(settings, layout, allocation, rises, totals)
    return found, of_sums, quiet_bits, rises


def _places(ues: list[str], allocation: list[Assignment]) -> tuple[Sequence[int], list[str]]:
    """Each row's place among the UEs, or -1; and the breaches of (7)."""
    named = [row.ue for row in allocation]
    if named == ues:
        return range(len(ues)), []
    listed, place = Counter(named), {ue: number for number, ue in enumerate(ues)}
    found = [f"(7) UE {ue} has {listed[ue]} SBSs" for ue in ues if listed[ue] != 1]
    return [place.get(ue, -1) for ue in named], found


def _gains_in_use(
    layout: Layout, allocation: list[Assignment], places: Sequence[int]
) -> Sequence[float]:
    """For each UE, and -1 where it has no link to its SBS."""
    links, number = layout.links, {sbs: row for row, sbs in enumerate(layout.stations.ids)}
    wanted = np.full(len(layout.ues) + 1, -1)  # the last takes the rows of unknown UEs
    wanted[np.array(places, np.int64)] = [number.get(row.sbs, -1) for row in allocation]
    used = links.take(np.flatnonzero(wanted[links.ue] == links.sbs))
    gains = np.full(len(layout.ues), -1.0)
    gains[used.ue] = used.gain
    return plain(gains)
