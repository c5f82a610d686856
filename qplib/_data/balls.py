"""Ball arithmetic, which propagates the error of a `Number` through the user's own calculations.

A ball is a midpoint and a radius. It represents an unknown real number that lies within the radius
of the midpoint. Each operation returns a ball that contains the results for all the numbers in the
balls of its arguments, and that also allows for rounding. A complex number is a pair of balls.

Everything is computed at the precision of the current MPFR context, which the caller must set.
"""

import itertools
import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from mpmath import libmp

from .._engine.tracing import composites, expression
from .._engine.tracing.expression import ComplexExpr, Expr, topological_order
from .._engine.tracing.primitives import MPFR, PRIMITIVE_OF_NUMPY, PRIMITIVES, STEP_FUNCTIONS

_FLOAT64_BITS = 53
_MAX_FLOAT64_EXPONENT = 1000
"""A binary exponent, a little inside the range of float64, beyond which an `mpf` is not converted
to a float."""
_ROUNDING_MARGIN_BITS = 3
"""Each inexact operation adds 2³ = 8 rounding errors to the radius. About three are needed, for the
midpoint and for the values from which the radius is computed."""


class Ball(NamedTuple):
    """A real number that is known to lie within `radius` of `midpoint`."""

    midpoint: gmpy2.mpfr
    radius: gmpy2.mpfr | float

    @property
    def contains_zero(self) -> bool:
        """Whether the number may be zero. This is also true if the midpoint or radius is NaN."""
        return not abs(self.midpoint) > self.radius


def _rounding_error(value: gmpy2.mpfr) -> gmpy2.mpfr:
    """Return the allowance for rounding in one operation whose result has the size of `value`."""
    return gmpy2.div_2exp(abs(value), gmpy2.get_context().precision - _ROUNDING_MARGIN_BITS)


def mpf_to_mpfr(parts: tuple[int, int, int, int]) -> gmpy2.mpfr:
    """Convert mpmath's tuple (sign, mantissa, exponent, bit count) to MPFR, without rounding."""
    sign, mantissa, exponent, bit_count = parts
    if not mantissa:  # zero, infinity or NaN
        return gmpy2.mpfr(libmp.to_float(parts))
    exact = gmpy2.context(precision=max(bit_count, 2))
    signed = gmpy2.mpfr(-mantissa if sign else mantissa, exact.precision)
    return exact.mul_2exp(signed, exponent) if exponent >= 0 else exact.div_2exp(signed, -exponent)


def _from_float(value: float | np.floating) -> Ball:
    """Return the ball for a float, which is exact only if it equals the decimal that it prints as.

    So 0.25 has radius 0, but 0.1 and np.pi have a radius of half a unit in the last place.
    """
    if not np.isfinite(value):
        return Ball(gmpy2.mpfr(float(value)), 0)
    stored = Fraction(*value.as_integer_ratio())
    is_exact = Fraction(Decimal(str(value))) == stored
    radius = 0 if is_exact else abs(gmpy2.mpfr(float(np.spacing(value)))) / 2
    return Ball(gmpy2.mpfr(stored), radius)


def _from_mpf(value: Any) -> Ball:
    """Return the ball for an `mpf`, which mpmath has rounded without recording any error.

    An `mpf` that fits in a float64 is treated as that float, since 53 bits is mpmath's default
    precision. For any other, the radius is half a unit in the last bit, counting at least 53 bits.
    """
    _, _, exponent, bit_count = value._mpf_
    midpoint = mpf_to_mpfr(value._mpf_)
    if bit_count <= _FLOAT64_BITS and abs(exponent) < _MAX_FLOAT64_EXPONENT:
        return _from_float(float(midpoint))
    return Ball(midpoint, gmpy2.exp2(exponent + min(bit_count - _FLOAT64_BITS, 0) - 1))


def from_real(value: object) -> Ball:
    """Return the ball for a real number of any type except `Number`, which has its own error."""
    if isinstance(value, float | np.floating):
        return _from_float(value)
    if isinstance(value, Expr):
        return _evaluate([value], [])[0]
    if hasattr(value, "func") and hasattr(value, "_mpf_"):  # a constant such as mpmath.pi
        midpoint = mpf_to_mpfr(value.func(gmpy2.get_context().precision, "n"))
        return Ball(midpoint, _rounding_error(midpoint))
    if isinstance(value, numbers.Integral | np.bool_):
        value = int(value)
    elif isinstance(value, Decimal):
        value = str(value)
    elif isinstance(value, numbers.Rational):
        value = Fraction(int(value.numerator), int(value.denominator))
    else:
        return _from_mpf(value)
    midpoint = gmpy2.mpfr(value)
    was_rounded = midpoint.rc != 0  # `rc` is MPFR's result code, which is 0 for an exact result
    return Ball(midpoint, _rounding_error(midpoint) if was_rounded else 0)


