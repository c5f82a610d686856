"""Elementary functions of double-doubles, and a float64 sine and logarithm that vectorise.

They are free of branches, so that a loop over them becomes SIMD code.
"""

import math
from typing import Any

import gmpy2
import numpy as np
from numba import types

from . import double_double
from .double_double import add, div, loose_product, mul, ordered_sum, scale, two_product, two_sum
from .jit import called, inlined
from .lanes import fma
from .vectors import DOUBLE, compiled_as


def _split(value: Any, count: int) -> tuple[float, ...]:
    parts = []
    for _ in range(count):
        parts.append(float(value))
        value -= parts[-1]
    return tuple(parts)


_QUARTER, _LAST = 256, 1023
_SHIFT = 1.5 * 2.0**52  # adding this leaves a whole number in the low bits
_SHIFT_BITS = int(np.float64(_SHIFT).view(np.int64))
_SMALLEST = 2.0**-1021  # twice the least normal float64, so that a/√2 is normal too

with gmpy2.context(precision=192):
    _STEP = _split(gmpy2.const_pi() / (2 * _QUARTER), 3)
    _rise = [complex(*_split(gmpy2.sin(gmpy2.const_pi() * j / 512), 2)) for j in range(257)]
    _arch = np.array(_rise + _rise[-2:0:-1])
    _wave = np.concatenate([_arch, -_arch])
    SINE_TABLE = np.stack([_wave, np.roll(_wave, -_QUARTER)], axis=1)

with gmpy2.context(precision=1280):
    _HALF_PI = _split(gmpy2.const_pi() / 2, 3)
    _LOG_2 = _split(gmpy2.const_log2(), 3)
    _TWO_PI = complex(*_split(2 * gmpy2.const_pi(), 2))
    _INVERSE_FACTORIAL = np.array(
        [complex(*_split(1 / gmpy2.mpfr(math.factorial(j)), 2)) for j in range(30)]
    )
    # Row e holds the fraction of a turn that is left of 2^(e - 53) radians.
    _TURN = 1 / (2 * gmpy2.const_pi())
    _TURNS = np.array(
        [_split(gmpy2.frac(gmpy2.mul_2exp(_TURN, e) / 2**53), 4) for e in range(1025)]
    )

LARGE_ANGLE = 2.0**36
"""Past this, an angle goes through `shrink_angle` first."""


@compiled_as(
    lambda bits: types.float64,
    lambda call: call.builder.bitcast(*call.args, DOUBLE),
    (types.Integer,),
)
def _from_bits(bits: np.int64) -> np.float64:
    return bits.view(np.float64)


@inlined
def _power_of_two(exponent: float) -> float:
    shifted = np.float64(exponent + (2.0**52 + 1023))
    return _from_bits(shifted.view(np.int64) << 52)


@inlined
def _horner(total: complex, z: complex, coefficient: complex) -> complex:
    """coefficient + total·z, where the coefficient is the larger term."""
    p = two_product(total.real, z.real)
    s = ordered_sum(coefficient.real, p.real)
    low = fma(total.real, z.imag, p.imag) + coefficient.imag
    return complex(s.real, fma(total.imag, z.real, s.imag + low))


@inlined
def _reduce(a: complex, count: float, unit: tuple[float, ...]) -> complex:
    """a − count·unit, for the nearest count, where the first difference is exact."""
    q = two_product(count, unit[1])
    low = two_sum(a.imag, -q.real)
    top = two_sum(fma(-count, unit[0], a.real), low.real)
    return ordered_sum(top.real, top.imag + fma(-count, unit[2], low.imag - q.imag))


