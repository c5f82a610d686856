"""Fourier coefficients as weighted Birkhoff averages, from the paper's "Changing coordinates".

Suppose that f_n = f(θ_n) samples a periodic function along the rotation θ_n = n·ρ mod 1. Its
Fourier coefficient a_k is the integral of f(θ)·exp(−2πikθ) over the circle. An integral over the
circle is the limit of an average along the rotation, so

    a_k ≈ WB_N(f_n·exp(−2πi·k·n·ρ)),

where WB_N is the weighted Birkhoff average of N values, as in `average`.

The samples are not evenly spaced in θ, so an FFT does not apply. `FourierSums`, in
`_spectral/fourier_series.py`, evaluates these averages for many k at once.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._data.number import ComplexNumber, Number, complex_number
from .._data.points import Points, SeriesLike
from .._data.record import read_record
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, to_float64
from .._engine.tape.tape import compute
from .._engine.tracing.expression import RealLike, read_constant
from .._spectral.fourier_series import MAX_ROW_LENGTH, TERM_ROUNDINGS, FourierSums
from .._spectral.weights import read_exponent, require_nonzero_weights, weights

_CANCELLED_SUM = 1e-20
"""A sum below this size is taken to consist of terms that cancel. The limit is empirical."""


def fourier(
    values: SeriesLike, rho: RealLike, harmonics: ArrayLike, p: RealLike = 1
) -> list[ComplexNumber]:
    """Compute Fourier coefficients of a series whose rotation number is known.

    Parameters
    ----------
    values : Points, array_like or pandas object
        A real or complex series f_n, with one value for each step and no gaps.
    rho : real
        The rotation number, in turns per step. For more than 15 digits, pass the `value` of a
        `rotation_number`, a string, or an expression made with `exact`.
    harmonics : sequence of int
        The indices k of the coefficients, such as ``range(100)``. They may be negative.
    p : real, default 1
        The exponent of the weight function, from 0 to 8, as for `average`.

    Returns
    -------
    list of ComplexNumber
        One coefficient for each k, in the units of `values`. The sums are made in double-double.
        Their `error` covers only the rounding of the finite sum, and not its distance from the
        limit as N → ∞.

    See Also
    --------
    conjugacy : Also finds ρ, chooses the weights, and estimates the error of a finite series.
    spectrum : Finds the frequencies and amplitudes in a series of which nothing is known.

    Notes
    -----
    With the weight w of `average`, the coefficient is [1]_::

        a_k = Σ w(n/N)·f_n·exp(−2πi·k·n·ρ) / Σ w(n/N).

    References
    ----------
    .. [1] S. Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016), section
       "Changing coordinates".

    Examples
    --------
    The Fourier coefficients of 1/(1.25 − cos 2πθ) are (4/3)/2^|k|.

    >>> import numpy as np
    >>> import qplib as qp
    >>> N, rho = 2000, (5**0.5 - 1) / 2
    >>> n = np.arange(N)
    >>> f = 1 / (1.25 - np.cos(2 * np.pi * n * rho))
    >>> print(*(f"{a.real:.9f}" for a in qp.fourier(f, rho, [0, 1, 2])))
    1.333333333 0.666666667 0.333333333

    This is the same calculation in NumPy, for k = 2. The term n = 0 has the weight 0.

    >>> t = n[1:] / N
    >>> w = np.exp(-1 / (t * (1 - t)))
    >>> terms = f * np.exp(-2j * np.pi * 2 * n * rho)
    >>> print(f"{np.sum(w * terms[1:]).real / np.sum(w):.9f}")
    0.333333333
    """
    series = read_record(values, trajectory=False).without_gaps("a Fourier sum")
    exponent = read_exponent(p)
    orders = _read_harmonics(harmonics, series)
    n = len(series)
    require_nonzero_weights(n, exponent)

    w = weights.__wrapped__(n, exponent, DOUBLE_DOUBLE, 0, n)  # too long to keep in the cache
    sums = FourierSums(series._values, w, read_constant(rho, "rho"))(orders)
    if series.shape[1] == 2:
        # The real part of a complex series has the sum a + ib, and its imaginary part has c + id.
        # The sum of the whole series is (a + ib) + i(c + id).
        sums = compute(lambda a, b, c, d: (a - d, b + c), DOUBLE_DOUBLE, sums)
    sums = sums.reshape(-1, 2)

    return [
        complex_number(*(Number.of(part, DOUBLE_DOUBLE.digits, error) for part in parts))
        for parts, error in zip(sums, _rounding_errors(sums, series), strict=True)
    ]


def _read_harmonics(harmonics: ArrayLike, series: Points) -> np.ndarray:
    """Check that the series is scalar, and that each product k·n is exact in float64."""
    orders = np.asarray(harmonics)
    if series.shape[1] != 1 and series.names != ("real", "imag"):
        raise ValueError("expected a real or complex series; take one coordinate with points[:, j]")
    is_integer_list = orders.ndim == 1 and orders.dtype.kind in "iu"
    if not is_integer_list or np.abs(orders).max(initial=0) > 2**53 / len(series):
        raise ValueError("harmonics must be a list of moderate integers, such as range(100)")
    return orders


def _rounding_errors(sums: np.ndarray, series: Points) -> np.ndarray:
    """Estimate the rounding error of each sum. Where the terms cancel, their errors average out."""
    term_error = TERM_ROUNDINGS * DOUBLE_DOUBLE.epsilon * np.abs(to_float64(series._values)).max()
    averaged_error = term_error / math.sqrt(min(len(series), MAX_ROW_LENGTH))
    is_large = np.abs(to_float64(sums)).max(axis=1, initial=0) > _CANCELLED_SUM
    return np.where(is_large, term_error, averaged_error)
