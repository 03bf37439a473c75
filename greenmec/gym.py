"""A Gymnasium environment over a scenario's periods."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from greenmec.analysis.baselines import scored
from greenmec.analysis.baselines.problem import Answer, Problem
from greenmec.analysis.bound.dual import Periods
from greenmec.analysis.policies.network import (
    LOCAL,
    MOST_PAIRS,
    Network,
    Policy,
    settled,
    unlinked_in,
)
from greenmec.analysis.policies.observation import Encoding, Observation, allowed, usual_values
from greenmec.analysis.solving import RISES
from greenmec.inputs.scenario import effects
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.launcher.folder.plan import Plan
from greenmec.launcher.local.observer import Observer
from greenmec.launcher.local.run import run_unsaved
from greenmec.offloading.basics.arrays import Ints
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import refuse_above
from greenmec.offloading.model.accounts import BILL_FIGURES
from greenmec.offloading.model.layout import Layout
from greenmec.offloading.model.problem import account_of_unlinked
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.step import PeriodState, PeriodTasks, nothing_allocated, step
from greenmec.offloading.periods.timeline import PeriodInputs, periods_of
from greenmec.offloading.propagation.geography import on_one_plane
from greenmec.offloading.results.assignments import Assignment
from greenmec.offloading.results.cells import Cell
from greenmec.offloading.results.result import DELAY_COLUMNS, NETWORK_COLUMNS, QUEUE_COLUMNS
from greenmec.offloading.results.totals import meets_floor
from greenmec.running import PathLike, as_scenario, as_seed

try:
    import gymnasium
    from gymnasium import spaces
except ImportError as error:
    raise ImportError(
        "OffloadingEnv needs Gymnasium: install greenmec with its [gym] extra"
    ) from error

ID = "greenmec/Offloading-v0"
Info = dict[str, Any]


class OffloadingEnv(gymnasium.Env[Any, Any]):
    """A Gymnasium environment, in which an episode is the scenario's periods, one for each step.

    It needs the `gym` extra. `gymnasium.make("greenmec.gym:greenmec/Offloading-v0",
    scenario=scenario)` makes the same environment.

      `bound`: Whether each step also runs `pricing` for a lower bound, which takes far longer than
        the step. Where [compute] departs from the paper's model, it runs `bidding`. Under [queues]
        it only searches for the cells' prices, which is quicker.
      `floor_price_j_per_bit`: The penalty for each bit short of the floor. By default, missing the
        whole floor costs as much as computing every mean task locally while all SBSs are busy at
        the greatest power. Where [compute] departs, it costs as much as any allocation of the first
        period could. A narrow miss can still pay, so check `floor_met`.
      `render_mode`: `"rgb_array"` lets `render` draw.

    The observation is a dict of arrays with values from 0 to 1. `devices`, `servers` and
    `last_cells` are there only under [compute], `slept` only under [infrastructure], and `queues`
    only under [queues]. A price on time is a column of `devices`.

      `gains`: UEs × SBSs, with s / (1 + s), where s is the fourth root of the signal-to-noise ratio
        at the greatest power. That is 0.09 at −40 dB, 0.5 at 0 dB and 0.91 at 40 dB. It is 0 for no
        link or an absent UE.
      `tasks`: For a task of b bits, b / (b + the scenario's mean task), and 0 for no task.
      `devices`: A row for each UE, with v / (v + u) for each of its values v, where u is a usual
        value. An infinite speed gives 1, and true and false count as 1 and 0. The row of a UE
        without a task or a link is 0.
      `servers`: A row for each SBS, in the same way. [infrastructure] adds a column for each of
        its keys.
      `last_cells`: UEs × SBSs, with 1 where a UE sent in the last period.
      `slept`: 1 for each SBS that was asleep or not active in the last period.
      `queues`: Three columns for each UE, whose task is then its backlog of b bits. The first is
        d / (d + 4) with d = log2(1 + b / the mean task), so that long backlogs still differ. The
        second is this period's arrival, scaled as in `tasks`. The third is s / (1 + s), where s² is
        `wait_j_per_bit` / `energy_weight`, in units of `radio.power_max_w` · `radio.uplink_s` / the
        mean task. A UE without a link has only the first.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012
    ues: list[str]
    """The UEs' ids, in the order of the observation's rows and of the action."""
    stations: list[str]
    """The SBSs' ids, in the order of their numbers."""
    # From `reset` on.
    _episode: Scenario
    _settings: Shared
    _periods: Iterator[PeriodInputs]
    _state: PeriodState
    _mask: NDArray[np.int8]

    def __init__(
        self,
        scenario: Scenario | PathLike | None = None,
        *,
        bound: bool = True,
        floor_price_j_per_bit: float | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.scenario = scenario = as_scenario(scenario).with_network_loaded()
        world, radio = scenario.world(), scenario.radio
        effects.review(scenario, world)
        self.ues, self.stations = list(world.ues.ids), list(world.stations.ids)
        ues, stations = len(self.ues), len(self.stations)
        refuse_above(MOST_PAIRS, ues * stations, "pairs of UE and SBS", "use a smaller network")
        if render_mode not in (None, "rgb_array"):
            raise InputError(f'render_mode is "rgb_array" or None, not {render_mode!r}')
        if render_mode and on_one_plane(world.ues, world.stations) is None:
            raise InputError("rendering needs the positions of the UEs and the SBSs")
        self.bound, self.render_mode, self._owners = bound, render_mode, world.ues.owners
        tasks = world.bits[world.bits > 0]
        sizes = scenario.periods.task_bits or (tasks if len(tasks) else scenario.task.bits)
        usual_bits, noise = float(np.mean(sizes)), radio.noise_w + radio.interference_w
        usual = usual_values(scenario.shared(), scenario.departures()) if scenario.compute else {}
        if scenario.queues and scenario.queues.rate_bits_per_s and not isinstance(world, Layout):
            usual_bits = scenario.queues.rate_bits_per_s * world.schedule.interval_s
        wait = radio.power_max_w * radio.uplink_s / usual_bits if scenario.queues else None
        self._encoding = Encoding(ues, stations, radio.power_max_w / noise, usual_bits, usual, wait)
        if floor_price_j_per_bit is None:
            floor_price_j_per_bit = _price_of_the_floor(scenario, self._encoding)
        if not 0 <= floor_price_j_per_bit < math.inf:
            raise InputError(f"floor_price_j_per_bit cannot be {floor_price_j_per_bit}")
        self.floor_price_j_per_bit = floor_price_j_per_bit
        self.observation_space = spaces.Dict(
            {name: spaces.Box(0, 1, shape) for name, shape in self._encoding.shapes.items()}
        )
        self.action_space = spaces.MultiDiscrete(np.full(ues, stations + 1))
        self._due: PeriodInputs | None = None
        self._drawn: tuple[PeriodInputs, list[Assignment], list[Cell]] | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Begin an episode, and return the observation and an `info` with `seed` and `action_mask`.

        `reset(seed=7)` plays the scenario with seed 7, which is the network of `compare(seed=7)`.
        So `info["seed"]` repeats any episode. A seed also places generated SBSs, and a station file
        keeps them in place.

        Without a seed it draws one, so the copies of `gymnasium.make_vec` play different networks.
        A scenario that names its `seed` keeps it for the first episode.
        """
        seed = as_seed(seed, "seed")
        super().reset(seed=seed)
        if seed is None:
            keeps_its_own = self._drawn is None and self.scenario.names_its_seed
            seed = self.scenario.seed if keeps_its_own else int(self.np_random.integers(2**62))
        self._episode = self.scenario.replace({"seed": seed})
        self._settings = self._episode.shared(world := self._episode.world())
        self._periods, self._state = periods_of(world), PeriodState()
        self._due = self._state.opening(self._settings, next(self._periods))
        self._drawn = self._due, [], []
        return self._observe(self._due, {"seed": seed})

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Play one period, and return the observation, the reward, `terminated`, `truncated` and
        `info`.

        The action has for each UE the number of an SBS, or `len(env.stations)` for staying local.
        greenmec finds the best times and powers for it, as for a policy.

        The reward is `no_offloading_j` − `energy_j` − `floor_penalty_j`, in joules. Under [compute]
        it is `no_offloading_cost_j` − `cost_j` − `floor_penalty_j`, and handovers follow from the
        episode's own actions. Under [infrastructure] both costs include the network's, and waking
        follows from those actions too. Under [queues] the reward is −`cost_j`, the period's
        drift-plus-penalty, since a saving against no offloading would reward a long backlog. `info`
        has these keys.

          `period`, `energy_j`, `no_offloading_j`, `throughput_bits`: As in the period's result.
          `lower_bound_j`: The bound for allocations that meet the floor. It is infinite if none
            does, and None without `bound`. Under [compute] it is of the cost and leaves out
            handovers and waking, so it holds whatever the earlier actions were. Under [queues] it
            is of this period's cost at the backlog that they have left, and no bound on energy.
          `floor_met`: Whether the floor was met.
          `floor_penalty_j`: The penalty for the bits short of it.
          `action_mask`: The choices that the next action may make, for
            `action_space.sample(mask=...)`.
          `masked_choices`: How many UEs chose an SBS to which they have no link. They stay local.
          `cost_j`, `missed`, `air_load`, `server_load`: Under [compute], as in the period's result.
            So are `no_offloading_cost_j` and `no_offloading_missed`.
          `network_energy_j`, `asleep`, `woken`: Under [infrastructure], as in the period's result.
            So are its other keys for the network.
          `completed`, `mean_delay_s`, `p95_delay_s`: Under a price on time or [queues], as in the
            period's result. The delays are None if no task is done.
          `arrived_bits`, `local_bits`, `dropped_bits`, `backlog_bits`, `max_power_w`: Under
            [queues], as in the period's result.
          `mean_rise_db`, `max_rise_db`: Under [interference], as in the period's result, or 0
            without senders. There, the figures are those at the interference that the action
            causes, and the bound is that of cells that do not hear one another.
        """
        if (inputs := self._due) is None:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset")
        info = self._outcome(inputs, self._encoding.cells_in(action)[inputs.rows])
        following = next(self._periods, None)
        self._due = following and self._state.opening(self._settings, following)
        saved = info["no_offloading_j"] - info["energy_j"]
        if self._settings.compute:
            saved = info["no_offloading_cost_j"] * (not self._settings.queues) - info["cost_j"]
        reward = saved - info["floor_penalty_j"]
        observation, info = self._observe(self._due or inputs, info)
        return observation, reward, self._due is None, False, info

    def _observe(self, inputs: PeriodInputs, info: Info) -> tuple[Observation, Info]:
        network = Network(self._settings, inputs.layout, inputs.period, inputs.rows)
        observation = self._encoding.observe(network)
        self._mask = allowed(observation)
        return observation, info | {"action_mask": tuple(self._mask.copy())}

    def _outcome(self, inputs: PeriodInputs, cells: Ints) -> Info:
        # Scored device by device, which for the paper's model differs only in rounding.
        settings = self._settings.model_copy(
            update={"compute": self._settings.compute or "as-paper"}
        )
        layout, tasks = inputs.layout, PeriodTasks.of(inputs)
        if alone := tasks.alone:
            account = account_of_unlinked(settings, alone.ues, alone.bits)
            tasks = tasks._replace(alone=replace(alone, account=account))
        allocated, astray = nothing_allocated(settings), 0
        if len(cells):
            problem = Problem.of(settings, layout)
            solution, served = settled(problem, cells)
            astray = int((~served & (cells < len(self.stations))).sum())
            answer = Answer(solution, self._lower_bound(problem, layout) if self.bound else None)
            allocated = scored("environment", problem, layout, answer, 0.0)
        result, self._state = step(settings, self._state, tasks, allocated)
        self._drawn, sent = (inputs, result.allocation, result.cells), result.throughput_bits or 0.0
        is_short = result.ues and not meets_floor(settings, sent)
        short = settings.task.min_throughput_bits - sent if is_short else 0.0
        bound = math.inf if result.lower_bound_j is None else result.lower_bound_j
        bill = {key: getattr(result, key) for key in BILL_FIGURES} | result.cost_terms
        bill |= {key: getattr(result, key) for key in NETWORK_COLUMNS if settings.infrastructure}
        bill |= {key: getattr(result, key) for key in DELAY_COLUMNS if result.completed is not None}
        bill |= {key: getattr(result, key) for key in QUEUE_COLUMNS if settings.queues}
        rises = {key: getattr(result, key) or 0.0 for key in RISES if settings.interference}
        return {
            "period": inputs.period,
            "energy_j": result.energy_j,
            "no_offloading_j": result.no_offloading_j,
            "lower_bound_j": bound if self.bound else None,
            "throughput_bits": sent,
            "floor_met": not short,
            "floor_penalty_j": self.floor_price_j_per_bit * short,
            "masked_choices": astray,
            **rises,
        } | (bill if self._settings.compute else {})

    def _lower_bound(self, problem: Problem, layout: Layout) -> float:
        """Above the base, which scoring adds. Infinite if no allocation meets the floor.

        It leaves out handovers and waking, which only add, so it holds whatever was done before.
        """
        if self._settings.queues:
            period, price = Periods.one(self._settings, layout), problem.devices.wait_j_per_bit
            net_j = period.searched(price, problem.task_bits, moves=False)[1] - period.base_cost[0]
            return max(float(net_j + price @ layout.bits) * (1 - 1e-9) - problem.surplus_j, 0.0)
        method = "bidding" if self._settings.departs else "pricing"
        changes = {"algorithm.method": method, "trace.level": "off", "network": {}}
        changes |= {"interference.plan": "ignore"} if self._settings.interference else {}
        plan = Plan.of(self._episode.replace(changes), replace(layout, unlinked=None, carried=None))
        result = run_unsaved(plan, "memory", Observer())
        above_base = max((result.lower_bound_j or 0.0) - (result.base_cost_j or 0.0), 0.0)
        return math.inf if result.status == "infeasible" else above_base

    def action_masks(self) -> NDArray[np.bool_]:
        """The mask of the next action as one flat array, as MaskablePPO asks for it."""
        if self._drawn is None:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset")
        return self._mask.astype(bool).ravel()

    def as_policy(self, act: Callable[[Observation], Any]) -> Policy:
        """Turn a function from observation to action into a policy for `compare` and `sweep`."""
        encoding = self._encoding

        def learned(network: Network) -> Ints:
            alone = unlinked_in(network)
            last = max(network.rows[-1], alone.rows.max() if alone else 0)
            if len(network.stations) != encoding.stations or last >= encoding.ues:
                raise InputError("this policy is from an environment with other UEs or SBSs")
            observation = encoding.observe(network)
            linked = allowed(observation)[network.rows]
            cells = encoding.cells_in(act(observation))[network.rows]
            served = (linked[np.arange(len(cells)), cells] > 0) & (cells < encoding.stations)
            return np.where(served, cells, LOCAL)

        return learned

    def render(self) -> Any:
        """The map of the period last played, with the links that it used and who slept."""
        if self.render_mode is None or self._drawn is None:
            return None
        from greenmec.analysis.maps import as_pixels, draw_map

        (layout, _, motion), allocation, cells = self._drawn
        sites = layout.every_ue, layout.stations
        figure = draw_map(*sites, allocation, (6.4, 6.4), self._owners, cells)
        figure.suptitle(f"Period {motion.period:,}")
        return as_pixels(figure)


def _price_of_the_floor(scenario: Scenario, size: Encoding) -> float:
    """So that missing all of it costs as much as the worst allocation of usual tasks uses."""
    radio, task = scenario.radio, scenario.task
    worst_j = task.local_j_per_bit * size.usual_bits * size.ues
    worst_j += radio.power_max_w * radio.uplink_s * min(size.ues, size.stations)
    if task.min_throughput_bits and scenario.departures() and len((first := scenario.layout()).ues):
        problem = Problem.of(scenario.shared(), first)
        worst_j = problem.most_cost * size.ues / len(first.ues) + float(problem.opening_cost.sum())
    return worst_j / task.min_throughput_bits if task.min_throughput_bits else 0.0


gymnasium.register(ID, f"{__name__}:{OffloadingEnv.__name__}")
