"""Fourier series of periodic functions that are sampled along a rotation, at θ_n = n·ρ mod 1.

`FourierSums` computes the coefficients as weighted averages. `fit_fourier_series` also chooses the
weights and the number of terms, and measures how well the series reproduces the samples. All of
the arithmetic is in double-double, with the two parts of a complex number on the last axis.

The weights are the `semicircle_window` with a parameter β. Each harmonic then leaks into the others
by a factor of about exp(−β).
"""

import math
from fractions import Fraction

import numpy as np

from .._data.number import Number
from .._engine.arithmetic.matrix_product import matrix_product
from .._engine.arithmetic.precision import DOUBLE_DOUBLE, to_float64
from .._engine.tape.phases import phases
from .._engine.tape.tape import column_sums, compute
from .._engine.tracing.expression import Expr, RealLike, pi
from .resonance import convergents
from .weights import semicircle_window

MAX_ROW_LENGTH = 512
"""`FourierSums` lays a series out as a matrix, with at most this many samples in each row."""

TERM_ROUNDINGS = 16
"""The error allowed for one term of a Fourier sum, in units of the rounding error."""

_HARMONIC_BATCH = 64
"""A series is extended by this many harmonics at a time."""

_CACHED_HARMONICS = 32
"""The sums of this many harmonics are computed together, so that they fit the processor's cache."""

_BETAS = (76, 62, 50, 38, 29, 21, 15, 10, 6, 3)
"""The window parameters β that are tried. The first gives a leakage of exp(−76), or 1e-33."""

_BETA_MARGIN = 6
"""A window is not tried if its leakage is below the data's rounding error divided by exp(6)."""

_MAX_HARMONIC = 4096
"""No series is fitted beyond this harmonic, to limit the work."""

_FEW_HARMONICS = 8
"""With no more harmonics than this, one cannot tell where their decay ends and the noise begins."""

_NOISE_HARMONICS = 16
"""The noise is measured on at most this many of the highest harmonics."""

_NOISE_MARGIN = 2
"""A coefficient is significant if it exceeds the noise by this factor."""

_STRONGEST_HARMONICS = 4
"""How many of the largest coefficients are noted, as sources of error for their neighbours."""

_CHECKED_SAMPLES = 300
"""The fitted series is compared with this many samples, spread evenly over the orbit."""

_MUCH_WORSE = 30
"""Once the residual is this many times the best so far, no smaller β is tried. It is empirical."""


class FourierSums:
    """The weighted averages of f_n·exp(−2πi·k·n·ρ), for each series f in a table's columns.

    Each f is laid out as a matrix, with n = row·width + offset. The exponential then splits into
    two factors, and the sum over the offsets is a matrix product. Every factor is computed from its
    phase, and not by a recurrence, so rounding errors do not accumulate along the orbit.
    """

    def __init__(self, table: np.ndarray, weights: np.ndarray, rho: RealLike) -> None:
        n, columns = table.shape
        width = min(MAX_ROW_LENGTH, 2 * math.isqrt(n))
        total = Number.of(column_sums(weights[:, None], DOUBLE_DOUBLE)[0], 40)
        padded = DOUBLE_DOUBLE.zeros((columns, math.ceil(n / width) * width))
        padded[:, :n] = compute(
            lambda w, *row: [w / total * f for f in row], DOUBLE_DOUBLE, weights, table
        ).T
        self._blocks, self._rho = padded.reshape(columns, -1, width), rho

    def __call__(self, harmonics: np.ndarray) -> np.ndarray:
        """Return the averages for these k, with the shape (harmonic, column, 2)."""
        columns, rows, width = self._blocks.shape
        sums = DOUBLE_DOUBLE.zeros((len(harmonics), columns, 2))
        for first in range(0, len(harmonics), _CACHED_HARMONICS):
            batch = slice(first, first + _CACHED_HARMONICS)
            by_offset = _exponentials(self._rho, np.arange(width), harmonics[batch])
            by_row = _exponentials(self._rho, width * np.arange(rows), harmonics[batch])
            for column, block in enumerate(self._blocks):
                row_sums = matrix_product(block, by_offset.reshape(width, -1)).reshape(-1, 2)
                terms = compute(_complex_product, DOUBLE_DOUBLE, row_sums, by_row.reshape(-1, 2))
                sums[batch, column] = column_sums(terms.reshape(rows, -1, 2), DOUBLE_DOUBLE)
        return sums


