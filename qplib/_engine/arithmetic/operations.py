"""One set of operations for all three precisions.

Code written with these runs compiled on float64 and on double-doubles, and runs in the
interpreter on MPFR numbers.
"""

import math
from typing import Any

import gmpy2
import numpy as np

from . import double_double, elementary
from .jit import called, inlined, specialised
from .lanes import Wide, fma

MAX_HALVES = 16


@specialised(lambda a: a, lambda a: a.real)
def rough(a: Any) -> float:
    """The nearest float64."""
    return np.float64(a)


@specialised(lambda like, x: 1.0 * x, lambda like, x: complex(x, 0))
def widen(like: Any, x: float) -> Any:
    """A float64 in the precision of `like`."""
    return gmpy2.mpfr(x)


@specialised(lambda a, b: a + b, double_double.add)
def add(a: Any, b: Any) -> Any:
    return a + b


@specialised(lambda a, b: a - b, double_double.sub)
def sub(a: Any, b: Any) -> Any:
    return a - b


@specialised(lambda a, b: a * b, double_double.mul)
def mul(a: Any, b: Any) -> Any:
    return a * b


@specialised(lambda a, b: a / b, double_double.div)
def div(a: Any, b: Any) -> Any:
    return a / b


@specialised(lambda a, factor: a * factor, double_double.times)
def times(a: Wide, factor: float) -> Wide:
    """a times any float64."""
    return a * factor


@specialised(double_double.single_over, double_double.over)
def over(a: Wide, whole: int) -> Wide:
    """a divided by a small whole number."""
    return a / int(whole)


@specialised(lambda a, factor: a * factor, double_double.scale)
def scale(a: Any, factor: float) -> Any:
    """a times a power of two, or a sign."""
    return a * factor


@specialised(
    lambda total, a, b: fma(a, b, total),
    lambda total, a, b: double_double.loose_sum(total, double_double.loose_product(a, b)),
)
def add_product(total: Any, a: Any, b: Any) -> Any:
    """total + a·b. Pass the last of a run of these through `settle`."""
    return total + a * b


@specialised(
    lambda a, b, c: fma(a, b, c),
    lambda a, b, c: double_double.tidy(
        double_double.loose_sum(c, double_double.loose_product(a, b))
    ),
)
def multiply_add(a: Any, b: Any, c: Any) -> Any:
    return a * b + c


@specialised(lambda total: total, lambda total: double_double.two_sum(total.real, total.imag))
def settle(total: Any) -> Any:
    return total


@specialised(lambda a: math.sqrt(a), double_double.sqrt)
def sqrt(a: Any) -> Any:
    return gmpy2.sqrt(a)


@specialised(lambda a: np.floor(a), double_double.floor)
def floor(a: Any) -> Any:
    return gmpy2.rint_floor(a)


@specialised(lambda a: np.sign(a), lambda a: complex(np.sign(a.real), 0))
def sign(a: Any) -> Any:
    return a if gmpy2.is_nan(a) else gmpy2.mpfr(gmpy2.sign(a))


@inlined
def _single_less(a: float, b: float) -> float:
    return 1.0 if a < b else 0.0 if a >= b else math.nan


def _pair_less(a: complex, b: complex) -> complex:
    tied = a.real == b.real
    return complex(_single_less(a.imag if tied else a.real, b.imag if tied else b.real), 0)


@specialised(_single_less, _pair_less)
def less(a: Wide, b: Wide) -> Wide:
    """1 if a < b, else 0. It is NaN if either is, so that no branch revives a lost orbit."""
    return gmpy2.mpfr(_single_less(a, b))


@inlined
def _single_kept(test: float, a: float, wanted: bool) -> float:
    return test if math.isnan(test) else a if (test != 0) == wanted else 0.0


def _pair_kept(test: complex, a: complex, wanted: bool) -> complex:
    return complex(_single_kept(test.real, a.real, wanted), _single_kept(test.real, a.imag, wanted))


@specialised(_single_kept, _pair_kept)
def kept(test: Wide, a: Wide, wanted: bool) -> Wide:
    """`a` if the truth of `test` is as wanted, and else 0, even if `a` is NaN."""
    return gmpy2.mpfr(_single_kept(test, a, wanted))


@inlined
def join(a: Wide, b: Wide) -> Wide:
    """a + b, where one is 0. Pairs add part by part, which keeps an infinity."""
    return a + b


@specialised(lambda a: math.sin(a), lambda a: elementary.sine(a, 0))
def sin(a: Any) -> Any:
    return gmpy2.sin(a)


@specialised(lambda a: math.cos(a), lambda a: elementary.sine(a, 1))
def cos(a: Any) -> Any:
    return gmpy2.cos(a)


@specialised(lambda a: math.exp(a), elementary.exp)
def exp(a: Any) -> Any:
    return gmpy2.exp(a)


@specialised(lambda a: math.tanh(a), elementary.tanh)
def tanh(a: Any) -> Any:
    return gmpy2.tanh(a)


@specialised(lambda a, guess: guess, elementary.log_from)
def log_from(a: Any, guess: float) -> Any:
    """log(a), given its float64 value."""
    return gmpy2.log(a)


@specialised(lambda y, x, guess: guess, elementary.atan2_from)
def atan2_from(y: Any, x: Any, guess: float) -> Any:
    """atan2(y, x), given its float64 value."""
    return gmpy2.atan2(y, x)


@specialised(lambda a: math.log(a), lambda a: elementary.log_from(a, math.log(a.real)))
def log(a: Any) -> Any:
    return gmpy2.log(a)


@called
def _pair_power(a: complex, b: complex) -> complex:
    halves = 2 * b.real
    if b.imag == 0 and halves == np.floor(halves) and abs(halves) <= MAX_HALVES:
        value = double_double.sqrt(a) if halves % 2 else 1 + 0j
        for _ in range(int(abs(halves)) // 2):
            value = double_double.mul(value, a)
        return value if halves >= 0 else double_double.div(1 + 0j, value)
    if a.real == 0 and b.real > 0:
        return 0j
    whole = double_double.floor(b) == b
    value = elementary.exp(double_double.mul(b, log(-a if a.real < 0 and whole else a)))
    return -value if a.real < 0 and b.real % 2 == 1 else value


@specialised(lambda a, b: a**b, lambda a, b: _pair_power(a, b))
def power(a: Any, b: Any) -> Any:
    return a**b


def _pair_unwind(a: complex, count: float, period: complex, rest: float) -> complex:
    p = double_double.two_product(-count, period.real)
    high = double_double.two_sum(a.real, p.real)
    low = fma(-count, period.imag, fma(-count, rest, p.imag) + a.imag)
    return double_double.ordered_sum(high.real, high.imag + low)


@specialised(lambda a, n, period, rest: fma(-n, rest, fma(-n, period, a)), _pair_unwind)
def unwind(a: Any, count: float, period: Any, rest: float) -> Any:
    """a − count·(period + rest), where `rest` is what the rounded period misses."""
    return a - count * period


def _single_carry(a: float, b: float) -> tuple[float, float]:
    total = double_double.two_sum(a, b)
    return total.real, total.imag


@specialised(_single_carry, lambda a, b: double_double.absorb(a, 0.0, b))
def add_with_carry(a: Any, b: Any) -> tuple[Any, float]:
    """a + b, and what its rounding left out."""
    return a + b, 0.0
