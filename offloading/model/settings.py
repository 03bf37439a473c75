"""The scenario's settings that every party shares. Descriptions feed `greenmec init`."""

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
    bandwidth_hz: units.Hertz = Field(default=10e6, ge=1, le=1e12, description="B")
    uplink_s: units.Seconds = Field(
        default=0.05, ge=1e-9, le=1e6, description="t, the time each SBS has to share"
    )
    noise_w: units.Watts = Field(default=1e-9, ge=1e-30, le=1e6, description="N0")
    interference_w: units.Watts = Field(default=1.7e-9, ge=0, le=1e6, description="I")
    path_loss_exponent: float = Field(
        default=1.9, ge=0, le=10, description="gain = fading / distance^this"
    )
    power_min_w: units.Watts = Field(
        default=0.6, ge=0, le=1e6, description="least transmit power of a UE"
    )
    power_max_w: units.Watts = Field(
        default=1.5, ge=1e-12, le=1e6, description="greatest transmit power"
    )
    model: Literal["paper", "3gpp-umi"] = Field(
        default="paper", description='or "3gpp-umi", which the keys below describe'
    )
    carrier_hz: units.Hertz = Field(default=3.5e9, ge=0.5e9, le=100e9)
    sbs_height_m: units.Metres = Field(default=10.0, gt=1, le=1000)
    ue_height_m: units.Metres = Field(default=1.5, ge=1.5, le=22.5)
    line_of_sight: Literal["random", "always", "never"] = Field(
        default="random", description='or "always", "never"'
    )
    shadowing: bool = True
    fading: bool = True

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
    bits: units.Bits = Field(default=10e6, ge=1, le=MAX_BITS, description="R_u, each UE's task")
    local_j_per_bit: units.JoulesPerBit = Field(
        default=2e-8, ge=0, le=1, description="P_c, the cost of local computing"
    )
    min_throughput_bits: units.Bits = Field(
        default=80e6, ge=0, le=1e30, description="R_T, the floor on all offloaded bits together"
    )


class Algorithm(Section):
    method: str = Field(
        default="admm",
        description='"admm", "pricing", "bidding", or your own as "file.py" or "module:NAME"',
    )
    scale: Literal["problem", "paper"] = Field(
        default="problem", description="admm: whose scale its defaults and starting values follow"
    )
    rho: float = Field(
        default=0.01, ge=1e-60, le=1e60, description="admm: ρ, the outer penalty, in mJ/ms²"
    )
    rho_growth: float = Field(
        default=1.03,
        ge=1,
        le=10,
        description="admm: factor on ρ after rho_hold iterations; 1 keeps it",
    )
    rho_hold: int = Field(default=90, ge=0, le=10**9, description="admm: iterations before ρ grows")
    rho_inner: float = Field(
        default=0.01, ge=1e-60, le=1e60, description="admm: ρ_s, Algorithm 1's penalty"
    )
    inner_tolerance: units.Milliseconds = Field(
        default=0.01, ge=0, description="admm: ε0, on ‖a − G‖ in ms"
    )
    primal_tolerance: units.Milliseconds = Field(
        default=0.01, ge=0, description="admm: ε1, on ‖a − y‖ in ms"
    )
    change_tolerance: units.Milliseconds = Field(
        default=0.001, ge=0, description="admm: ε2, on ‖Δa‖ in ms"
    )
    max_inner_iterations: int = Field(
        default=30, ge=1, le=10**6, description="admm: cap on Algorithm 1"
    )
    inner_loop: Literal["joint", "per-link"] = Field(
        default="joint", description='admm: "per-link" runs Algorithm 1 as it is printed'
    )
    settle: bool = Field(
        default=False, description="admm: end with the best times and powers for its links"
    )
    max_iterations: int = Field(default=1000, ge=1, le=10**7, description="cap on outer iterations")
    cap_counts: Literal["iterations", "price-rounds"] = Field(
        default="iterations", description='pricing: with "price-rounds", two more may follow a cap'
    )
    price_rounds: int | None = Field(
        default=None,
        ge=1,
        le=10**6,
        examples=[80],
        description="pricing: rounds of stage 1; default: as many as the proven gap asks for",
    )
    exchange_links: int = Field(
        default=10_000,
        ge=0,
        le=10**9,
        description="pricing, bidding: links that a party tries moves on, or 3 a UE if more",
    )
    exchange_moves: int = Field(
        default=6, ge=1, le=32, description="pricing, bidding: the most UEs that move in one chain"
    )
    subset_links: int = Field(
        default=5000,
        ge=0,
        le=100_000,
        description="pricing, bidding: with at most this many links, search on if the gap is wide",
    )
    search: Literal["rewards", "format-3"] = Field(
        default="rewards",
        description='bidding under [compute]: "format-3" repeats the runs of older scenarios',
    )
    target_gap: float = Field(
        default=5e-4, ge=0, description="pricing, bidding: stop once the proven gap is this small"
    )
    options: dict[OptionName, float | OptionInt | str | bool] = Field(
        default_factory=dict, max_length=100, description="free settings for a method of your own"
    )


class Network(Section):
    deadline_s: units.Seconds = Field(
        default=60.0, ge=0.5, le=1e7, description="an agent silent for this long is lost"
    )
    join_timeout_s: units.Seconds = Field(
        default=900.0, ge=0.5, le=1e7, description="how long an agent waits for the others to start"
    )
    restarts: int = Field(
        default=3, ge=0, le=1000, description="how often a killed agent is restarted"
    )
    delay_s: units.Seconds = Field(default=0.0, ge=0, le=60, description="added to every message")
    jitter_s: units.Seconds = Field(
        default=0.0, ge=0, le=60, description="a further random delay, up to this"
    )
    loss: float = Field(
        default=0.0, ge=0, le=0.9, description="share of messages dropped on purpose"
    )
    encrypt: bool | None = Field(
        default=None,
        examples=[True],
        description="CURVE; default: on when deployed, off on one machine",
    )
    encoding: Literal["compact", "dense"] = Field(
        default="compact", description='"dense" sends whole arrays, not what has changed'
    )
    max_message_bytes: units.Bytes = Field(
        default=64 << 20, ge=4096, le=MAX_MESSAGE_BYTES, description="larger messages are dropped"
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
