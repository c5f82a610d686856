"""Arithmetic on a value with a bound on its error, in the MPFR context that is current."""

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

_FLOAT_BITS = 53
_FLOAT_RANGE = 1000  # binary orders of magnitude that a float64 holds in full, either way
_SPARE_BITS = 3  # room for eight roundings, where a result and its corners have about three


class Ball(NamedTuple):
    centre: gmpy2.mpfr
    radius: gmpy2.mpfr | float

    @property
    def holds_zero(self) -> bool:
        return not abs(self.centre) > self.radius


def _rounding(value: gmpy2.mpfr) -> gmpy2.mpfr:
    """Enough for its own rounding, and for that of the values that its radius came from."""
    return gmpy2.div_2exp(abs(value), gmpy2.get_context().precision - _SPARE_BITS)


def from_mpf(parts: tuple[int, int, int, int]) -> gmpy2.mpfr:
    """The value of mpmath's tuple, with every bit."""
    sign, mantissa, exponent, length = parts
    if not mantissa:
        return gmpy2.mpfr(libmp.to_float(parts))
    exact = gmpy2.context(precision=max(length, 2))
    whole = gmpy2.mpfr(-mantissa if sign else mantissa, exact.precision)
    return exact.mul_2exp(whole, exponent) if exponent >= 0 else exact.div_2exp(whole, -exponent)


def _of_float(value: float | np.floating) -> Ball:
    """A float such as 0.1 or np.pi is not what it stands for. One such as 0.25 is."""
    if not np.isfinite(value):
        return Ball(gmpy2.mpfr(float(value)), 0)
    held = Fraction(*value.as_integer_ratio())
    is_exact = Fraction(Decimal(str(value))) == held
    return Ball(gmpy2.mpfr(held), 0 if is_exact else abs(gmpy2.mpfr(float(np.spacing(value)))) / 2)


def _of_mpf(value: Any) -> Ball:
    """mpmath rounds to its global precision, by default that of a float, and keeps no error."""
    _, _, exponent, length = value._mpf_
    centre = from_mpf(value._mpf_)
    if length <= _FLOAT_BITS and abs(exponent) < _FLOAT_RANGE:
        return _of_float(float(centre))
    return Ball(centre, gmpy2.exp2(exponent + min(length - _FLOAT_BITS, 0) - 1))


def read(value: Any) -> Ball:
    """Any real number that is not a result."""
    bits = gmpy2.get_context().precision
    if isinstance(value, float | np.floating):
        return _of_float(value)
    if isinstance(value, Expr):
        return evaluate([value], [])[0]
    if hasattr(value, "func") and hasattr(value, "_mpf_"):  # a constant such as mpmath.pi
        centre = from_mpf(value.func(bits, "n"))
        return Ball(centre, _rounding(centre))
    if isinstance(value, numbers.Integral | np.bool_):
        value = int(value)
    elif isinstance(value, Decimal):
        value = str(value)
    elif isinstance(value, numbers.Rational):
        value = Fraction(int(value.numerator), int(value.denominator))
    else:
        return _of_mpf(value)
    centre = gmpy2.mpfr(value)
    return Ball(centre, _rounding(centre) if centre.rc else 0)


def _meets_a_pole(op: str, args: Sequence[Ball]) -> bool:
    """Whether the function leaves every bound between the ends of its arguments."""
    first, last = args[0], args[-1]
    if op == "tan":
        return abs(gmpy2.cos(first.centre)) <= first.radius
    if op == "pow":
        return first.holds_zero and last.centre - last.radius < 0
    return op == "div" and last.holds_zero


def _spread(op: str, centre: gmpy2.mpfr, args: Sequence[Ball]) -> gmpy2.mpfr | float:
    """The most that the result can move. But for waves and poles, it does so at some corner."""
    if op in ("sin", "cos"):
        (angle, doubt), other = args[0], gmpy2.cos if op == "sin" else gmpy2.sin
        return min(doubt * min(abs(other(angle)) + doubt, 1), 2)
    if op == "atan2" and args[0].holds_zero and args[1].centre - args[1].radius <= 0:
        return 2 * gmpy2.const_pi() if args[0].radius or args[1].holds_zero else 0
    if _meets_a_pole(op, args):
        return math.inf
    low, high = PRIMITIVES[op].domain
    ends = [(max(x - r, low), min(x + r, high)) if r else (x,) for x, r in args]
    moves = [abs(MPFR[op](*corner) - centre) for corner in itertools.product(*ends)]
    return math.inf if any(map(gmpy2.is_nan, moves)) else max(moves)


def _apply(op: str, *args: Ball) -> Ball:
    if op == "parameter":
        return args[0]
    if op == "mod":
        turns = _apply("floor", _apply("div", *args))
        return _apply("sub", args[0], _apply("mul", args[1], turns))
    if op == "where":
        test, yes, no = args
        chosen, other = (yes, no) if test.centre else (no, yes)
        if not (test.radius and test.holds_zero):
            return chosen
        reach = abs(other.centre - chosen.centre) + other.radius
        return Ball(chosen.centre, max(chosen.radius, reach if reach >= 0 else math.inf))
    centre = MPFR[op](*(x.centre for x in args))
    doubtful = any(x.radius for x in args)
    radius = _spread(op, centre, args) if doubtful else 0
    if op in STEP_FUNCTIONS or not (doubtful or centre.rc):
        return Ball(centre, radius)
    return Ball(centre, radius + _rounding(abs(centre) + radius))


def evaluate(outputs: Sequence[Expr], given: Sequence[Ball]) -> list[Ball]:
    """Expressions, with these values for their inputs."""
    known: dict[int, Ball] = {}
    for node in topological_order(outputs):
        if node.op == "input":
            known[id(node)] = given[node.leaf]
        elif node.op == "number":
            known[id(node)] = read(node.rational)
        elif node.op == "pi":
            known[id(node)] = Ball(gmpy2.const_pi(), _rounding(gmpy2.const_pi()))
        else:
            known[id(node)] = _apply(node.op, *(known[id(a)] for a in node.args))
    return [known[id(node)] for node in outputs]


def knows(name: str, operands: Sequence[Sequence[Ball]]) -> bool:
    """Whether `call` has NumPy's function of this name. A complex operand is two balls."""
    if any(len(parts) == 2 for parts in operands):
        return name in composites.COMPLEX or name == "absolute"
    return name in PRIMITIVE_OF_NUMPY or name in composites.REAL


def call(name: str, operands: Sequence[Sequence[Ball]]) -> list[Ball]:
    """One ball, or the two of a complex result."""
    given = [ball for parts in operands for ball in parts]
    if name in PRIMITIVE_OF_NUMPY and len(given) == len(operands):
        return [_apply(PRIMITIVE_OF_NUMPY[name], *given)]
    places = itertools.count()

    def stand_in(ball: Ball) -> Expr:
        """An exact number stays one, so that z**2 is a product and 1j has no real part."""
        place = next(places)
        if ball.radius or not gmpy2.is_finite(ball.centre):
            return Expr("input", leaf=place)
        return expression.number(Fraction(*map(int, ball.centre.as_integer_ratio())))

    terms = [list(map(stand_in, parts)) for parts in operands]
    result = expression.call(name, *(ComplexExpr(*x) if len(x) == 2 else x[0] for x in terms))
    return evaluate(
        [result.real, result.imag] if isinstance(result, ComplexExpr) else [result], given
    )
