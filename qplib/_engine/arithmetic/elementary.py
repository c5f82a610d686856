"""Elementary functions of double-doubles, and a float64 sine and logarithm that vectorise.

The sine and the exponential reduce their argument to a small interval and sum a Taylor series
there. Cody–Waite reduction serves for this, except that huge angles need Payne–Hanek reduction. The
double-double logarithm and arctangent refine the float64 value by one Newton step. Except for huge
angles, a condition only selects between two values, so a loop over these functions vectorises.
"""

import math

import gmpy2
import numpy as np

from . import double_double as dd
from .double_double import fast_two_sum, two_product, two_sum
from .jit import called, inlined
from .lanes import fma, power_of_two


def _split(value: gmpy2.mpfr, count: int) -> tuple[float, ...]:
    """Return `count` float64 numbers, of decreasing size, whose sum approximates `value`."""
    parts = []
    for _ in range(count):
        parts.append(float(value))
        value -= parts[-1]
    return tuple(parts)


# Adding this constant rounds a float64 to an integer, and leaves that integer in the lowest bits.
_ROUNDING_SHIFT = 1.5 * 2.0**52
_ROUNDING_SHIFT_BITS = int(np.float64(_ROUNDING_SHIFT).view(np.int64))
# The smallest argument of `float64_log`. It is twice the smallest normal float64, because that
# function divides by √2 and needs the quotient to be normal.
_MIN_LOG_ARGUMENT = 2.0**-1021
# exp(x) overflows or underflows before |x| reaches this value, so larger arguments are clipped.
_MAX_EXP_ARGUMENT = 800.0

MAX_MODERATE_ANGLE = 2.0**36
"""The largest angle, in radians, for which Cody–Waite reduction is used."""

# Row j of SINE_TABLE holds the double-double sine and cosine of j·π/512, for 0 ≤ j < 1024.
_ROWS_PER_QUARTER = 256
_ROW_MASK = 4 * _ROWS_PER_QUARTER - 1
with gmpy2.context(precision=192):
    _TABLE_SPACING = _split(gmpy2.const_pi() / (2 * _ROWS_PER_QUARTER), 3)
    _quarter = [complex(*_split(gmpy2.sin(gmpy2.const_pi() * j / 512), 2)) for j in range(257)]
    _half = np.array(_quarter + _quarter[-2:0:-1])
    _period = np.concatenate([_half, -_half])
    SINE_TABLE = np.stack([_period, np.roll(_period, -_ROWS_PER_QUARTER)], axis=1)

with gmpy2.context(precision=1280):
    _HALF_PI = _split(gmpy2.const_pi() / 2, 3)
    _LOG_2 = _split(gmpy2.const_log2(), 3)
    _TWO_PI = complex(*_split(2 * gmpy2.const_pi(), 2))
    _INVERSE_FACTORIAL = np.array(
        [complex(*_split(1 / gmpy2.mpfr(math.factorial(j)), 2)) for j in range(30)]
    )
    # Row e of _TURN_FRACTIONS holds the fractional part of 2^(e − 53)/(2π), split into four float64
    # numbers. There is a row for every binary exponent e ≥ 0 that a float64 can have.
    _TURNS_PER_RADIAN = 1 / (2 * gmpy2.const_pi())
    _TURN_FRACTIONS = np.array(
        [_split(gmpy2.frac(gmpy2.mul_2exp(_TURNS_PER_RADIAN, e) / 2**53), 4) for e in range(1025)]
    )


@inlined
def _from_bits(bits: np.int64) -> np.float64:
    return np.int64(bits).view(np.float64)


@inlined
def _horner_step(total: complex, z: complex, coefficient: complex) -> complex:
    """Return coefficient + total·z, unnormalised. The coefficient must be the larger term."""
    p = two_product(total.real, z.real)
    s = fast_two_sum(coefficient.real, p.real)
    low = fma(total.real, z.imag, p.imag) + coefficient.imag
    return complex(s.real, fma(total.imag, z.real, s.imag + low))


@inlined
def _cody_waite(a: complex, count: float, unit: tuple[float, ...]) -> complex:
    """Return a − count·unit, where `unit` is split into three float64 parts (Cody–Waite reduction).

    `count` must be the integer nearest to a/unit, which makes the difference of the high parts
    exact.
    """
    q = two_product(count, unit[1])
    low = two_sum(a.imag, -q.real)
    top = two_sum(fma(-count, unit[0], a.real), low.real)
    return fast_two_sum(top.real, top.imag + fma(-count, unit[2], low.imag - q.imag))


