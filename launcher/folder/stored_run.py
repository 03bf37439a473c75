"""The one reader of a run folder, for the report, `watch`, the notebook and `load_result`."""

from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from greenmec.inputs.scenario.scenario import SCENARIO_FILE, Scenario
from greenmec.launcher.folder import places
from greenmec.offloading.basics.storage import FolderStorage, read
from greenmec.offloading.model.settings import Shared
from greenmec.offloading.periods.timeline import World
from greenmec.offloading.results import tables
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import EARLIER, with_tables


class Network(NamedTuple):
    """What a result is of: a scenario's, or one period that a program fed."""

    settings: Shared
    world: World

    @classmethod
    def of(cls, scenario: Scenario) -> "Network":
        return cls(scenario.shared(world := scenario.world()), world)


class StoredRun:
    """Each part is read once, when it is first asked for. What the folder lacks is None."""

    def __init__(self, folder: Path, scenario_file: Path | None = None) -> None:
        """A `scenario_file` takes the place of the run's own."""
        self.folder, self._scenario_file = folder, scenario_file
        self._storage = FolderStorage(folder)

    @cached_property
    def totals(self) -> Result | None:
        """The contents of result.json alone."""
        return Result.load_if_there(self.folder)

    def result(self) -> Result:
        """With its history or its periods. A run that has not ended is refused."""
        return with_tables(self.totals or Result.load(self.folder), self._storage)

    def rows(self, table: str) -> list[dict[str, Any]]:
        """Of history.csv or periods.csv, after those that `periods.keep` has put aside.

        Of a stretch there are the first and the last period.
        """
        names = f"{EARLIER}/{table}", table
        rows = [row for name in names for row in tables.parse_history(read(self._storage, name))]
        for row in rows if table == tables.PERIODS else ():
            if row["energy_j"] is None:  # as format 2 left it in a period without an allocation
                row["energy_j"] = row["no_offloading_j"]
        return [single for row in rows for single in tables.single_periods(row)]

    @cached_property
    def scenario(self) -> Scenario | None:
        path = self._scenario_file or self.folder / SCENARIO_FILE
        if not (self._scenario_file or path.exists()):
            return None
        return Scenario.load(path).replace({"seed": self.totals.seed} if self.totals else {})

    @cached_property
    def world(self) -> World | None:
        return self.scenario.world() if self.scenario else None

    def places(self, agents: list[str] | None = None) -> places.Places | None:
        """As these agents have handed them in, or else as all have that did."""
        agents = agents or [path.stem for path in self.folder.glob(f"{places.FOLDER}/*.json")]
        return places.load(self.folder, agents)


def is_of(result: Result, world: World | places.Places) -> bool:
    """Whether the network has the UEs and SBSs of the result, or of its first period."""
    ues, stations = set(world.ues.ids), {"", *world.stations.ids}
    rows = (row for part in (*islice(result.by_period, 1), result) for row in part.allocation)
    return all(row.ue in ues and row.sbs in stations for row in rows)
