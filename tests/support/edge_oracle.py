"""The optimum of a tiny network with servers and deadlines. It shares no arithmetic with greenmec.

Every choice of cells is tried. For one choice, a linear program mixes *modes* of sending, each a
power and the part of the deadline that the upload takes, and mixes amounts to keep. Its prices
find better modes and give a bound, and it raises `OracleError` unless the two meet.

Under [infrastructure] a cost includes the network's, as a result's does. The search and its
certainty are for the part above the base, which is what the cells cost if nobody sends.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from support.oracles import require

CERTAINTY = 1e-5  # the largest share by which an answer and its proof may differ


class Optimum(NamedTuple):
    cost_j: float  # infinite if no allocation meets the floor
    missed: int
    cells: tuple  # each UE's SBS, or -1
    base_j: float = 0.0  # the part of the cost that no allocation avoids


def edge_optimum(scenario, layout=None):
    """Of the scenario's one period, or of `layout`, whose `carried` prices handovers and waking."""
    network = _Network(scenario, layout or scenario.layout())
    options = [[-1, *(sbs for sbs in ue.snr if network.serves[sbs])] for ue in network.ues]
    best = Optimum(math.inf, 0, ())
    for bound, cells in sorted((network.bound(c), c) for c in itertools.product(*options)):
        if bound >= best.cost_j * (1 - CERTAINTY):
            break
        if (cost := network.cost(cells)) < best.cost_j:
            missed = sum(ue.late and cell < 0 for ue, cell in zip(network.ues, cells, strict=True))
            best = Optimum(cost, missed, cells)
    return best._replace(cost_j=best.cost_j + network.base, base_j=network.base)


def edge_cost(scenario, cells, layout=None):
    """The least cost if just these UEs send to these SBSs, or infinity."""
    network = _Network(scenario, layout or scenario.layout())
    return network.cost(tuple(cells)) + network.base


class _Ue:
    def __init__(self, scenario, layout, row, bands):
        def given(name, default):
            value = layout.ues.specs[name][row] if name in layout.ues.specs else math.nan
            return default if math.isnan(value) else float(value)

        radio, links = scenario.radio, layout.links
        self.task, self.cycles = layout.bits[row], given("cycles_per_bit", 100)
        self.deadline, self.top_hz = given("deadline_s", radio.uplink_s), given("cpu_hz", math.inf)
        self.j_a_bit = given("local_j_per_bit", scenario.task.local_j_per_bit)
        self.kappa, self.weight = given("kappa", 0), given("energy_weight", 1)
        self.powers = [given(key, getattr(radio, key)) for key in ("power_min_w", "power_max_w")]
        on_time = self.top_hz * self.deadline / self.cycles
        self.late = bool(self.task > on_time * (1 + 1e-12))
        self.most_kept = min(self.task, on_time) * given("splittable", 1)
        usual = 10 * self.local_j(self.task) + self.powers[1] * self.deadline
        self.alone = self.weight * self.local_j(self.task)
        self.alone += self.late * given("miss_penalty_j", usual)
        density = (radio.noise_w + radio.interference_w) / radio.bandwidth_hz
        own = zip(links.sbs[links.ue == row].tolist(), links.gain[links.ue == row], strict=True)
        self.snr = {sbs: gain / (density * bands[sbs]) for sbs, gain in own}
        serving = layout.carried.serving if layout.carried else {}
        last = serving.get((layout.ues.owners[row], layout.ues.ids[row]))
        self.handover = [
            0 if last in (None, sbs) else given("handover_j", 0) for sbs in layout.stations.ids
        ]

    def local_j(self, bits):
        speed = np.minimum(self.cycles * bits / self.deadline, self.top_hz)
        return self.j_a_bit * bits + self.kappa * self.cycles * bits * speed**2