@called
def _payne_hanek(a: complex) -> complex:
    """Return an angle of any size minus a nearby multiple of 2π (Payne–Hanek reduction)."""
    if not math.isfinite(a.real):
        return complex(math.nan, math.nan)
    turns, tail, small_part = 0j, 0.0, 0.0
    for part in (a.real, a.imag):
        mantissa, exponent = math.frexp(part)
        if exponent < 0:
            small_part = part
            continue
        for j in range(4):
            p = two_product(mantissa * 2.0**53, _TURN_FRACTIONS[exponent, j])
            fraction = two_sum(p.real - np.rint(p.real), p.imag - np.rint(p.imag))
            turns, tail = dd.accumulate(turns, tail, fraction)
    turns = dd.add(two_sum(turns.real - np.rint(turns.real), turns.imag), complex(tail, 0))
    return dd.add(dd.mul(turns, _TWO_PI), complex(small_part, 0))


# The double-double sine is split into the next five stages, which `_moderate_sine` puts together.
# `tape.kernel` runs each stage in its own loop over the orbits, because one long chain of
# dependent operations would leave most of the processor idle.


@inlined
def reduce_angle(a: complex) -> tuple[complex, float]:
    """Return t and an integer `count` such that a = t + count·π/512 and |t| ≤ π/1024."""
    count = np.rint(a.real * (1 / _TABLE_SPACING[0]))
    return _cody_waite(a, count, _TABLE_SPACING), count


@inlined
def sine_row(count: float, quarters: int) -> np.int64:
    """Return the row of `SINE_TABLE` for the angle count·π/512 + quarters·π/2."""
    shifted = np.float64(count + _ROUNDING_SHIFT).view(np.int64)
    return (shifted + quarters * _ROWS_PER_QUARTER) & _ROW_MASK


@inlined
def series_tail(z: float, first: int) -> complex:
    """Return the sum over j ≥ 0 of z^j / (first + 4 + 2j)!, for |z| < 1e-5.

    With z = −t², this sum gives the higher terms of the Taylor series of cos t (first = 0) or of
    sin t / t (first = 1). Those terms are so small that z is needed only in float64.
    """
    terms = _INVERSE_FACTORIAL
    tail = fma(terms[first + 10].real, z, terms[first + 8].real)
    tail = fma(fma(tail, z, terms[first + 6].real), z, terms[first + 4].imag)
    return fast_two_sum(terms[first + 4].real, tail)


@inlined
def series_head(tail: complex, z: complex, first: int) -> complex:
    """Return cos t (first = 0) or sin t / t (first = 1), given z = −t² and its `series_tail`."""
    return _horner_step(_horner_step(tail, z, _INVERSE_FACTORIAL[first + 2]), z, 1 + 0j)


@inlined
def sine_of_sum(sin_a: complex, cos_a: complex, sin_t: complex, cos_t: complex) -> complex:
    """Return sin(a + t) = sin a·cos t + cos a·sin t, for a tabulated angle a and a small t."""
    return dd.renormalise(_horner_step(cos_a, sin_t, dd.mul_unnormalised(sin_a, cos_t)))


@inlined
def _moderate_sine(a: complex, quarters: int) -> complex:
    """Return sin(a + quarters·π/2), for |a| ≤ `MAX_MODERATE_ANGLE`."""
    t, count = reduce_angle(a)
    row = sine_row(count, quarters)
    z = dd.mul_unnormalised(-t, t)
    sin_t = dd.mul_unnormalised(series_head(series_tail(z.real, 1), z, 1), t)
    cos_t = series_head(series_tail(z.real, 0), z, 0)
    return sine_of_sum(SINE_TABLE[row, 0], SINE_TABLE[row, 1], sin_t, cos_t)


@called
def sine(a: complex, quarters: int) -> complex:
    """Return sin(a + quarters·π/2) for an angle of any size. With quarters = 1 this is cos a."""
    return _moderate_sine(_payne_hanek(a) if abs(a.real) > MAX_MODERATE_ANGLE else a, quarters)


@inlined
def float64_sine(a: float, quarters: int) -> float:
    """Return sin(a + quarters·π/2) in float64, for |a| ≤ `MAX_MODERATE_ANGLE`."""
    # Write the angle as t + m·π with |t| ≤ π/2, and flip the sign bit of t if m is odd.
    shifted = np.float64(fma(a, 1 / math.pi, 0.5 * quarters) + _ROUNDING_SHIFT)
    count = fma(shifted - _ROUNDING_SHIFT, -2.0, float(quarters))
    t = fma(count, _HALF_PI[1], fma(count, _HALF_PI[0], a))
    t = _from_bits(np.float64(t).view(np.int64) ^ (shifted.view(np.int64) << 63))
    # Sum the Taylor series up to t²¹. Its negative and its positive terms form two independent
    # chains of operations, which the processor overlaps.
    z = t * t
    square = z * z
    negative, positive = _INVERSE_FACTORIAL[19].real, _INVERSE_FACTORIAL[21].real
    for j in range(15, 2, -4):
        negative = fma(negative, square, _INVERSE_FACTORIAL[j].real)
        positive = fma(positive, square, _INVERSE_FACTORIAL[j + 2].real)
    return fma(fma(positive, z, -negative), z * t, t)


