"""The times of a series' rows, and the even steps that they may lie on."""

import re
from dataclasses import dataclass, replace

import numpy as np

DAY = np.timedelta64(86_400, "s")

TIME_NAME_PATTERN = re.compile(
    r"(t|time|timestamp|date|datetime|day|year|epoch|[bhm]?jd|hour|minute|second|elapsed|utc|gmt"
    r"|zeit|datum|temps|tiempo|fecha)s?([ _(\[/].*)?",
    re.IGNORECASE,
)

_ROUNDED = 1e-3  # of a step: times this near even steps are taken to be even
_JITTER = 0.2  # of a step. From 0.25 on, the number of steps between two rows would be in doubt
_EMPTIEST = 100  # steps for each row, beyond which the times are taken as uneven
_MONTH = 365.2425 / 12  # days
_MONTHS_STRAY = 5  # days, between the earliest and the latest of a month against even steps
_PRINTED_SAMPLE = 200
_MOST_PLACES = 10


@dataclass(frozen=True, eq=False)
class Times:
    """One float64 for each row, NaN where it is not known.

    Dates are counted in days from their `origin`, and spans of time in days too: they have the
    `unit` "day". Plain numbers have none. `name` is that of their column. `remedy` says what to
    do if they do not run one way, and `doubt` why they may have been misread.
    """

    values: np.ndarray
    name: str
    remedy: str = ""
    unit: str | None = None
    origin: np.datetime64 | None = None
    doubt: str = ""

    @classmethod
    def of(cls, moments: np.ndarray, name: str, remedy: str = "") -> "Times":
        """From an array of numbers, `datetime64` or `timedelta64`."""
        if moments.dtype.kind not in "Mm":
            return cls(moments.astype(float), name, remedy)
        if np.datetime_data(moments.dtype)[0] in ("Y", "M"):  # which have no length in days
            moments = moments.astype(f"{moments.dtype.kind}8[s]")
        if moments.dtype.kind == "m":
            return cls(moments / DAY, name, remedy, "day")
        origin = moments[np.argmin(np.isnat(moments))]
        return cls((moments - origin) / DAY, name, remedy, "day", origin)

    def __getitem__(self, rows: slice | np.ndarray | tuple[object, ...]) -> "Times":
        return replace(self, values=self.values[rows])  # type: ignore[index]

    @property
    def dates(self) -> np.ndarray | None:
        if self.origin is None:
            return None
        microseconds = np.rint(self.values * (DAY / np.timedelta64(1, "us")))
        return self.origin + microseconds.astype("timedelta64[us]")

    def grid(self) -> "TimeGrid | None":
        """As `find_time_grid`. Calendar months are even steps, although they differ in length."""
        grid = find_time_grid(self.values)
        if grid is None or self.origin is None or grid.exact:
            return grid
        drift = abs(grid.step - _MONTH * max(round(grid.step / _MONTH), 1)) * grid.steps[-1]
        return replace(grid, exact=max(drift, 2 * grid.off * grid.step) <= _MONTHS_STRAY)

    def problem(self) -> str | None:
        """Why no method can use these times, and what to do about it."""
        fault = self.fault()
        return self.doubt or (fault and f"{fault}. {self.remedy}")

    def fault(self) -> str | None:
        """What keeps the times from running one way, if anything."""
        if not np.isfinite(self.values).all():
            row = np.argmin(np.isfinite(self.values))
            return f"row {row} of {self.name} is {'not finite' if self.unit is None else 'no date'}"
        signs = np.sign(np.diff(self.values))
        wrong = np.flatnonzero(signs != (-1 if signs.sum() < 0 else 1))
        if not len(wrong):
            return None
        row = wrong[0] + 1
        if signs[row - 1]:
            return f"the times run backwards in {self.name}, between rows {row - 1} and {row}"
        return f"the times repeat in {self.name}: row {row} is no later than the one before it"


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Rows that lie on even steps: the whole number of `steps` to each, from 0.

    `step` is in the unit of the times. `off` is how far they stray from it, in steps, and they
    are `exact` if their rounding explains that.
    """

    steps: np.ndarray
    step: float = 1.0
    off: float = 0.0
    exact: bool = True

    @property
    def slack(self) -> float:
        """The relative error of a frequency per unit of time, that this straying can cause."""
        return 4 * self.off / max(int(self.steps[-1]), 1) + float(np.finfo(float).eps)


def _printed_unit(times: np.ndarray) -> float:
    """The last decimal place that the times were written with, or 0."""
    some = times[:: len(times) // _PRINTED_SAMPLE + 1]
    places = (k for k in range(_MOST_PLACES) if (some == some.round(k)).all())
    return next((10.0**-k for k in places), 0.0)


def _counted(elapsed: np.ndarray, step: float) -> TimeGrid | None:
    """Count the steps between rows. Short intervals settle the step, before long ones need it."""
    intervals, reach = np.diff(elapsed), 1.5
    while elapsed[-1] < _EMPTIEST * len(elapsed) * step:
        known = intervals[intervals < reach * step]
        step = known.sum() / np.maximum(np.rint(known / step), 1).sum()
        if len(known) == len(intervals):
            break
        reach *= 4
    else:
        return None
    steps = np.append(0, np.maximum(np.rint(intervals / step), 1).cumsum())
    step = elapsed[-1] / steps[-1]
    return TimeGrid(steps.astype(int), float(step), float(np.ptp(elapsed / step - steps)) / 2)


def find_time_grid(times: np.ndarray) -> TimeGrid | None:
    """The even steps that these times lie near, with or without gaps. They must run one way."""
    if len(times) < 2:
        return TimeGrid(np.arange(len(times)))
    elapsed = np.abs(times - times[0])
    intervals = np.diff(elapsed)
    if not 0 < intervals.min() <= intervals.max() < np.inf:  # they are lost in rounding
        return None
    guesses = {float(intervals.min()), float(np.median(intervals))}
    grids = filter(None, (_counted(elapsed, guess) for guess in guesses))
    best = min(grids, key=lambda grid: grid.off, default=None)
    if best is None or best.off > _JITTER:
        return None
    # Each time is off by up to half a place, and so are the two that the step is taken from.
    place = (_printed_unit(times) + np.spacing(np.abs(times).max())) / best.step
    return replace(best, exact=best.off <= max(_ROUNDED, place * (place < _JITTER)))
