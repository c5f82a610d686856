"""The times of the rows of a series, and the evenly spaced grid on which they may lie.

Most methods count in steps, so they need an integer step number for each row. `find_time_grid`
finds these numbers if the times lie near an even grid, perhaps with some steps missing. The
distance of the times from that grid is called their *jitter*.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

DAY = np.timedelta64(86_400, "s")

TIME_NAME_PATTERN = re.compile(
    r"(t|time|timestamp|date|datetime|day|year|epoch|[bhm]?jd|hour|minute|second|elapsed|utc|gmt"
    r"|zeit|datum|temps|tiempo|fecha)s?([ _(\[/].*)?",
    re.IGNORECASE,
)
"""Matches the name of a column of times, with any suffix such as a unit, as in "time (s)"."""

_NEGLIGIBLE_JITTER = 1e-3
"""Times whose jitter is at most this fraction of a step count as exactly even."""
_MAX_JITTER = 0.2
"""Times whose jitter exceeds this fraction of a step count as uneven. From 0.25 on, an interval
could be wrong by half a step, so the number of steps between two rows would be ambiguous."""
_MAX_STEPS_PER_ROW = 100
"""A grid is rejected if it would have this many steps for each row, and so be almost empty."""
_DAYS_PER_MONTH = 365.2425 / 12
_MAX_MONTH_DEVIATION = 5
"""Dates count as monthly if their deviations from evenly spaced months span at most this many days.
The allowance covers the unequal lengths of the months."""

_DECIMALS_SAMPLE_SIZE = 200
"""The largest number of times that are examined to find how many decimal places they have."""
_MAX_DECIMALS = 10
"""Times with this many decimal places or more count as not rounded to decimals."""


@dataclass(frozen=True, eq=False)
class Times:
    """The time of each row of a series.

    - `values`: one float64 for each row, or NaN where the time is unknown.
    - `name`: the column that the times came from, for use in messages.
    - `remedy`: the advice to give if the times are not strictly monotonic.
    - `unit`: "day" for dates and durations, and None for plain numbers.
    - `origin`: for dates, the date from which `values` counts days. Otherwise it is None.
    - `doubt`: an error message if the times may have been misread, for example with day and month
      swapped. Otherwise it is empty.
    """

    values: np.ndarray
    name: str
    remedy: str = ""
    unit: str | None = None
    origin: np.datetime64 | None = None
    doubt: str = ""

    @classmethod
    def of(cls, times: np.ndarray, name: str, remedy: str = "") -> "Times":
        """Make times from an array of numbers, `datetime64` or `timedelta64`."""
        if times.dtype.kind not in "Mm":
            return cls(times.astype(float), name, remedy)
        if np.datetime_data(times.dtype)[0] in ("Y", "M"):  # these units vary in length
            times = times.astype(f"{times.dtype.kind}8[s]")
        if times.dtype.kind == "m":
            return cls(times / DAY, name, remedy, "day")
        origin = times[np.argmin(np.isnat(times))]  # the first valid date
        return cls((times - origin) / DAY, name, remedy, "day", origin)

    def __getitem__(self, rows: slice | np.ndarray | tuple[object, ...]) -> "Times":
        return replace(self, values=self.values[rows])  # type: ignore[index]

    @property
    def dates(self) -> np.ndarray | None:
        """The times as `datetime64`, to the microsecond, or None if they are not dates."""
        if self.origin is None:
            return None
        microseconds = np.rint(self.values * (DAY / np.timedelta64(1, "us")))
        return self.origin + microseconds.astype("timedelta64[us]")

    def grid(self) -> "TimeGrid | None":
        """Return the even grid near which the times lie, or None if they are uneven.

        Steps of calendar months count as exactly even, although the months differ in length.
        """
        grid = find_time_grid(self.values)
        if grid is None or self.origin is None or grid.exact:
            return grid
        months_per_step = max(round(grid.step / _DAYS_PER_MONTH), 1)
        drift = abs(grid.step - _DAYS_PER_MONTH * months_per_step) * grid.steps[-1]
        spread = 2 * grid.jitter * grid.step
        return replace(grid, exact=max(drift, spread) <= _MAX_MONTH_DEVIATION)

    def error_message(self) -> str | None:
        """Return an error message, with its remedy, if the times are unusable, and else None."""
        fault = self.describe_disorder()
        return self.doubt or (fault and f"{fault}. {self.remedy}")

    def describe_disorder(self) -> str | None:
        """Describe the first row where the times are not finite and strictly monotonic, if any."""
        if not np.isfinite(self.values).all():
            row = np.argmin(np.isfinite(self.values))
            return f"row {row} of {self.name} is {'not finite' if self.unit is None else 'no date'}"
        signs = np.sign(np.diff(self.values))
        usual_sign = -1 if signs.sum() < 0 else 1
        wrong = np.flatnonzero(signs != usual_sign)
        if not len(wrong):
            return None
        row = wrong[0] + 1
        if signs[row - 1]:
            return f"the times run backwards in {self.name}, between rows {row - 1} and {row}"
        return f"the times repeat in {self.name}: row {row} is no later than the one before it"


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """An evenly spaced grid of times, on which the rows of a series lie.

    - `steps`: the integer step number of each row, starting from 0.
    - `step`: the length of one step, in the unit of the times.
    - `jitter`: half the range of the times' deviations from the grid, as a fraction of a step.
    - `exact`: whether the jitter is negligible, or is explained by the rounding of the times.
    """

    steps: np.ndarray
    step: float = 1.0
    jitter: float = 0.0
    exact: bool = True

    @property
    def relative_error(self) -> float:
        """A bound on the relative error of `step`, and so of a frequency per unit of time."""
        return 4 * self.jitter / max(int(self.steps[-1]), 1) + float(np.finfo(float).eps)


def _last_decimal_place(times: np.ndarray) -> float:
    """Return the last decimal place that the times use, such as 0.01, or 0 if none is found."""
    sample = times[:: len(times) // _DECIMALS_SAMPLE_SIZE + 1]
    places = (k for k in range(_MAX_DECIMALS) if (sample == sample.round(k)).all())
    return next((10.0**-k for k in places), 0.0)


def _fit_grid(elapsed: np.ndarray, step: float) -> TimeGrid | None:
    """Fit an even grid to the times since the first row, starting from a guess of the `step`.

    The number of steps in a long gap can be counted only if the step is known accurately. So the
    step is first estimated from the intervals of about one step, and then refined with intervals up
    to four times longer in each pass. Return None if the grid would be almost empty.
    """
    intervals = np.diff(elapsed)
    max_steps = 1.5
    while elapsed[-1] < _MAX_STEPS_PER_ROW * len(elapsed) * step:
        short = intervals[intervals < max_steps * step]
        step = short.sum() / np.maximum(np.rint(short / step), 1).sum()
        if len(short) == len(intervals):
            break
        max_steps *= 4
    else:
        return None
    steps = np.append(0, np.maximum(np.rint(intervals / step), 1).cumsum())
    step = elapsed[-1] / steps[-1]
    return TimeGrid(steps.astype(int), float(step), float(np.ptp(elapsed / step - steps)) / 2)


def find_time_grid(times: np.ndarray) -> TimeGrid | None:
    """Return the even grid near which monotonic times lie, allowing gaps, or None if none fits."""
    if len(times) < 2:
        return TimeGrid(np.arange(len(times)))
    elapsed = np.abs(times - times[0])
    intervals = np.diff(elapsed)
    if not 0 < intervals.min() <= intervals.max() < np.inf:  # an interval vanished or overflowed
        return None
    guesses = {float(intervals.min()), float(np.median(intervals))}
    grids = filter(None, (_fit_grid(elapsed, guess) for guess in guesses))
    best = min(grids, key=lambda grid: grid.jitter, default=None)
    if best is None or best.jitter > _MAX_JITTER:
        return None
    # Rounding moves each time by up to half a unit in its last place, and it moves the grid, which
    # passes through the first and last times, by as much again. So it explains a jitter of one
    # unit, unless that unit is a large part of a step.
    rounding = (_last_decimal_place(times) + np.spacing(np.abs(times).max())) / best.step
    explained = rounding if rounding < _MAX_JITTER else 0.0
    return replace(best, exact=best.jitter <= max(_NEGLIGIBLE_JITTER, explained))
