"""The coordinator: it starts the run, decides when to stop, and collects the result."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from greenmec.agents.roles.agent import Agent, Progress, Stage, Waiting
from greenmec.agents.roles.party import tally_of
from greenmec.offloading.basics.arrays import Floats, Ints, total
from greenmec.offloading.basics.errors import GreenmecError
from greenmec.offloading.basics.wording import quantity
from greenmec.offloading.model.accounts import Account, Bill
from greenmec.offloading.model.layout import Sites
from greenmec.offloading.results.assignments import timed
from greenmec.offloading.results.delays import Delays, with_delays
from greenmec.offloading.results.network import Cells, Needs, with_base, with_idle_cells
from greenmec.offloading.results.result import Assignment, Result, Status, Traffic, plan_of
from greenmec.offloading.results.scoring import Uploads, scored_figures
from greenmec.offloading.results.totals import (
    gap_above_base,
    is_wide,
    meets_floor,
    reasons,
    without_allocation,
)
from greenmec.protocol.messages.common import Allocation, Ready, Start, Tally
from greenmec.protocol.messages.compute import TimedAllocation
from greenmec.protocol.messages.infrastructure import CellFigures
from greenmec.protocol.messages.scoring import Emissions


class Coordinator(Agent):
    """The agent that starts the run, decides when to stop and collects the result. By default it
    only collects. Its last stage ends with `return (yield from self.finish(...))`."""

    ues: int
    """How many UEs all MVNOs have."""
    stations: int
    """How many SBSs all InPs have."""
    links: int
    """How many links there are."""
    task_bits: float
    """The bits of all tasks."""
    allocated_rows: Ints = np.zeros(0, np.int64)  # at the end: each row's place in the input
    most_cost_j: float | None = None  # of any allocation, if the devices are not the paper's
    period_result: Result | None = None  # of one period of several; if live, the best so far
    # Under [interference]: what came with the last proposals; and under the allocation that was
    # last taken, the rise of each SBS's noise, numbered across the InPs, and of each sender's cell.
    emissions: Sequence[Emissions] = ()
    rise: Floats = np.zeros(0)
    senders_rise: Floats = np.zeros(0)
    # As the InPs have told them under [infrastructure], and as of the allocation last taken.
    known_cells: Cells | None = None
    base_cost_j: float = 0.0
    surplus_j: float = 0.0  # under [queues], the sum of the MVNOs' `problem.surplus_j`

    def first_stage(self) -> str:
        return self.learn_upkeep.__name__ if self.settings.infrastructure else super().first_stage()

    def learn_upkeep(self) -> Stage:
        """Before `set_up`, which a method may replace."""
        asleep = self.bundle.period.carried.asleep if self.bundle.period else ()
        self.known_cells = Cells((yield from told_stations(self)), asleep)
        self.base_cost_j = total(self.known_cells.upkeep(self.settings).base_cost)
        return (yield from self.set_up())

    def set_up(self) -> Stage:
        peers = self.bundle.peers
        ready = dict(zip(peers, (yield from self.gather(peers, Ready)), strict=True))
        capacity = self.add_up(
            *([ready[peer] for peer in side] for side in (self.mvnos, self.inps))
        )
        # What unlike devices spend alone is known only from their allocation.
        solvable = meets_floor(self.settings, capacity) or self.settings.departs
        self.broadcast(peers, Start(solvable=solvable, ues=self.ues, task_bits=self.task_bits))
        self.is_set_up = True
        if solvable:
            return self.solve
        return (yield from self._publish("infeasible", **self._out_of_reach(capacity)))

    def add_up(self, operators: Sequence[Ready], providers: Sequence[Ready]) -> float:
        """Notes the totals, and returns a number of bits that no allocation exceeds."""
        self.ues = sum(mvno.sites for mvno in operators)
        self.links = sum(mvno.links for mvno in operators)
        self.task_bits = sum(mvno.task_bits for mvno in operators)
        self.stations = sum(inp.sites for inp in providers)
        if self.settings.departs:
            self.most_cost_j = sum(mvno.most_cost_j or 0.0 for mvno in operators)
            self.surplus_j = sum(mvno.surplus_j or 0.0 for mvno in operators)
        for mvno, ready in zip(self.mvnos, operators, strict=True):
            self.axes[mvno]["ue"] = ready.sites
        # Neither all UEs on their best links, nor all SBSs with their best UEs, can carry more.
        return min(sum(one.capacity_bits for one in side) for side in (operators, providers))

    def solve(self) -> Stage:
        """By default the coordinator only collects the allocation."""
        return self.finish()

    def hint_for_next_period(self) -> int:
        """Override it to return a count that every agent of a warm period finds in
        `bundle.period.hint`.

        When a live run is short of time, the hint is held between 1 and what there is time for. If
        it is above 0 there, a number that the coordinator hands on reaches all in
        `bundle.period.floor_price`.
        """
        return 0

    def record(self, **columns: float | str | None) -> None:
        """Add this iteration's row to history.csv, as in `record(energy_j=...)`. The first row
        fixes the columns. Under [infrastructure], give `cost_j` and `lower_bound_j` without the
        base, and under [queues] without the surplus. Both are added here."""
        base_j = self.base_cost_j + self.surplus_j
        columns |= with_base(columns, base_j) if base_j else {}
        self.outputs.append(Progress({"iteration": self.iteration, **columns}))

    def capacity_implied_by(self, bound: float, floor_price: float) -> float:
        """The most bits any allocation can carry, given a bound at this price μ on the floor.

        One that carries X bits uses at least bound + μ·(X − R_T), and none uses more than this.
        """
        radio, task = self.settings.radio, self.settings.task
        most_energy = task.local_j_per_bit * self.task_bits
        most_energy += radio.power_max_w * radio.uplink_s * min(self.ues, self.stations)
        most_energy = self.most_cost_j or most_energy
        if floor_price <= 0:
            return self.task_bits
        return task.min_throughput_bits - (bound - most_energy) / floor_price

    def finish(
        self,
        *,
        converged: bool = True,
        bound: float | None = None,
        capacity: float | None = None,
        explain: Callable[[list[Assignment], float], str] | None = None,
        reason: str = "",
        level_bound: float | None = None,
    ) -> Stage:
        """Collect the MVNOs' allocation, and publish the result.

        `converged`: Whether the method's own criteria were met.
        `bound`: A proven least energy, or cost. One above the allocation's is dropped and reported.
          Under [infrastructure] it leaves out `base_cost_j`, and under [queues] the MVNOs'
          `problem.surplus_j`. Both are added here.
        `capacity`: A proven most throughput, in bits. If it is below the floor, the run is
          infeasible.
        `explain`: If the proven gap is wide, it is called with the allocation and its energy, and
          returns the result's `reason`.
        `reason`: For a method that knows why it has converged short of its target.
        `level_bound`: Under [interference], the result's `level_bound_j`. There, `bound` and
          `capacity` must hold at any interference, as those without any do.
        """
        reason = reason if converged else self._why_not_converged()
        status, outcome = yield from self._collect(
            converged, reason, bound, level_bound, capacity, explain
        )
        return (yield from self._publish(status, **outcome))

    def _why_not_converged(self) -> str:
        return f"the stopping criteria were not met by iteration {self.iteration}"

    def keep(self, *, bound: float | None = None) -> Waiting[None]:
        """With `yield from`, take the allocation that every MVNO has proposed.

        The last one taken counts if the clock cuts in, and its shares then stand for later periods
        with no further code of yours. A negotiation that has handed in nothing goes on across
        periods, and so does one whose allocation misses the floor or costs over twice its `bound`.
        The bound does not count for that if it plans for interference.
        """
        reason = "the clock closed the period before the stopping criteria were met"
        self.period_result = self._result(*(yield from self._collect(False, reason, bound)))

    def proposals(self) -> Waiting[list[Allocation]]:
        """Each MVNO's part of an allocation."""
        kind = TimedAllocation if self.settings.compute else Allocation
        parts = yield from self.gather(self.mvnos, kind)
        if self.settings.interference:
            self.emissions = yield from self.gather(self.mvnos, Emissions)
        return parts

    def _uploads(self, parts: list[Allocation]) -> Uploads:
        found = []
        for mvno, part, told in zip(self.mvnos, parts, self.emissions, strict=True):
            rows, cells = part.row[part.time > 0], self.stations
            if (len(told.cell), len(told.caused)) != (len(rows), cells) or (
                told.cell >= cells
            ).any():
                raise GreenmecError(f"the emissions of {mvno} do not fit its senders or the SBSs")
            found.append(told.uploads(rows, told.caused))
        uploads = Uploads.joined(found)
        self.rise, self.senders_rise = uploads.rise, uploads.rise[uploads.cell]
        return uploads

    def _cells(self, first: Allocation) -> Cells:
        told = (first.stations or {}).items()
        ids = [sbs for _, own in told for sbs in own]
        unknown = np.full(len(ids), np.nan)
        columns = (unknown if p is None else p for p in (first.air_price, first.server_price))
        prices = dict(zip(ids, zip(*(c.tolist() for c in columns), strict=True), strict=True))
        if self.settings.infrastructure and self.known_cells:
            return replace(self.known_cells, prices=prices)
        return Cells(Sites(ids, [inp for inp, own in told for _ in own]), prices=prices)

    def _collect(
        self,
        converged: bool,
        reason: str,
        bound: float | None,
        level_bound: float | None = None,
        capacity: float | None = None,
        explain: Callable[[list[Assignment], float], str] | None = None,
    ) -> Waiting[tuple[Status, dict[str, Any]]]:
        parts = yield from self.proposals()
        accounts = [part.account for part in parts if isinstance(part, TimedAllocation)]
        account = Account.joined(accounts) if accounts else None
        bill = account.bill if account else None
        rows = _in_input_order(parts, account)
        uploads = self._uploads(parts) if self.settings.interference else None
        places = np.sort(np.concatenate([part.row for part in parts]))
        told = [(p.row[p.time > 0], p.needs) for p in parts if isinstance(p, TimedAllocation)]
        needs = Needs.gathered(places, told) if told else None
        self.known_cells = cells = self._cells(parts[0]) if self.bundle.has_cell_tables else None
        bound, level_bound = (b if b is None else b + self.surplus_j for b in (bound, level_bound))
        outcome = scored_figures(
            self.settings, self.task_bits, rows, bound, bill, uploads, level_bound, cells, needs
        )
        explain = None if outcome.get("max_rise_db") else explain  # it knows other causes only
        is_short = not meets_floor(self.settings, outcome["throughput_bits"])
        # An allocation that meets the floor refutes any proof that none can.
        is_hopeless = is_short and capacity is not None and not meets_floor(self.settings, capacity)
        # The floor is meant for the whole network, so a part of it does what it can.
        if is_hopeless and not (self.bundle.period and self.bundle.period.is_partial):
            alone_s = [s for part in parts if (s := vars(part).get("finish_alone")) is not None]
            delays = Delays.of_each(*alone_s).keys() if alone_s else {}
            return "infeasible", self._out_of_reach(capacity or 0.0, bill) | delays
        self.allocated_rows = places
        status: Status = "converged" if converged else "not_converged"
        if is_short:
            status, proof = "floor_not_met", "it is not proved that none can"
            proof = "none can while a party is absent" if is_hopeless else proof
            sent = quantity(outcome["throughput_bits"], "bit", 7)
            sent += (
                " through the interference that it causes," if outcome.get("max_rise_db") else ""
            )
            reason = f"the allocation carries {sent} and the floor is {self._floor(7)}; {proof}"
        elif explain and is_wide(gap_above_base(outcome)) and not (reason or outcome["reason"]):
            reason = explain(outcome["allocation"], outcome["energy_j"])
        return status, outcome | {"reason": reasons(reason, outcome["reason"])}

    def _floor(self, digits: int) -> str:
        return quantity(self.settings.task.min_throughput_bits, "bit", digits)

    def _out_of_reach(self, capacity: float, bill: Bill | None = None) -> dict[str, Any]:
        local_j = self.settings.task.local_j_per_bit * self.task_bits
        if self.settings.compute:
            bill = bill or Bill.all_local(local_j, local_j)
        digits = 4 if capacity < 0.99 * self.settings.task.min_throughput_bits else 9
        return {
            "reason": f"the network can carry at most {quantity(capacity, 'bit', digits)}, and the "
            f"floor (task.min_throughput_bits) is {self._floor(digits)}",
            "max_throughput_bits": capacity,
            "no_offloading_j": local_j,
        } | (without_allocation(bill) if bill else {})

    def _publish(self, status: Status, **outcome: Any) -> Stage:
        if self.settings.is_live:  # a missing tally must not cost the allocation
            self.period_result = self._result(status, outcome)
        tallies = yield from self.gather(self.bundle.peers, Tally)
        result = self._result(status, outcome | traffic_of([tally_of(self), *tallies]))
        if self.bundle.period:
            self.period_result = result
        else:
            cells, result = self.known_cells, with_delays(self.settings, result)
            self.outputs.append(with_idle_cells(self.settings, result, cells) if cells else result)
        return None

    def _result(self, status: Status, outcome: dict[str, Any]) -> Result:
        return Result(
            status=status,
            method=self.settings.algorithm.method,
            seed=self.settings.seed,
            iterations=self.iteration,
            ues=self.ues,
            stations=self.stations,
            links=self.links,
            **outcome | plan_of(self.settings),
        )


