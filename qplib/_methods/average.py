"""The weighted Birkhoff average, which is equation 2 of the paper.

For values f_0, ..., f_(N−1) along an orbit,

    WB_N(f) = Σ w(n/N)·f_n / Σ w(n/N),    where w(t) = exp(−[t(1 − t)]^−p).

The plain Birkhoff average (equation 1) has equal weights, and converges only as 1/N on a
quasiperiodic orbit, because the sum stops in the middle of an oscillation. The weight w and all
of its derivatives vanish at both ends, which removes that edge effect: WB_N converges faster than
any power of 1/N, if f and the motion are smooth and the frequencies are Diophantine (not too well
approximated by fractions). On a chaotic orbit the weights bring no gain.

`weighted_mean` below is this formula, and w is in `_spectral/weights.py`. The arithmetic is written
as `compute(function, precision, *arrays)`, which applies the function to each row of the arrays in
the given precision. It does for 30 digits or more what NumPy does for float64.
"""

from __future__ import annotations

import numpy as np

from .._data.number import ComplexNumber, Number, complex_number
from .._data.points import Points, SeriesLike
from .._data.record import read_record
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.messages import warn
from .._engine.tape.tape import RunningSums, compute
from .._engine.tracing.expression import RealLike
from .._engine.tracing.formula import Formula
from .._spectral.truncation import (
    CLEAR_DRIFT_RATIO,
    MIN_POINTS_FOR_ERROR,
    sliding_drift_error,
    subwindow_errors,
    subwindows,
    trend_error,
)
from .._spectral.weights import WEIGHT_BLOCK, read_exponent, require_nonzero_weights, weights

_DATA_ROUNDINGS = 4
"""Each value is assumed to be wrong by this many roundings, as after a short calculation."""


def average(values: SeriesLike, p: RealLike = 1) -> Number | ComplexNumber | tuple[Number, ...]:
    """Compute the weighted Birkhoff average of a series.

    Parameters
    ----------
    values : Points, array_like or pandas object
        The values f_n at consecutive steps of an orbit: a real or complex series, or a table
        with one row for each step. There must be no gaps. Floats give 15 digits; for more, pass
        the result of `orbit` or `observe`.
    p : real, default 1
        The exponent of the weight function, from 0 to 8. The paper uses 1, and 2 often reaches
        30 digits from fewer points. With 0, the result is the plain average.

    Returns
    -------
    Number, ComplexNumber or tuple of Number
        The average, in the units of `values`, or one average for each column. Each is an mpmath
        number whose `error` estimates its distance from the limit as N → ∞. It prints only the
        digits that this error leaves. With fewer than 8 values, the error is infinite.

    Warns
    -----
    UserWarning
        If the series is too short to bound its error: it has fewer than 8 values, or it drifts
        smoothly, so that its limit may lie elsewhere.

    See Also
    --------
    observe : Evaluate a function along an orbit, in the precision of the orbit.
    chaos_test : Compare two such averages, for many orbits at once.

    Notes
    -----
    For N values, the average is equation 2 of [1]_::

        WB_N(f) = Σ w(n/N)·f_n / Σ w(n/N),    w(t) = exp(−[t(1 − t)]^−p).

    For a smooth f on a smooth quasiperiodic orbit with Diophantine frequencies, it converges faster
    than any power of 1/N. The error is 16 times the largest difference from the averages over four
    shorter parts of the series, plus the rounding error of the data. If the averages over
    successive parts lie on a smooth curve, the series has an oscillation that it does not complete,
    and the error is enlarged to cover that oscillation's amplitude.

    References
    ----------
    .. [1] S. Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016).

    Examples
    --------
    The mean of 1/(1.25 − cos 2πθ) over the circle is 4/3. Along 500 steps of the rotation by the
    golden mean, the plain average finds four digits of it, and the weighted average finds nine.

    >>> import numpy as np
    >>> import qplib as qp
    >>> N = 500
    >>> theta = np.arange(N) * (5**0.5 - 1) / 2
    >>> f = 1 / (1.25 - np.cos(2 * np.pi * theta))
    >>> print(f"{qp.average(f, p=0):.11f}  {qp.average(f):.11f}")
    1.33340962237  1.33333333295

    This is the same calculation in NumPy. The first value is left out, since its weight is 0.

    >>> t = np.arange(1, N) / N
    >>> w = np.exp(-1 / (t * (1 - t)))
    >>> print(f"{np.sum(w * f[1:]) / np.sum(w):.11f}")
    1.33333333295

    An orbit with 30 digits gives an average with up to 30 digits.

    >>> points = qp.orbit(qp.standard_map(1.4), (3, 0.8), 20_000)
    >>> mean = qp.average(qp.observe(points, lambda x, y: np.cos(y)))
    >>> print(f"{mean:.20f}", mean.error < 1e-22)
    0.81867350756872067541 True
    """
    exponent = read_exponent(p)
    series = read_record(values, trajectory=False).without_gaps("an average")
    require_nonzero_weights(len(series), exponent)

    means, errors = mean_with_error(series, exponent)

    results = [Number.of(mean, series.digits, e) for mean, e in zip(means, errors, strict=True)]
    if series.names == ("real", "imag"):
        return complex_number(*results)
    return results[0] if len(results) == 1 else tuple(results)


