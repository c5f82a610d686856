"""A series as it was recorded: which rows have values, and at which times and steps."""

import copy
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._engine.arithmetic.precision import to_float64
from .._engine.messages import warn
from .frames import is_frame, moments_of
from .points import (
    PeriodsLike,
    Points,
    SeriesLike,
    as_points,
    column_label,
    read_periods,
    require_points,
)
from .times import TIME_NAME_PATTERN, TimeGrid, Times

_MANY_GAPS = 0.16  # of the steps. Scattered, they spoil half of the forecasts that tell chaos
_WIDEST = 10  # columns for each row: 500 monitors over 50 turns pass


@dataclass(frozen=True, eq=False)
class Record:
    """The `given` points, the `rows` of them that have all their values, and those as `points`.

    The `grid` is that of all the given rows, and None if their `times` are uneven.
    """

    given: Points
    rows: np.ndarray
    points: Points
    times: Times | None
    grid: TimeGrid | None

    @property
    def steps(self) -> np.ndarray:
        """The step of each of `points`, from the first row. At uneven times, a row is a step."""
        return self.grid.steps[self.rows] if self.grid else self.rows

    @property
    def missing(self) -> int:
        return int(self.steps[-1]) + 1 - len(self.rows)

    @property
    def mostly_gaps(self) -> bool:
        return self.missing > len(self.rows)

    @property
    def stride(self) -> int:
        """The number that all distances between points are multiples of."""
        return max(int(np.gcd.reduce(np.diff(self.steps))), 1)

    def gaps(self) -> str:
        """How many gaps there are, and where the first is."""
        breaks = np.flatnonzero(np.diff(self.steps, prepend=-1) > 1)
        row = self.rows[breaks[0] - 1] + 1 if breaks[0] else 0
        first = f"the times jump at row {row}"
        if row < self.rows[breaks[0]]:
            column = int(np.argmax(np.isnan(to_float64(self.given._values[row]))))
            first = f"row {row} is NaN in {column_label(column, self.given.names)}"
        return (
            f"{self.missing} of its {self.steps[-1] + 1} {'steps' if self.grid else 'rows'} "
            f"{'is' if self.missing == 1 else 'are'} missing, in {len(breaks)} "
            f"gap{'s' * (len(breaks) > 1)} ({'first, ' * (len(breaks) > 1)}{first})"
        )

    def warn_of_gaps(self, caveat: str = "") -> None:
        if self.missing:
            extent = "is mostly gaps" if self.mostly_gaps else "has gaps"
            warn(f"the record {extent}: {self.gaps()}. The other points keep their times{caveat}")

    def warn_of_times(self) -> None:
        """For a method that counts in steps, say how the times fall short of that."""
        if self.times and self.grid is None:
            intervals = np.abs(np.diff(self.times.values))
            warn(
                f"the times in {self.times.name} are uneven, from {intervals.min():.3g} to "
                f"{intervals.max():.3g} apart, and each row is taken as one step. That is right "
                "for the returns to a section; for measurements, use qp.spectrum"
            )
        elif self.times and self.grid and not self.grid.exact:
            warn(
                f"the times in {self.times.name} are uneven by up to {self.grid.off:.1%} of a "
                "step, and are taken as even. qp.spectrum takes them as they are"
            )

    def across_gaps(self) -> tuple[Points, np.ndarray]:
        """The points, and their steps from the first, for a method that can pass over gaps."""
        if self.mostly_gaps:
            raise ValueError(
                f"the record is mostly gaps: {self.gaps()}. That is too few steps in a row to tell "
                "order from chaos; qp.spectrum still gives its lines"
            )
        if self.stride > 1:
            raise ValueError(
                f"only one step in {self.stride} has a value, so a whole turn in {self.stride} "
                "steps would not show. Take those rows alone"
            )
        self.warn_of_times()
        many = self.missing > _MANY_GAPS * self.steps[-1]
        self.warn_of_gaps(". With so many missing, chaos can pass for noise" * bool(many))
        return self.points, self.steps - self.steps[0]

    def without_gaps(self, method: str) -> Points:
        """The points, for a method that cannot pass over gaps."""
        if self.missing:
            ends = np.flatnonzero(np.diff(self.steps, prepend=-2, append=-2) != 1)
            longest = np.argmax(np.diff(ends))
            first, last = self.rows[[ends[longest], ends[longest + 1] - 1]]
            raise ValueError(
                f"{method} needs every step, but the record has gaps: {self.gaps()}. Its longest "
                f"stretch without one is points[{first}:{last + 1}]. qp.rotation_number, "
                "qp.frequencies and qp.spectrum work across gaps"
            )
        self.warn_of_times()
        return self.points


