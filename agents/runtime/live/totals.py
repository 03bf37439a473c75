"""Ending a live run without its coordinator, whose checkpoint has all that it has published."""

from greenmec.agents.runtime import checkpoint
from greenmec.agents.runtime.older_checkpoints import upgraded_ledger
from greenmec.offloading.basics.names import COORDINATOR
from greenmec.offloading.basics.storage import Storage
from greenmec.offloading.results.tables import PeriodWriter, TableWriter
from greenmec.protocol.messages.common import End


def publish_saved(storage: Storage) -> None:
    """The time since its last period does not count."""
    state = checkpoint.load(storage, COORDINATOR)
    if "ledger" not in state:
        return
    TableWriter(storage, state["history"]).flush()
    PeriodWriter(storage, state["periods"]).flush()
    _, settings, _ = state["identity"]
    result = upgraded_ledger(state["ledger"]).result(settings["algorithm.method"], settings["seed"])
    for name, contents in result.files().items():
        storage.write(name, contents, sync=True)
    end = End(status=result.status, reason=result.reason[:4000]).model_dump()
    ended = {key: state[key] for key in ("identity", "recorder")} | {"end": end, "closed": True}
    checkpoint.save(storage, COORDINATOR, ended, sync=True)