class _Network:
    def __init__(self, scenario, layout):
        def given(name, default):
            values = layout.stations.specs.get(name, np.full(len(layout.stations), np.nan))
            return np.where(np.isnan(values), default, values)

        self.bands = given("bandwidth_hz", scenario.radio.bandwidth_hz)
        self.speeds = given("server_hz", math.inf)
        self.ues = [_Ue(scenario, layout, row, self.bands) for row in range(len(layout.ues))]
        self.floor, self._known = scenario.task.min_throughput_bits, {}
        active, weight = given("active", 1), given("network_weight", 1)
        self.serves = (active > 0) & (self.speeds > 0)
        self.cycle_j = weight * given("server_j_per_cycle", 0)
        seconds = scenario.radio.uplink_s
        slept = np.isin(layout.stations.ids, layout.carried.asleep if layout.carried else [])
        waking = slept * given("wake_j", 0) * seconds / (scenario.periods.interval_s or seconds)
        in_use = weight * active * (given("idle_w", 0) * seconds + waking)
        asleep = weight * active * given("sleep_w", 0) * seconds
        unused = np.where(given("can_sleep", 1), asleep, in_use)
        self.base, self.opening = float(unused.sum()), in_use - unused

    def bound(self, cells):
        """The cost without the floor, which splits by cell."""
        cost = sum(ue.alone for ue, cell in zip(self.ues, cells, strict=True) if cell < 0)
        for sbs in set(cells) - {-1}:
            senders = tuple((ue, sbs) for ue, cell in enumerate(cells) if cell == sbs)
            if senders not in self._known:
                self._known[senders] = self._least(senders, 0)
            cost += self._known[senders]
        return cost

    def cost(self, cells):
        if not self.floor or self.bound(cells) == math.inf:
            return self.bound(cells)
        senders = [(ue, cell) for ue, cell in enumerate(cells) if cell >= 0]
        if sum(self.ues[ue].task for ue, _ in senders) < self.floor:
            return math.inf
        alone = sum(ue.alone for ue, cell in zip(self.ues, cells, strict=True) if cell < 0)
        if self.floor <= 1e-9 * min(ue.task for ue in self.ues):  # any sender meets it for nothing
            return self.bound(cells)
        return alone + self._least(senders, self.floor)

    def _least(self, senders, floor):
        cells = list({sbs for _, sbs in senders})
        if not self.serves[cells].all():
            return math.inf
        program = _Modes(self, senders, floor)
        if program.solve(None) > 1e-9:
            return math.inf
        scale = sum(ue.weight * (ue.powers[1] * ue.deadline) + ue.alone for ue in program.ues)
        scale += sum(self.serving_j(self.ues[ue], sbs) for ue, sbs in senders)
        while 0 < (cost := scale * program.solve(scale)) < scale / 10:
            scale = cost
        cost += self.opening[cells].sum()
        return cost + sum(self.ues[ue].handover[sbs] for ue, sbs in senders)

    def serving_j(self, ue, sbs):
        """The server's cost for the whole task."""
        return self.cycle_j[sbs] * ue.cycles * ue.task