def _require_finite(points: Points, values: np.ndarray) -> None:
    """NaN is a gap if numbers follow it. At the end, it is an orbit that was lost."""
    bad = ~np.isfinite(values)
    if bad.all(axis=0).any():
        column = np.argmax(bad.all(axis=0))
        raise ValueError(
            f"{column_label(column, points.names)} is all NaN, from row 0 on: it is dead. "
            "Choose the other columns"
        )
    ends = len(values) - np.argmin(bad[::-1], axis=0)  # of each column's numbers
    infinite = np.argwhere(np.isinf(values[: ends.min()]))
    if len(infinite):
        row, column = infinite[0]
        raise ValueError(
            f"row {row} is infinite in {column_label(column, points.names)}. "
            "If that marks a missing value, make it NaN"
        )
    if (row := ends.min()) < len(values):
        column = np.argmin(ends)
        raise ValueError(
            f"the series is lost at row {row}: {column_label(column, points.names)} is "
            f"{'NaN' if np.isnan(values[row, column]) else 'infinite'} from there to the end. "
            f"Use the part before: points[:{row}]"
        )


def _grid(times: Times | None, count: int) -> TimeGrid | None:
    if times is None:
        return TimeGrid(np.arange(count))
    if problem := times.problem():
        raise ValueError(problem)
    if times.values[-1] < times.values[0]:
        warn(
            f"the times run backwards all through {times.name}, so turns are counted against "
            "time. To count them forwards, reverse the rows"
        )
    return times.grid()


def _without_clock(points: Points) -> Points:
    """In data, a column that is named as the time and only rises is no coordinate."""
    for j, name in enumerate(points.names or () if points.shape[1] > 1 else ()):
        if TIME_NAME_PATTERN.fullmatch(name) and points.periods[j] is None and not points._rounding:
            times = to_float64(points._values[:, j])
            if (times[1:] > times[:-1]).all():
                warn(f"{column_label(j, points.names)} is taken as the time, not as a coordinate")
                rest = points[:, np.arange(points.shape[1]) != j]
                assert isinstance(rest, Points)
                rest._times = Times.of(times, name)
                return rest
    return points


def read_column(values: ArrayLike, name: str, count: int, kinds: str) -> np.ndarray:
    """An argument that has one value for each of `count` points, with a dtype kind in `kinds`."""
    array = moments_of(values) if is_frame(values) or hasattr(values, "tz") else np.asarray(values)
    if array.shape not in ((count,), (count, 1)):
        raise ValueError(f"{name} has shape {array.shape}; give one for each of {count} points")
    if array.dtype == object and hasattr(array.flat[0], "isoformat"):
        with warnings.catch_warnings(action="ignore"):  # of time zones, which it does apply
            array = array.astype("datetime64[us]")
    if array.dtype.kind not in kinds:
        raise TypeError(f"{name} must be real numbers, not {array.dtype}")
    return array.ravel()


def read_record(
    data: SeriesLike,
    periods: PeriodsLike = None,
    *,
    times: ArrayLike | None = None,
    min_points: int = 1,
    trajectory: bool = True,
) -> Record:
    """Read the series that a user gave to a method. Floats are taken bit for bit.

    `periods` and `times` replace those that the points carry. The columns of a `trajectory` are
    coordinates, so a column of times is set aside, and a table that looks transposed is refused.
    Otherwise the columns are arbitrary values, and all of them are kept.
    """
    points = as_points(data)
    if points.ndim != 2:
        raise ValueError(f"expected the (n, d) points of one orbit, not shape {points.shape}")
    require_points(points, min_points)
    count, dimension = points.shape
    if periods is not None:
        points = copy.copy(points)
        points.periods = read_periods(periods, dimension)
    if trajectory:
        if dimension > _WIDEST * count:
            raise ValueError(
                f"the table has {count} rows and {dimension} columns, so it is too short; "
                "put one point in each row, which may take its transpose"
            )
        points = _without_clock(points)
    row_times = points._times
    if times is not None:
        remedy = "Sort the points by time, and keep one for each time"
        row_times = Times.of(read_column(times, "times", count, "iufOMm"), "times", remedy)

    values, rows, complete = to_float64(points._values), np.arange(count), points
    if not np.isfinite(values).all():
        _require_finite(points, values)
        rows = np.flatnonzero(~np.isnan(values).any(axis=1))
        if len(rows) < min_points:
            raise ValueError(
                f"the record is mostly gaps: only {len(rows)} of its {count} rows have all "
                f"their values, and at least {min_points} are needed"
            )
        complete = points[rows]
    return Record(points, rows, complete, row_times, _grid(row_times, count))
