"""Double-double arithmetic for compiled code.

A number is the unevaluated sum of two doubles. It travels as a complex128, with the high
part as `real` and the low part as `imag`; complex arithmetic is never applied to it.
Where it has no branch, the same code serves vectors of them. The error-free steps are those
of Knuth and Dekker.
"""

import math
from fractions import Fraction

import numpy as np

from .jit import inlined
from .lanes import fma, where

_WHOLES = range(1, 64)  # that `over` divides by: more than any order of a compiled Taylor series
_INVERSES = np.array([math.inf, *(1 / n for n in _WHOLES)])
_INVERSE_RESTS = np.array([0.0, *(float(Fraction(1, n) - Fraction(1 / n)) for n in _WHOLES)])


@inlined
def two_sum(a: float, b: float) -> complex:
    """a + b, exactly."""
    total = a + b
    moved = total - a
    return complex(total, (a - (total - moved)) + (b - moved))


@inlined
def ordered_sum(a: float, b: float) -> complex:
    """a + b, exactly if |a| ≥ |b|."""
    total = a + b
    return complex(total, b - (total - a))


@inlined
def two_product(a: float, b: float) -> complex:
    """a·b, exactly."""
    product = a * b
    return complex(product, fma(a, b, -product))


@inlined
def loose_product(a: complex, b: complex) -> complex:
    """a·b, with a low part that may overlap the high one."""
    p = two_product(a.real, b.real)
    return complex(p.real, fma(a.imag, b.real, fma(a.real, b.imag, p.imag)))


@inlined
def loose_sum(a: complex, b: complex) -> complex:
    """a + b, with a low part that may overlap the high one."""
    s = two_sum(a.real, b.real)
    return complex(s.real, a.imag + (s.imag + b.imag))


@inlined
def tidy(a: complex) -> complex:
    return ordered_sum(a.real, a.imag)


@inlined
def add(a: complex, b: complex) -> complex:
    s = two_sum(a.real, b.real)
    return ordered_sum(s.real, s.imag + (a.imag + b.imag))


@inlined
def sub(a: complex, b: complex) -> complex:
    return add(a, -b)


@inlined
def mul(a: complex, b: complex) -> complex:
    return tidy(loose_product(a, b))


@inlined
def scale(a: complex, factor: float) -> complex:
    """a times a power of two, or a sign."""
    return complex(a.real * factor, a.imag * factor)


@inlined
def div(a: complex, b: complex) -> complex:
    first = a.real / b.real
    rest = fma(-first, b.imag, fma(-first, b.real, a.real) + a.imag)
    return ordered_sum(first, rest / b.real)


@inlined
def times(a: complex, factor: float) -> complex:
    """a times a float64, with a low part that may overlap the high one."""
    p = two_product(a.real, factor)
    return complex(p.real, fma(a.imag, factor, p.imag))


@inlined
def single_over(a: float, whole: int) -> float:
    """a/whole by multiplication. With a rounded inverse alone, it would always err one way."""
    return fma(a, _INVERSES[whole], a * _INVERSE_RESTS[whole])


@inlined
def over(a: complex, whole: int) -> complex:
    first = single_over(a.real, whole)
    return ordered_sum(first, (fma(-first, float(whole), a.real) + a.imag) * _INVERSES[whole])


@inlined
def sqrt(a: complex) -> complex:
    root = math.sqrt(a.real)
    step = (fma(-root, root, a.real) + a.imag) / (2 * root)
    return ordered_sum(root, where(root > 0, step, 0.0))


@inlined
def floor(a: complex) -> complex:
    high = np.floor(a.real)
    return ordered_sum(high, np.floor(a.imag) if high == a.real else 0.0)


@inlined
def remove_multiple(a: complex, count: float, unit: complex, rest: float) -> complex:
    """a − count·(unit + rest), with no loss to cancellation."""
    p = two_product(count, unit.real)
    q = two_product(count, unit.imag)
    high = two_sum(a.real, -p.real)
    low = two_sum(a.imag, -p.imag)
    middle = two_sum(low.real, -q.real)
    top = two_sum(high.real, middle.real)
    small = fma(-count, rest, (low.imag + middle.imag) - q.imag)
    return ordered_sum(top.real, (top.imag + small) + high.imag)


@inlined
def absorb(total: complex, rest: float, a: complex) -> tuple[complex, float]:
    """Add `a` to a running sum of three doubles, whose rounding is then negligible."""
    high = two_sum(total.real, a.real)
    low = two_sum(total.imag, a.imag)
    middle = two_sum(low.real, high.imag)
    return two_sum(high.real, middle.real), rest + (low.imag + middle.imag)
