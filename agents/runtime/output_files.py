"""The files that an agent writes for people to read: its trace, and the history and the result."""

from typing import Any

from greenmec.agents.runtime.history import HistoryWriter
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.model.result import Result
from greenmec.protocol.traces import trace
from greenmec.protocol.traces.recorder import Recorder


class OutputFiles:
    def __init__(self, agent: str, storage: Storage, recorder: Recorder) -> None:
        self._agent, self._storage, self._recorder = agent, storage, recorder
        self.history: HistoryWriter | None = None  # only the coordinator has one

    def open(self, checkpoint: dict[str, Any]) -> None:
        """Go on from where the files stood at this checkpoint, which is empty in a new run."""
        if not checkpoint:
            self._clear_trace()
        self._recorder.open(checkpoint.get("recorder"))
        if self._agent == COORDINATOR and "end" not in checkpoint:
            self.history = HistoryWriter(self._storage, checkpoint.get("history"))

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

    def flush(self) -> None:
        self._recorder.flush()
        if self.history:
            self.history.flush()

    def save_result(self, result: Result) -> None:
        self.flush()
        for name, contents in result.files().items():
            self._storage.write(name, contents, sync=True)
