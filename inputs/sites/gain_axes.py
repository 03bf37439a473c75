"""What the axes of a matrix of gains stand for, where no setting says so."""

import json

from greenmec.inputs.sites.gain_cells import Axes, Matrix
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted

USUAL: dict[int, list[Axes]] = {  # by the number of axes, the likeliest first
    2: [("ue", "sbs"), ("sbs", "ue")],
    3: [
        ("period", "ue", "sbs"),
        ("ue", "sbs", "period"),
        ("period", "sbs", "ue"),
        ("sbs", "ue", "period"),
        ("ue", "period", "sbs"),
        ("sbs", "period", "ue"),
    ],
}
NOUNS = {"period": "period", "ue": "UE", "sbs": "SBS"}
_FEWEST_FRAMES = 20
_FAR_MORE = 10, 100  # rows than columns, and columns than rows

Known = dict[str, list[str]]  # the ids of "ue" and of "sbs", where another file has them


def setting(axes: Axes) -> str:
    return f"topology.gain_axes = {json.dumps(axes)}"


def size_of(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{size:,}" for size in shape)


def settled(name: str, matrix: Matrix, known: Known) -> Matrix:
    """The matrix the way round that fits the other files."""
    if matrix.axes_are_given:
        return matrix
    ways = [matrix.along(axes) for axes in (matrix.axes, *USUAL[len(matrix.shape)])]
    fitting = [way for way in ways if _fits(way, known)]
    if len(matrix.shape) == 2:
        chosen = (fitting or ways)[0]
        _warn_of_frames(name, chosen, known)
        return chosen
    if not fitting:
        sizes = " and ".join(counted(len(ids), NOUNS[side]) for side, ids in known.items())
        raise InputError(f"{name} has the shape {matrix.shape}, which does not fit {sizes}")
    if rivals := [way for way in fitting if _meaning(way) != _meaning(fitting[0])]:
        warn(
            f"{name}: its {size_of(matrix.shape)} gains are read as {_in_words(fitting[0].axes)}. "
            f"To be sure, set {setting(fitting[0].axes)}, or another order such as "
            f"{json.dumps(rivals[0].axes)}"
        )
    return fitting[0]


def _fits(matrix: Matrix, known: Known) -> bool:
    sides = ((matrix.side(side), ids) for side, ids in known.items())
    return all(
        own == len(ids) if isinstance(own, int) else set(own) <= set(ids) for own, ids in sides
    )


def _meaning(matrix: Matrix) -> list[str]:
    """Axes of size one may swap without effect."""
    return [axis for axis, size in zip(matrix.axes, matrix.shape, strict=True) if size > 1]


def _in_words(axes: Axes) -> str:
    return " × ".join(f"{NOUNS[axis]}s" for axis in axes)


def _warn_of_frames(name: str, matrix: Matrix, known: Known) -> None:
    """Data sets for learning hold a row for each frame, and a column for each device."""
    vouched = [axis in known and _fits(matrix, {axis: known[axis]}) for axis in matrix.axes]
    for at in (0, 1):
        length, labels = matrix.shape[at], matrix.labels[at]
        is_long = length >= _FEWEST_FRAMES and length > _FAR_MORE[at] * matrix.shape[1 - at]
        is_bare = labels is None or labels == [str(number) for number in range(length)]
        if not vouched[at] and ((is_long and is_bare) or (at == 0 and matrix.hints_at_periods)):
            by_period = ("ue", "period") if at else ("period", "ue")
            warn(
                f"{name}: its {size_of(matrix.shape)} gains are read as {_in_words(matrix.axes)}, "
                f"but its {'columns' if at else 'rows'} look like frames in time. If they are, "
                f"set {setting(by_period)}; if not, set {setting(matrix.axes)}"
            )
            return
