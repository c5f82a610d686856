"""Compute a single orbit, and keep its points.

The orbit is run as a batch of one (see `propagator.py`), in pieces that are short enough for
Ctrl-C and the progress bar to work.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from .._data.points import Points, PointsLike, read_initial_conditions
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer, require_memory
from .._engine.messages import progress_bar, warn
from .._engine.tracing.formula import Periods
from .propagator import OrbitBatch, Propagator
from .rule import TracedDynamics, cancellation_error
from .system import ACCURACY_LOSS_ROUNDINGS, System, check_system, correct_digits

# One piece of an orbit has at most this many steps, and takes at most about this many nanoseconds.
# Both limits are empirical choices.
_MAX_PIECE_STEPS = 2**16
_MAX_PIECE_NANOSECONDS = 1e8
# A map is checked for cancelling terms at about this many points of an orbit.
_CHECKED_POINTS = 128
_GUARD_DIGITS = 31  # Adding this many digits to any precision gives one that uses MPFR.


def orbit(system: System, start: PointsLike, n: int, digits: int = 30) -> Points:
    """Return the first `n` points of an orbit.

    Parameters
    ----------
    system : Map or FlowMap
        A map, a return map or a stroboscopic map. For a `Flow`, use its `trajectory`.
    start : number or sequence of numbers
        The initial condition, with one value for each of `system.names`. A float in a tuple or a
        list is read as `qp.exact` reads it, so 0.1 means 1/10. A NumPy array is taken bit for bit.
    n : int
        The number of points, including the initial condition.
    digits : int, default 30
        The number of significant digits. The arithmetic is float64 up to 15, double-double up to
        30, and MPFR, which is much slower, above that. Flows run at up to 200 digits.

    Returns
    -------
    Points
        The orbit, with the shape (n, number of coordinates) and the system's names and periods.
        The first point is `start` as it was given. Later points have their angles in [0, period).
        They have fewer `digits` than were asked for if a step is found to lose some.

    Raises
    ------
    OrbitError
        A `ValueError`, if the orbit cannot be continued: it escapes to infinity, leaves the
        domain of the rule, or never returns to its section. The error's `points` attribute holds
        the points found before that.

    Warns
    -----
    UserWarning
        If the conserved quantity of a flow shows that a step has lost accuracy; the result then has
        fewer `digits`. If the orbit grazes the section of a return map. If the period of a
        stroboscopic map misses that of the forcing by a rounding error. Also, above 15 digits, if a
        constant looks as if it was rounded to float64.

    See Also
    --------
    rotation_number : Classify an orbit and measure its rotation number.
    chaos_test : Test many orbits without keeping their points.

    Notes
    -----
    Each step is accurate to the `digits` of the result, relative to its largest coordinate. Digits
    are lost where large terms of the rule cancel, or where a flow amplifies its rounding errors
    within one step; a sample of the steps is checked for both. The error of a step then grows as
    any other change of the initial condition would: slowly on a regular orbit, and exponentially on
    a chaotic one.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> points = qp.orbit(qp.standard_map(1), (3, 0.5), 3)
    >>> np.asarray(points).round(4)
    array([[3.    , 0.5   ],
           [3.5   , 0.1492],
           [3.6492, 5.9463]])

    An orbit that leaves the domain of its rule keeps the points up to there.

    >>> try:
    ...     qp.orbit(qp.Map(lambda x: np.sqrt(x) - 1), 4, 10)
    ... except ValueError as error:
    ...     print(np.asarray(error.points).ravel())
    [ 4.  1.  0. -1.]
    """
    precision = check_system(system, digits)
    n, dimension = read_integer(n, "n", 1), len(system.names)
    require_memory(n * dimension * precision.item_size, f"an orbit of {n} points")
    initial = read_start(system, start, precision)
    batch = begin_orbit(system, initial, precision)
    values = precision.zeros((n, dimension))
    found = n
    for piece in pieces(system, n, precision):
        values[piece] = batch.next_points(piece.stop - piece.start)[:, 0]
        finite = np.isfinite(to_float64(values[piece])).all(axis=1)
        if not finite.all():
            found = piece.start + int(np.argmin(finite))
            break
    values[0] = initial  # The first point is returned as given, even if an angle is out of range.
    _reduce_stray_angles(values[1:found], system.periods, precision)
    rounding = batch.rounding.item()
    measured = batch.digits() or _map_digits(system, values[:found], precision)
    digits = reliable_digits(rounding, precision, measured)
    points = Points(values[:found], digits, system.periods, system.names, rounding)
    if found < n:
        cause = batch.failure() or "it escaped to infinity, or left the domain of the rule (NaN)"
        raise OrbitError(f"the orbit ends at step {found}: {cause}", points)
    if message := batch.warning():
        warn(message)
    return points


class OrbitError(ValueError):
    """The error raised when an orbit cannot be continued. Catch it as a `ValueError`.

    Attributes
    ----------
    points : Points or None
        The points, or the return times, that were found before the orbit failed, if any were kept.
    reason : str
        The message, without its last sentence about `points`.
    """

    reason = ""  # for an error that was pickled without it

    def __init__(self, reason: str, points: Points | None = None, what: str = "points") -> None:
        if points is None:
            super().__init__(reason)
        else:
            super().__init__(
                f"{reason}. The {len(points)} {what} found so far are in this error's .points"
            )
        self.reason, self.points = reason, points


def read_start(system: System, start: PointsLike, precision: Precision) -> np.ndarray:
    """Return one finite initial condition, and warn of rounded constants in the system."""
    system._warn_of_long_floats(precision)
    starts = read_initial_conditions(start, len(system.names), precision)
    if starts.size != len(system.names):
        raise ValueError(f"expected one start ({', '.join(system.names)}), not {starts.shape}")
    if not np.isfinite(to_float64(starts)).all():
        raise ValueError("the start must be finite, but holds NaN or infinity")
    return starts.reshape(-1)


def begin_orbit(system: System, initial: np.ndarray, precision: Precision) -> OrbitBatch:
    starts, nothing = initial[None], initial[None, :0]
    return _cached_propagator(system, precision).begin(starts, nothing, nothing, lambda: None)


@lru_cache(maxsize=32)
def _cached_propagator(system: System, precision: Precision) -> Propagator:
    """Cache the propagator, since assembling it takes longer than a short orbit does."""
    return system._propagator(None, precision)


def pieces(system: System, n: int, precision: Precision) -> Iterator[slice]:
    """Split `n` steps into slices that take little time each, and show a progress bar."""
    affordable = int(_MAX_PIECE_NANOSECONDS / system._step_cost(precision))
    size = max(1, min(_MAX_PIECE_STEPS, affordable))
    with progress_bar(n, "orbit") as bar:
        for first in range(0, n, size):
            yield slice(first, min(first + size, n))
            bar.update(min(size, n - first))


def _reduce_stray_angles(values: np.ndarray, periods: Periods, precision: Precision) -> None:
    """Reduce, in place, the rare angles that rounding has left just outside [0, period)."""
    finer = Precision(precision.digits + _GUARD_DIGITS)
    for j, period in enumerate(periods):
        if period is None:
            continue
        column = to_float64(values[:, j])
        rows = np.flatnonzero((column < 0) | (column >= float(period)))
        if not len(rows):
            continue
        with finer.context():
            turn = period.value(finer.bits)
            angles = finer.array(values[rows, j]) % turn
            # An angle this close to the period could be rounded up to it, so it is set to 0.
            angles[angles > turn * (1 - 2 * finer.array([precision.epsilon])[0])] *= 0
        values[rows, j] = precision.array(angles)


def _map_digits(system: System, values: np.ndarray, precision: Precision) -> int:
    """Return the digits that remain if large terms cancel in the rule of a map."""
    if not isinstance(system, TracedDynamics) or len(values) < 2:
        return precision.digits
    steps = np.arange(0, len(values) - 1, len(values) // _CHECKED_POINTS + 1)
    before, after = to_float64(values[steps]), to_float64(values[steps + 1])
    sizes = np.abs([before, after]).max(axis=(0, 2))
    error = cancellation_error(system._formula, before, sizes, precision)
    return correct_digits(sizes, error * sizes, precision.digits)


def reliable_digits(rounding: float, precision: Precision, most: int) -> int:
    """Return the reliable digits, up to `most`, if a step had the relative error `rounding`.

    Warn if that error is large enough to count as a loss of accuracy.
    """
    if not rounding > ACCURACY_LOSS_ROUNDINGS * precision.epsilon:
        return most
    digits = max(1, min(most, math.floor(-math.log10(rounding))))
    warn(
        f"accuracy was lost: the conserved quantity changed by {rounding:.0e} in one step, as it "
        f"does near a collision. About {digits} digits are reliable; ask for more to compensate"
    )
    return digits
