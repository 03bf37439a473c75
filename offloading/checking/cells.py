"""The part of the check that is about cells: cells.csv, usage.csv and the network's energy."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from greenmec.offloading.checking.tasks import TOLERANCE, column, given, tasks
from greenmec.offloading.model.layout import Carried, Layout, Sites
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.results.result import NETWORK_COLUMNS, Assignment, Result

Sums = defaultdict[str, float]
_USUAL = {"idle_w": 0, "sleep_w": 0, "server_j_per_cycle": 0, "wake_j": 0}
_USUAL |= {"can_sleep": 1, "active": 1, "network_weight": 1}


def _sums() -> Sums:
    return defaultdict(float)


class CellAudit:
    """For rows that have passed. Without a `layout`, nobody sends."""

    def __init__(
        self,
        settings: Shared,
        result: Result,
        stations: Sites,  # all, also an absent InP's
        before: Carried | None,
        layout: Layout | None = None,
        allocation: Sequence[Assignment] = (),
    ) -> None:
        self._settings, self._result = settings, result
        self._told = {cell.sbs: cell for cell in result.cells}
        self._owners = dict(zip(stations.ids, stations.owners, strict=True))
        self._cells: dict[str, Sums] = defaultdict(_sums)
        self._pairs: dict[tuple[str, str], Sums] = defaultdict(_sums)
        self._network = _sums()
        if layout:
            self._add_senders(layout, allocation)
        if settings.infrastructure:
            self._add_energy(stations, before)

    @property
    def costs(self) -> dict[str, float]:
        """What the network adds to these totals."""
        sums = self._network
        return {"cost_j": sums["cost_j"], "no_offloading_cost_j": sums["base_cost_j"]}

    def _add_senders(self, layout: Layout, allocation: Sequence[Assignment]) -> None:
        settings, speeds = self._settings, given(layout.stations, "server_hz")
        senders = {row.ue: row for row in allocation if row.time_s > 0}
        for task in tasks(settings, layout.ues, layout.bits):
            if (row := senders.get(task.ue)) is None:
                continue
            cell, pair = self._cells[row.sbs], self._pairs[task.mvno, self._owners[row.sbs]]
            cycles, told = task.cycles_per_bit * row.offloaded_bits, self._told.get(row.sbs)
            cell["senders"] += 1
            cell["bits"] += row.offloaded_bits
            cell["cycles"] += cycles
            cell["air_load"] += row.time_s / task.deadline_s
            cell["server_load"] += cycles / (speeds.get(row.sbs) or math.inf) / task.deadline_s
            pair["airtime_s"] += row.time_s
            pair["cycles"] += cycles
            shares = {"air": row.time_s / settings.radio.uplink_s, "server": 0.0}
            for what, share in shares.items():
                share = getattr(row, f"{what}_share", 0.0) if settings.departs else share
                price = getattr(told, f"{what}_price_j", None)
                pair[f"{what}_rent_j"] += math.nan if price is None else share * price

    def _add_energy(self, stations: Sites, before: Carried | None) -> None:
        seconds, periods = self._settings.radio.uplink_s, self._settings.periods
        sums = self._network
        sample = min(seconds / periods.interval_s, 1.0) if periods else 1.0
        slept = set(before.asleep if before else ())
        columns = (column(stations, key, usual) for key, usual in _USUAL.items())
        for sbs, idle_w, sleep_w, per_cycle, wake_j, can_sleep, active, weight in zip(
            stations.ids, *columns, strict=True
        ):
            cell = self._cells[sbs]
            is_awake = bool(active and (cell["senders"] or not can_sleep))
            cell.update(awake=is_awake, active=active, energy_j=0.0)
            if not active:
                continue
            server_j = per_cycle * cell["cycles"]
            drawn_j = (idle_w if is_awake else sleep_w) * seconds + server_j
            wakes = is_awake and sbs in slept
            if before is None and is_awake and (told := self._told.get(sbs)):  # either is right
                wakes = (told.energy_j or 0.0) > drawn_j + wake_j * sample / 2
            waking_j = wake_j * sample * wakes
            alone_j = sleep_w * seconds if can_sleep else idle_w * seconds + waking_j
            cell["energy_j"] = drawn_j + waking_j
            sums["network_energy_j"] += drawn_j + waking_j
            sums["server_energy_j"] += server_j
            sums["waking_energy_j"] += waking_j
            sums["saved_by_sleep_j"] += (idle_w - sleep_w) * seconds * (not is_awake)
            sums["no_offloading_network_j"] += alone_j
            sums["base_cost_j"] += weight * alone_j
            sums["cost_j"] += weight * (drawn_j + waking_j)
            sums["asleep"] += not is_awake
            sums["woken"] += wakes
        if before is None:  # one that wakes for nothing leaves no trace
            sums["woken"] = max(sums["woken"], self._result.woken or 0)

    def breaches(self, rises: Mapping[str, float]) -> Iterator[str]:
        """`rises` are those of the cells that have senders."""
        result, has_table = self._result, bool(self._settings.infrastructure)
        for key in NETWORK_COLUMNS if has_table else ():
            if _differ(said := getattr(result, key), truth := self._network[key]):
                yield f"(total) {key} is {said}, and the cells come to {truth:.12g}"
        if not (result.cells or (has_table and result.period)):
            return  # as in a run of an earlier format
        if len(self._told) < len(result.cells) or self._cells.keys() - self._told.keys():
            yield "(cell) cells.csv lacks an SBS, or has one twice"
        names = ["senders", "bits", "air_load", "server_load"]
        for sbs, cell in self._told.items():
            if self._owners.get(sbs) != cell.inp:
                yield f"(cell) InP {cell.inp} has no SBS {sbs}"
            truths = {name: self._cells[sbs][name] for name in names} | self._cells[sbs]
            truths |= {"rise_db": 10 * math.log10(rises[sbs])} if sbs in rises else {}
            yield from self._of_row(f"(cell) SBS {sbs}", vars(cell), truths)
        if sorted((row.mvno, row.inp) for row in result.usage) != sorted(self._pairs):
            yield "(usage) usage.csv does not have one row for each MVNO and InP with a sender"
            return
        for row in result.usage:
            about = f"(usage) MVNO {row.mvno} at InP {row.inp}"
            yield from self._of_row(about, vars(row), self._pairs[row.mvno, row.inp])

    def _of_row(
        self, about: str, row: Mapping[str, float | None], truths: Mapping[str, float]
    ) -> Iterator[str]:
        for name in (name for name in truths if name in row):
            said, truth = row[name], truths[name]
            may_lack = math.isnan(truth) or (
                name in ("air_load", "server_load", "cycles") and not self._settings.infrastructure
            )
            if _differ(said, truth, name == "rise_db") and not (said is None and may_lack):
                yield f"{about} has {name} {said}, and the rows come to {truth:.12g}"


def _differ(said: float | None, truth: float, blur: float = 0.0) -> bool:
    return said is None or not math.isclose(
        said, truth, rel_tol=TOLERANCE, abs_tol=TOLERANCE * blur
    )
