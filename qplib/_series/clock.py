"""Read the times and weights that a user gives, and count the times in steps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._numbers.notices import warn
from .sampling import Sampling

_OFF_THE_STEP = 1e-3  # of a step: hours written as days to four decimals are this far off
_EMPTIEST = 100  # steps for each sample, beyond which the times are taken as uneven
_STEPS_A_TURN = 8  # of the highest frequency, for the FFTs that guide the fit at uneven times
_LEAST_SHARE = 0.25  # of the weight that the fit's window must keep: half of what it usually does
_FAITHFUL_ALIAS = 0.9  # of a line's amplitude. The two then differ by under a fifth of the power
_MOST_STEPS = 2**23  # whose FFTs take about 2 GB


@dataclass(frozen=True)
class Clock:
    """A `step` in the user's unit of time, and the `sampling`: None if the points are plain.

    `slack` is the relative error of a frequency that the rounding of the times can cause.
    """

    step: float
    sampling: Sampling | None
    slack: float

    @property
    def top(self) -> float:
        """The highest frequency that is looked for, in turns per unit of time."""
        return (self.sampling.top if self.sampling else 0.5) / self.step


def _column(values: ArrayLike, name: str, count: int) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iufO":
        hint = "; for dates, give (dates - dates[0]) / np.timedelta64(1, 'h')" * (name == "times")
        raise TypeError(f"{name} must be real numbers, not {array.dtype}{hint}")
    if array.shape not in ((count,), (count, 1)):
        raise ValueError(f"{name} has shape {array.shape}; give one for each of {count} points")
    column = array.astype(float).ravel()
    if not np.isfinite(column).all():
        raise ValueError(f"row {np.argmin(np.isfinite(column))} of {name} is not finite")
    return column


def _read_weights(weights: ArrayLike, count: int) -> np.ndarray | None:
    column = _column(weights, "weights", count)
    if (column <= 0).any():
        raise ValueError(
            f"weights must be positive, but row {np.argmax(column <= 0)} is not. "
            "To leave a point out, drop its row and give times"
        )
    return column / column.max() if np.ptp(column) else None


def _checked(sampling: Sampling, step: float) -> Sampling:
    """Refuse times that the fit cannot use, and warn of those that make aliases."""
    if sampling.taper.sum() < _LEAST_SHARE * sampling.weights.sum():
        raise ValueError(
            "the points crowd at the ends of the record, which the fit all but ignores. "
            "Take each run of points alone, and leave out any that lie far from the rest"
        )
    distance, share = sampling.strongest_alias()
    if share > _FAITHFUL_ALIAS:
        warn(
            f"at these times, a line has an alias about {distance / step:.3g} away that fits "
            "nearly as well. Any line may be such an alias, which its error does not cover"
        )
    return sampling


def read_clock(
    count: int, times: ArrayLike | None, weights: ArrayLike | None, highest: float | None
) -> Clock:
    """The clock of `count` points. At uneven times, it reaches up to the frequency `highest`."""
    given = None if weights is None else _read_weights(weights, count)
    moments = np.arange(count) if times is None else _column(times, "times", count)
    elapsed, gaps = moments - moments[0], np.diff(moments)
    if (gaps <= 0).any():
        row = np.argmax(gaps <= 0) + 1
        raise ValueError(f"times must rise, but row {row} is no later than the one before it")

    shortest = np.mean(gaps[gaps < 1.5 * gaps.min()])
    steps = np.append(0, np.rint(gaps / shortest).cumsum())
    step = elapsed[-1] / steps[-1]
    off = np.abs(elapsed / step - steps).max()
    if steps[-1] < _EMPTIEST * count and off <= _OFF_THE_STEP:
        plain = given is None and steps[-1] == count - 1
        return Clock(
            step, None if plain else _checked(Sampling(steps, given), step), 4 * off / steps[-1]
        )

    top = highest or 0.5 / float(np.median(gaps))
    step = 1 / (_STEPS_A_TURN * top)
    if elapsed[-1] / step > _MOST_STEPS:
        raise ValueError(
            f"at these uneven times, there are too many frequencies up to {top:.3g} to search; "
            f"give a band that ends below {top * _MOST_STEPS * step / elapsed[-1]:.3g}"
        )
    # Search no less far than one frequency for each two samples, to know the noise.
    step = min(step, elapsed[-1] / (_STEPS_A_TURN * count / 2))
    slack = 4 * np.spacing(np.abs(moments).max()) / elapsed[-1]
    return Clock(step, _checked(Sampling(elapsed / step, given, 1 / _STEPS_A_TURN), step), slack)