def told_stations(agent: Agent) -> Waiting[Sites]:
    parts = []
    for inp in agent.inps:
        if (yield from agent.next_kind(inp, CellFigures, Ready)) is Ready:
            raise GreenmecError(
                f"{inp} does not tell what its SBSs draw, which [infrastructure] needs: run it "
                "with greenmec agent, or leave that table out"
            )
        parts.append((yield from agent.receive(inp, CellFigures)).sites)
    return Sites.joined(parts)


def traffic_of(tallies: list[Tally]) -> dict[str, Any]:
    """Those keys of a `Result`. Counted where received, a tally needs no guess at its own size."""
    messages, sizes = Counter[str](), Counter[str]()
    for tally in tallies:
        messages.update(tally.messages)
        sizes.update(tally.sizes)
    return {
        "messages": messages.total(),
        "bytes": sizes.total(),
        "dense_bytes": sizes.total() + sum(tally.spared or 0 for tally in tallies),
        "traffic": {
            step: Traffic(messages=messages[step], bytes=sizes[step]) for step in sorted(messages)
        },
    }


def _in_input_order(parts: list[Allocation], account: Account | None) -> list[Assignment]:
    rows = [row for part in parts for row in part.rows()]
    rows = timed(rows, account) if account else rows
    order = np.argsort(np.concatenate([part.row for part in parts]), kind="stable")
    return [rows[place] for place in order.tolist()]
