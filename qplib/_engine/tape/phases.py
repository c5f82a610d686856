"""The phases n·ρ mod 1, without the loss of digits that a plain product suffers for large n."""

import numpy as np

from ..arithmetic.precision import Precision
from ..tracing.expression import Expr, RealLike, exact
from .tape import compute


def phases(rho: RealLike, steps: np.ndarray, precision: Precision) -> np.ndarray:
    """Return n·ρ minus the nearest integer, for each n in `steps`, as a full-precision array.

    `rho` is taken as exact, and `precision` must be at least double-double. ρ is split into two
    float64 parts and a remainder. The product of n with a float64 is exact in this precision, so
    the integer can be subtracted from the leading product before anything is rounded.
    """
    finer = Precision(precision.digits + 31)
    with finer.context():
        value = exact(rho).value(finer.bits)
        first = float(value)
        second = float(value - first)
        parts = [exact(x) for x in (*finer.array([first, second]), value - first - second)]

    def phase(n: Expr) -> Expr:
        nearest = np.floor(n * parts[0] + 0.5)
        return (n * parts[0] - nearest) + n * parts[1] + n * parts[2]

    return compute(phase, precision, steps.astype(float))[:, 0]
