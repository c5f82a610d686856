"""Convert the times and weights of a record to the steps in which `spectrum` fits its lines.

Evenly spaced times, with or without gaps, have a natural step. For uneven times, a step is chosen
that is short compared with the shortest period searched, and the times are not integers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._data.record import Record, read_column
from .._engine.messages import argument
from .sampling import Sampling

# At uneven times, one turn at the highest frequency searched takes this many steps. The
# periodograms that guide the fit round the times to those steps.
_STEPS_PER_TURN = 8
# Nearly even times are searched up to this many times their Nyquist frequency, which includes
# the aliases on both sides of the sampling rate.
_NYQUIST_MULTIPLE = 3
# The limit on the number of steps in a record at uneven times. Its FFTs then take about 2 GB.
_MAX_STEPS = 2**23


@dataclass(frozen=True)
class TimeAxis:
    """The times of the points of a record, measured in steps.

    Attributes
    ----------
    step
        The length of a step, in the user's unit of time.
    steps
        The time of each point since the first point, in steps.
    sampling
        The sampling for the fit. It is None if the motion can be classified, which requires
        integer steps, equal weights, and data at no fewer than half of the steps.
    start
        The time from the first row of the record to the first row that has no missing value.
    relative_error
        The relative error in a frequency that the rounding of the times can cause.
    """

    step: float
    steps: np.ndarray
    sampling: Sampling | None
    start: float
    relative_error: float

    @property
    def max_frequency(self) -> float:
        """The highest frequency that is searched, in turns per unit of time."""
        return (self.sampling.max_frequency if self.sampling else 0.5) / self.step


def read_time_axis(record: Record, weights: ArrayLike | None, highest: float | None) -> TimeAxis:
    """Return the time axis of a record.

    Uneven times are searched up to at least the frequency `highest`, in turns per unit of time.
    If that is None, they are searched up to half a turn per median interval.
    """
    point_weights = None if weights is None else _read_weights(weights, record)
    grid = record.grid
    if grid and grid.exact:
        steps = (record.steps - record.steps[0]) // record.stride
        classifiable = point_weights is None and steps[-1] < 2 * len(steps)
        sampling = None if classifiable else Sampling(steps, point_weights)
        start = grid.step * record.steps[0]
        return TimeAxis(grid.step * record.stride, steps, sampling, start, grid.relative_error)

    assert record.times
    times = record.times.values[record.rows]
    elapsed = np.abs(times - times[0])
    limit = highest or 0.5 / float(np.median(np.diff(elapsed)))
    step = 1 / (_STEPS_PER_TURN * limit)
    if elapsed[-1] / step > _MAX_STEPS:
        raise ValueError(
            f"at these uneven times, there are too many frequencies up to {limit:.3g} to search; "
            f"give a {argument('band')} that ends below "
            f"{limit * _MAX_STEPS * step / elapsed[-1]:.3g}"
        )
    # Search at least one bin for every two samples, so that the noise level can be estimated.
    step = min(step, elapsed[-1] / (_STEPS_PER_TURN * len(elapsed) / 2))
    max_frequency = 1 / _STEPS_PER_TURN
    sampling = Sampling(elapsed / step, point_weights, max_frequency)
    # Nearly even times have a strong alias at their sampling rate, beyond the range searched.
    nearly_even = (sampling.alias_offsets > max_frequency).any()
    if highest is None and nearly_even and _NYQUIST_MULTIPLE * sampling.span <= _MAX_STEPS:
        step /= _NYQUIST_MULTIPLE
        nyquist = max_frequency / _NYQUIST_MULTIPLE
        sampling = Sampling(elapsed / step, point_weights, max_frequency, nyquist)
    start = abs(times[0] - record.times.values[0])
    relative_error = 4 * np.spacing(np.abs(times).max()) / elapsed[-1]
    return TimeAxis(step, elapsed / step, sampling, start, relative_error)


def _read_weights(weights: ArrayLike, record: Record) -> np.ndarray | None:
    """Return the weights of the points, scaled to a maximum of 1, or None if all are equal."""
    column = read_column(weights, "weights", len(record.given), "iufO").astype(float)[record.rows]
    usable = np.isfinite(column) & (column > 0)
    if not usable.all():
        raise ValueError(
            f"weights must be positive and finite, but row {record.rows[np.argmin(usable)]} is "
            "not. To leave a point out, make its value NaN"
        )
    return column / column.max() if np.ptp(column) else None