def weighted_mean(table: np.ndarray, p: Formula, precision: Precision) -> np.ndarray:
    """Return WB_N of each column of a full-precision array that has N rows."""
    n, columns = table.shape
    sums = RunningSums((1 + columns,), precision)  # Σ w, and then Σ w·f for each column
    for first in range(0, n, WEIGHT_BLOCK):
        stop = min(first + WEIGHT_BLOCK, n)
        w = weights(n, p, precision, first, stop)
        terms = compute(lambda w, *row: [w, *(w * f for f in row)], precision, w, table[first:stop])
        sums.add(terms)
    return compute(lambda w, *row: [wf / w for wf in row], precision, sums.values()[None])[0]


def mean_with_error(
    series: Points, p: Formula, is_complete: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return WB_N of each column, and an estimate of its distance from the limit as N → ∞.

    The estimate compares it with averages over parts of the series; see `_spectral/truncation.py`.
    The sums are made in at least double-double. `is_complete` says that the series is known to hold
    a whole turn of its main oscillation, so that it cannot be a mere trend.
    """
    table, precision = series._values, Precision(series.digits)
    n, working = len(table), precision.working
    means = weighted_mean(table, p, working)
    if n < MIN_POINTS_FOR_ERROR:
        warn_of_too_few_values(n)
        return means, np.full(len(means), np.inf)
    partial_means = [weighted_mean(table[w.start : w.stop], p, working) for w in subwindows(n)]
    differences = _subtract(np.array(partial_means), means, working)
    rounding = rounding_error(to_float64(table), precision)
    scatter, drift = subwindow_errors(list(differences), n, p, rounding)
    if (sliding := sliding_drift_error(table)) is not None:  # a better test, down to 30 digits
        drift = sliding if precision.compiled else np.maximum(drift, sliding)

    deviations = _subtract(table, means, working)
    ranges = np.ptp(deviations, axis=0)
    too_short = drift > np.maximum(CLEAR_DRIFT_RATIO * scatter, ranges)
    if not is_complete:
        trend = trend_error(deviations)
        drift, too_short = np.maximum(drift, trend), too_short | (trend > 0)
    # The rounding errors of a computed orbit can add up, and make a constant drift slightly.
    rounding = rounding + inherited_error(series, np.abs(to_float64(means)))
    varies = ranges > n * rounding
    if (too_short & varies).any():
        warn(
            "the series is too short to bound the error of its average: it drifts smoothly, and "
            "may not have completed its slowest oscillation. Lengthen it, or leave out a "
            "transient. An angle that grows without bound has no average; take its cosine"
        )
    return means, np.maximum(scatter, np.where(varies, drift, 0)) + rounding


def _subtract(table: np.ndarray, row: np.ndarray, precision: Precision) -> np.ndarray:
    """Subtract a row from each row of a table in full precision, and round to float64."""
    pairs = table.ravel(), np.tile(row, len(table))
    return to_float64(compute(lambda a, b: a - b, precision, *pairs)).reshape(table.shape)


def rounding_error(values: np.ndarray, precision: Precision) -> np.ndarray:
    """Return the error that rounding the data to `precision` causes in each column's average."""
    return _DATA_ROUNDINGS * precision.epsilon * np.abs(values).mean(axis=0)


def inherited_error(series: Points, sizes: np.ndarray) -> np.ndarray:
    """Return the error that averages of these sizes inherit from the computation of the series.

    An orbit may have lost digits in a near collision, and values from `observe` have errors.
    """
    return series._rounding * sizes + (0 if series._errors is None else series._errors.mean(axis=0))


def warn_of_too_few_values(n: int) -> None:
    warn(
        f"{n} values are too few to estimate an error, so it is infinite. Lengthen the series to "
        f"at least {MIN_POINTS_FOR_ERROR} values"
    )
