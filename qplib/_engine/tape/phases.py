"""The phases n·ρ mod 1, without the digits that a plain product would lose."""

import numpy as np

from ..arithmetic.precision import Precision
from ..tracing.expression import Expr, RealLike, exact
from .tape import compute


def phases(rho: RealLike, steps: np.ndarray, precision: Precision) -> np.ndarray:
    """n·ρ less the nearest whole number, for each n in `steps`, as a wide array.

    `rho` is an exact number, and `precision` at least double-double.
    """
    fine = Precision(precision.digits + 31)
    with fine.context():
        value = exact(rho).value(fine.bits)
        first = float(value)
        second = float(value - first)
        parts = [exact(x) for x in (*fine.array([first, second]), value - first - second)]

    def phase(n: Expr) -> Expr:
        whole = np.floor(n * parts[0] + 0.5)  # each product of n with a double is exact
        return (n * parts[0] - whole) + n * parts[1] + n * parts[2]

    return compute(phase, precision, steps.astype(float))[:, 0]
