"""Fourier coefficients as weighted Birkhoff averages, from the paper's "Changing coordinates".

Suppose that f_n = f(θ_n) samples a periodic function along the rotation θ_n = n·ρ mod 1. Its
Fourier coefficient a_k is the integral of f(θ)·exp(−2πikθ) over the circle. An integral over the
circle is the limit of an average along the rotation, so

    a_k ≈ WB_N(f_n·exp(−2πi·k·n·ρ)),

where WB_N is the weighted Birkhoff average of N values, as in `average`.

The samples are not evenly spaced in θ, so an FFT does not apply. `FourierSums`, in
`_spectral/fourier_series.py`, evaluates these averages for many k at once.

With finitely many values, each other coefficient a_(k+m) leaks into the sum. The leak is small if
the phase m·n·ρ makes many turns during the series, and is complete if it makes less than one.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._data.number import ComplexNumber, Number, complex_number
from .._data.points import Points, SeriesLike
from .._data.record import read_record
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, Precision, to_float64, to_fraction
from .._engine.messages import warn
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, RealLike, read_constant
from .._engine.tracing.formula import Formula
from .._spectral.fourier_series import TERM_ROUNDINGS, FourierSums
from .._spectral.resonance import convergents
from .._spectral.truncation import MIN_POINTS_FOR_ERROR, SUBWINDOW_ERROR_FACTOR, subwindows
from .._spectral.weights import read_exponent, require_nonzero_weights, weights
from .average import inherited_error, rounding_error, warn_of_too_few_values

_SLOW_LEAK_FACTOR = 8
"""A term whose phase makes τ ≪ 1 turns during the series changes between the subwindows by at
least 0.3·τ² of its size. So its size is at most about 3/τ² times that change. This has a margin."""

_POINTS_PER_HARMONIC = 4
"""A series of N values is taken to have harmonics up to N divided by this number. A function that
has higher ones is sampled too coarsely, and the scatter of the subwindows shows that."""

_RATIONAL_TOLERANCE = 1e-15
"""A rotation number this close to a fraction, as a float can be, is taken to be that fraction."""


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
        One coefficient for each k, in the units of `values`. Its value is the finite sum in the
        Notes, to 30 digits. Its `error` estimates the distance from the limit as N → ∞, which is
        the true coefficient, and it prints only the digits that this error leaves. To see the whole
        finite sum, use a format such as ``f"{a:.30f}"``.

    Warns
    -----
    UserWarning
        If the series is too short to tell a coefficient from the other harmonics.

    See Also
    --------
    conjugacy : Also finds ρ, and chooses the weights and the number of harmonics.
    spectrum : Finds the frequencies and amplitudes in a series of which nothing is known.

    Notes
    -----
    With the weight w of `average`, the coefficient is [1]_::

        a_k = Σ w(n/N)·f_n·exp(−2πi·k·n·ρ) / Σ w(n/N).

    The error is 16 times the larger difference from the same sums over the first and the last three
    quarters of the series, plus the rounding error of the data. The factor is larger if m·ρ is
    within 1/N of an integer for some moderate m, since the series then cannot tell a_k from
    a_(k±m). If ρ is a fraction with the denominator q, the limit is the sum of all the a_(k+jq).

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

    rotation = read_constant(rho, "rho")
    sums = _weighted_sums(series, rotation, orders, exponent, range(n))
    errors = _errors(series, rotation, orders, exponent, sums)
    return [
        complex_number(*(Number.of(part, DOUBLE_DOUBLE.digits, error) for part in parts))
        for parts, error in zip(sums, errors, strict=True)
    ]


def _weighted_sums(
    series: Points, rho: Expr, orders: np.ndarray, p: Formula, window: range
) -> np.ndarray:
    """Return the averages over one window of the series, with the shape (harmonic, part)."""
    w, length = DOUBLE_DOUBLE.zeros(window.stop), len(window)
    w[window.start :] = weights.__wrapped__(length, p, DOUBLE_DOUBLE, 0, length)  # not cached
    sums = FourierSums(series._values[: window.stop], w, rho)(orders)
    if series.shape[1] == 2:
        # The real part of a complex series has the sum a + ib, and its imaginary part has c + id.
        # The sum of the whole series is (a + ib) + i(c + id).
        sums = compute(lambda a, b, c, d: (a - d, b + c), DOUBLE_DOUBLE, sums)
    return sums.reshape(-1, 2)


def _read_harmonics(harmonics: ArrayLike, series: Points) -> np.ndarray:
    """Check that the series is scalar, and that each product k·n is exact in float64."""
    orders = np.asarray(harmonics)
    if series.shape[1] != 1 and series.names != ("real", "imag"):
        raise ValueError("expected a real or complex series; take one coordinate with points[:, j]")
    is_integer_list = orders.ndim == 1 and orders.dtype.kind in "iu"
    if not is_integer_list or np.abs(orders).max(initial=0) > 2**53 / len(series):
        raise ValueError("harmonics must be a list of moderate integers, such as range(100)")
    return orders


def _errors(
    series: Points, rho: Expr, orders: np.ndarray, p: Formula, sums: np.ndarray
) -> np.ndarray:
    """Estimate the distance of each sum from its limit as N → ∞."""
    n, values = len(series), to_float64(series._values)
    if n < MIN_POINTS_FOR_ERROR:
        warn_of_too_few_values(n)
        return np.full(len(orders), np.inf)
    first, *_, last = subwindows(n)
    scatter = np.zeros(len(orders))
    for window in (first, last):
        partial_sums = _weighted_sums(series, rho, orders, p, window)
        changes = compute(lambda a, b, c, d: (a - c, b - d), DOUBLE_DOUBLE, partial_sums, sums)
        scatter = np.maximum(scatter, np.hypot(*to_float64(changes).T))

    sizes = np.abs(values).mean(axis=0)
    sum_rounding = DOUBLE_DOUBLE.epsilon * sizes.sum()
    turns = n * _slowest_phase(rho, np.abs(orders) + n // _POINTS_PER_HARMONIC)
    slow_leak = _SLOW_LEAK_FACTOR * (scatter + sum_rounding) / turns**2
    truncation = np.maximum(SUBWINDOW_ERROR_FACTOR * scatter, slow_leak)
    # A constant series has no coefficients to find. It is used to study the weights themselves.
    unresolved = (truncation > np.abs(values).max()) & (turns < 1) & np.ptp(values, axis=0).any()
    if unresolved.any():
        warn(
            f"{n} values are too few to tell coefficient {orders[unresolved][0]} from the others, "
            "so its error is large. Lengthen the series to well over "
            f"{math.ceil(n / turns[unresolved].min()):,} values, or ask for lower harmonics"
        )
    data_errors = rounding_error(values, Precision(series.digits)) + inherited_error(series, sizes)
    return truncation + data_errors.sum() + TERM_ROUNDINGS * sum_rounding


def _slowest_phase(rho: Expr, highest: np.ndarray) -> np.ndarray:
    """Return the least distance of m·ρ from an integer, over 1 ≤ m ≤ each of `highest`.

    The least distances occur at the denominators of the continued fraction of ρ. A distance of zero
    is left out, since its term belongs to the limit.
    """
    exact = to_fraction(DOUBLE_DOUBLE.array([rho])[0])
    distances = np.ones(len(highest))
    for ratio in convergents(exact % 1, int(highest.max(initial=1))):
        if abs(exact % 1 - ratio) > _RATIONAL_TOLERANCE:
            distances[highest >= ratio.denominator] = abs(exact % 1 - ratio) * ratio.denominator
    return distances
