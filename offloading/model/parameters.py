"""The table of parameters: a row for each key of [compute] and [infrastructure], and its vector.

Settings, columns, bundles, messages, `init`, `inspect` and a learner's observation follow from the
rows. The defaults are the paper's model. What a value costs is in `problem.py` and `costs.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from inspect import get_annotations
from math import inf, nan
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from greenmec.offloading.basics import units
from greenmec.offloading.basics.arrays import Bools, Floats, Ints, ratio
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.records import stored_as
from greenmec.offloading.basics.units import Quantity
from greenmec.offloading.model.layout import Specs
from greenmec.offloading.model.settings import Shared, Task

ROUNDING = 1e-12  # of a task; so few bits are not worth computing, nor a reason to be late
Value = float | Callable[[Shared], float]


class Parameter(NamedTuple):
    meaning: str  # the key's description, as `settings.py` explains
    example: Any
    quantity: Quantity | None  # None for true or false, which are held as 1 and 0
    default: Value
    headings: str  # what a column may be called, before its unit
    hints: str = ""  # words that show that a heading is probably meant for it
    shown_as: tuple[str, float] | None = None  # by `inspect`: a title, and its unit in SI
    typical: Value | None = None  # of real devices, if the default is not; it scales observations
    acts_alone: bool = True  # if not, no value of it departs from the paper's model
    on_the_wire: str = ""  # its name in `Equipment`, if an InP tells it to the MVNOs
    since: int = 4  # the format that brought it
    table: str = "compute"  # of the scenario; without that table it is no column either

    @property
    def is_recent(self) -> bool:
        """If so, a run that does not set it has the fingerprint and messages that it had before."""
        return self.since > 3


def _on_air_j(settings: Shared) -> float:
    return settings.radio.power_max_w * settings.radio.uplink_s


_SPEED = Quantity(1e3, 1e18, "Hz", units.CLOCK_RATE, may_be_infinite=True)
_PROCESSOR = (
    "cpu processor processing compute computing computation computational clock freq frequency "
    "capacity capability f fmax"
)
_ENERGY = Quantity(0, 1e12, "J", units.ENERGY)
_DRAW = Quantity(0, 1e9, "W", units.POWER)
INFRASTRUCTURE, QUEUES = "infrastructure", "queues"
WAITING = "wait_j_per_bit"  # of a device, and no parameter, since its backlog sets it


@dataclass(frozen=True)
class Vectors:
    @classmethod
    def filled(cls, settings: Shared, specs: Specs, count: int) -> Self:
        """A parameter that nobody gave takes no memory."""
        usual = {row.name: default_of(row.name, settings) for row in fields(cls)}
        given = {k: np.where(np.isnan(v), usual[k], v) for k, v in specs.items() if k in usual}
        return cls(
            **{k: given[k] if k in given else np.broadcast_to(usual[k], count) for k in usual}
        )

    def complete(self) -> None:
        """After a checkpoint from before some rows, whose defaults must not follow a setting."""
        count = len(next(iter(vars(self).values())))
        for key in (row.name for row in fields(self) if row.name not in vars(self)):
            vars(self)[key] = np.broadcast_to(default_of(key, Shared()), count)

    def take(self, rows: Ints) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})


# fmt: off
@stored_as("devices")
@dataclass(frozen=True)
class Devices(Vectors):
    """One entry a UE."""

    cycles_per_bit: Annotated[Floats, Parameter(
        "C, the work in a task, in CPU cycles for each bit.",
        100, Quantity(1e-6, 1e9), 100.0,
        "cycles_per_bit cycles/bit cpu_cycles_per_bit cycles_per_byte cycles/byte "
        "cpu_cycles_per_byte", "density intensity complexity cpb",
        ("Cycles a bit", 1.0), acts_alone=False, since=3)]
    deadline_s: Annotated[Floats, Parameter(
        "D, the time by which a task must be done. It cannot exceed `radio.uplink_s`. Default: "
        "`radio.uplink_s`.",
        ["20 ms", "50 ms"],
        Quantity(1e-9, 1e6, "s", units.TIME), lambda settings: settings.radio.uplink_s,
        "deadline",
        "deadline ddl latency delay tolerance tolerable due tau tmax maxtime timelimit",
        ("Deadline [ms]", 1e-3), since=3)]
    cpu_hz: Annotated[Floats, Parameter(
        "F, the top speed of a phone's processor.",
        "2 GHz", _SPEED, inf,
        "cpu cpu_speed cpu_freq cpu_frequency", f"{_PROCESSOR} local",
        ("Speed of a phone [GHz]", 1e9), typical=1e9, since=3)]
    local_j_per_bit: Annotated[Floats, Parameter(
        "e, the energy that a phone spends to compute one bit itself. Default: "
        "`task.local_j_per_bit`.",
        "20 nJ/bit",
        Quantity(0, 1, "J/bit", units.ENERGY_A_BIT), lambda settings: settings.task.local_j_per_bit,
        "local local_energy", "", ("Local energy [nJ/bit]", 1e-9),
        typical=lambda settings: settings.task.local_j_per_bit or Task().local_j_per_bit, since=3)]
    kappa: Annotated[Floats, Parameter(
        "κ: at a speed of s Hz, each cycle on a phone also costs κ·s² joules.",
        1e-28, Quantity(0, 1e-9), 0.0,
        "kappa κ", "kappa capacitance", ("κ [1e-27]", 1e-27), typical=1e-28, since=3)]
    power_min_w: Annotated[Floats, Parameter(
        "The least power at which a phone sends. Default: `radio.power_min_w`.",
        "0 dBm",
        Quantity(0, 1e6, "W", units.POWER), lambda settings: settings.radio.power_min_w,
        "power_min min_power p_min", "", ("Least power [mW]", 1e-3),
        typical=lambda settings: settings.radio.power_max_w, since=3)]
    power_max_w: Annotated[Floats, Parameter(
        "The greatest power at which a phone sends. Its range may not overlap that of "
        "`power_min_w`. Default: `radio.power_max_w`.",
        "23 dBm",
        Quantity(1e-12, 1e6, "W", units.POWER), lambda settings: settings.radio.power_max_w,
        "power_max max_power p_max", "power", ("Greatest power [mW]", 1e-3), since=3)]
    energy_weight: Annotated[Floats, Parameter(
        "w, how much one of a phone's joules counts in the cost.",
        1, Quantity(1e-6, 1e6), 1.0,
        "energy_weight", "weight", ("Weight of energy", 1.0), since=3)]
    splittable: Annotated[Floats, Parameter(
        "Whether a phone may offload a part of its task. If not, all bits go to a server, or "
        "none.",
        True, None, 1.0, "splittable",
        "split splitable divisible partitionable partial separable", since=3)]
    miss_penalty_j: Annotated[Floats, Parameter(
        "M, what a missed deadline adds to the cost. Default: ten times the task's local energy, "
        "plus P_max·D.",
        "1 J", _ENERGY, nan,
        "miss_penalty", "penalty", ("Penalty for a miss [J]", 1.0),
        typical=_on_air_j, acts_alone=False, since=3)]
    handover_j: Annotated[Floats, Parameter(
        "The cost of sending to another cell than in the last period.",
        "5 mJ", _ENERGY, 0.0,
        "handover", "handover", ("Handover [mJ]", 1e-3), typical=_on_air_j, since=3)]
    delay_j_per_s: Annotated[Floats, Parameter(
        "β, a price on time: a task that is done after T seconds costs β·T more, whether it is "
        "sent or not. With 0, a task takes until its deadline.",
        "0.5 J/s", Quantity(0, 1e12, "J/s", units.ENERGY_A_SECOND), 0.0,
        "delay_price time_price price_on_time", "", ("Price on time [J/s]", 1.0),
        typical=lambda settings: settings.radio.power_max_w)]
    power_budget_w: Annotated[Floats, Parameter(
        "The mean power that a phone may use in the long run, to send and to compute.",
        "80 mW", Quantity(1e-12, 1e9, "W", units.POWER, may_be_infinite=True), inf,
        "power_budget budget", "", ("Budget of power [mW]", 1e-3),
        typical=lambda settings: settings.radio.power_max_w, table=QUEUES)]
    wait_j_per_bit: Floats  # what it costs to leave a bit for later; infinite without [queues]

    @classmethod
    def of(cls, settings: Shared, specs: Specs, bits: Floats) -> Self:
        devices = cls.filled(settings, specs, len(bits))
        if (is_unset := np.isnan(given := devices.miss_penalty_j)).any():
            usual = devices.local_energy(bits) * 10.0 + devices.power_max_w * devices.deadline_s
            return cls(**vars(devices) | {"miss_penalty_j": np.where(is_unset, usual, given)})
        return devices

    @property
    def bits_on_time(self) -> Floats:
        """The most that each can compute itself by its deadline."""
        return self.cpu_hz * self.deadline_s / self.cycles_per_bit

    def are_late_alone(self, bits: Floats) -> Bools:
        return (bits > self.bits_on_time * (1 + ROUNDING)) & ~self.may_wait

    def local_energy(self, bits: Floats, seconds: Floats | None = None) -> Floats:
        """At the slowest speed that is done in time, or else at the top speed.

        That time is the deadline, unless other `seconds` are given.
        """
        cycles = self.cycles_per_bit * bits
        seconds = self.deadline_s if seconds is None else np.maximum(seconds, 1e-100)
        speed = np.minimum(cycles / seconds, self.cpu_hz)
        return self.local_j_per_bit * bits + self.kappa * cycles * speed * speed

    @property
    def may_wait(self) -> Bools:
        return self.wait_j_per_bit < inf

    @property
    def worth_computing(self) -> Floats:
        """Under [queues], the bits beyond which it is cheaper to wait, or too late to compute."""
        dearer = np.maximum(self.wait_j_per_bit / self.energy_weight - self.local_j_per_bit, 0.0)
        speed = np.sqrt(dearer) / np.sqrt(3 * self.kappa * self.cycles_per_bit + 1e-280)
        return np.minimum(speed, self.cpu_hz) * self.deadline_s / self.cycles_per_bit

    def computed(self, kept: Floats, sends: Bools | bool) -> Floats:
        """Of the bits that it does not send. The others wait."""
        if not self.may_wait.any():
            return kept
        must_choose = sends & (self.splittable == 0)
        return np.minimum(kept, np.where(must_choose, 0.0, self.worth_computing))

    def done_s(self, bits: Floats, remote_s: Floats | float = 0.0) -> Floats:
        """When it is best done with these bits, if the others come back after `remote_s`."""
        cycles = self.cycles_per_bit * bits
        if not self.delay_j_per_s.any():
            return np.maximum(cycles / self.cpu_hz * self.are_late_alone(bits), self.deadline_s)
        cycle_s = np.cbrt(ratio(2 * self.energy_weight * self.kappa, self.delay_j_per_s))
        best = np.where(self.delay_j_per_s > 0, np.maximum(cycles * cycle_s, remote_s), inf)
        fastest = cycles / self.cpu_hz
        on_time = np.minimum(np.maximum(best, fastest), self.deadline_s)
        return np.where(self.are_late_alone(bits), fastest, on_time)


@stored_as("servers")
@dataclass(frozen=True)
class Servers(Vectors):
    """One entry an SBS."""

    server_hz: Annotated[Floats, Parameter(
        "f, the speed of a cell's server. No phone sends to a cell without one.",
        "20 GHz",
        _SPEED._replace(may_be_zero=True), inf, "server server_speed server_cpu",
        f"{_PROCESSOR} server speed", ("Speed of a server [GHz]", 1e9), typical=1e10,
        on_the_wire="server", since=3)]
    bandwidth_hz: Annotated[Floats, Parameter(
        "B, a cell's own bandwidth. Its noise and interference grow in proportion. "
        "`radio.bandwidth_hz` is then only the band that `noise_w` and `interference_w` refer to, "
        "so raising that lowers the cell's noise and leaves its band as it is. Default: "
        "`radio.bandwidth_hz`.",
        "10 MHz",
        Quantity(1, 1e12, "Hz", units.FREQUENCY), lambda settings: settings.radio.bandwidth_hz,
        "bandwidth", "bandwidth bw", ("Bandwidth [MHz]", 1e6), on_the_wire="bandwidth", since=3)]
    idle_w: Annotated[Floats, Parameter(
        "What a cell and its server draw while they are awake.",
        "13.6 W", _DRAW, 0.0, "idle idle_power p_idle awake awake_power",
        "idle awake active static", ("Awake [W]", 1.0),
        typical=10.0, acts_alone=False, table=INFRASTRUCTURE)]
    sleep_w: Annotated[Floats, Parameter(
        "What they draw while they sleep. It cannot exceed `idle_w`.",
        "8.6 W", _DRAW, 0.0, "sleep sleep_power p_sleep asleep standby_power",
        "sleep sleeping asleep standby", ("Asleep [W]", 1.0),
        typical=10.0, acts_alone=False, table=INFRASTRUCTURE)]
    server_j_per_cycle: Annotated[Floats, Parameter(
        "What a server uses for each cycle, on top of `idle_w`.",
        "0.1 nJ/cycle", Quantity(0, 1, "J/cycle", units.ENERGY_A_CYCLE), 0.0,
        "server server_energy", "",
        ("Energy of a server's cycle [nJ]", 1e-9),
        typical=1e-9, acts_alone=False, on_the_wire="cycle_cost", table=INFRASTRUCTURE)]
    wake_j: Annotated[Floats, Parameter(
        "What a cell uses to wake, if it slept or was not active in the last period.",
        "2 J", _ENERGY, 0.0, "wake wake_energy wake_up_energy",
        "wake wakeup waking boot startup", ("Waking [J]", 1.0),
        typical=1.0, acts_alone=False, table=INFRASTRUCTURE)]
    can_sleep: Annotated[Floats, Parameter(
        "Whether a cell sleeps in a period in which no phone sends to it.",
        True, None, 1.0, "can_sleep may_sleep", "sleep sleeps sleepable",
        acts_alone=False, table=INFRASTRUCTURE)]
    active: Annotated[Floats, Parameter(
        "False for a cell that is switched off or has failed. It serves nobody and draws nothing.",
        True, None, 1.0, "active is_active", "active inactive enabled disabled status",
        table=INFRASTRUCTURE)]
    network_weight: Annotated[Floats, Parameter(
        "How much one joule of a cell or its server counts in the cost. At 0 those joules are "
        "only reported.",
        1, Quantity(0, 1e6), 1.0, "network_weight", "weight",
        ("Weight of the network's energy", 1.0), acts_alone=False, table=INFRASTRUCTURE)]

    @classmethod
    def filled(cls, settings: Shared, specs: Specs, count: int) -> Self:
        """To a solver, an SBS that is not active is one without a server."""
        servers = super().filled(settings, specs, count)
        if "active" not in specs:
            return servers
        return replace(servers, server_hz=np.where(servers.active > 0, servers.server_hz, 0.0))

    @property
    def speed_to_divide_by(self) -> Floats:
        """Without a server it is so low that nothing is on time, and yet no time is infinite."""
        return np.maximum(self.server_hz, 1e-30)
# fmt: on


PARAMETERS: dict[str, Parameter] = {
    key: column.__metadata__[0]
    for key, column in (get_annotations(Devices) | get_annotations(Servers)).items()
    if key != WAITING
}
DEVICE_KEYS, SERVER_KEYS = (
    tuple(key for key in get_annotations(side) if key in PARAMETERS) for side in (Devices, Servers)
)
COMPUTE_KEYS, INFRASTRUCTURE_KEYS, QUEUE_KEYS = (
    tuple(key for key, row in PARAMETERS.items() if row.table == table)
    for table in ("compute", INFRASTRUCTURE, QUEUES)
)
FLAGS = tuple(key for key, row in PARAMETERS.items() if row.quantity is None)
NETWORK_ENERGIES = ("idle_w", "sleep_w", "server_j_per_cycle", "wake_j")


def value_under(settings: Shared, value: Value) -> float:
    return value(settings) if callable(value) else value


def default_of(key: str, settings: Shared) -> float:
    """NaN if it depends on the task."""
    return inf if key == WAITING else value_under(settings, PARAMETERS[key].default)


def departures(settings: Shared, specs: Specs) -> list[str]:
    """The names whose values make the problem another than the paper's."""
    return [
        key
        for key, column in specs.items()
        if (key == WAITING or PARAMETERS[key].acts_alone)
        and ((column != default_of(key, settings)) & ~np.isnan(column)).any()
    ] + priced_keys(specs)


