"""An object from a script or a notebook, as text from which another process can make it."""

import base64
import io
import linecache
import math
import pickle
import pickletools
import sys
import zlib
from types import CodeType
from typing import Any

import cloudpickle
from pydantic.version import version_short

from greenmec.agents.loading.faults import in_words
from greenmec.agents.loading.loaded import Loaded, remember
from greenmec.agents.loading.old_names import present_place
from greenmec.inputs.scenario.own_code import PICKLE, Code
from greenmec.offloading.basics.errors import InputError

_HEADING = "greenmec pickle 1"
# A pickle holds functions as bytecode, and messages as pydantic keeps them inside.
MADE_WITH = f"Python {sys.version_info[0]}.{sys.version_info[1]} and pydantic {version_short()}"


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.lines: dict[str, dict[int, str]] = {}  # of the functions sent, for error messages

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            last = max((line or 0 for *_, line in value.co_lines()), default=0)
            self.lines.setdefault(value.co_filename, {}).update(
                (number, linecache.getline(value.co_filename, number))
                for number in range(value.co_firstlineno, last + 1)
            )
            return _code_in_file, (*self.dispatch_table[CodeType](value), value.co_filename)
        recipe = super().reducer_override(value)
        if recipe is not NotImplemented and recipe[0].__name__.startswith("_make_skeleton"):
            # Without its tracking id, unpickling here makes a new class and leaves this one alone.
            maker, (*definition, _, extra), *rest = recipe
            return maker, (*definition, None, extra), *rest
        return recipe


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        """Format 1 had no pickles, so its short names can only be the user's own."""
        is_ours = module.startswith("greenmec.")
        return super().find_class(*present_place(module, name) if is_ours else (module, name))


def _code_in_file(make: type[CodeType], parts: tuple[Any, ...], file: str) -> CodeType:
    """cloudpickle leaves the file's name out."""
    return make(*parts).replace(co_filename=file)


def packed(value: object, name: str, most_bytes: float = math.inf) -> Code:
    """With the object itself, so that one that cannot be pickled still works in this process."""
    data, text, fault = io.BytesIO(), "", ""
    try:
        (pickler := _Pickler(data)).dump(value)
        both = zlib.compress(pickle.dumps((pickler.lines, data.getvalue())))
        text = f"{_HEADING}, {MADE_WITH}\n{base64.encodebytes(both).decode()}"
        if len(text) > most_bytes:
            text, fault = "", f"it takes {len(text):,} bytes, above {most_bytes:,}"
    except Exception as error:  # whatever the objects that it refers to may raise
        fault = in_words(error)
    file = "".join(letter if letter.isalnum() else "_" for letter in name[:60]) + PICKLE
    code = Code(main=file, files={file: text})
    fault = fault and (
        f"{name} cannot be sent to another process ({fault}): let it refer to less, or put it in "
        "a file and pass that file's path"
    )
    remember(code, Loaded(value, fault))
    return code


def _sources_and_data(body: str) -> Any:
    return pickle.loads(zlib.decompress(base64.b64decode(body)))


def names_in(code: Code) -> list[str]:
    """Every text in an object that this process has packed. Its modules' names are among them."""
    _, data = _sources_and_data(code.files[code.main].partition("\n")[2])
    return [value for _, value, _ in pickletools.genops(data) if isinstance(value, str)]


def unpacked(code: Code) -> Any:
    heading, _, body = code.files[code.main].partition("\n")
    if not heading.startswith(f"{_HEADING}, "):
        raise InputError(f"{code.main} holds no object that this greenmec has packed")
    if (theirs := heading.partition(", ")[2]) != MADE_WITH:
        raise InputError(
            f"{code.main} is an object from {theirs:.50}, and this is {MADE_WITH}: put the method "
            "in a file and pass that file's path"
        )
    sources, data = _sources_and_data(body)
    for file, lines in sources.items():
        if not linecache.getlines(file):
            numbers = range(1, max(lines, default=0) + 1)
            linecache.cache[file] = 0, None, [lines.get(n, "\n") for n in numbers], file
    return _Unpickler(io.BytesIO(data)).load()