class _Modes:
    """Rows: each sender's task, its mix of amounts kept, each air, each server, and the floor."""

    def __init__(self, network, senders, floor):
        self.network, self.floor = network, floor
        self.ues, self.cells = [network.ues[ue] for ue, _ in senders], [sbs for _, sbs in senders]
        self.equal, self.stations = 2 * len(senders), len(network.bands)
        self.limits = np.r_[np.ones(self.equal + 2 * self.stations), -1.0 if floor else 0.0]
        self.columns = []
        for place, ue in enumerate(self.ues):
            self.columns += [self._keeping(place, kept) for kept in (0, ue.most_kept)]
            for power in np.geomspace(*self._powers(place), 4):
                self.columns += [self._sending(place, power, part) for part in (0.1, 0.5, 0.9)]

    def solve(self, scale):
        """The cost over `scale`; without one, by how much the cells must grow or the floor fall."""
        a_joule = 1 / scale if scale else 0.0
        for _ in range(200):
            found = self._mixed(a_joule)
            prices = np.r_[found.eqlin.marginals, found.ineqlin.marginals]
            # Free air would call for modes that use it without end. This costs the proof little.
            prices[self.equal : -1] -= 1e-7 * found.fun
            better = [new for n in range(len(self.ues)) for new in self._best(n, prices, a_joule)]
            gains = [max(row @ prices - joules * a_joule, 0) for joules, row in better]
            if found.fun <= (0 if scale else 1e-9) or sum(gains) <= CERTAINTY / 3 * found.fun:
                return found.fun
            if (scale and found.fun < 0.01) or (
                not scale and 0.999 * found.fun - sum(gains) > 1e-9
            ):
                return found.fun  # to be scaled anew, or proved not to fit
            self.columns += [new for new, gain in zip(better, gains, strict=True) if gain]
        return require(False, "its modes keep improving")

    def _mixed(self, a_joule):
        joules, rows = (np.array(part) for part in zip(*self.columns, strict=True))
        size = np.abs(rows).max(axis=1).clip(1)
        cost, rows, equal = joules * a_joule / size, rows.T / size, self.equal
        limits = self.limits[equal:] + (1e-9 if a_joule else 0)
        if not a_joule:
            cost = np.r_[cost, np.ones(len(limits))]
            rows = np.hstack([rows, -np.eye(len(rows))[:, equal:]])
        sides = rows[equal:], limits, rows[:equal], self.limits[:equal]
        for tolerance in (1e-9, 1e-8, 1e-7):
            options = {f"{side}_feasibility_tolerance": tolerance for side in ("primal", "dual")}
            if (found := linprog(cost, *sides, options=options)).success:
                break
        require(found.success, found.message)
        return found

    def _powers(self, place):
        """At less, a cell would carry under a millionth of the task, and hardly more cheaply."""
        ue, sbs = self.ues[place], self.cells[place]
        snr = 1e-6 * ue.task * math.log(2) / (self.network.bands[sbs] * ue.deadline)
        return min(max(ue.powers[0], min(snr, 1e-4) / ue.snr[sbs]), ue.powers[1]), ue.powers[1]

    def _loads(self, place, power):
        """The whole task's joules, and the parts of its deadline on the air and on the server."""
        ue, sbs = self.ues[place], self.cells[place]
        on_air = ue.task * math.log(2) / (self.network.bands[sbs] * np.log1p(power * ue.snr[sbs]))
        on_server = ue.cycles * ue.task / self.network.speeds[sbs]
        joules = ue.weight * power * on_air + self.network.serving_j(ue, sbs)
        return joules, on_air / ue.deadline, on_server / ue.deadline

    def _sending(self, place, power, part):
        joules, air, server = self._loads(place, power)
        row, at = np.zeros(len(self.limits)), self.equal + self.cells[place]
        row[[place, at]] = 1, air / (part if server else 1)
        row[at + self.stations] = server and server / (1 - part)
        row[-1] = self.floor and -self.ues[place].task / self.floor
        return joules, row

    def _keeping(self, place, bits):
        row, ue = np.zeros(len(self.limits)), self.ues[place]
        row[[place, len(self.ues) + place]] = bits / ue.task, 1
        return ue.weight * ue.local_j(bits), row

    def _best(self, place, prices, a_joule):
        """The sender's best mode at these prices, and its best amount to keep."""
        ue, at = self.ues[place], self.equal + self.cells[place]
        air_price, server_price = np.maximum(-prices[[at, at + self.stations]], 1e-30)

        def priced(log_power):
            joules, air, server = self._loads(place, np.exp(log_power))
            air, server = air_price * air, server_price * server
            part = np.clip(1 / (1 + np.sqrt(server / air)), 1e-7, 1 - 1e-7)
            return joules * a_joule + air / part + server / (1 - part), part

        def keeping(bits):
            return ue.weight * ue.local_j(bits) * a_joule - prices[place] * bits / ue.task

        log_power = _lowest(lambda at: priced(at)[0], *np.log(self._powers(place)))
        mode = self._sending(place, math.exp(log_power), priced(log_power)[1])
        return mode, self._keeping(place, _lowest(keeping, 0, ue.most_kept))


def _lowest(function, low, high):
    """Where a function with one valley is least, by ever finer grids."""
    for _ in range(6):
        grid = np.linspace(low, high, 65)
        best = int(np.argmin(function(grid)))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 64)]
    return grid[best]
