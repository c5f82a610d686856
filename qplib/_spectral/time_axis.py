"""The times and weights of a record, as the fit of `spectrum` takes them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._data.record import Record, read_column
from .sampling import Sampling

_STEPS_A_TURN = 8  # of the highest frequency, for the FFTs that guide the fit at uneven times
_BEYOND = 3  # times half the rate of nearly even times, which takes in the copies about that rate
_MOST_STEPS = 2**23  # whose FFTs take about 2 GB


@dataclass(frozen=True)
class TimeAxis:
    """A `step` in the user's unit of time, and the time of each point in `steps` from the first.

    `sampling` is None if the verdict can read the points: they lie on steps, with equal weights,
    and are not mostly gaps. `start` is the time from the first row to the first point. `slack` is
    the relative error of a frequency that the rounding of the times can cause.
    """

    step: float
    steps: np.ndarray
    sampling: Sampling | None
    start: float
    slack: float

    @property
    def top(self) -> float:
        """The highest frequency that is looked for, in turns per unit of time."""
        return (self.sampling.top if self.sampling else 0.5) / self.step


def _read_weights(weights: ArrayLike, record: Record) -> np.ndarray | None:
    column = read_column(weights, "weights", len(record.given), "iufO").astype(float)[record.rows]
    if not (usable := np.isfinite(column) & (column > 0)).all():
        raise ValueError(
            f"weights must be positive and finite, but row {record.rows[np.argmin(usable)]} is "
            "not. To leave a point out, make its value NaN"
        )
    return column / column.max() if np.ptp(column) else None


def read_time_axis(record: Record, weights: ArrayLike | None, highest: float | None) -> TimeAxis:
    """The clock of a record. At uneven times, it reaches up to the frequency `highest`."""
    given, grid = None if weights is None else _read_weights(weights, record), record.grid
    if grid and grid.exact:
        steps = (record.steps - record.steps[0]) // record.stride
        plain = given is None and steps[-1] < 2 * len(steps)
        sampling = None if plain else Sampling(steps, given)
        start = grid.step * record.steps[0]
        return TimeAxis(grid.step * record.stride, steps, sampling, start, grid.slack)

    assert record.times
    moments = record.times.values[record.rows]
    elapsed = np.abs(moments - moments[0])
    top = highest or 0.5 / float(np.median(np.diff(elapsed)))
    step = 1 / (_STEPS_A_TURN * top)
    if elapsed[-1] / step > _MOST_STEPS:
        raise ValueError(
            f"at these uneven times, there are too many frequencies up to {top:.3g} to search; "
            f"give a band that ends below {top * _MOST_STEPS * step / elapsed[-1]:.3g}"
        )
    # Search no less far than one frequency for each two samples, to know the noise.
    step = min(step, elapsed[-1] / (_STEPS_A_TURN * len(elapsed) / 2))
    sampling = Sampling(elapsed / step, given, 1 / _STEPS_A_TURN)
    nearly_even = (sampling.aliases > sampling.top).any()
    if highest is None and nearly_even and _BEYOND * sampling.span <= _MOST_STEPS:
        step /= _BEYOND
        sampling = Sampling(elapsed / step, given, sampling.top, sampling.top / _BEYOND)
    slack = 4 * np.spacing(np.abs(moments).max()) / elapsed[-1]
    return TimeAxis(step, elapsed / step, sampling, abs(moments[0] - record.times.values[0]), slack)
