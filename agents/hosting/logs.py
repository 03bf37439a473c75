"""An agent's log: a file in the run folder, and optionally standard error."""

import io
import logging
from contextlib import suppress
from pathlib import Path

from greenmec.offloading.basics.files import writing
from greenmec.offloading.basics.storage import FolderStorage

FOLDER = "logs"
ENDED = "the run has ended"  # an agent's last line goes on with the status and the reason
_TAIL_BYTES = 1 << 15


def log_path(folder: Path, agent: str) -> Path:
    return folder / FOLDER / f"{agent}.log"


def reason_for_loss(folder: Path, agent: str) -> str:
    """Why that agent last took the run for lost, or "". It begins with the lost agent's name."""
    with FolderStorage(folder).open(str(log_path(Path(), agent))) as file:
        file.seek(max(file.seek(0, io.SEEK_END) - _TAIL_BYTES, 0))
        _, found, rest = file.read().decode(errors="replace").rpartition(f"{ENDED}: agent_lost: ")
    return rest.partition("\n")[0] if found else ""


class _QuietFileHandler(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported once, by the write that matters, and not by each log line."""


def open_log(agent: str, folder: Path | None, *, echo: bool = False) -> logging.Logger:
    # Not from getLogger: two runs in one process must not share handlers.
    log = logging.Logger(agent, logging.INFO)
    log.addHandler(logging.NullHandler())
    if folder is not None:
        path = log_path(folder, agent)
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            file = _QuietFileHandler(path, encoding="utf-8")
        file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        log.addHandler(file)
    if echo:
        log.addHandler(logging.StreamHandler())
    return log


def close_log(log: logging.Logger) -> None:
    for handler in log.handlers:
        with suppress(OSError):
            handler.close()
