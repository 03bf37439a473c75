"""Gains in a .npy or .mat file."""

import io
import math
from typing import Any

import numpy as np

from greenmec.inputs.sites import gain_axes, matlab
from greenmec.inputs.sites.gain_cells import Axes, GainCells, Matrix
from greenmec.inputs.sites.matrices import as_cells, refuse_size, require_axes
from greenmec.inputs.tables.sources import Source
from greenmec.offloading.basics.errors import InputError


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
        axes=axes or gain_axes.USUAL[len(shape)][0],
        axes_are_given=bool(axes),
        hints_at_periods=title == matlab.DROO_GAINS,
    )
    return as_cells(source, matrix, array.astype(np.float64, order="C"), title, place)


def _require_matrix(source: Source, shape: tuple[int, ...]) -> None:
    if len(shape) not in gain_axes.USUAL or 0 in shape:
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
    variable = matlab.choose(source)
    _require_matrix(source, variable.shape)
    return variable.name, matlab.load(source, variable)
