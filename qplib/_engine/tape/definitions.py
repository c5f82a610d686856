"""The elementary functions that the kernels lack, defined in terms of the kernels' operations.

Each function has a *value form*, which avoids cancellation and may branch. Each smooth function
also has a *series form*, which does not branch. A Taylor series takes its coefficient of order 0
from the value form, and the higher coefficients from the series form.
"""

import functools
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ..arithmetic.precision import Precision
from ..tracing.expression import Expr, RealLike, apply
from ..tracing.formula import Formula, tracers

# A result within this many units of roundoff of an integer is replaced by that integer. The number
# is the worst error of a logarithm plus the worst error of a quotient.
_SNAP_ROUNDINGS = 8


def _where(test: RealLike, yes: RealLike, no: RealLike) -> Expr:
    return apply("where", test, yes, no)


def _sign(x: Expr) -> Expr:
    """Return −1 if x is negative, and 1 otherwise, including at 0."""
    return _where(x < 0, -1, 1)


def _cosine_from_sine(sine: Expr) -> Expr:
    return np.sqrt((1 - sine) * (1 + sine))


def _log1p(x: Expr) -> Expr:
    """Return log(1 + x), as the logarithm of the rounded sum plus a correction for its rounding."""
    total = 1 + x
    return _where(total, np.log(total) + (x - (total - 1)) / total, np.log(total))


def _asinh(x: Expr) -> Expr:
    """Return arsinh(x) = ±log1p(|x| + excess), where excess = √(1 + x²) − 1.

    The excess is written in one way that does not cancel for small x, and in another that does not
    overflow for large x.
    """
    size = abs(x)
    small = size * size / (1 + np.sqrt(1 + size * size))
    large = size / (1 / size + np.sqrt(1 + (1 / size) ** 2))
    return _sign(x) * _log1p(size + _where(size > 1, large, small))


def _cbrt(x: Expr) -> Expr:
    """Return the cube root. One Newton step corrects |x|^(1/3), whose error grows with |log x|."""
    guess = _sign(x) * abs(x) ** Fraction(1, 3)
    return _where(x, guess - (guess - x / (guess * guess)) / 3, 0)


def _rint(x: Expr) -> Expr:
    """Return the integer nearest to x. A tie is rounded to the even integer."""
    below = np.floor(x)
    middle, odd = below + 0.5, below % 2
    return below + _where(x > middle, 1, _where(x < middle, 0, odd))


VALUE_FORMS: dict[str, Callable[[Expr], Expr]] = {
    "asin": lambda x: apply("atan2", x, _cosine_from_sine(x)),
    "acos": lambda x: apply("atan2", _cosine_from_sine(x), x),
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "sinh": lambda x: np.tanh(x) * np.cosh(x),
    "asinh": _asinh,
    "acosh": lambda x: _log1p(x - 1 + np.sqrt(x - 1) * np.sqrt(x + 1)),
    "atanh": lambda x: (_log1p(x) - _log1p(-x)) / 2,
    "expm1": lambda x: np.tanh(x / 2) * (np.exp(x) + 1),
    "log1p": _log1p,
    "log2": lambda x: np.log(x) / apply("log", 2),
    "log10": lambda x: np.log(x) / apply("log", 10),
    "cbrt": _cbrt,
    "ceil": lambda x: -np.floor(-x),
    "rint": _rint,
    "nonzero": lambda x: _where(x, x, 1),
    "nonzero_abs": lambda x: _where(x, abs(x), 1),
}


def _initial_sign(x: Expr) -> Expr:
    """Return the sign that x has at the beginning of a Taylor step, as a constant series.

    It keeps the series form of arsinh from cancelling, and the base of the cube root positive.
    """
    return _sign(Expr("constant_term", (x,)))


_SERIES_FORMS: dict[str, Callable[[Expr], Expr]] = {
    **{op: VALUE_FORMS[op] for op in ("asin", "acos", "cosh", "log2", "log10")},
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) / 2,
    "asinh": lambda x: _initial_sign(x) * np.log(_initial_sign(x) * x + np.sqrt(1 + x * x)),
    "acosh": lambda x: np.log(x + np.sqrt((x - 1) * (x + 1))),
    "atanh": lambda x: (np.log(1 + x) - np.log(1 - x)) / 2,
    "expm1": np.exp,
    "log1p": lambda x: np.log(1 + x),
    "cbrt": lambda x: _initial_sign(x) * (_initial_sign(x) * x) ** Fraction(1, 3),
}


def _snap_to_integer(value: Expr, precision: Precision) -> Expr:
    """Round a value that is within rounding error of an integer, and return any other unchanged.

    This makes floor(log10(1000)) equal to 3, as it is in NumPy.
    """
    nearest = np.floor(value + 0.5)
    is_near = abs(value - nearest) < abs(nearest) * Fraction(_SNAP_ROUNDINGS, 2**precision.bits)
    return _where(abs(value) < np.inf, _where(is_near, nearest, value), value)


@functools.lru_cache(maxsize=128)
def value_formula(op: str, precision: Precision) -> Formula:
    value = VALUE_FORMS[op](*tracers(1))
    if op in ("log2", "log10", "cbrt"):
        value = _snap_to_integer(value, precision)
    return Formula.of([value])


@functools.cache
def series_formula(op: str) -> Formula:
    return Formula.of([_SERIES_FORMS[op](*tracers(1))])