def _may_contain_pole(op: str, args: Sequence[Ball]) -> bool:
    first, last = args[0], args[-1]
    if op == "tan":
        return abs(gmpy2.cos(first.midpoint)) <= first.radius
    if op == "pow":
        return first.contains_zero and last.midpoint - last.radius < 0
    return op == "div" and last.contains_zero


def _propagated_radius(op: str, midpoint: gmpy2.mpfr, args: Sequence[Ball]) -> gmpy2.mpfr | float:
    """Return how far the result of `op` can move from `midpoint` as its arguments vary.

    Apart from sine, cosine, poles and the branch cut of atan2, the largest change occurs at a
    corner, where each argument is at one end of its interval.
    """
    if op in ("sin", "cos"):
        # By the mean value theorem: the slope is at most 1, and changes by at most `radius`.
        angle, radius = args[0]
        slope = abs(gmpy2.cos(angle) if op == "sin" else gmpy2.sin(angle))
        return min(radius * min(slope + radius, 1), 2)
    if op == "atan2":
        y, x = args
        if y.contains_zero and x.midpoint - x.radius <= 0:  # the balls touch the branch cut
            return 2 * gmpy2.const_pi() if y.radius or x.contains_zero else 0
    if _may_contain_pole(op, args):
        return math.inf
    low, high = PRIMITIVES[op].domain
    ends = [(max(x - r, low), min(x + r, high)) if r else (x,) for x, r in args]
    changes = [abs(MPFR[op](*corner) - midpoint) for corner in itertools.product(*ends)]
    return math.inf if any(map(gmpy2.is_nan, changes)) else max(changes)


def _apply(op: str, *args: Ball) -> Ball:
    if op == "parameter":
        return args[0]
    if op == "mod":
        quotient = _apply("floor", _apply("div", *args))
        return _apply("sub", args[0], _apply("mul", args[1], quotient))
    if op == "where":
        test, if_true, if_false = args
        chosen, other = (if_true, if_false) if test.midpoint else (if_false, if_true)
        if not (test.radius and test.contains_zero):
            return chosen
        # The test could go either way, so the ball must cover the other choice, which may be NaN.
        distance = abs(other.midpoint - chosen.midpoint) + other.radius
        return Ball(chosen.midpoint, max(chosen.radius, distance if distance >= 0 else math.inf))
    midpoint = MPFR[op](*(x.midpoint for x in args))
    is_uncertain = any(x.radius for x in args)
    radius = _propagated_radius(op, midpoint, args) if is_uncertain else 0
    if op in STEP_FUNCTIONS or not (is_uncertain or midpoint.rc):  # nothing was rounded
        return Ball(midpoint, radius)
    return Ball(midpoint, radius + _rounding_error(abs(midpoint) + radius))


def _evaluate(outputs: Sequence[Expr], inputs: Sequence[Ball]) -> list[Ball]:
    """Evaluate expressions in ball arithmetic, with these balls as the values of their inputs."""
    known: dict[int, Ball] = {}
    for node in topological_order(outputs):
        if node.op == "input":
            known[id(node)] = inputs[node.leaf]
        elif node.op == "number":
            known[id(node)] = from_real(node.rational)
        elif node.op == "pi":
            known[id(node)] = Ball(gmpy2.const_pi(), _rounding_error(gmpy2.const_pi()))
        else:
            known[id(node)] = _apply(node.op, *(known[id(a)] for a in node.args))
    return [known[id(node)] for node in outputs]


def supports(name: str, operands: Sequence[Sequence[Ball]]) -> bool:
    """Return whether `call` implements the NumPy function `name` for these operands."""
    if any(len(parts) == 2 for parts in operands):
        return name in composites.COMPLEX_FUNCTIONS or name == "absolute"
    return name in PRIMITIVE_OF_NUMPY or name in composites.REAL_FUNCTIONS


def call(name: str, operands: Sequence[Sequence[Ball]]) -> list[Ball]:
    """Apply the NumPy function `name`. Each operand and the result is one ball, or two if complex.

    A composite or complex function is first traced into primitives, which are then evaluated.
    """
    inputs = [ball for parts in operands for ball in parts]
    if name in PRIMITIVE_OF_NUMPY and len(inputs) == len(operands):
        return [_apply(PRIMITIVE_OF_NUMPY[name], *inputs)]
    indices = itertools.count()

    def to_expression(ball: Ball) -> Expr:
        """Return a tracer, or a constant for an exact ball, so that z**2 simplifies to z·z."""
        index = next(indices)
        if ball.radius or not gmpy2.is_finite(ball.midpoint):
            return Expr("input", leaf=index)
        return expression.number(Fraction(*map(int, ball.midpoint.as_integer_ratio())))

    terms = [list(map(to_expression, parts)) for parts in operands]
    result = expression.call(name, *(ComplexExpr(*x) if len(x) == 2 else x[0] for x in terms))
    outputs = [result.real, result.imag] if isinstance(result, ComplexExpr) else [result]
    return _evaluate(outputs, inputs)
