"""Build a network from a matrix of gains."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from greenmec.inputs.sites.sites import dealt_out, numbered
from greenmec.inputs.tables.cells import is_empty, is_spreadsheet_error
from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Floats
from greenmec.offloading.basics.errors import InputError
from greenmec.offloading.basics.units import NO_TRUTH, truth
from greenmec.offloading.model.layout import Links, Sites, Specs
from greenmec.offloading.model.parameters import PARAMETERS


def numbers(values: ArrayLike, what: str, low: float, high: float) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex, so pass their modulus")
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of real numbers: {error}") from None
    outside = ~((array >= low) & (array <= high))
    if outside.any():
        place = np.argwhere(np.atleast_1d(outside))[0].tolist()
        raise InputError(f"{what}{place} is {array[outside][0]}, outside {low:g} to {high:g}")
    return array


def links_of(gains: ArrayLike) -> tuple[Links, int, int]:
    """The links of a UEs × SBSs matrix, and its shape."""
    matrix = numbers(gains, "gains", 0, limits.MAX_GAIN)
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"gains must be a UEs × SBSs matrix, not of shape {matrix.shape}")
    ue, sbs = np.nonzero(matrix >= limits.MIN_GAIN)
    return Links(ue, sbs, matrix[ue, sbs]), matrix.shape[0], matrix.shape[1]


def sites_of(
    what: str,
    count: int,
    ids: Iterable[Any] | None,
    owners: Iterable[Any] | None,
    default_owners: int,
    positions: ArrayLike | None,
) -> Sites:
    names = numbered(count) if ids is None else _names(ids, count, f"{what} ids")
    name, uses = Counter(names).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{what} id {name!r} is used {uses} times")
    points = None if positions is None else numbers(positions, f"{what} positions", -1e9, 1e9)
    if points is not None and points.shape != (count, 2):
        raise InputError(f"{what} positions must have shape ({count}, 2), not {points.shape}")
    if owners is None:
        return Sites(names, dealt_out(count, default_owners), points)
    return Sites(names, _names(owners, count, f"{what} owners"), points)


def channels_of(channels: Iterable[Any], count: int) -> list[str]:
    names = _names(channels, count, "channels")
    if lacking := [at for at, name in enumerate(names) if name == "None" or is_empty(name)]:
        raise InputError(f"channels[{lacking[0]}] is {names[lacking[0]]}: name every SBS's channel")
    return names


def specs_of(
    given: Mapping[str, Any] | None, what: str, keys: tuple[str, ...], count: int
) -> Specs:
    """For each key one value or `count`, as in [compute]. None and NaN stand for the table's."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"{what} must be a dict such as {{{keys[0]!r}: [...]}}")
    specs = {}
    for key, values in (given or {}).items():
        if key not in keys:
            close = get_close_matches(str(key), keys, n=1)
            hint = f"did you mean {close[0]}?" if close else f"it takes {', '.join(keys)}"
            raise InputError(f"{what}: unknown key {key!r} ({hint})")
        cells = np.asarray(values, dtype=object)
        if cells.shape not in ((), (count,)):
            raise InputError(
                f"{what}[{key!r}] must be one value or {count}, not of shape {cells.shape}"
            )
        column = [_spec(key, cell, f"{what}[{key!r}][{at}]") for at, cell in enumerate(cells.flat)]
        specs[key] = np.full(count, column)
    return specs


def _spec(key: str, value: object, place: str) -> float:
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return math.nan
    if not (quantity := PARAMETERS[key].quantity):
        if (meaning := truth(value)) is None:
            raise InputError(f"{place} is {value!r:.60}, so {NO_TRUTH}")
        return meaning
    try:
        return quantity.read(value)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None


def _names(values: Iterable[Any], count: int, what: str) -> list[str]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{what} must be a list of {count} names, not {values!r}")
    names = [str(value).strip() for value in values]
    if len(names) != count:
        raise InputError(f"{len(names)} {what} are given, and the gains need {count}")
    if not all(0 < len(name) <= limits.MAX_NAME_CHARACTERS for name in names):
        raise InputError(f"{what} must have 1 to {limits.MAX_NAME_CHARACTERS} characters")
    if error := next(filter(is_spreadsheet_error, names), None):
        raise InputError(f"{what} hold {error!r}, which stands for an empty cell")
    return names
