"""A user's method or policy as text, so that it can travel. Nothing here runs it."""

import ast
import hashlib
import tokenize
from importlib.util import decode_source
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PrivateAttr

from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.files import read_bytes, reading, write_atomically
from greenmec.offloading.basics.limits import MAX_CODE_BYTES, refuse_above
from greenmec.offloading.model.settings import Section

SOURCE, PICKLE = ".py", ".pickle"
FileName = Annotated[str, Field(pattern=r"^[^/\x00]+\.(py|pickle)$")]


def file_named_in(method: str) -> tuple[str, str] | None:
    """The path and the attribute in "path.py" or "path.py:NAME"; None for any other name."""
    if method.endswith((SOURCE, PICKLE)):
        return method, ""
    path, _, attribute = method.rpartition(":")
    return (path, attribute) if path.endswith(SOURCE) else None


def naming(path: str | Path, attribute: str) -> str:
    """The inverse of `file_named_in`."""
    return f"{path}:{attribute}" if attribute else str(path)


class Code(Section):
    """A file and the modules beside it that it imports, or one pickled object."""

    main: FileName
    attribute: str = ""
    files: dict[FileName, str]

    _folder: Path | None = PrivateAttr(None)

    @classmethod
    def read(cls, path: Path, attribute: str) -> Self:
        files: dict[str, str] = {}
        due = [path]
        while due:
            file = due.pop()
            if file.name not in files:
                files[file.name] = text = _text_of(file)
                beside = (path.with_name(name + SOURCE) for name in _imported(file, text))
                due += filter(Path.is_file, beside)
        code = cls(main=path.name, attribute=attribute, files=files)
        code._folder = path.parent.absolute()
        return code

    @property
    def folder(self) -> Path | None:
        """Where the files were read. A bundle does not keep it."""
        return self._folder

    def digest(self) -> str:
        contents = self.main, self.attribute, sorted(self.files.items())
        return hashlib.sha256(ascii(contents).encode()).hexdigest()[:16]

    def save(self, folder: Path) -> None:
        for name, text in self.files.items():
            write_atomically(folder / name, _encoded(text))


def _text_of(file: Path) -> str:
    with reading(file):
        size = file.stat().st_size
    refuse_above(MAX_CODE_BYTES, size, f"bytes in {file}", "install it as a module instead")
    try:
        return decode_source(read_bytes(file))
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{file} cannot be read as Python source: {error}") from None


def _encoded(text: str) -> bytes:
    """In the encoding that its first lines may declare."""
    lines = iter(text.encode().split(b"\n", 2))
    return text.encode(tokenize.detect_encoding(lines.__next__)[0])


def _imported(file: Path, text: str) -> list[str]:
    try:
        nodes = list(ast.walk(ast.parse(text))) if file.suffix == SOURCE else []
    except (SyntaxError, ValueError):  # told with its line when the file is run
        return []
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)]
    return [name for name in names if name.isidentifier()]
