"""Double-double arithmetic, with about 32 significant digits, for compiled code.

A double-double is the unevaluated sum of two float64 numbers, its high part and its low part. It
is stored as a complex128, with the high part as `real` and the low part as `imag`, but it is never
multiplied or divided as a complex number. It is *normalised* if the high part is the sum rounded to
float64. Results are normalised unless a function says otherwise.

Everything is built from the error-free transformations of Knuth and Dekker: TwoSum, FastTwoSum and
TwoProduct. The functions that have no branch also work on SIMD vectors of double-doubles.
"""

import math
from fractions import Fraction

import numpy as np

from .jit import inlined
from .lanes import fma, where

# The high and low parts of 1/n, indexed by n. The range covers every order of a compiled Taylor
# series, since the integrator divides by the order.
_DIVISORS = range(1, 64)
_RECIPROCAL_HIGH = np.array([math.inf, *(1 / n for n in _DIVISORS)])
_RECIPROCAL_LOW = np.array([0.0, *(float(Fraction(1, n) - Fraction(1 / n)) for n in _DIVISORS)])


@inlined
def two_sum(a: float, b: float) -> complex:
    """Return a + b exactly, as a double-double (Knuth's TwoSum)."""
    total = a + b
    b_rounded = total - a
    return complex(total, (a - (total - b_rounded)) + (b - b_rounded))


@inlined
def fast_two_sum(a: float, b: float) -> complex:
    """Return a + b as a double-double, which is exact if |a| ≥ |b| (Dekker's FastTwoSum)."""
    total = a + b
    return complex(total, b - (total - a))


@inlined
def two_product(a: float, b: float) -> complex:
    """Return a·b exactly, as a double-double (TwoProduct, by a fused multiply-add)."""
    product = a * b
    return complex(product, fma(a, b, -product))


@inlined
def mul_unnormalised(a: complex, b: complex) -> complex:
    """Return a·b without renormalising, so the low part may overlap the high part."""
    p = two_product(a.real, b.real)
    return complex(p.real, fma(a.imag, b.real, fma(a.real, b.imag, p.imag)))


@inlined
def add_unnormalised(a: complex, b: complex) -> complex:
    """Return a + b without renormalising, so the low part may overlap the high part."""
    s = two_sum(a.real, b.real)
    return complex(s.real, a.imag + (s.imag + b.imag))


@inlined
def renormalise(a: complex) -> complex:
    """Return `a` normalised. Its low part must not be larger than its high part."""
    return fast_two_sum(a.real, a.imag)


@inlined
def add(a: complex, b: complex) -> complex:
    """Return a + b. The error is small relative to |a| + |b|, but not always to |a + b|."""
    s = two_sum(a.real, b.real)
    return fast_two_sum(s.real, s.imag + (a.imag + b.imag))


@inlined
def sub(a: complex, b: complex) -> complex:
    return add(a, -b)


@inlined
def mul(a: complex, b: complex) -> complex:
    return renormalise(mul_unnormalised(a, b))


@inlined
def scale(a: complex, factor: float) -> complex:
    """Return a·factor, where the factor is plus or minus a power of two, so nothing is rounded."""
    return complex(a.real * factor, a.imag * factor)


@inlined
def div(a: complex, b: complex) -> complex:
    """Return a/b, as the float64 quotient plus a correction from its remainder."""
    quotient = a.real / b.real
    remainder = fma(-quotient, b.imag, fma(-quotient, b.real, a.real) + a.imag)
    return fast_two_sum(quotient, remainder / b.real)


@inlined
def mul_float64(a: complex, factor: float) -> complex:
    """Return the product of a double-double and a float64, without renormalising."""
    p = two_product(a.real, factor)
    return complex(p.real, fma(a.imag, factor, p.imag))


@inlined
def float64_div_integer(a: float, n: int) -> float:
    """Return a/n in float64, for an integer 1 ≤ n < 64, by multiplying by 1/n.

    Both parts of 1/n are used. The rounded reciprocal alone would bias every quotient the same way.
    """
    return fma(a, _RECIPROCAL_HIGH[n], a * _RECIPROCAL_LOW[n])


@inlined
def div_integer(a: complex, n: int) -> complex:
    """Return a/n for an integer 1 ≤ n < 64, without a division instruction."""
    quotient = float64_div_integer(a.real, n)
    return fast_two_sum(quotient, (fma(-quotient, float(n), a.real) + a.imag) * _RECIPROCAL_HIGH[n])


@inlined
def sqrt(a: complex) -> complex:
    """Return √a, by one Newton step from the float64 square root."""
    root = math.sqrt(a.real)
    correction = (fma(-root, root, a.real) + a.imag) / (2 * root)
    return fast_two_sum(root, where(root > 0, correction, 0.0))


@inlined
def floor(a: complex) -> complex:
    high = np.floor(a.real)
    return fast_two_sum(high, np.floor(a.imag) if high == a.real else 0.0)


@inlined
def subtract_multiple(a: complex, count: float, unit: complex, unit_tail: float) -> complex:
    """Return a − count·(unit + unit_tail), losing no digits if the terms cancel.

    `unit_tail` is the rounding error of the double-double `unit`.
    """
    p = two_product(count, unit.real)
    q = two_product(count, unit.imag)
    high = two_sum(a.real, -p.real)
    low = two_sum(a.imag, -p.imag)
    middle = two_sum(low.real, -q.real)
    top = two_sum(high.real, middle.real)
    small = fma(-count, unit_tail, (low.imag + middle.imag) - q.imag)
    return fast_two_sum(top.real, (top.imag + small) + high.imag)


@inlined
def accumulate(total: complex, tail: float, a: complex) -> tuple[complex, float]:
    """Add `a` to the running sum total + tail, and return the new total and tail.

    The float64 `tail` collects the rounding errors of the double-double `total`, so that the error
    of a long sum stays negligible.
    """
    high = two_sum(total.real, a.real)
    low = two_sum(total.imag, a.imag)
    middle = two_sum(low.real, high.imag)
    return two_sum(high.real, middle.real), tail + (low.imag + middle.imag)
