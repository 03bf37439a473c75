"""The files that an agent writes for people to read: its trace, and the history and the result."""

from typing import Any

from greenmec.agents.roles.bundle import Bundle
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.results.result import Result
from greenmec.offloading.results.tables import EARLIER, TABLES, PeriodWriter, TableWriter
from greenmec.protocol.traces import trace
from greenmec.protocol.traces.recorder import Recorder


class OutputFiles:
    def __init__(self, bundle: Bundle, storage: Storage, recorder: Recorder) -> None:
        self._agent, self._storage, self._recorder = bundle.name, storage, recorder
        self._has_periods = bundle.settings.periods is not None
        self.history: TableWriter | None = None  # only the coordinator has these two
        self.periods: PeriodWriter | None = None

    def open(self, checkpoint: dict[str, Any]) -> None:
        """Go on from where the files stood at this checkpoint, which is empty in a new run."""
        if not checkpoint:
            self._clear_trace()
        self._recorder.open(checkpoint.get("recorder"))
        if self._agent == COORDINATOR and "end" not in checkpoint:
            if self._has_periods:
                self.periods = PeriodWriter(self._storage, checkpoint.get("periods"))
            self.history = TableWriter(self._storage, checkpoint.get("history"))

    def _clear_trace(self) -> None:
        """Without a checkpoint, a trace may only be the greetings of an earlier attempt to join."""
        name = trace.trace_name(self._agent)
        with self._storage.open(name) as file:
            records = (item for _, item in trace.items(file) if isinstance(item, trace.Record))
            if any(record.is_protocol for record in records):
                raise InputError(
                    f"the output folder has {name} but no recovery state for it: "
                    "choose another with --out"
                )
        self._storage.truncate(name, 0)

    def begin_trace_anew(self) -> None:
        """The file so far takes the place of that in `EARLIER`, which bounds the room for all."""
        self._recorder.begin_anew(f"{EARLIER}/{trace.trace_name(self._agent)}")

    def begin_tables_anew(self) -> None:
        self.flush_tables()
        for name in TABLES:
            self._storage.move(name, f"{EARLIER}/{name}")
        self.periods = PeriodWriter(self._storage, None)
        self.history = TableWriter(self._storage, None)

    def flush(self) -> None:
        self._recorder.flush()
        self.flush_tables()

    def flush_tables(self) -> None:
        if self.history:
            self.history.flush()
        if self.periods:
            self.periods.flush()

    def snapshot(self) -> dict[str, Any]:
        tables = {"history": self.history, "periods": self.periods}
        return {name: table and table.snapshot() for name, table in tables.items()}

    def save_result(self, result: Result) -> None:
        self.flush()
        for name, contents in result.files().items():
            self._storage.write(name, contents, sync=True)
