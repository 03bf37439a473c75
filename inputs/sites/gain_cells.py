"""Gains as a file states them, and as linear gains."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from greenmec.offloading.basics import limits
from greenmec.offloading.basics.arrays import Bools, Floats, Ints
from greenmec.offloading.basics.errors import InputError, warn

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
