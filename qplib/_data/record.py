"""Read the series that a user passes to a method, and find its gaps.

A *gap* is a run of missing steps. A step is missing if the times skip it, or if its row has NaN in
any coordinate. `read_record` returns a `Record`, from which a method takes its points either by
`across_gaps`, if it can work with missing steps, or by `without_gaps`, if it cannot.
"""

import copy
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._engine.arithmetic.precision import to_float64
from .._engine.messages import on_command_line, warn
from .frames import is_frame, pandas_to_array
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

_MANY_GAPS_FRACTION = 0.16
"""If more than this fraction of the steps is missing, warn that chaos can be mistaken for noise.
The test for chaos forecasts a step from three earlier ones. Scattered gaps then spoil half of
the forecasts, since (1 − 0.16)⁴ ≈ 1/2."""
_MAX_COLUMNS_PER_ROW = 10
"""A table with more columns than this for each row is assumed to be transposed. The limit still
accepts an accelerator's record of 500 monitors over 50 turns."""


@dataclass(frozen=True, eq=False)
class Record:
    """A series, with its times and its gaps.

    - `given`: all the rows, including any with NaN.
    - `rows`: the indices in `given` of the complete rows, which have no NaN.
    - `points`: the complete rows.
    - `times`: the time of each row of `given`, or None if the series has no times.
    - `grid`: the even grid on which the rows of `given` lie, or None if the times are uneven.
    """

    given: Points
    rows: np.ndarray
    points: Points
    times: Times | None
    grid: TimeGrid | None

    @property
    def steps(self) -> np.ndarray:
        """The step number of each complete row. If the times are uneven, it is the row number."""
        return self.grid.steps[self.rows] if self.grid else self.rows

    @property
    def missing(self) -> int:
        """The number of missing steps, up to the last complete row."""
        return int(self.steps[-1]) + 1 - len(self.rows)

    @property
    def mostly_gaps(self) -> bool:
        return self.missing > len(self.rows)

    @property
    def stride(self) -> int:
        """The greatest common divisor of the numbers of steps between complete rows."""
        return max(int(np.gcd.reduce(np.diff(self.steps))), 1)

    def _describe_gaps(self) -> str:
        """Return a phrase that says how many gaps there are, and where the first one is."""
        after_gaps = np.flatnonzero(np.diff(self.steps, prepend=-1) > 1)  # indices into `points`
        row = self.rows[after_gaps[0] - 1] + 1 if after_gaps[0] else 0
        first = f"the times jump at row {row}"
        if row < self.rows[after_gaps[0]]:
            column = int(np.argmax(np.isnan(to_float64(self.given._values[row]))))
            first = f"row {row} is NaN in {column_label(column, self.given.names)}"
        count = len(after_gaps)
        gaps = f"1 gap ({first})" if count == 1 else f"{count} gaps (first, {first})"
        return (
            f"{self.missing} of its {self.steps[-1] + 1} {'steps' if self.grid else 'rows'} "
            f"{'is' if self.missing == 1 else 'are'} missing, in {gaps}"
        )

    def warn_of_gaps(self, caveat: str = "") -> None:
        if self.missing:
            extent = "is mostly gaps" if self.mostly_gaps else "has gaps"
            gaps = self._describe_gaps()
            warn(f"the record {extent}: {gaps}. The other points keep their times{caveat}")

    def _warn_of_uneven_times(self) -> None:
        """Warn if the times are uneven, since a method that counts in steps treats them as even."""
        if self.times and self.grid is None:
            intervals = np.abs(np.diff(self.times.values))
            advice = "read the lines" if on_command_line.get() else "use qp.spectrum"
            warn(
                f"the times in {self.times.name} are uneven, from {intervals.min():.3g} to "
                f"{intervals.max():.3g} apart, and each row is taken as one step. That is right "
                f"for the returns to a section; for measurements, {advice}"
            )
        elif self.times and self.grid and not self.grid.exact:
            warn(
                f"the times in {self.times.name} are uneven by up to {self.grid.jitter:.1%} of "
                "a step, and are taken as even. qp.spectrum takes them as they are"
            )

    def across_gaps(self) -> tuple[Points, np.ndarray]:
        """Return the complete rows and their step numbers from 0, for a method that allows gaps.

        Warn about any gaps, and raise a `ValueError` if too few consecutive steps remain.
        """
        if self.mostly_gaps:
            raise ValueError(
                f"the record is mostly gaps: {self._describe_gaps()}. That leaves too few steps in "
                "a row to tell order from chaos; qp.spectrum still gives its lines"
            )
        if self.stride > 1:
            raise ValueError(
                f"only one step in {self.stride} has a value, so frequencies that differ by "
                f"1/{self.stride} of a turn per step cannot be told apart. Take those rows alone"
            )
        self._warn_of_uneven_times()
        many = self.missing > _MANY_GAPS_FRACTION * self.steps[-1]
        self.warn_of_gaps(". With so many missing, chaos can pass for noise" if many else "")
        return self.points, self.steps - self.steps[0]

    def without_gaps(self, method: str) -> Points:
        """Return the points if there are no gaps. Otherwise raise an error that names `method`."""
        if self.missing:
            # The padding of −2 puts a boundary before the first point and after the last one.
            boundaries = np.flatnonzero(np.diff(self.steps, prepend=-2, append=-2) != 1)
            longest = np.argmax(np.diff(boundaries))
            first, last = self.rows[[boundaries[longest], boundaries[longest + 1] - 1]]
            raise ValueError(
                f"{method} needs every step, but the record has gaps: {self._describe_gaps()}. "
                f"Its longest stretch without one is points[{first}:{last + 1}]. "
                "qp.rotation_number, qp.frequencies and qp.spectrum work across gaps"
            )
        self._warn_of_uneven_times()
        return self.points


