"""An agent's log: a file in the run folder, and optionally standard error."""

import logging
from contextlib import suppress
from pathlib import Path

from greenmec.offloading.basics.files import writing

FOLDER = "logs"


def log_path(folder: Path, agent: str) -> Path:
    return folder / FOLDER / f"{agent}.log"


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
