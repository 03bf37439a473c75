"""The user's own line in an error."""

import linecache
import sys
import traceback
from pathlib import Path
from types import FrameType

_NOTE = "In your code: "
_NOT_THEIRS = {"greenmec", "numpy", "scipy", "pydantic", "msgpack", "zmq", "lz4", "cloudpickle"}


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _own_line(error: BaseException) -> str | None:
    """Theirs is the first package that greenmec called. Its last line in the traceback counts."""
    if isinstance(error, SyntaxError) and error.filename:
        return _place(error.filename, error.lineno or 0, "")
    others = _NOT_THEIRS | sys.stdlib_module_names - {"__main__"}
    frames = [at for at in traceback.walk_tb(error.__traceback__) if _package(at[0]) not in others]
    if not frames:
        return None
    frame, line = [at for at in frames if _package(at[0]) == _package(frames[0][0])][-1]
    return _place(frame.f_code.co_filename, line, frame.f_code.co_qualname)


def _place(file: str, line: int, function: str) -> str:
    inside = f", in {function}" if function not in ("", "<module>") else ""
    text = linecache.getline(file, line).strip()
    return f"{Path(file).name}, line {line}{inside}" + (f": {text:.200}" if text else "")


def note_own_line(error: BaseException) -> None:
    """As a note, which the error keeps on its way out of a worker process."""
    if line := _own_line(error):
        error.add_note(_NOTE + line)


def own_fault(error: BaseException) -> str | None:
    """The error in one line, if a line of the user's has been noted on it."""
    places = [note for note in getattr(error, "__notes__", []) if note.startswith(_NOTE)]
    return f"{in_words(error)} ({places[0].removeprefix(_NOTE)})" if places else None


def in_words(error: BaseException) -> str:
    cause = error.msg if isinstance(error, SyntaxError) else " ".join(str(error).split())
    return ": ".join(filter(None, [type(error).__name__, f"{cause:.500}"]))
