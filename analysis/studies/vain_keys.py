"""Warn of the keys that a sweep sets or varies in vain."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from greenmec.analysis.studies.jobs import Row
from greenmec.inputs.scenario import effects
from greenmec.inputs.scenario.overrides import table_and_key
from greenmec.inputs.scenario.scenario import Scenario
from greenmec.offloading.basics.errors import warn
from greenmec.offloading.periods.trajectory import every_value

_BAND = "radio.bandwidth_hz"


class Review:
    """A key is in vain only if it has no effect at any point."""

    def __init__(self, scenario: Scenario, vary: Mapping[str, Sequence[Any]]) -> None:
        self._vary, self._has_own_bands = vary, False
        self._sets_a_seed = "seed" in scenario.replaced_keys
        self._keys = scenario.set_keys() | set(map(table_and_key, vary))
        self._found: dict[str, str] = {}

    def add(self, point: effects.Case) -> None:
        self._found = effects.findings(point, self._keys)
        self._keys = frozenset(self._found)
        specs = every_value(point.world.stations.specs, point.trajectory.servers)
        self._has_own_bands |= not np.isnan(specs.get("bandwidth_hz", np.nan)).all()

    def before_the_runs(self) -> None:
        effects.warn_of(self._found)
        if self._sets_a_seed:
            warn("seed has no effect in a sweep: --seeds chooses the seeds")
        if _BAND in self._vary and self._has_own_bands:
            warn(
                f"{_BAND} does not change the band of an SBS that has its own bandwidth_hz, but "
                "only the band that noise_w and interference_w refer to: vary "
                "compute.bandwidth_hz, and empty any bandwidth cells of the station file"
            )

    def after_the_runs(self, rows: list[Row]) -> None:
        """For whatever no rule foresees."""
        for key, values in self._vary.items():
            if len(values) == 1 or table_and_key(key) in self._keys:
                continue
            outcomes = {repr(sorted((row | {key: 0, "solve_s": 0}).items())) for row in rows}
            if len(outcomes) * len(values) == len(rows):
                warn(
                    f"{key} had no effect: apart from the time taken, all its values gave the same "
                    "results, for every method and seed"
                )
