"""Where an agent keeps its files: a folder, or memory."""

import io
import os
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Protocol

from greenmec.offloading.basics.files import reading, write_atomically, writing


class Storage(Protocol):
    def open(self, name: str) -> BinaryIO:
        """For reading. A file that does not exist is empty."""

    def write(self, name: str, data: bytes, *, sync: bool = False) -> None:
        """All or nothing."""

    def append(self, name: str, data: bytes) -> None:
        """A crash may leave only the first part."""

    def truncate(self, name: str, size: int) -> int:
        """Cut the file to at most `size` bytes, and return its size."""

    def move(self, name: str, new_name: str) -> None:
        """In place of any file of that name. A file that does not exist replaces nothing."""


def read(storage: Storage, name: str) -> bytes:
    with storage.open(name) as file:
        return file.read()


class FolderStorage:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._appended: dict[str, Path] = {}  # these come ten times a second

    def open(self, name: str) -> BinaryIO:
        path = self.folder / name
        with reading(path):
            try:
                return path.open("rb")
            except (FileNotFoundError, NotADirectoryError):  # a live run may just have moved it
                return io.BytesIO()

    def write(self, name: str, data: bytes, *, sync: bool = False) -> None:
        write_atomically(self.folder / name, data, sync=sync)

    def append(self, name: str, data: bytes) -> None:
        path = self._appended.get(name) or self.folder / name
        with writing(path):
            if name not in self._appended:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._appended[name] = path
            with path.open("ab") as file:
                file.write(data)

    def truncate(self, name: str, size: int) -> int:
        path = self.folder / name
        with writing(path), suppress(FileNotFoundError):
            size = min(size, path.stat().st_size)
            os.truncate(path, size)
            return size
        return 0

    def move(self, name: str, new_name: str) -> None:
        path = self.folder / new_name
        with writing(path), suppress(FileNotFoundError):
            path.parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).replace(path)


class MemoryStorage:
    def __init__(self) -> None:
        self.files: dict[str, bytearray] = {}

    def open(self, name: str) -> BinaryIO:
        return io.BytesIO(self.files.get(name, b""))

    def write(self, name: str, data: bytes, *, sync: bool = False) -> None:
        self.files[name] = bytearray(data)

    def append(self, name: str, data: bytes) -> None:
        self.files.setdefault(name, bytearray()).extend(data)

    def truncate(self, name: str, size: int) -> int:
        del self.files.get(name, bytearray())[size:]
        return len(self.files.get(name, b""))

    def move(self, name: str, new_name: str) -> None:
        if name in self.files:
            self.files[new_name] = self.files.pop(name)
