"""The scenario's settings that every party shares.

In every table of a scenario, a key's description is its entry in docs/reference/settings.md, and
its first sentence is the comment that `greenmec init` writes. Where the default is no one value,
the description ends with a sentence that begins "Default: ".
"""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from greenmec.offloading.basics import units
from greenmec.offloading.basics.limits import ENDLESS, MAX_BITS, MAX_MESSAGE_BYTES


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A stored pickle may be from before some keys, which then have their defaults."""
        own, private, kind = state["__dict__"], state["__pydantic_private__"], type(self)
        for key in kind.model_fields.keys() - own.keys():
            own[key] = kind.model_fields[key].get_default(call_default_factory=True)
        for key in kind.__private_attributes__.keys() - (private or {}).keys():
            private[key] = kind.__private_attributes__[key].get_default()
        in_order = {key: own[key] for key in kind.model_fields}  # which a fingerprint follows
        super().__setstate__(state | {"__dict__": in_order | own})


Seed = Annotated[int, Field(ge=0, lt=2**63)]
OptionName = Annotated[str, Field(min_length=1, max_length=100)]
OptionInt = Annotated[int, Field(gt=-(2**63), lt=2**63)]
FadingModel = Literal["jakes", "gauss-markov"]
WaypointStart = Literal["stationary", "placed"]
TraceLevel = Literal["auto", "full", "headers", "off"]


class Radio(Section):
    """The radio links between phones and cells."""

    bandwidth_hz: units.Hertz = Field(
        default=10e6, ge=1, le=1e12, description="B, the bandwidth of each cell."
    )
    uplink_s: units.Seconds = Field(
        default=0.05,
        ge=1e-9,
        le=1e6,
        description="t, the time that a cell shares among its phones in a period. Unless it is "
        "set, a trace whose `time_unit` is 10 to 50 ms shortens it to that frame, so that each "
        "frame of a video can be a period, or to `periods.interval_s` if that lies in between.",
    )
    noise_w: units.Watts = Field(
        default=1e-9,
        ge=1e-30,
        le=1e6,
        description="N0, the power of the noise over the whole bandwidth.",
    )
    interference_w: units.Watts = Field(
        default=1.7e-9,
        ge=0,
        le=1e6,
        description="I, the power of the interference, which adds to the noise.",
    )
    path_loss_exponent: float = Field(
        default=1.9,
        ge=0,
        le=10,
        description="φ in the paper's channel: gain = fading / distance^φ.",
    )
    power_min_w: units.Watts = Field(
        default=0.6, ge=0, le=1e6, description="The least power at which a phone sends."
    )
    power_max_w: units.Watts = Field(
        default=1.5, ge=1e-12, le=1e6, description="The greatest power at which a phone sends."
    )
    model: Literal["paper", "3gpp-umi"] = Field(
        default="paper",
        description='How distances become gains, unless a file gives those. `"paper"` multiplies '
        "distance^−φ by the modulus of a unit complex Gaussian, and counts a distance as at least "
        '1 m. `"3gpp-umi"` is the urban micro street canyon of 3GPP TR 38.901, which holds from '
        "10 m to 5 km; shorter distances count as 10 m. The paper's noise would drown its links, "
        "so start from the preset of the same name.",
    )
    carrier_hz: units.Hertz = Field(
        default=3.5e9,
        ge=0.5e9,
        le=100e9,
        description='The carrier frequency of `"3gpp-umi"`. Under either model it also sets the '
        "wavelength, and so how fast the fading of a moving phone changes.",
    )
    sbs_height_m: units.Metres = Field(
        default=10.0,
        gt=1,
        le=1000,
        description='The height of a cell\'s antenna under `"3gpp-umi"`.',
    )
    ue_height_m: units.Metres = Field(
        default=1.5, ge=1.5, le=22.5, description='The height of a phone under `"3gpp-umi"`.'
    )
    line_of_sight: Literal["random", "always", "never"] = Field(
        default="random",
        description='Whether a `"3gpp-umi"` link has a line of sight. `"random"` draws that for '
        "each link, with a chance that falls with its length.",
    )
    shadowing: bool = Field(
        default=True,
        description='Whether `"3gpp-umi"` links have shadowing. It is normal in dB, with σ of 4 '
        "dB in line of sight and 7.82 dB without, and independent between links.",
    )
    fading: bool = Field(
        default=True,
        description='Whether `"3gpp-umi"` links have Rayleigh fading. It multiplies the power by '
        "the squared modulus of a unit complex Gaussian.",
    )

    @model_validator(mode="after")
    def _power_range_is_not_empty(self) -> Self:
        if self.power_min_w > self.power_max_w:
            raise ValueError(
                f"power_min_w ({self.power_min_w:g}) is above power_max_w ({self.power_max_w:g}): "
                "set power_min_w too, to 0 for no lower limit. The default noise_w and "
                "interference_w also suit the paper's powers only; for a phone's values, see "
                "greenmec init --preset 3gpp-umi"
            )
        return self


class Task(Section):
    """What each phone has to compute in a period, by itself or by offloading it."""

    bits: units.Bits = Field(
        default=10e6,
        ge=1,
        le=MAX_BITS,
        description="R_u, the size of each phone's task. A column of sizes, `Scenario.from_gains` "
        "and `periods.task_bits` win over it.",
    )
    local_j_per_bit: units.JoulesPerBit = Field(
        default=2e-8,
        ge=0,
        le=1,
        description="P_c, the energy that a phone spends to compute one bit itself.",
    )
    min_throughput_bits: units.Bits = Field(
        default=80e6,
        ge=0,
        le=1e30,
        description="R_T, the floor on the bits that all phones together offload. With 0 there is "
        "none. The default suits the paper's 60 phones, so it is 0 under a trace, under "
        "`[queues]`, and for a gain matrix with an axis of periods.",
    )


ALL_CELLS_HEAR_UP_TO = 200


class Interference(Section):
    """Cells that share a channel, and so hear the phones that send to one another.

    Even an empty table has an effect. Every allocation is then scored at the interference that it
    causes itself, on top of `radio.interference_w`.
    """

    channels: int = Field(
        default=1,
        ge=1,
        le=10**6,
        description="How many channels there are. Neighbours get different ones where they can. A "
        "column `channel` of the station file wins over it.",
    )
    plan: Literal["priced", "measured", "ignore"] = Field(
        default="priced",
        description='What the parties make of the interference. Under `"priced"` they plan for it, '
        'and each phone pays for what it causes. Under `"measured"` they plan for it, and nobody '
        'pays. Under `"ignore"` they plan as without this table, which is all that `admm`, '
        "`pricing` and the exact baselines can do.",
    )
    heard_by: int | None = Field(
        default=None,
        ge=8,
        le=10**6,
        examples=[64],
        description="How many of the nearest cells on a channel hear a phone, if gains are drawn. "
        "It is never below the number of the phone's links. An allowance, which errs on the safe "
        "side, stands for the farther cells. Default: all, in a network of up to "
        f"{ALL_CELLS_HEAR_UP_TO} cells; else 32, or 16 if there are several channels.",
    )


TARGET_PERIODS = 5


class Queueing(Section):
    """What all parties know of [queues]."""

    v: float | None = Field(
        default=None,
        ge=0,
        le=1e40,
        examples=[1e14],
        description="V, how much energy counts against the backlog, in bit²/J. A higher one saves "
        "energy and lengthens the delay. It may be 0 if there is a `power_budget_w`. Default: each "
        "MVNO steers it towards `target_delay_s`, in proportion to each phone's mean task.",
    )
    target_delay_s: units.Seconds | None = Field(
        default=None,
        gt=0,
        le=1e9,
        examples=["250 ms"],
        description="The mean delay that each MVNO aims at over all its phones' tasks, if `v` is "
        "not set. One phone's may be longer or shorter. Default: "
        f"{TARGET_PERIODS} periods, or half of `expire_s` if that is less.",
    )
    limit_bits: units.Bits | None = Field(
        default=None,
        ge=1,
        le=1e30,
        examples=["100 Mbit"],
        description="The most that a phone can have waiting. A task that does not fit is dropped "
        "whole, and counts as a miss. Default: no limit.",
    )
    expire_s: units.Seconds | None = Field(
        default=None,
        gt=0,
        le=1e9,
        examples=["2 s"],
        description="How long a task may wait. What is left of it is then dropped as the next "
        "period begins, and it counts as a miss. Default: for ever.",
    )
    arrivals: Literal["periods", "poisson", "exponential"] = Field(
        default="periods",
        description='How tasks arrive. Under `"periods"` they are those that a run without queues '
        'would have. Under `"poisson"`, a Poisson number of tasks of the phone\'s size arrives in '
        'each period. Under `"exponential"` it is one task, of an exponentially distributed size. '
        "All that arrives at one phone in one period counts as one task, of at least 1 bit.",
    )
    rate_bits_per_s: units.BitsPerSecond | None = Field(
        default=None,
        gt=0,
        le=1e18,
        examples=["3 Mbit/s"],
        description='The mean rate at which bits arrive at each phone, under `"poisson"` or '
        '`"exponential"`. Default: one task of the phone\'s size in each period.',
    )

    @property
    def draws_arrivals(self) -> bool:
        return self.arrivals != "periods"

    def target_s(self, interval_s: float) -> float:
        return self.target_delay_s or min(TARGET_PERIODS * interval_s, (self.expire_s or 1e99) / 2)


class Algorithm(Section):
    """The method by which the agents negotiate, and its tuning."""

    method: str = Field(
        default="admm",
        description='How the agents negotiate: `"admm"`, `"pricing"`, `"bidding"` or `"file.py"`. '
        'The last names a method of your own, and so does `"module:NAME"`. Default: `"admm"`, or '
        '`"bidding"` under `[compute]` or in a live run.',
    )
    scale: Literal["problem", "paper"] = Field(
        default="problem",
        description="Whose scale the starting values and the defaults of ρ and ε follow. Under "
        '`"problem"` they follow your times, powers and energies, so that the answer does not '
        'depend on the units. Under `"paper"` they stay as in the paper.',
    )
    rho: float = Field(
        default=0.01,
        ge=1e-60,
        le=1e60,
        description="ρ, the penalty weight of the outer loop, in mJ/ms².",
    )
    rho_growth: float = Field(
        default=1.03,
        ge=1,
        le=10,
        description="The factor on ρ in each iteration after `rho_hold`. With 1, ρ stays fixed.",
    )
    rho_hold: int = Field(
        default=90, ge=0, le=10**9, description="The number of iterations before ρ begins to grow."
    )
    rho_inner: float = Field(
        default=0.01,
        ge=1e-60,
        le=1e60,
        description="ρ_s, the penalty weight of the inner loop, in mJ/ms². That loop is the "
        "paper's Algorithm 1.",
    )
    inner_tolerance: units.Milliseconds = Field(
        default=0.01,
        ge=0,
        description="ε0, the tolerance on ‖a − G‖, in ms. That is how far the operators' transmit "
        "times are from the data center's copy of them.",
    )
    primal_tolerance: units.Milliseconds = Field(
        default=0.01,
        ge=0,
        description="ε1, the tolerance on ‖a − y‖, in ms. That is how far the operators' transmit "
        "times are from the slices that the providers grant.",
    )
    change_tolerance: units.Milliseconds = Field(
        default=0.001,
        ge=0,
        description="ε2, the tolerance on ‖Δa‖, in ms. That is how much the transmit times "
        "changed in one iteration.",
    )
    max_inner_iterations: int = Field(
        default=30,
        ge=1,
        le=10**6,
        description="The most passes of the inner loop in one iteration.",
    )
    inner_loop: Literal["joint", "per-link"] = Field(
        default="joint",
        description='The form of the inner loop. `"joint"` takes all of a phone\'s links '
        'together, and `"per-link"` runs Algorithm 1 as it is printed.',
    )
    settle: bool = Field(
        default=False,
        description="Whether to end with the best times and powers for the chosen links.",
    )
    max_iterations: int = Field(
        default=1000,
        ge=1,
        le=10**7,
        description="The most iterations in a period. `pricing` needs at least 3, and `bidding` 2.",
    )
    cap_counts: Literal["iterations", "price-rounds"] = Field(
        default="iterations",
        description='What a cap on iterations counts. With `"price-rounds"` a cap only cuts the '
        "rounds of prices short, and two more iterations follow.",
    )
    price_rounds: int | None = Field(
        default=None,
        ge=1,
        le=10**6,
        examples=[80],
        description="The exact number of rounds in the first stage, which sets prices. Default: "
        "as many as the proven gap asks for.",
    )
    exchange_links: int = Field(
        default=10_000,
        ge=0,
        le=10**9,
        description="How many links a party searches for moves of phones between cells. It "
        "searches 3 for each phone if that is more. They are counted for each operator under "
        "`pricing`, and for each provider under `bidding`.",
    )
    exchange_moves: int = Field(
        default=6,
        ge=1,
        le=32,
        description="The most phones that change cells in one chain of moves.",
    )
    subset_links: int = Field(
        default=5000,
        ge=0,
        le=100_000,
        description="The most links for which branch-and-price may close a wide gap. With 0 it "
        "never runs, and nor does the search by rewards.",
    )
    search: Literal["rewards", "format-3"] = Field(
        default="rewards",
        description='How to search under `[compute]`. `"format-3"` repeats the runs of older '
        "scenarios, without the search by rewards.",
    )
    target_gap: float = Field(
        default=5e-4,
        ge=0,
        description="The proven gap at which to stop improving. 0.01 stands for 1%.",
    )
    options: dict[OptionName, float | OptionInt | str | bool] = Field(
        default_factory=dict,
        max_length=100,
        description="Free settings for a method of your own. The table holds up to 100 numbers, "
        "texts or truth values.",
    )


class Network(Section):
    """The connections between the agents, and not the radio network.

    None of these keys changes the allocation, except in a live run, where the clock takes part.
    """

    deadline_s: units.Seconds = Field(
        default=60.0,
        ge=0.5,
        le=1e7,
        description="An agent that is silent or out of reach for this long is lost.",
    )
    join_timeout_s: units.Seconds = Field(
        default=900.0,
        ge=0.5,
        le=1e7,
        description="How long an agent waits for the others to start. When all run on one "
        "machine, it is at most `deadline_s` plus 5 s for each agent.",
    )
    restarts: int = Field(
        default=3, ge=0, le=1000, description="How often an agent that was killed is started again."
    )
    delay_s: units.Seconds = Field(
        default=0.0,
        ge=0,
        le=60,
        description="A delay that is added on purpose to every message between agents.",
    )
    jitter_s: units.Seconds = Field(
        default=0.0, ge=0, le=60, description="A further random delay of up to this much."
    )
    loss: float = Field(
        default=0.0, ge=0, le=0.9, description="The share of messages that is dropped on purpose."
    )
    encrypt: bool | None = Field(
        default=None,
        examples=[True],
        description="Whether the agents encrypt their messages, with ZeroMQ's CURVE. Default: on "
        "when deployed, and off on one machine.",
    )
    encoding: Literal["compact", "dense"] = Field(
        default="compact",
        description='What a message carries of an array. `"compact"` sends what has changed, and '
        '`"dense"` sends all of it, as a live run always does.',
    )
    max_message_bytes: units.Bytes = Field(
        default=64 << 20,
        ge=4096,
        le=MAX_MESSAGE_BYTES,
        description="Larger messages are dropped. The launcher raises the default where a network "
        "has so many links, or tasks that may wait, that it needs more.",
    )


class Schedule(Section):
    """A run of several periods: the scenario's [periods] and [mobility], with nothing left open."""

    count: int = Field(ge=1, le=ENDLESS)
    interval_s: float = Field(gt=0)
    warm_start: bool
    max_rounds: int | None = None
    target_gap: float
    task_chance: float
    least_task_bits: float | None = None
    most_task_bits: float | None = None
    mobility: Literal["static", "waypoint", "trace"]
    speed_m_s: float
    top_speed_m_s: float | None = None  # if there is a range, which begins at `speed_m_s`
    least_pause_s: float | None = None
    most_pause_s: float | None = None
    waypoint_start: WaypointStart
    fading: FadingModel
    counts_unlinked: bool = True  # a bundle of format 2 takes a UE without a link to be absent
    fed: bool = False  # whether a program feeds the periods, and says when they end
    live: bool = False
    keep: int | None = None
    hold: int = 0

    @property
    def is_endless(self) -> bool:
        return self.count == ENDLESS