@called
def shrink_angle(a: complex) -> complex:
    """An angle of any size, less its whole turns (the method of Payne and Hanek)."""
    if not math.isfinite(a.real):
        return complex(math.nan, math.nan)
    turns, rest, small = 0j, 0.0, 0.0
    for part in (a.real, a.imag):
        fraction, exponent = math.frexp(part)
        if exponent < 0:
            small = part
            continue
        for j in range(4):
            p = two_product(fraction * 2.0**53, _TURNS[exponent, j])
            left = two_sum(p.real - np.rint(p.real), p.imag - np.rint(p.imag))
            turns, rest = double_double.absorb(turns, rest, left)
    turns = add(two_sum(turns.real - np.rint(turns.real), turns.imag), complex(rest, 0))
    return add(mul(turns, _TWO_PI), complex(small, 0))


# The sine comes in stages. Over many orbits each gets a loop of its own, because one long
# chain of dependent operations leaves most of the processor idle.


@inlined
def sine_reduce(a: complex) -> tuple[complex, float]:
    """Write a as t + count·step, where step is the spacing of the table and |t| ≤ step/2."""
    count = np.rint(a.real * (1 / _STEP[0]))
    return _reduce(a, count, _STEP), count


@inlined
def sine_row(count: float, quarters: int) -> Any:
    """The row of `SINE_TABLE` with the sine and cosine of count·step + quarters·π/2."""
    return (np.float64(count + _SHIFT).view(np.int64) + quarters * _QUARTER) & _LAST


@inlined
def series_tail(z: float, first: int) -> complex:
    """The sum over j of z^j / (first + 4 + 2j)!, for a z below 1e-5."""
    terms = _INVERSE_FACTORIAL
    tail = fma(terms[first + 10].real, z, terms[first + 8].real)
    tail = fma(fma(tail, z, terms[first + 6].real), z, terms[first + 4].imag)
    return ordered_sum(terms[first + 4].real, tail)


@inlined
def series_head(tail: complex, z: complex, first: int) -> complex:
    """With z = −t²: cos t if `first` is 0, and sin t / t if it is 1."""
    return _horner(_horner(tail, z, _INVERSE_FACTORIAL[first + 2]), z, 1 + 0j)


@inlined
def sine_of_sum(sin_a: complex, cos_a: complex, sin_t: complex, cos_t: complex) -> complex:
    return double_double.tidy(_horner(cos_a, sin_t, loose_product(sin_a, cos_t)))


@inlined
def moderate_sine(a: complex, quarters: int) -> complex:
    """sin(a + quarters·π/2), for |a| up to `LARGE_ANGLE`."""
    t, count = sine_reduce(a)
    row, z = sine_row(count, quarters), loose_product(-t, t)
    sin_t = loose_product(series_head(series_tail(z.real, 1), z, 1), t)
    cos_t = series_head(series_tail(z.real, 0), z, 0)
    return sine_of_sum(SINE_TABLE[row, 0], SINE_TABLE[row, 1], sin_t, cos_t)


@called
def sine(a: complex, quarters: int) -> complex:
    """sin(a + quarters·π/2)."""
    return moderate_sine(shrink_angle(a) if abs(a.real) > LARGE_ANGLE else a, quarters)


@inlined
def single_sine(a: float, quarters: int) -> float:
    """sin(a + quarters·π/2) in float64, for |a| up to `LARGE_ANGLE`."""
    shifted = np.float64(fma(a, 1 / math.pi, 0.5 * quarters) + _SHIFT)
    count = fma(shifted - _SHIFT, -2.0, float(quarters))
    t = fma(count, _HALF_PI[1], fma(count, _HALF_PI[0], a))
    t = _from_bits(np.float64(t).view(np.int64) ^ (shifted.view(np.int64) << 63))
    z = t * t
    square, even, odd = z * z, _INVERSE_FACTORIAL[19].real, _INVERSE_FACTORIAL[21].real
    for j in range(15, 2, -4):
        even = fma(even, square, _INVERSE_FACTORIAL[j].real)
        odd = fma(odd, square, _INVERSE_FACTORIAL[j + 2].real)
    return fma(fma(odd, z, -even), z * t, t)


