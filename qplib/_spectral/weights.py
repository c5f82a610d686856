"""Weight functions, also called windows.

The first is the paper's weight, which the weighted Birkhoff average (its equation 2) uses:

    w(t) = exp(−[t(1 − t)]^−p) for 0 < t < 1, and 0 elsewhere.

The second is the "exponential of semicircle" window exp(β(√(1 − x²) − 1)) for −1 < x < 1, which
is about as good as Kaiser's and cheaper to compute. In a series of n points it passes the
frequencies within β/(πn) of the one sought, and damps all others by a factor of about exp(−β).
It is used to refine frequencies and to fit Fourier series.
"""

import functools

import numpy as np

from .._engine.arithmetic.precision import Precision
from .._engine.tape.tape import Tape, compute, formula_tape
from .._engine.tracing.expression import Expr, RealLike, read_constant
from .._engine.tracing.formula import Formula

MAX_P = 8
"""The largest exponent p. At this value, 99% of the weight lies within 0.2% of the middle."""

WEIGHT_BLOCK = 2**15
"""How many weights are computed at a time. A block of this size fits the processor's cache."""

_MAX_LOG_DECAY = 300
"""A weight below exp(−300) counts as zero, since products with it would soon underflow."""


@functools.lru_cache(maxsize=32)
def weights(n: int, p: Formula, precision: Precision, first: int, stop: int) -> np.ndarray:
    """Return w(j/n) / w(1/2) for first ≤ j < stop. The array is cached, so do not modify it."""
    indices = np.arange(first, stop, dtype=float)
    values = _weight_tape(n, p, precision).apply(indices[:, None])[:, 0]
    if first == 0 and p()[0]:
        values[0] = precision.zeros(1)[0]  # w(0) is 0, but the formula divides by zero there
    return values


@functools.lru_cache(maxsize=32)
def _weight_tape(n: int, p: Formula, precision: Precision) -> Tape:
    (power,) = p()

    def weight(j: Expr) -> Expr:
        # With t = j/n, `excess` is 1/(4t(1 − t)) − 1, in a form that is free of cancellation.
        # Then w(t) / w(1/2) = exp(4^p·(1 − (1 + excess)^p)).
        excess = (n - 2 * j) ** 2 / (4 * j * (n - j))
        return np.exp(-4 * excess if power == 1 else 4**power * (1 - (1 + excess) ** power))

    return formula_tape(weight if power else lambda j: 1, 1, precision)


def read_exponent(p: RealLike) -> Formula:
    """Check the exponent p, and return it as a constant formula, which is exact and hashable."""
    value = read_constant(p, "p")
    if not 0 <= float(value) <= MAX_P:
        raise ValueError(f"p must lie between 0 (the plain average) and {MAX_P}, not {p}")
    return Formula.of([value])


def require_nonzero_weights(n: int, p: Formula) -> None:
    """Check that some of the n weights are not zero.

    If n is odd, no point lies at t = 1/2. For a small n and a large p, even the two points nearest
    to it then have weights that underflow.
    """
    power = float(p()[0])
    if power and (n < 2 or 4**power * ((n * n / (n * n - n % 2)) ** power - 1) > _MAX_LOG_DECAY):
        raise ValueError(
            f"{n} points are too few for weights with p = {power:g}; give more points, or lower p"
        )


def semicircle_window(n: int, beta: float, precision: Precision) -> np.ndarray:
    """Return the exponential-of-semicircle window of n points, as a full-precision array."""
    first_half = np.arange((n + 1) // 2, dtype=float)
    rising = compute(lambda j: np.exp(beta * _semicircle(j, n)), precision, first_half)[:, 0]
    return np.concatenate([rising, rising[: n // 2][::-1]])


def semicircle_windows_float64(n: int, betas: np.ndarray) -> np.ndarray:
    """Return the exponential-of-semicircle window of n points for each β, as rows of float64."""
    return np.exp(np.outer(betas, _semicircle(np.arange(n), n)))


def _semicircle(j: np.ndarray, n: int) -> np.ndarray:
    """Return √(1 − x²) − 1 at point j of n, in a form that is free of cancellation."""
    x = (2 * j + 1 - n) / n
    return -x * x / (1 + np.sqrt(1 - x * x))
