"""The tables of a scenario, and what follows from them without a look at any file."""

from typing import Any, Literal

from pydantic import Field

from greenmec.inputs.scenario.compute import (
    Compute,
    Infrastructure,
    Queues,
)
from greenmec.inputs.scenario.over_time import Mobility, Periods
from greenmec.inputs.sites.topology import Topology
from greenmec.offloading.model import formats
from greenmec.offloading.model.scale import Scale
from greenmec.offloading.model.settings import (
    Algorithm,
    Interference,
    Network,
    Radio,
    Section,
    Seed,
    Shared,
    Task,
    TraceLevel,
)

OPTIONAL_TABLES: dict[str, type[Section]] = {
    "compute": Compute,
    "infrastructure": Infrastructure,
    "interference": Interference,
    "queues": Queues,
}
_SHORTEST_FRAME_S = 0.01


class Trace(Section):
    """The agents' records of their messages. For a trace of positions, see `mobility.trace`."""

    level: TraceLevel = Field(
        default="auto",
        description='What each agent records. `"full"` keeps every message, `"headers"` keeps '
        'them without their payloads, and `"off"` keeps only counts. `"auto"` is `"full"` unless '
        "that would be too large.",
    )


class Tables(Section):
    """A scenario as it is given."""

    format: Literal[1, 2, 3, 4] = Field(
        default=4,
        description="The version of this file's format. An older one brings back older defaults.",
    )
    seed: Seed = Field(
        default=1,
        description="The seed of all that is drawn: positions, fading and starting values.",
    )
    radio: Radio = Field(default_factory=Radio)
    task: Task = Field(default_factory=Task)
    compute: Compute | None = Field(
        default=None,
        description="Servers, deadlines and unlike devices; each key is also a column.",
    )
    infrastructure: Infrastructure | None = Field(
        default=None,
        description="The energy of cells and servers, and sleep; each key is also a column.",
    )
    interference: Interference | None = Field(
        default=None, description="Cells that share a channel, and hear one another's phones."
    )
    queues: Queues | None = Field(
        default=None, description="Tasks that wait from one period to the next, to save energy."
    )
    topology: Topology = Field(default_factory=Topology)
    periods: Periods = Field(default_factory=Periods)
    mobility: Mobility = Field(default_factory=Mobility)
    algorithm: Algorithm = Field(default_factory=Algorithm)
    network: Network = Field(default_factory=Network)
    trace: Trace = Field(default_factory=Trace)

    def implied_defaults(self) -> formats.Tables:
        """Those that follow from other settings."""
        older = formats.implied_by(self.format, is_live=self.periods.live)
        implied = {
            table: {key: getattr(getattr(self, table), key) for key in keys} | older.get(table, {})
            for table, keys in formats.implied_by(2, is_live=True).items()
        }
        # A period for each frame of a video, which the paper's uplink would outlast.
        frame_s, radio = self.mobility.time_unit or self.topology.time_unit or 0.0, self.radio
        period_s = max(frame_s, self.periods.interval_s or 0.0)
        is_shorter = (
            self.mobility.trace and _SHORTEST_FRAME_S <= frame_s <= period_s < radio.uplink_s
        )
        if "uplink_s" not in radio.model_fields_set:
            implied["radio"] = {"uplink_s": period_s if is_shorter else radio.uplink_s}
            radio = radio.model_copy(update=implied["radio"])
        implied["algorithm"] |= Scale.of(radio, self.task, self.algorithm).defaults()
        needs_bidding = self.compute or self.interference or self.periods.live
        implied["algorithm"]["method"] = "bidding" if needs_bidding else self.algorithm.method
        # The paper's floor is for its 60 UEs, and not for those of a trace or of frames.
        has_frames = "period" in (self.topology.gain_axes or ()) and self.format > 3
        has_none = self.mobility.trace or has_frames or self.queues
        floor = 0.0 if has_none else self.task.min_throughput_bits
        return implied | {"task": {"min_throughput_bits": floor}}

    def shared_as(
        self, *, departs: bool, priced: bool = False, prices_time: bool = False
    ) -> Shared:
        return Shared(
            seed=self.seed,
            links_per_ue=self.topology.links_per_ue,
            radio=self.radio,
            task=self.task,
            algorithm=self.algorithm,
            network=self.network,
            compute=None if self.compute is None else "departs" if departs else "as-paper",
            interference=self.interference,
            infrastructure=("priced" if priced else "reported") if self.infrastructure else None,
            delay="priced" if prices_time else None,
            queues=self.queues.shared if self.queues else None,
        )

    def _network_settings(self) -> tuple[object, ...]:
        """Those on which the network depends, as it is read and given its values."""
        tables = self.radio, self.task, self.compute, self.infrastructure, self.queues
        tables_of_files = self.topology, self.mobility
        return self.seed, self.periods.interval_s, bool(self.interference), tables, tables_of_files

    def _further_columns(self) -> tuple[bool, ...]:
        """Whether those of each table are read."""
        return tuple(bool(getattr(self, table)) for table in OPTIONAL_TABLES)

    def _by_key(self) -> dict[str, Any]:
        tables = ((name, table) for name, table in self if isinstance(table, Section))
        return {f"{name}.{key}": value for name, table in tables for key, value in table}