def _check_non_finite_values(points: Points, values: np.ndarray) -> None:
    """Raise a `ValueError` unless every value that is not finite can be treated as a gap.

    NaN is a gap if finite values follow it in its column. At the end of a column, it means that the
    orbit was lost. An infinite value is never a gap.
    """
    bad = ~np.isfinite(values)
    if bad.all(axis=0).any():
        column = np.argmax(bad.all(axis=0))
        raise ValueError(
            f"{column_label(column, points.names)} is all NaN, from row 0 on, as from a dead "
            "sensor. Choose the other columns"
        )
    ends = len(values) - np.argmin(bad[::-1], axis=0)  # one past each column's last finite value
    infinite = np.argwhere(np.isinf(values[: ends.min()]))
    if len(infinite):
        row, column = infinite[0]
        raise ValueError(
            f"row {row} is infinite in {column_label(column, points.names)}. "
            "If that marks a missing value, make it NaN"
        )
    if (row := ends.min()) < len(values):
        column = np.argmin(ends)
        earlier_rows = f"--rows :{row}" if on_command_line.get() else f"points[:{row}]"
        raise ValueError(
            f"the series is lost at row {row}: {column_label(column, points.names)} is "
            f"{'NaN' if np.isnan(values[row, column]) else 'infinite'} from there to the end. "
            f"Use the part before: {earlier_rows}"
        )


def _checked_grid(times: Times | None, count: int) -> TimeGrid | None:
    """Check the times of `count` rows, and return their grid, or None if they are uneven."""
    if times is None:
        return TimeGrid(np.arange(count))
    if problem := times.error_message():
        raise ValueError(problem)
    if times.values[-1] < times.values[0]:
        warn(
            f"the times run backwards all through {times.name}, so turns are counted against "
            "time. To count them forwards, reverse the rows"
        )
    return times.grid()


def _split_off_time_column(points: Points) -> Points:
    """If a column has a name such as "time" and always increases, make it the points' times.

    This does not apply to an angle, to the only column, or to an orbit that qplib computed.
    """
    if points.shape[1] <= 1 or points._rounding:
        return points
    for j, name in enumerate(points.names or ()):
        if TIME_NAME_PATTERN.fullmatch(name) and points.periods[j] is None:
            times = to_float64(points._values[:, j])
            if (times[1:] > times[:-1]).all():
                warn(f"{column_label(j, points.names)} is taken as the time, not as a coordinate")
                rest = points[:, np.arange(points.shape[1]) != j]
                assert isinstance(rest, Points)
                rest._times = Times.of(times, name)
                return rest
    return points


def read_column(values: ArrayLike, name: str, count: int, kinds: str) -> np.ndarray:
    """Return the argument `name`, which has one value for each of `count` points, as a 1-D array.

    `kinds` lists the accepted values of NumPy's `dtype.kind`, such as "iuf" for real numbers.
    """
    is_pandas = is_frame(values) or hasattr(values, "tz")  # a DatetimeIndex has `tz`
    array = pandas_to_array(values) if is_pandas else np.asarray(values)
    if array.shape not in ((count,), (count, 1)):
        raise ValueError(f"{name} has shape {array.shape}; give one for each of {count} points")
    if array.dtype == object and hasattr(array.flat[0], "isoformat"):
        # NumPy warns that it cannot store time zones, but it converts them to UTC correctly.
        with warnings.catch_warnings(action="ignore"):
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

    `periods` and `times` replace those that the points carry. At least `min_points` rows must be
    complete. If `trajectory` is true, the columns are coordinates, so a column of times is set
    aside and a table that looks transposed is refused. Otherwise the columns are arbitrary values,
    and all of them are kept.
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
        if dimension > _MAX_COLUMNS_PER_ROW * count:
            raise ValueError(
                f"the table has {count} rows and {dimension} columns, so it is too short; "
                "put one point in each row, which may take its transpose"
            )
        points = _split_off_time_column(points)
    row_times = points._times
    if times is not None:
        remedy = "Sort the points by time, and keep one for each time"
        row_times = Times.of(read_column(times, "times", count, "iufOMm"), "times", remedy)

    values = to_float64(points._values)
    rows, complete = np.arange(count), points
    if not np.isfinite(values).all():
        _check_non_finite_values(points, values)
        rows = np.flatnonzero(~np.isnan(values).any(axis=1))
        if len(rows) < min_points:
            raise ValueError(
                f"the record is mostly gaps: only {len(rows)} of its {count} rows have all "
                f"their values, and at least {min_points} are needed"
            )
        complete = points[rows]
    return Record(points, rows, complete, row_times, _checked_grid(row_times, count))
