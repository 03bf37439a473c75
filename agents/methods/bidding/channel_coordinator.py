"""The coordinator where cells plan for interference.

It first finds the answer, as `tuning.py` decides. Then the usual cycles run as if no cell heard
another, for the sake of their bound, which holds at any interference.
"""

from dataclasses import replace

from greenmec.agents.methods.bidding import decisions, plans
from greenmec.agents.methods.bidding.coordinator import BiddingCoordinator
from greenmec.agents.methods.bidding.decisions import Situation
from greenmec.agents.methods.bidding.messages import Standing
from greenmec.agents.methods.bidding.plans import Plan
from greenmec.agents.methods.bidding.rewards import Brief
from greenmec.agents.methods.bidding.tuning import TO_SETTLE, Tuning, Verdict
from greenmec.agents.methods.branch_and_price.messages import Proof
from greenmec.agents.methods.branch_and_price.roles import rounds_within
from greenmec.agents.roles.agent import Stage
from greenmec.offloading.basics.names import DATACENTER
from greenmec.offloading.solvers.bound import lower_bound
from greenmec.offloading.solvers.settlement.floor import Mixture

_LIKELY_BOUND = 0.85  # of a cost; it only sets how warm the search by rewards begins
_WORTH_PROVING = 0.1  # of the gap that interference leaves
_USUAL_HINT = 2


class ChannelCoordinator(BiddingCoordinator):
    next_hint: int = _USUAL_HINT
    tuning: Tuning
    level_bound_j: float | None = None

    def set_up(self) -> Stage:
        stage = super().set_up()
        self.tuning = Tuning(self.plan.floor_price, plans.goes_on(self.settings, self.hint))
        self.tuning.begin(self.plan)
        return stage

    def judge(self, parts: list[Standing]) -> Stage:
        return self.judge_the_bound(parts) if self.plan.margin is None else self.tune(parts)

    def tune(self, parts: list[Standing]) -> Stage:
        tuning, now = self.tuning, self.situation()
        mixture = self.rungs_in(parts).mixture(now.floor)
        planned_j = mixture.point.energy
        tuning.follow_the_floor(now, mixture.point, self.task_bits)
        if self.plan.action == "price":
            ue_costs, rents = sum(part.least_cost[-1] for part in parts), parts[0].price_sum[-1]
            price = self.plan.floor_price
            tuning.hoped_j = float(lower_bound(self.settings, 0.0, ue_costs, rents, price))
        verdict = None if self.plan.action == "price" else self.verdict_in(parts)
        is_best = bool(verdict and tuning.is_best(now, verdict, self.plan.floor_price))
        plan = tuning.next_plan(now, planned_j, verdict)
        if is_best:
            self.level_bound_j = None  # which was for another answer's levels
        self.order(plan or self.for_the_bound(now), mixture, is_best)
        if is_best and self.hands_in:
            yield from self.keep()
        if self.plan.action != "reward":
            return (yield from self.go_on(now, is_best))
        cost = planned_j + tuning.tolls_j
        brief = Brief(
            best=True,
            energy_j=cost,
            floor_met=True,
            rounds=rounds_within(now.trips_left - TO_SETTLE + 1),
            bound_j=_LIKELY_BOUND * cost,
            stations=self.stations,
        )
        self.send(DATACENTER, brief)
        return self.search_by_rewards

    def verdict_in(self, parts: list[Standing]) -> Verdict:
        cost, bits, tolls = (
            sum(getattr(part, name) or 0.0 for part in parts)
            for name in ("scored_j", "scored_bits", "tolls_j")
        )
        super().note(self.plan.action, cost, bits)
        return Verdict(self.shortfall(bits), cost, tolls)

    def search_by_rewards(self) -> Stage:
        """Its bound is for the levels as they stand, and so proves nothing."""
        self.iteration += 1
        if not (yield from self.receive(DATACENTER, Proof)).done:
            return self.search_by_rewards
        self.order(Plan("settle", plans.near(self.plan.floor_price), margin=self.plan.margin), None)
        return self.judge_a_cycle

    def for_the_bound(self, now: Situation) -> Plan:
        plan = plans.warm(0.0, self.hint) if self.hint else plans.cold(0.0)
        if now.is_large and not self.hint:
            plan = replace(plan, progress=plan.progress[::3])
        plan = (plans.gathering(0.0) if now.cells_sleep else plan).cut_to(now.trips_left)
        return plan if plan.trips <= now.trips_left and not self.cycles else Plan("stop", [0.0])

    def judge_the_bound(self, parts: list[Standing]) -> Stage:
        if not self.cycles:
            self.level_bound_j = sum(part.level_j or 0.0 for part in parts)
        best, now = self.weigh(parts), self.situation()
        plan = decisions.within_cap(now, decisions.next_plan(now))
        if plan.action == "stop" or (now.is_large and plan.is_over_subsets):
            plan = self.tuning.after_the_bound(now) or Plan("stop", [0.0])
        self.order(plan, best)
        self.next_hint = decisions.next_hint(now) or _USUAL_HINT
        return (yield from self.go_on(now, bool(best)))

    def situation(self) -> Situation:
        """A bound need not be much tighter than interference lets it be."""
        now = super().situation()
        if not (self.cycles and self.bounds.upper_j):
            return now
        gap = max(now.target_gap, _WORTH_PROVING * (self.tuning.best[1] / self.bounds.upper_j - 1))
        algorithm = now.settings.algorithm.model_copy(update={"target_gap": gap})
        return replace(now, settings=now.settings.model_copy(update={"algorithm": algorithm}))

    def order(self, plan: Plan, best: Mixture | None, keeps: bool | None = None) -> None:
        is_last = plan.action == "stop"  # the next period starts from its μ
        super().order(Plan("stop", [self.tuning.floor_price]) if is_last else plan, best, keeps)

    def note(self, stage: str, energy_j: float | None = None, bits: float | None = None) -> None:
        """These allocations ignore interference, so their cost would mislead."""
        super().note("bound", self.tuning.best[1])

    def _why_not_converged(self) -> str:
        """It may stop well below the cap, as it begins nothing that cannot end in time."""
        lacking = ["to finish the search"] * self.tuning.is_cut_short
        lacking += ["to prove a bound"] * (not self.cycles)
        cap = max(self.settings.algorithm.max_iterations, self.iteration)
        return f"a cap of {cap:,} iterations left no room {' or '.join(lacking)}"

    def conclude(self, now: Situation) -> Stage:
        return self.finish(
            converged=bool(self.cycles) and not self.tuning.is_cut_short,
            bound=self.bounds.lower_j if self.cycles else None,
            capacity=self.bounds.capacity_bits,
            level_bound=self.level_bound_j,
        )