@inlined
def is_normal(a: float) -> bool:
    """Whether a is positive, finite and not subnormal."""
    return (a >= _SMALLEST) & (a < math.inf)


@inlined
def single_log(a: float) -> float:
    """log(a) in float64, where `is_normal(a)`.

    With a = 2^k·(1 + f) and s = f/(2 + f), it is k·log 2 + 2·artanh(s), and |s| < 0.172.
    """
    biased = np.float64(a * (0.5 * math.sqrt(2))).view(np.int64) >> 52
    k = _from_bits(biased | _SHIFT_BITS) - (_SHIFT + 1022)
    f = _from_bits(np.float64(a).view(np.int64) - ((biased - 1022) << 52)) - 1
    s = f / (2 + f)
    z = s * s
    square, even, odd = z * z, 2 / 19, 2 / 21  # the next term is below 1e-18
    for j in range(15, 2, -4):
        even, odd = fma(even, square, 2 / j), fma(odd, square, 2 / (j + 2))
    small = fma(s, fma(fma(odd, z, even), z, -f), k * _LOG_2[1])
    return fma(k, _LOG_2[0], f + small)


@inlined
def _small_expm1(r: complex) -> complex:
    """exp(r) − 1, for |r| ≤ log(2)/2."""
    tail = 0.0
    for j in range(23, 13, -1):
        tail = fma(tail, r.real, _INVERSE_FACTORIAL[j].real)
    total = complex(tail, 0)
    for j in range(13, 0, -1):
        total = _horner(total, r, _INVERSE_FACTORIAL[j])
    return mul(total, r)


@inlined
def _exp_parts(a: complex) -> tuple[complex, float]:
    """m and k such that exp(a) = (1 + m)·2^k."""
    a = complex(math.copysign(800.0, a.real), 0) if abs(a.real) > 800 else a
    count = np.rint(a.real * (1 / _LOG_2[0]))
    return _small_expm1(_reduce(a, count, _LOG_2)), count


@inlined
def _times_power_of_two(a: complex, exponent: float) -> complex:
    half = np.floor(0.5 * exponent)
    return scale(scale(a, _power_of_two(half)), _power_of_two(exponent - half))


@inlined
def exp(a: complex) -> complex:
    m, count = _exp_parts(a)
    return _times_power_of_two(add(m, 1 + 0j), count)


@inlined
def tanh(a: complex) -> complex:
    sign = math.copysign(1.0, a.real)
    m, count = _exp_parts(scale(a, -2 * sign))
    power = _power_of_two(max(count, -200.0))
    less_one = add(scale(m, power), two_sum(power, -1.0))
    return scale(div(less_one, add(less_one, 2 + 0j)), -sign)


@inlined
def log_from(a: complex, guess: float) -> complex:
    """log(a), from its float64 value by one Newton step."""
    count = np.rint(guess * (1 / _LOG_2[0]))
    m = _times_power_of_two(a, -count)
    start = fma(-count, _LOG_2[1], fma(-count, _LOG_2[0], guess)) + m.imag / m.real
    miss = add(two_sum(m.real - 1, m.imag), mul(m, _small_expm1(complex(-start, 0))))
    near = two_sum(start, miss.real)
    near = complex(near.real, near.imag + fma(-0.5 * miss.real, miss.real, miss.imag))
    value = double_double.remove_multiple(near, -count, complex(_LOG_2[0], _LOG_2[1]), _LOG_2[2])
    return value if abs(guess) < math.inf else complex(guess, 0)


@inlined
def atan2_from(y: complex, x: complex, guess: float) -> complex:
    """atan2(y, x), from its float64 value by one Newton step."""
    s, c = moderate_sine(complex(guess, 0), 0), moderate_sine(complex(guess, 0), 1)
    radius = x.real * c.real + y.real * s.real
    step = double_double.sub(mul(y, c), mul(x, s)).real / radius
    return ordered_sum(guess, step if radius > 0 else 0.0)