@inlined
def in_log_range(a: float) -> bool:
    """Return whether `float64_log` accepts `a`: it must be finite, positive and not too small."""
    return (a >= _MIN_LOG_ARGUMENT) & (a < math.inf)


@inlined
def float64_log(a: float) -> float:
    """Return log(a) in float64, provided that `in_log_range(a)`.

    Write a = 2^k·(1 + f) with 1/√2 ≤ 1 + f < √2, and let s = f/(2 + f). Then |s| < 0.172, and
    log(a) = k·log 2 + 2·artanh(s), whose Taylor series is summed up to s²¹.
    """
    biased_exponent = np.float64(a * (0.5 * math.sqrt(2))).view(np.int64) >> 52
    k = _from_bits(biased_exponent | _ROUNDING_SHIFT_BITS) - (_ROUNDING_SHIFT + 1022)
    f = _from_bits(np.float64(a).view(np.int64) - ((biased_exponent - 1022) << 52)) - 1
    s = f / (2 + f)
    z = s * s
    square = z * z
    even, odd = 2 / 19, 2 / 21  # The first omitted term is below 1e-18.
    for j in range(15, 2, -4):
        even, odd = fma(even, square, 2 / j), fma(odd, square, 2 / (j + 2))
    small = fma(s, fma(fma(odd, z, even), z, -f), k * _LOG_2[1])
    return fma(k, _LOG_2[0], f + small)


@inlined
def _small_expm1(r: complex) -> complex:
    """Return exp(r) − 1 for |r| ≤ log(2)/2, by its Taylor series up to r²³.

    The terms from r¹⁴ on are small enough to be summed in float64.
    """
    tail = 0.0
    for j in range(23, 13, -1):
        tail = fma(tail, r.real, _INVERSE_FACTORIAL[j].real)
    total = complex(tail, 0)
    for j in range(13, 0, -1):
        total = _horner_step(total, r, _INVERSE_FACTORIAL[j])
    return dd.mul(total, r)


@inlined
def _exp_parts(a: complex) -> tuple[complex, float]:
    """Return m and an integer k such that exp(a) = (1 + m)·2^k."""
    limit = _MAX_EXP_ARGUMENT
    a = complex(math.copysign(limit, a.real), 0) if abs(a.real) > limit else a
    k = np.rint(a.real * (1 / _LOG_2[0]))
    return _small_expm1(_cody_waite(a, k, _LOG_2)), k


@inlined
def _times_power_of_two(a: complex, exponent: float) -> complex:
    """Return a·2^exponent. Two factors are used, since 2^exponent may be out of float64's range."""
    half = np.floor(0.5 * exponent)
    return dd.scale(dd.scale(a, power_of_two(half)), power_of_two(exponent - half))


@inlined
def exp(a: complex) -> complex:
    m, k = _exp_parts(a)
    return _times_power_of_two(dd.add(m, 1 + 0j), k)


@inlined
def tanh(a: complex) -> complex:
    """Return tanh(a), from tanh|a| = −u/(u + 2) with u = exp(−2|a|) − 1, accurate even near 0."""
    sign = math.copysign(1.0, a.real)
    m, k = _exp_parts(dd.scale(a, -2 * sign))
    power = power_of_two(max(k, -200.0))  # 2^−200 is already negligible beside 1.
    u = dd.add(dd.scale(m, power), two_sum(power, -1.0))
    return dd.scale(dd.div(u, dd.add(u, 2 + 0j)), -sign)


@inlined
def refine_log(a: complex, guess: float) -> complex:
    """Return log(a), by one Newton step from `guess`, the float64 logarithm of the high part."""
    # With a = m·2^k and an estimate y of log m, the residual is r = m·exp(−y) − 1. Then
    # log m = y + log(1 + r), which is y + r − r²/2 to full precision.
    k = np.rint(guess * (1 / _LOG_2[0]))
    m = _times_power_of_two(a, -k)
    y = fma(-k, _LOG_2[1], fma(-k, _LOG_2[0], guess)) + m.imag / m.real
    r = dd.add(two_sum(m.real - 1, m.imag), dd.mul(m, _small_expm1(complex(-y, 0))))
    log_m = two_sum(y, r.real)
    log_m = complex(log_m.real, log_m.imag + fma(-0.5 * r.real, r.real, r.imag))
    value = dd.subtract_multiple(log_m, -k, complex(_LOG_2[0], _LOG_2[1]), _LOG_2[2])
    return value if abs(guess) < math.inf else complex(guess, 0)


@inlined
def refine_atan2(y: complex, x: complex, guess: float) -> complex:
    """Return atan2(y, x), by one Newton step from its float64 value `guess`."""
    s, c = _moderate_sine(complex(guess, 0), 0), _moderate_sine(complex(guess, 0), 1)
    radius = x.real * c.real + y.real * s.real
    correction = dd.sub(dd.mul(y, c), dd.mul(x, s)).real / radius
    return fast_two_sum(guess, correction if radius > 0 else 0.0)
