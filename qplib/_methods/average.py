"""The weighted Birkhoff average of a series."""

import numpy as np

from .._data.number import ComplexNumber, Number, complex_number
from .._data.points import SeriesLike
from .._data.record import read_record
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.tape.tape import RunningSums, compute
from .._engine.tracing.expression import RealLike
from .._engine.tracing.formula import Formula
from .._spectral.weights import (
    MIN_POINTS_FOR_ERROR,
    SUBWINDOW_ERROR_FACTOR,
    WEIGHT_BLOCK,
    read_exponent,
    require_nonzero_weights,
    subwindows,
    weights,
)


def weighted_mean(table: np.ndarray, p: Formula, precision: Precision) -> np.ndarray:
    """The weighted average of each column of a wide table."""
    n = len(table)
    totals = RunningSums((table.shape[1] + 1,), precision)
    for first in range(0, n, WEIGHT_BLOCK):
        w = weights(n, p, precision, first, min(first + WEIGHT_BLOCK, n))
        rows = table[first : first + WEIGHT_BLOCK]
        totals.add(compute(lambda w, *row: [w, *(w * x for x in row)], precision, w, rows))
    return compute(lambda w, *sums: [s / w for s in sums], precision, totals.values()[None])[0]


def mean_with_error(
    table: np.ndarray, p: Formula, precision: Precision
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's average, and how far it may be from the average of an endless series.

    Shorter windows converge later than the whole, so their scatter about it bounds its error.
    `precision` is that of the data; the sums are made in at least double-double.
    """
    n, working = len(table), precision.working
    mean = weighted_mean(table, p, working)
    scatter = np.full(len(mean), 0.0 if n >= MIN_POINTS_FOR_ERROR else np.inf)
    for window in subwindows(n) if n >= MIN_POINTS_FOR_ERROR else ():
        part = weighted_mean(table[window.start : window.stop], p, working)
        change = compute(lambda a, b: a - b, working, part, mean)[:, 0]
        scatter = np.maximum(scatter, np.abs(to_float64(change)))
    size = np.abs(to_float64(table)).mean(axis=0)
    return mean, SUBWINDOW_ERROR_FACTOR * scatter + 4 * precision.epsilon * size


def average(values: SeriesLike, p: RealLike = 1) -> Number | ComplexNumber | tuple[Number, ...]:
    """The weighted Birkhoff average of a series, as an `mpf`; `p=0` is the plain average.

    The weights are exp(-[t(1-t)]^-p) at t = n/N. A complex series gives an `mpc`, and points
    of several coordinates give a tuple. Each number holds the average in full precision. Its
    `error` estimates the distance from the limit of an endless series, and it prints only
    the digits that this leaves.

    Source: Das et al., EPL 114, 40005 (2016), equation 2.
    """
    exponent, points = (
        read_exponent(p),
        read_record(values, trajectory=False).without_gaps("an average"),
    )
    require_nonzero_weights(len(points), exponent)
    mean, errors = mean_with_error(points._values, exponent, Precision(points.digits))
    errors = np.maximum(
        errors, points._rounding * np.abs(to_float64(mean))
    )  # as after a close pass
    if points._errors is not None:
        errors = errors + points._errors.mean(axis=0)
    result = [Number.of(m, points.digits, e) for m, e in zip(mean, errors, strict=True)]
    if points.names == ("real", "imag"):
        return complex_number(*result)
    return result[0] if len(result) == 1 else tuple(result)
