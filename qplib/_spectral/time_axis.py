"""Convert the times and weights of a record to the steps in which `spectrum` fits its lines.

Evenly spaced times, with or without gaps, have a natural step. For uneven times, a step is chosen
that is short compared with the shortest period searched, and the times are not integers.

Uneven times have no Nyquist limit, but they often have a *cadence*: nightly observations lie near
the multiples of one day, however many nights are missing. A line then has aliases at multiples of
one turn per day from it. The cadence sets the default band. Lines are also fitted in a margin above
the band, so that they cannot appear within it as aliases.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._data.record import Record, read_column
from .._engine.messages import argument
from .sampling import MIN_ALIAS_AMPLITUDE, Sampling

# At uneven times, one turn at the highest frequency searched takes this many steps. The
# periodograms that guide the fit round the times to those steps.
_STEPS_PER_TURN = 8
# The default band ends at this many turns per cadence, or else per median interval. For nightly
# data, it includes Cepheids, RR Lyrae stars and nearly all eclipsing binaries.
_DEFAULT_TURNS = 5
# To limit the work, the default band is cut to this many bins, and so is the margin. This allows
# five turns a day for 18 years.
_AFFORDABLE_BINS = 2**15
# Whatever the work, times with a cadence are searched up to this many turns per median interval,
# which includes the aliases on both sides of the sampling rate. Other times are searched up to 1/2.
_MIN_TURNS_WITH_CADENCE = 1.5
# Random times show a spurious cadence with about this probability, which only widens the band.
_FALSE_CADENCE = 0.1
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
    max_frequency
        The end of the band that is searched, in turns per unit of time.
    relative_error
        The relative error in a frequency that the rounding of the times can cause.
    """

    step: float
    steps: np.ndarray
    sampling: Sampling | None
    start: float
    max_frequency: float
    relative_error: float

    @property
    def uneven(self) -> bool:
        return self.sampling is not None and not self.sampling.integer_times


def read_time_axis(record: Record, weights: ArrayLike | None, highest: float | None) -> TimeAxis:
    """Return the time axis of a record.

    Uneven times are searched up to the frequency `highest`, in turns per unit of time, or up to the
    end of the default band if that is None.
    """
    point_weights = None if weights is None else _read_weights(weights, record)
    grid = record.grid
    if grid and grid.exact:
        steps = (record.steps - record.steps[0]) // record.stride
        classifiable = point_weights is None and steps[-1] < 2 * len(steps)
        sampling = None if classifiable else Sampling(steps, point_weights)
        start = grid.step * record.steps[0]
        step = grid.step * record.stride
        return TimeAxis(step, steps, sampling, start, 0.5 / step, grid.relative_error)

    assert record.times
    times = record.times.values[record.rows]
    elapsed = np.abs(times - times[0])
    end, top, nyquist = _search_limits(elapsed, highest)
    # A band states where the lines are, and nearly even times imply it, just as even times do.
    nearly_even = grid is not None and not record.mostly_gaps
    max_alias = nyquist if highest or nearly_even else top
    step = 1 / (_STEPS_PER_TURN * top)
    limits = top * step, nyquist * step, max_alias * step
    sampling = Sampling(elapsed / step, point_weights, *limits, taper=nearly_even)
    start = abs(times[0] - record.times.values[0])
    relative_error = 4 * np.spacing(np.abs(times).max()) / elapsed[-1]
    return TimeAxis(step, elapsed / step, sampling, start, end, relative_error)


def _search_limits(elapsed: np.ndarray, highest: float | None) -> tuple[float, float, float]:
    """Return the end of the band, the end of the margin, and the `nyquist` of the `Sampling`."""
    span, median_rate = float(elapsed[-1]), 1 / float(np.median(np.diff(elapsed)))
    feasible, affordable = _MAX_STEPS / _STEPS_PER_TURN / span, _AFFORDABLE_BINS / span
    if highest and highest > feasible:
        raise ValueError(
            f"at these uneven times, there are too many frequencies up to {highest:.3g} to search; "
            f"give a {argument('band')} that ends below {feasible:.3g}"
        )
    cadence_rate, reach = _cadence_rate_and_reach(elapsed, median_rate)
    end = min(_DEFAULT_TURNS * (cadence_rate or median_rate), affordable)
    if median_rate / 2 <= feasible:  # it is not, if the points come in short and distant bursts
        end = max(end, median_rate * (_MIN_TURNS_WITH_CADENCE if cadence_rate else 1 / 2))
    end = highest or min(end, feasible)

    # The margin ignores a cadence that holds only within bursts, whose aliases are very far away.
    mean_rate = len(elapsed) / span
    mostly_skipped = cadence_rate > _MIN_TURNS_WITH_CADENCE * median_rate
    margin = min(
        reach, _DEFAULT_TURNS * (cadence_rate if mostly_skipped else mean_rate), affordable
    )
    # Search at least one bin for every two samples, so that the noise level can be estimated.
    top = max(min(end + margin, feasible), mean_rate / 2)
    return end, top, highest or (cadence_rate / 2 if cadence_rate else end)


def _cadence_rate_and_reach(elapsed: np.ndarray, median_rate: float) -> tuple[float, float]:
    """Return the inverse of the cadence, and the distance from a line to its farthest strong alias.

    Both come from the significant peaks of the spectral window, and are 0 if there is none. The
    cadence is given by the first high peak above half a turn per median interval.
    """
    bins = max(_AFFORDABLE_BINS, 2 * len(elapsed))
    steps = np.rint(elapsed / elapsed[-1] * 4 * bins).astype(int)  # four steps to a turn, at least
    window = np.abs(np.fft.rfft(np.bincount(steps), 8 * bins)[: 2 * bins]) / len(elapsed)
    frequencies = np.arange(2 * bins) / (2 * elapsed[-1])
    by_chance = np.sqrt(np.log(bins / _FALSE_CADENCE) / len(elapsed))
    window[window < max(by_chance, MIN_ALIAS_AMPLITUDE)] = 0
    fast = window * (frequencies > median_rate / 2)
    cadence_rate = frequencies[np.argmax(fast > fast.max() / 2)]
    return float(cadence_rate), float(frequencies[window > 0].max())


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
