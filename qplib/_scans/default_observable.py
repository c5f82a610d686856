"""The observable that the chaos test averages when the user gives no f.

Its components are a cosine for each angle, the offset of each other coordinate from its initial
value, and the squares of those offsets. Δ_N is the difference of a component's weighted average,
WB_N, between the two halves of an orbit.
"""

from collections.abc import Sequence

import numpy as np

from .._engine.arithmetic.precision import to_float64
from .._engine.messages import warn
from .._engine.tracing.expression import Expr, pi
from .._engine.tracing.formula import Formula, Periods
from .._spectral.truncation import weight_variance
from .diagnostics import MIN_WARNING_SHARE
from .driver import ResultArrays

_GROWTH_TOLERANCE = 0.1
"""A coordinate grows steadily if its variance is within this fraction of that of a straight line.
The value is an empirical choice."""


def default_observable(point: list[Expr], start: list[Expr], periods: Periods) -> list[Expr]:
    """Return the components that are averaged when the user gives no f.

    The choice avoids relying on a coboundary, a function of the form g(Tx) − g(x). Its sum
    telescopes on every bounded orbit, so it hides chaos. The change in momentum per step is a
    coboundary, and is often the sine or cosine of an angle; hence the phase shift of one radian.
    A velocity can be both a coordinate and a coboundary, but its square is not a coboundary.
    """
    cosines, offsets = [], []
    for x, initial, period in zip(point, start, periods, strict=True):
        if period is None:
            offsets.append(x - initial)
        else:
            cosines.append(np.cos(x * (2 * pi / period) - 1))
    return [*cosines, *offsets, *(x * x for x in offsets)]


def relative_delta(
    deltas: np.ndarray,
    magnitudes: np.ndarray,
    starts: np.ndarray,
    periods: Periods,
    rounding: float,
) -> np.ndarray:
    """Return each orbit's largest |Δ_N| for the default observable, free of units.

    `deltas` and `magnitudes` hold |Δ_N| and |WB_N|, with the shape (orbit, component). The
    cosines have no units. For any other coordinate, the change between the halves in the mean
    offset, or in the root mean square (rms) offset, is divided by the rms offset.

    A coordinate that should be constant, as on a Poincaré section, varies only by rounding,
    and would then look chaotic. So a change that rounding can explain is divided by the size
    of the whole state instead. `rounding` is the relative error that the whole run can add.
    """
    angles = sum(period is not None for period in periods)
    mean_deltas, square_deltas = np.hsplit(deltas[:, angles:], 2)
    rms = np.sqrt(np.hsplit(magnitudes[:, angles:], 2)[1])
    changes = np.fmax(mean_deltas, np.where(rms > 0, square_deltas / (2 * rms), 0))
    state_size = np.hstack([np.abs(starts), rms]).max(axis=1, keepdims=True)
    scales = np.where(changes > rounding * state_size, rms, state_size)
    relative = np.where(changes == 0, 0, changes / scales)
    return np.hstack([deltas[:, :angles], relative]).max(axis=1)


def warn_of_steady_growth(
    coordinates: Sequence[str], periods: Periods, p: Formula, results: ResultArrays
) -> bool:
    """Warn if the default observable shows a coordinate that grows linearly, and say if it does.

    Such a coordinate changes by Δ_N from one half to the next, so its variance within a half is
    Δ_N² times that of the weights. A bounded coordinate has a much larger variance than that.
    """
    names = [x for x, period in zip(coordinates, periods, strict=True) if period is None]
    first = len(periods) - len(names)  # the cosines of the angles come before the offsets
    means, mean_squares = np.hsplit(to_float64(results["averages"][:, first:]), 2)
    with np.errstate(all="ignore"):  # a constant coordinate gives 0/0
        expected = weight_variance(p) * results["gaps"][:, first : first + len(names)] ** 2
        grows = np.abs((mean_squares - means**2) / expected - 1) < _GROWTH_TOLERANCE
    growing = [
        x for x, share in zip(names, grows.mean(axis=0), strict=True) if share >= MIN_WARNING_SHARE
    ]
    if growing:
        warn(
            f"the coordinate {growing[0]} grows steadily, so it has no average, and few zeros do "
            "not mean chaos. If it is an angle, give its period in the system's periods. Otherwise "
            "increase n, or pass an f that is bounded"
        )
    return bool(growing)
