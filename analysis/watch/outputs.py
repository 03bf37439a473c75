"""Where a run's tables and statuses are read from: its folder, or its hosts."""

import io
from pathlib import Path
from typing import Protocol

from greenmec.agents.runtime import status_file
from greenmec.launcher.folder.status import Status, read_status, without_news
from greenmec.launcher.hosts.agent_folder import read_piece
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import reading
from greenmec.offloading.basics.names import is_agent_name
from greenmec.offloading.basics.storage import FolderStorage


class Outputs(Protocol):
    def read(self, name: str, offset: int) -> bytes:
        """At most `PIECE_BYTES`. A file that does not exist is empty."""

    def size(self, name: str) -> int: ...

    def statuses(self) -> dict[str, Status]: ...

    def close(self) -> None: ...


class FolderOutputs:
    def __init__(self, folder: Path) -> None:
        self._folder, self._storage = folder, FolderStorage(folder)

    def read(self, name: str, offset: int) -> bytes:
        with reading(self._folder / name):
            return read_piece(self._folder, name, offset) or b""

    def size(self, name: str) -> int:
        with reading(self._folder / name), self._storage.open(name) as file:
            return file.seek(0, io.SEEK_END)

    def statuses(self) -> dict[str, Status]:
        found = {}
        for path in self._folder.glob(status_file.file_name("*")):
            if is_agent_name(agent := path.name.partition(".")[0]):
                try:
                    found[agent] = read_status(path) or without_news("not started")
                except InputError:
                    found[agent] = without_news("unreadable status")
        return found

    def close(self) -> None:
        pass
