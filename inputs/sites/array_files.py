"""Gains in a .npy file, or in a MATLAB file of version 4 to 7, whatever else that holds.

They have two or three axes. Strings, tables, dates, structs and cells beside the matrix are passed
over.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from greenmec.inputs.sites import gain_cells
from greenmec.inputs.sites.gain_cells import Axes, GainCells, Matrix
from greenmec.inputs.sites.matrices import as_cells, refuse_size, require_axes
from greenmec.inputs.tables.sources import SMALLER, Source
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.limits import MAX_TABLE_BYTES, refuse_above
from greenmec.offloading.basics.wording import listed

DROO_GAINS = "input_h"  # in DROO's data sets, beside the decisions that belong to them
_FILE_HEADER, _TAG, _VARIABLE_HEADER = 128, 8, 1024  # in bytes; the last is an upper bound
_COMPRESSED, _OBJECT = 15, 17
_NUMERIC = re.compile(r"double|single|sparse|u?int\d+")


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    kind: str
    place: slice | None = None  # in the file, from version 5 on


def choose(source: Source) -> Variable:
    """The variable that is named, or else the only one that could be meant."""
    held = [one for one in _variables(source.data) if not one.name.startswith("__")]
    numeric = [one for one in held if _NUMERIC.fullmatch(one.kind)]
    if source.part:
        fitting = [one for one in numeric if one.name == source.part]
    else:
        matrices = [one for one in numeric if min(one.shape) > 1]
        fitting = matrices or [one for one in numeric if math.prod(one.shape) > 1] or numeric
        fitting = [one for one in fitting if one.name == DROO_GAINS] or fitting
    if not fitting:
        names = listed([one.name for one in held]) or "nothing"
        cause = f"{source.name} has no matrix {source.part or 'of numbers'}, only {names}"
        if len(numeric) < len(held):
            cause += ". Save what is inside a table, struct or cell as a variable of its own"
        raise InputError(cause)
    names_fitting = list(dict.fromkeys(one.name for one in fitting))
    if len(names_fitting) > 1:
        remedy = source.name_a_part(names_fitting[0])
        raise InputError(f"{source.name} holds {listed(names_fitting)}: {remedy}")
    return fitting[0]


def load(source: Source, variable: Variable) -> Any:
    from scipy.io import loadmat  # slow to import, and most runs never need it

    data = source.data
    if variable.place:
        data = _alone(data, variable.place, MAX_TABLE_BYTES)
        refuse_above(MAX_TABLE_BYTES, len(data), f"or more bytes in {source.name}", SMALLER)
    array: Any = loadmat(_as_file(data), variable_names=[variable.name], spmatrix=False)
    array = array[variable.name]
    if variable.kind != "sparse":
        return array
    array = array.tocsc()
    array.check_format()  # or a damaged index would be written to outside the array
    return array.toarray()


def _variables(data: bytes) -> Iterator[Variable]:
    """They are listed one by one, since SciPy's listing fails on a string, table or date."""
    from scipy.io import whosmat

    if 0 in data[:4]:  # version 4 begins with a small number, and the later ones with text
        yield from (Variable(*entry) for entry in whosmat(_as_file(data)))
        return
    start = _FILE_HEADER
    while start < len(data):
        place = slice(start, start + _TAG + _word(data, start + 4))
        head = _alone(data, place, _VARIABLE_HEADER)
        flags_at = _FILE_HEADER + 2 * _TAG
        if _word(head, flags_at) & 0xFF == _OBJECT:  # it has no shape, so its name comes next
            name = re.findall(rb"[A-Za-z]\w*", head[flags_at + _TAG :])[0]
            yield Variable(name.decode(), (), "object")
        else:
            yield Variable(*whosmat(_as_file(head))[0])._replace(place=place)
        start = place.stop


def _as_file(data: bytes) -> Any:
    """SciPy reads any file object, though its type hints allow only paths."""
    return io.BytesIO(data)


def _word(data: bytes, at: int) -> int:
    order = "<" if data[_FILE_HEADER - 2 : _FILE_HEADER] == b"IM" else ">"
    return int(struct.unpack_from(f"{order}I", data, at)[0])


def _alone(data: bytes, place: slice, most: int) -> bytes:
    """A file with the first `most` unpacked bytes of one variable."""
    stored = memoryview(data)[place]
    if _word(data, place.start) != _COMPRESSED:
        return data[:_FILE_HEADER] + stored[:most]
    return data[:_FILE_HEADER] + zlib.decompressobj().decompress(stored[_TAG:], most)


def from_array(source: Source, axes: Axes) -> GainCells:
    """`axes` is empty if no setting gives them."""
    try:
        title, array = _npy(source) if source.kind == "npy" else _mat(source)
    except InputError:
        raise
    except Exception as error:  # both readers raise many kinds on a damaged file
        raise InputError(f"{source.name} is not a readable .{source.kind} file: {error}") from None
    if array.dtype.kind == "c":
        raise InputError(f"{source.name} is complex: save the power gains, its squared modulus")
    shape = array.shape
    if source.kind == "mat" and len(axes) > len(shape):  # MATLAB drops a last axis of size one
        shape = (*shape, 1)
    require_axes(source, shape, axes)

    def place(index: int) -> str:
        at = [int(number) + 1 for number in np.unravel_index(index, array.shape)]
        return f"row {at[0]}, column {at[1]}" if len(at) == 2 else f"entry {tuple(at)}, from 1"

    matrix = Matrix(
        shape,
        labels=(None,) * len(shape),
        axes=axes or gain_cells.USUAL[len(shape)][0],
        axes_are_given=bool(axes),
        hints_at_periods=title == DROO_GAINS,
    )
    return as_cells(source, matrix, array.astype(np.float64, order="C"), title, place)


def _require_matrix(source: Source, shape: tuple[int, ...]) -> None:
    if len(shape) not in gain_cells.USUAL or 0 in shape:
        raise InputError(
            f"{source.name} has the shape {shape}, and not UEs × SBSs or periods × UEs × SBSs"
        )
    refuse_size(source, math.prod(shape))


def _npy(source: Source) -> tuple[str, Any]:
    file, form = io.BytesIO(source.data), np.lib.format
    first_version = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if first_version else form.read_array_header_2_0)(
        file
    )
    if dtype.kind not in "fiuc":
        raise InputError(f"{source.name} holds {dtype}, and not numbers")
    _require_matrix(source, shape)
    return "", np.load(io.BytesIO(source.data), allow_pickle=False)


def _mat(source: Source) -> tuple[str, Any]:
    variable = choose(source)
    _require_matrix(source, variable.shape)
    return variable.name, load(source, variable)
