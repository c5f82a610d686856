"""One set of arithmetic operations for all three precisions.

Code that is written with these functions runs compiled on float64 numbers and on double-doubles,
and runs in the interpreter on MPFR numbers. The two arguments of each `specialised` decorator are
the float64 and the double-double implementation, and the decorated body is the MPFR implementation.
"""

import math

import gmpy2
import numpy as np

from . import double_double as dd
from . import elementary
from .jit import called, inlined, specialised
from .lanes import Extended, Float64, fma

MAX_HALVES = 16
"""Up to this |n|, double-doubles and Taylor series compute x^(n/2) from √x and multiplications."""


@specialised(lambda a: a, lambda a: a.real)
def high_part(a: Extended) -> Float64:
    """Return `a` rounded to float64."""
    return np.float64(a)


@specialised(lambda like, x: 1.0 * x, lambda like, x: complex(x, 0))
def extend(like: Extended, x: float) -> Extended:
    """Return the float64 number `x` converted to the precision of `like`."""
    return gmpy2.mpfr(x)


@specialised(lambda a, b: a + b, dd.add)
def add(a: Extended, b: Extended) -> Extended:
    return a + b


@specialised(lambda a, b: a - b, dd.sub)
def sub(a: Extended, b: Extended) -> Extended:
    return a - b


@specialised(lambda a, b: a * b, dd.mul)
def mul(a: Extended, b: Extended) -> Extended:
    return a * b


@specialised(lambda a, b: a / b, dd.div)
def div(a: Extended, b: Extended) -> Extended:
    return a / b


@specialised(lambda a, factor: a * factor, dd.mul_float64)
def mul_float64(a: Extended, factor: float) -> Extended:
    """Return a·factor for any float64 factor. A double-double result is not renormalised."""
    return a * factor


@specialised(dd.float64_div_integer, dd.div_integer)
def div_integer(a: Extended, n: int) -> Extended:
    """Return a/n for a positive integer n, which must be below 64 in compiled code."""
    return a / int(n)


@specialised(lambda a, factor: a * factor, dd.scale)
def scale(a: Extended, factor: float) -> Extended:
    """Return a·factor, where the factor is plus or minus a power of two, so nothing is rounded."""
    return a * factor


@specialised(
    lambda total, a, b: fma(a, b, total),
    lambda total, a, b: dd.add_unnormalised(total, dd.mul_unnormalised(a, b)),
)
def add_product(total: Extended, a: Extended, b: Extended) -> Extended:
    """Return total + a·b, unnormalised. Apply `renormalise` once, when the sum is complete."""
    return total + a * b


@specialised(
    lambda a, b, c: fma(a, b, c),
    lambda a, b, c: dd.renormalise(dd.add_unnormalised(c, dd.mul_unnormalised(a, b))),
)
def multiply_add(a: Extended, b: Extended, c: Extended) -> Extended:
    return a * b + c


@specialised(lambda total: total, lambda total: dd.two_sum(total.real, total.imag))
def renormalise(total: Extended) -> Extended:
    """Return a double-double normalised, even if cancellation has left its low part the larger."""
    return total


@specialised(lambda a: math.sqrt(a), dd.sqrt)
def sqrt(a: Extended) -> Extended:
    return gmpy2.sqrt(a)


@specialised(lambda a: np.floor(a), dd.floor)
def floor(a: Extended) -> Extended:
    return gmpy2.rint_floor(a)


@specialised(lambda a: np.sign(a), lambda a: complex(np.sign(a.real), 0))
def sign(a: Extended) -> Extended:
    return a if gmpy2.is_nan(a) else gmpy2.mpfr(gmpy2.sign(a))


@inlined
def _float64_less(a: float, b: float) -> float:
    return 1.0 if a < b else 0.0 if a >= b else math.nan


def _double_double_less(a: complex, b: complex) -> complex:
    tied = a.real == b.real
    return complex(_float64_less(a.imag if tied else a.real, b.imag if tied else b.real), 0)


@specialised(_float64_less, _double_double_less)
def less(a: Extended, b: Extended) -> Extended:
    """Return 1 if a < b, 0 if a ≥ b, and NaN if either is NaN.

    NaN marks an orbit that has escaped, and a branch in the rule must not make it finite again.
    """
    return gmpy2.mpfr(_float64_less(a, b))


@inlined
def _float64_keep_if(test: float, a: float, wanted: bool) -> float:
    return test if math.isnan(test) else a if (test != 0) == wanted else 0.0