class Shared(Section):
    """What all agents of a run must agree on."""

    seed: Seed = 1
    links_per_ue: int | None = None
    radio: Radio = Field(default_factory=Radio)
    task: Task = Field(default_factory=Task)
    algorithm: Algorithm = Field(default_factory=Algorithm)
    network: Network = Field(default_factory=Network)
    periods: Schedule | None = None
    # With a [compute] table, whether any of its values departs from the paper's model. The values
    # themselves stay with their owners.
    compute: Literal["as-paper", "departs"] | None = None
    interference: Interference | None = None
    # With an [infrastructure] table, whether any of the network's energy counts in the cost. There
    # is then a `compute` too, which departs if it does. The values stay with their InPs.
    infrastructure: Literal["reported", "priced"] | None = None
    # There is a `compute` that departs with either of these, and never with both.
    delay: Literal["priced"] | None = None  # if any UE ever has a price on time
    queues: Queueing | None = None

    @property
    def prices_time(self) -> bool:
        return self.delay == "priced"

    @property
    def prices_the_network(self) -> bool:
        return self.infrastructure == "priced"

    @property
    def outgrows_format_3(self) -> bool:
        """Whether the cost has a term that the search of that format does not know."""
        return self.prices_the_network or self.prices_time or self.queues is not None

    @property
    def departs(self) -> bool:
        return self.compute == "departs"

    @property
    def is_live(self) -> bool:
        return bool(self.periods and self.periods.live)

    def in_period(self, number: int, *, is_warm: bool) -> "Shared":
        """The settings of one period of several, as those of a run of its own."""
        assert self.periods
        algorithm, periods, changes = self.algorithm, self.periods, dict[str, Any]()
        if number > 1 and periods.max_rounds:
            changes["max_iterations"] = min(algorithm.max_iterations, periods.max_rounds)
        if is_warm:
            changes["target_gap"] = max(algorithm.target_gap, periods.target_gap)
        return self.model_copy(update={"algorithm": algorithm.model_copy(update=changes)})


def flatten(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """{"radio": {"noise_w": 1}} as {"radio.noise_w": 1}."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, dict):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat
