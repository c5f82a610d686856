"""Weighted Fourier sums along an orbit."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._data.number import ComplexNumber, Number, complex_number
from .._data.points import SeriesLike
from .._data.record import read_record
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, to_float64
from .._engine.tape.tape import compute
from .._engine.tracing.expression import RealLike, read_constant
from .._spectral.fourier_series import FourierSums
from .._spectral.weights import read_exponent, require_nonzero_weights, weights


def fourier(
    values: SeriesLike, rho: RealLike, harmonics: ArrayLike, p: RealLike = 1
) -> list[ComplexNumber]:
    """The weighted averages of values[n]·exp(−2πi·k·n·rho), one `mpc` for each k in `harmonics`.

    These are the paper's Fourier coefficients of a series, for a known rotation number.
    The sums are made in double-double, and their `error` is that of rounding alone;
    `conjugacy` also finds rho, chooses the weights, and estimates truncation.
    """
    points, exponent = (
        read_record(values, trajectory=False).without_gaps("a Fourier sum"),
        read_exponent(p),
    )
    ks = np.asarray(harmonics)
    if points.shape[1] != 1 and points.names != ("real", "imag"):
        raise ValueError("expected a real or complex series; take one coordinate with points[:, j]")
    if ks.ndim != 1 or ks.dtype.kind not in "iu" or np.abs(ks).max(initial=0) > 2**53 / len(points):
        raise ValueError("harmonics must be a list of moderate whole numbers, such as range(100)")
    n = len(points)
    require_nonzero_weights(n, exponent)
    w = weights.__wrapped__(n, exponent, DOUBLE_DOUBLE, 0, n)
    sums = FourierSums(points._values, w, read_constant(rho, "rho"))(ks)
    if points.shape[1] == 2:
        sums = compute(lambda a, b, c, d: (a - d, b + c), DOUBLE_DOUBLE, sums)
    sums = sums.reshape(-1, 2)
    rounding = 16 * DOUBLE_DOUBLE.epsilon * np.abs(to_float64(points._values)).max()
    errors = rounding * (np.abs(to_float64(sums)).max(axis=1, initial=0) > 1e-20)
    errors = np.maximum(errors, rounding / math.sqrt(min(n, 512)))
    return [
        complex_number(*(Number.of(part, 30, error) for part in pair))
        for pair, error in zip(sums, errors, strict=True)
    ]