def _complex_product(a: Expr, b: Expr, c: Expr, d: Expr) -> tuple[Expr, Expr]:
    """Return the real and imaginary parts of (a + ib)(c + id)."""
    return a * c - b * d, a * d + b * c


def _exponentials(rho: RealLike, steps: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """Return exp(−2πi·k·n·ρ) for each step n and harmonic k, with the shape (n, k, 2)."""
    turns = phases(rho, np.outer(steps, harmonics).ravel(), DOUBLE_DOUBLE)
    parts = compute(lambda t: (np.cos(2 * pi * t), -np.sin(2 * pi * t)), DOUBLE_DOUBLE, turns)
    return parts.reshape(len(steps), len(harmonics), 2)


class FourierSeries:
    """The Fourier series of each column of a table, computed with one window.

    Attributes
    ----------
    coefficients
        a_0, a_1, ... as far as they have been computed, with the shape (k, column, 2).
    beta
        The parameter β of the window.
    resolved
        The highest harmonic that this window can tell apart from all lower ones.
    degree
        The highest harmonic that is significant. The series is truncated after it.
    converged
        Whether the coefficients have clearly fallen to the noise before they cease to be resolved.
    noise
        For each column, the size below which a coefficient cannot be trusted.
    strongest
        The harmonics that have the largest coefficients.
    residual
        For each column, the largest difference between the series and the samples checked.
    relative_residual
        The largest `residual`, in units of its column's range.
    """

    beta = _BETAS[0]  # for a series that was pickled without this attribute

    def __init__(
        self, table: np.ndarray, rho: Fraction, beta: int, resolved: int, epsilon: float
    ) -> None:
        self.rho, self.beta, self.resolved = rho, beta, resolved
        self.sums = FourierSums(table, semicircle_window(len(table), beta, DOUBLE_DOUBLE), rho)
        self.coefficients = self.sums(np.arange(min(resolved + 1, _HARMONIC_BATCH)))
        ranges = np.ptp(to_float64(table), axis=0) + 1e-300
        last = min(resolved, _MAX_HARMONIC)

        def relative_sizes(coefficients: np.ndarray) -> np.ndarray:
            return (np.hypot(*to_float64(coefficients).T).T / ranges).max(axis=1)

        def typical_size(coefficients: np.ndarray) -> float:
            # The upper quartile is affected neither by the coefficients that a symmetry makes
            # zero, nor by the few that a resonance makes large.
            return float(np.quantile(relative_sizes(coefficients), 0.75))

        # Measure the noise on the highest harmonics. Then compute coefficients until the latest
        # half of a batch is no larger than that.
        highest = np.arange(max(last + 1 - _NOISE_HARMONICS, last * 3 // 4, 1), last + 1)
        noise = max(typical_size(self.sums(highest)), epsilon)
        while (
            len(self.coefficients) <= last
            and typical_size(self.coefficients[-_HARMONIC_BATCH // 2 :]) > _NOISE_MARGIN * noise
        ):
            self._extend(min(last, len(self.coefficients) + _HARMONIC_BATCH - 1))

        sizes = relative_sizes(self.coefficients[1:])
        threshold = _NOISE_MARGIN * noise if len(sizes) > _FEW_HARMONICS else 0
        last_significant = int(max(np.flatnonzero(sizes > threshold), default=0))
        self.degree = last_significant + 1  # `sizes` begins at harmonic 1
        self.converged = bool(noise == epsilon or last_significant < last / 2)
        tail = 0 if self.converged else sizes[len(sizes) * 3 // 4 :].max()
        self.noise = max(noise, tail) * ranges
        self.strongest = 1 + np.argsort(-sizes)[:_STRONGEST_HARMONICS]

        rows = np.unique(np.linspace(0, len(table) - 1, _CHECKED_SAMPLES).astype(int))
        misses = compute(lambda a, b: a - b, DOUBLE_DOUBLE, self(rows).ravel(), table[rows].ravel())
        self.residual = np.abs(to_float64(misses)).reshape(len(rows), -1).max(axis=0)
        self.relative_residual = (self.residual / ranges).max()

    def coefficient(self, k: int) -> np.ndarray:
        """Return a_k for any k ≥ 0, with the shape (column, 2)."""
        known = len(self.coefficients)
        if known <= k < 2 * known + _HARMONIC_BATCH:  # the caller is likely to ask for k + 1 next
            self._extend(k + _HARMONIC_BATCH - 1)
        return self.coefficients[k] if k < len(self.coefficients) else self.sums(np.array([k]))[0]

    def leakage(self, bins: np.ndarray) -> np.ndarray:
        """Return a bound on the share of a harmonic that leaks to these distances, in bins.

        It is twice the envelope of the window's side lobes, from the asymptotic form in Barnett,
        Appl. Comput. Harmon. Anal. 51, 1 (2021). Within the main lobe it is 1.
        """
        x = np.maximum(np.pi * bins / self.beta, 1)  # 1 at the edge of the main lobe
        lobes = 2 / (x**2 - 1 + 1e-300) ** 0.75 + 2 / (x * math.sqrt(2 * math.pi * self.beta))
        return np.minimum(2 * math.exp(-self.beta) * lobes, 1)

    def _extend(self, last: int) -> None:
        """Compute the coefficients up to the harmonic `last`."""
        more = self.sums(np.arange(len(self.coefficients), last + 1))
        self.coefficients = np.concatenate([self.coefficients, more])

    def __call__(self, steps: np.ndarray, rho: Fraction | None = None) -> np.ndarray:
        """Sum the series at θ = step·ρ for each step, with the shape (step, column)."""
        terms = self.coefficients[: self.degree + 1].swapaxes(1, 2).copy()
        for part in ("hi", "lo"):
            terms[part][1:] *= 2  # for a real function, harmonics k and −k contribute equally
        basis = _exponentials(self.rho if rho is None else rho, steps, np.arange(len(terms)))
        return matrix_product(basis.reshape(len(steps), -1), terms.reshape(2 * len(terms), -1))


def fit_fourier_series(table: np.ndarray, rho: Fraction, epsilon: float) -> FourierSeries:
    """Return the series that best reproduces samples whose relative rounding error is `epsilon`.

    A window with a large β leaks little, but has a wide main lobe, and so resolves few harmonics:
    the harmonics k and k + q are told apart only if q·ρ mod 1 lies outside that lobe. The windows
    are therefore tried from the largest useful β downwards.
    """
    n, best = len(table), None
    for beta in (beta for beta in _BETAS if beta < _BETA_MARGIN - math.log(epsilon)):
        unresolved = (
            ratio.denominator
            for ratio in convergents(rho, n)
            if abs(rho - ratio) * ratio.denominator * n * math.pi < beta
        )
        resolved = (next(unresolved, n) - 1) // 2
        if resolved < 1:
            continue
        series = FourierSeries(table, rho, beta, resolved, epsilon)
        if best and series.relative_residual > _MUCH_WORSE * best.relative_residual:
            break
        if not best or series.relative_residual < best.relative_residual:
            best = series
        if series.converged and series.resolved > _FEW_HARMONICS:
            break
    if best is None:
        raise ValueError("the points cover too little of the curve to fit it; use a longer orbit")
    return best