def priced_keys(specs: Specs) -> list[str]:
    """Those of [infrastructure] whose joules count in the cost, for some SBS."""
    counts = specs.get("network_weight", 1.0) != 0
    return [key for key in NETWORK_ENERGIES if np.any(counts & (specs.get(key, 0.0) > 0))]


def refusal(solver: str, keys: Sequence[str], remedy: str) -> InputError:
    """By a solver that would ignore the values of these `keys`, which depart."""
    if QUEUES in keys:
        return InputError(f"{solver} cannot let tasks wait, as they do under [queues]: {remedy}")
    if set(keys) == {"delay_j_per_s"}:
        return InputError(
            f"{solver} cannot weigh a price on time (compute.delay_j_per_s): {remedy}"
        )
    if set(keys) <= set(NETWORK_ENERGIES):
        return InputError(
            f"{solver} cannot weigh the network's energy, which counts in the cost under "
            f"[infrastructure] ({', '.join(keys)}): {remedy}, or only report that energy, with "
            "infrastructure.network_weight = 0 and no column that says otherwise"
        )
    tables = " and ".join(dict.fromkeys(f"[{PARAMETERS[key].table}]" for key in keys))
    return InputError(
        f"{solver} solves the paper's model only, and under {tables} "
        f"{', '.join(keys)} {'departs' if len(keys) == 1 else 'depart'} from it: {remedy}"
    )