def _double_double_keep_if(test: complex, a: complex, wanted: bool) -> complex:
    high = _float64_keep_if(test.real, a.real, wanted)
    return complex(high, _float64_keep_if(test.real, a.imag, wanted))


@specialised(_float64_keep_if, _double_double_keep_if)
def keep_if(test: Extended, a: Extended, wanted: bool) -> Extended:
    """Return `a` if bool(test) == wanted, and else 0, even if `a` is NaN. A NaN test gives NaN."""
    return gmpy2.mpfr(_float64_keep_if(test, a, wanted))


@inlined
def join(a: Extended, b: Extended) -> Extended:
    """Return a + b, where one of the two is 0.

    Double-doubles are added part by part here. That preserves an infinity, which `add` would turn
    into NaN.
    """
    return a + b


@specialised(lambda a: math.sin(a), lambda a: elementary.sine(a, 0))
def sin(a: Extended) -> Extended:
    return gmpy2.sin(a)


@specialised(lambda a: math.cos(a), lambda a: elementary.sine(a, 1))
def cos(a: Extended) -> Extended:
    return gmpy2.cos(a)


@specialised(lambda a: math.exp(a), elementary.exp)
def exp(a: Extended) -> Extended:
    return gmpy2.exp(a)


@specialised(lambda a: math.tanh(a), elementary.tanh)
def tanh(a: Extended) -> Extended:
    return gmpy2.tanh(a)


@specialised(lambda a, guess: guess, elementary.refine_log)
def refine_log(a: Extended, guess: float) -> Extended:
    """Return log(a) in the working precision, given its float64 value `guess`."""
    return gmpy2.log(a)


@specialised(lambda y, x, guess: guess, elementary.refine_atan2)
def refine_atan2(y: Extended, x: Extended, guess: float) -> Extended:
    """Return atan2(y, x) in the working precision, given its float64 value `guess`."""
    return gmpy2.atan2(y, x)


@specialised(lambda a: math.log(a), lambda a: elementary.refine_log(a, math.log(a.real)))
def log(a: Extended) -> Extended:
    return gmpy2.log(a)


@called
def _double_double_power(a: complex, b: complex) -> complex:
    """Return a^b: by multiplications if b is a small multiple of 1/2, and else as exp(b·log a)."""
    if a.real == 0 or a == 1:  # the power is 0, 1 or infinite, so float64 gives it exactly
        return complex(a.real**b.real, 0)
    halves = 2 * b.real
    if b.imag == 0 and halves == np.floor(halves) and abs(halves) <= MAX_HALVES:
        value = dd.sqrt(a) if halves % 2 else 1 + 0j
        for _ in range(int(abs(halves)) // 2):
            value = dd.mul(value, a)
        return value if halves >= 0 else dd.div(1 + 0j, value)
    is_integer = dd.floor(b) == b
    value = elementary.exp(dd.mul(b, log(-a if a.real < 0 and is_integer else a)))
    return -value if a.real < 0 and b.real % 2 + b.imag % 2 == 1 else value


@specialised(lambda a, b: a**b, lambda a, b: _double_double_power(a, b))
def power(a: Extended, b: Extended) -> Extended:
    return a**b


def _double_double_unwind(a: complex, turns: float, period: complex, tail: float) -> complex:
    p = dd.two_product(-turns, period.real)
    high = dd.two_sum(a.real, p.real)
    low = fma(-turns, period.imag, fma(-turns, tail, p.imag) + a.imag)
    return dd.fast_two_sum(high.real, high.imag + low)


@specialised(lambda a, n, period, tail: fma(-n, tail, fma(-n, period, a)), _double_double_unwind)
def unwind(a: Extended, turns: float, period: Extended, tail: float) -> Extended:
    """Return a − turns·(period + tail), where `tail` is the true period minus the rounded one."""
    return a - turns * period


def _float64_add_with_carry(a: float, b: float) -> tuple[float, float]:
    total = dd.two_sum(a, b)
    return total.real, total.imag


@specialised(_float64_add_with_carry, lambda a, b: dd.accumulate(a, 0.0, b))
def add_with_carry(a: Extended, b: Extended) -> tuple[Extended, float]:
    """Return a + b and the rounding error of that sum, for compensated summation.

    For MPFR numbers, which have guard digits, the error is given as 0.
    """
    return a + b, 0.0
