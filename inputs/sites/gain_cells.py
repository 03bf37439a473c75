"""Gains as a file states them: their unit, and what the axes of a matrix stand for."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn
from greenmec.offloading.basics.wording import counted

UNIT_OF_ROLE = {"gain": "linear", "gain_db": "db", "path_loss_db": "loss-db"}
Axes = tuple[str, ...]  # of "period", "ue" and "sbs"


@dataclass(frozen=True)
class Matrix:
    """How the values of a matrix are laid out. An axis that it lacks has size one."""

    shape: tuple[int, ...]
    labels: tuple[list[str] | None, ...]
    axes: Axes
    axes_are_given: bool
    hints_at_periods: bool = False  # its name, or the heading of its first column
    period_of_row: Ints | None = None  # unless they simply count up

    def along(self, axes: Axes) -> "Matrix":
        return replace(self, axes=axes)

    def side(self, axis: str) -> list[str] | int:
        if axis not in self.axes:
            return 1
        return self.labels[self.axes.index(axis)] or self.shape[self.axes.index(axis)]

    def places(self, axis: str) -> Ints:
        """Of each value along that axis."""
        ranges = dict(zip(self.axes, np.indices(self.shape, np.int64, sparse=True), strict=True))
        return np.broadcast_to(ranges.get(axis, np.int64(0)), self.shape).flatten()

    def periods(self) -> Ints | None:
        if "period" not in self.axes:
            return None
        places = self.places("period")
        return places + 1 if self.period_of_row is None else self.period_of_row[places]


@dataclass(frozen=True)
class GainCells:
    """Each value with its UE and SBS, which count in `ues` and `stations`. NaN is no link."""

    name: str
    short_name: str
    ues: list[str] | int  # their ids, or for a matrix without labels only how many there are
    stations: list[str] | int
    ue: Ints
    sbs: Ints
    values: Floats
    unit: str
    place: Callable[[int], str]  # where a value stands, in words
    remedy: Callable[[str], str]  # the setting that gives the values the unit of this role
    columns: dict[str, str]
    matrix: Matrix | None = None
    period: Ints | None = None
    step_s: float = 0.0  # if the periods come from times
    notes: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    if_repeated: str = ""  # what to do about a link that has two values

    @property
    def is_matrix(self) -> bool:
        return self.matrix is not None

    def laid_out(self, matrix: Matrix) -> "GainCells":
        return replace(
            self,
            ues=matrix.side("ue"),
            stations=matrix.side("sbs"),
            ue=matrix.places("ue"),
            sbs=matrix.places("sbs"),
            period=matrix.periods(),
            matrix=matrix,
        )

    def error(self, index: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.place(index)}: {cause}")

    def _reject(self, bad: Bools, cause: str) -> None:
        if bad.any():
            index = int(bad.argmax())
            raise self.error(index, f"{self.values[index]:g} {cause}")

    def linear(self) -> Floats:
        """0 is no link."""
        if self.unit == "linear":
            gain = np.where(np.isnan(self.values) | np.isneginf(self.values), 0.0, self.values)
            self._reject(gain < 0, f"is no linear gain; for dB, set {self.remedy('gain_db')}")
            self._reject(gain > limits.MAX_GAIN, "is too high for a linear gain")
            self._reject((gain > 0) & (gain < limits.MIN_GAIN), "is too low: write 0 for no link")
            self._warn_of_amplifying(gain > 1, "path_loss_db")
            return gain
        is_loss = self.unit == "loss-db"
        other = "gain_db" if is_loss else "path_loss_db"
        decibels = np.where(
            np.isnan(self.values), -np.inf, -self.values if is_loss else self.values
        )
        self._reject(decibels > 60, f"would be a gain of over 60 dB; set {self.remedy(other)}")
        too_low = np.isfinite(decibels) & (decibels < -1000)
        self._reject(too_low, "would be a gain below -1000 dB: leave it empty for no link")
        known = decibels[np.isfinite(decibels)]
        if len(known) and np.abs(known).max() < 1:
            warn(
                f"{self.name}: every value is read as less than 1 dB, so they may be linear gains. "
                f"If they are, set {self.remedy('gain')}"
            )
        else:
            self._warn_of_amplifying(decibels >= 0, other)
        return 10.0 ** (decibels / 10)

    def _warn_of_amplifying(self, amplified: Bools, likely_role: str) -> None:
        if amplified.any():
            first, count = int(amplified.argmax()), int(amplified.sum())
            what = "path losses" if likely_role == "path_loss_db" else "gains"
            warn(
                f"{self.name}: {count:,} of {len(amplified):,} gains are at or above 0 dB, as if "
                f"the channel lost nothing ({self.values[first]:g} in {self.place(first)}). If "
                f"these are {what} in dB, set {self.remedy(likely_role)}; for no link, leave a "
                "cell empty"
            )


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
# An axis without ids looks like frames if it is this long, and so many times as long as the other.
_FEWEST_FRAMES = 20
_FAR_MORE = 10, 100  # for rows, and for columns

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
