"""The elementary functions that no kernel has, written with those that the kernels do have.

Each has a form for its value, in which nothing cancels, and which may branch. For a Taylor
series that form gives order 0, and a plain smooth one gives the rest.
"""

import functools
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ..arithmetic.precision import Precision
from ..tracing.composites import Term
from ..tracing.expression import Expr, apply
from ..tracing.formula import Formula, tracers

_WHOLE_WITHIN = 8  # roundings: the worst of a logarithm and of a quotient, added


def _where(test: Term, yes: Term, no: Term) -> Term:
    return apply("where", test, yes, no)


def _side(x: Term) -> Term:
    """−1 for a negative number, and else 1."""
    return _where(x < 0, -1, 1)


def _cosine(sine: Term) -> Term:
    return np.sqrt((1 - sine) * (1 + sine))


def _log1p(x: Term) -> Term:
    """The logarithm of the rounded sum, corrected by what the sum lost."""
    total = 1 + x
    return _where(total, np.log(total) + (x - (total - 1)) / total, np.log(total))


def _asinh(x: Term) -> Term:
    """log(1 + size + excess), where the excess is √(1 + size²) − 1, and size² may overflow."""
    size = abs(x)
    small = size * size / (1 + np.sqrt(1 + size * size))
    large = size / (1 / size + np.sqrt(1 + (1 / size) ** 2))
    return _side(x) * _log1p(size + _where(size > 1, large, small))


def _cbrt(x: Term) -> Term:
    """A power, whose error grows with its logarithm, and then one step of Newton's method."""
    guess = _side(x) * abs(x) ** Fraction(1, 3)
    return _where(x, guess - (guess - x / (guess * guess)) / 3, 0)


def _rint(x: Term) -> Term:
    """A tie goes to the even neighbour."""
    below = np.floor(x)
    middle, odd = below + 0.5, below % 2
    return below + _where(x > middle, 1, _where(x < middle, 0, odd))


VALUES: dict[str, Callable[[Term], Term]] = {
    "asin": lambda x: np.arctan2(x, _cosine(x)),
    "acos": lambda x: np.arctan2(_cosine(x), x),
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
}


def _held_side(x: Term) -> Term:
    """The side on which a step begins. The forms that use it hold on the other side too."""
    return _side(Expr("held", (x,)))


_SMOOTH: dict[str, Callable[[Term], Term]] = {
    **{op: VALUES[op] for op in ("asin", "acos", "cosh", "log2", "log10")},
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) / 2,
    "asinh": lambda x: _held_side(x) * np.log(_held_side(x) * x + np.sqrt(1 + x * x)),
    "acosh": lambda x: np.log(x + np.sqrt((x - 1) * (x + 1))),
    "atanh": lambda x: (np.log(1 + x) - np.log(1 - x)) / 2,
    "expm1": np.exp,
    "log1p": lambda x: np.log(1 + x),
    "cbrt": lambda x: _held_side(x) * (_held_side(x) * x) ** Fraction(1, 3),
}


def _whole_if_near(value: Term, precision: Precision) -> Term:
    """So that floor(log10(1000)) is 3, as it is in NumPy."""
    whole = np.floor(value + 0.5)
    near = abs(value - whole) < abs(whole) * Fraction(_WHOLE_WITHIN, 2**precision.bits)
    return _where(abs(value) < np.inf, _where(near, whole, value), value)


@functools.lru_cache(maxsize=128)
def value_formula(op: str, precision: Precision) -> Formula:
    value = VALUES[op](*tracers(1))
    return Formula.of(
        [_whole_if_near(value, precision) if op in ("log2", "log10", "cbrt") else value]
    )


@functools.cache
def series_formula(op: str) -> Formula:
    """A formula that is right from order 1 on."""
    return Formula.of([_SMOOTH[op](*tracers(1))])
