"""Composite functions: NumPy functions that are rewritten in terms of the primitive operations.

For example, hypot(a, b) becomes √(a² + b²). Complex arithmetic is rewritten too, as real arithmetic
on the real and imaginary parts, so a formula never holds a complex number.

`expression.py` imports this module, so nothing can be imported from it here at run time. Where a
function needs a constant, or a NumPy function by name, it uses the method `call` of an argument:
`a.call("where", test, x, y)` is np.where(test, x, y), whichever expression `a` is.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .expression import Expr

Term = Any
"""An `Expr` or a plain number, in a function that is written with NumPy in order to be traced.

The alias is `Any` because NumPy's type stubs reject an `Expr` in functions of two arguments, such
as np.arctan2. Annotate with `Expr` wherever mypy accepts it.
"""


def _pi(operand: Expr) -> Expr:
    """Return the exact constant π, as arccos(−1). `operand` only supplies the method `call`."""
    return operand.call("arccos", -1)


def _trunc(a: Expr) -> Expr:
    return np.sign(a) * np.floor(abs(a))


def _minimum(a: Expr, b: Expr) -> Expr:
    return a.call("where", b < a, b, a)


def _maximum(a: Expr, b: Expr) -> Expr:
    return a.call("where", a < b, b, a)


# The logical functions treat any nonzero value as true, and return 1 or 0. A double negation
# converts a value to 1 or 0.


def _not(a: Expr) -> Expr:
    return a.call("where", a, 0, 1)


def _and(a: Expr, b: Expr) -> Expr:
    return a.call("where", a, _not(_not(b)), 0)


def _or(a: Expr, b: Expr) -> Expr:
    return a.call("where", a, 1, _not(_not(b)))


def _xor(a: Expr, b: Expr) -> Expr:
    return a.call("where", a, _not(b), _not(_not(b)))


def _is_boolean(a: Expr) -> bool:
    """Return whether `a` is a comparison, 0, 1, or a choice between such values."""
    if a.op == "where":
        return all(map(_is_boolean, a.args[1:]))
    return a.op == "less" or a.rational in (0, 1)


def _for_booleans(logic: Callable[..., Expr]) -> Callable[..., Expr]:
    """Make a logical function refuse other numbers, to catch mistakes such as x^2 for x**2."""

    def checked(*terms: Expr) -> Expr:
        if not all(map(_is_boolean, terms)):
            raise TypeError(
                "& | ^ and ~ are for comparisons, each in its own parentheses; a power is x**2"
            )
        return logic(*terms)

    return checked


def _sinc(a: Expr) -> Expr:
    angle = _pi(a) * a
    return a.call("where", a, np.sin(angle) / angle, 1)


def _logaddexp(a: Expr, b: Expr) -> Expr:
    return _maximum(a, b) + np.log1p(np.exp(_minimum(a, b) - _maximum(a, b)))


REAL_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **dict.fromkeys(["positive", "conjugate", "real"], lambda a: a),
    "imag": lambda a: a.call("positive", 0),
    "angle": lambda a: a.call("arctan2", 0, a),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "arctan": lambda a: np.arctan2(a, 1),
    "exp2": lambda a: 2**a,
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (_pi(a) / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / _pi(a))),
    "floor_divide": lambda a, b: np.floor(a / b),
    "trunc": _trunc,
    "fmod": lambda a, b: a - b * _trunc(a / b),
    **dict.fromkeys(["minimum", "fmin"], _minimum),
    **dict.fromkeys(["maximum", "fmax"], _maximum),
    "copysign": lambda a, b: a.call("where", b < 0, -abs(a), abs(a)),
    "heaviside": lambda a, at_zero: a.call("where", a, a > 0, at_zero),
    "sinc": _sinc,
    "logaddexp": _logaddexp,
    "clip": lambda a, low, high: _minimum(_maximum(a, low), high),
    "logical_not": _not,
    "logical_and": _and,
    "logical_or": _or,
    "logical_xor": _xor,
    "invert": _for_booleans(_not),
    "bitwise_and": _for_booleans(_and),
    "bitwise_or": _for_booleans(_or),
    "bitwise_xor": _for_booleans(_xor),
}
"""The composite functions of real arguments, by their NumPy names."""


class ComplexParts(NamedTuple):
    """The real and imaginary parts of a complex expression."""

    real: Expr
    imag: Expr


def _real_product(a: Expr, b: Expr) -> Expr:
    """Return a·b, but add no node if a factor is the constant 0, as the real part of 1j is."""
    return a if a.rational == 0 else b if b.rational == 0 else a * b


def squared_modulus(z: ComplexParts) -> Expr:
    return _real_product(z.real, z.real) + _real_product(z.imag, z.imag)


def _multiply(z: ComplexParts, w: ComplexParts) -> ComplexParts:
    return ComplexParts(
        _real_product(z.real, w.real) - _real_product(z.imag, w.imag),
        _real_product(z.real, w.imag) + _real_product(z.imag, w.real),
    )


def _divide(z: ComplexParts, w: ComplexParts) -> ComplexParts:
    if w.imag.rational == 0:
        return ComplexParts(z.real / w.real, z.imag / w.real)
    numerator = _multiply(z, ComplexParts(w.real, -w.imag))
    denominator = squared_modulus(w)
    return ComplexParts(numerator.real / denominator, numerator.imag / denominator)


def _reciprocal(z: ComplexParts) -> ComplexParts:
    denominator = squared_modulus(z)
    return ComplexParts(z.real / denominator, -z.imag / denominator)


def _polar(radius: Expr, angle: Expr) -> ComplexParts:
    return ComplexParts(radius * np.cos(angle), radius * np.sin(angle))


def _angle(z: ComplexParts) -> Expr:
    return z.imag.call("arctan2", z.imag, z.real)


def _exp(z: ComplexParts) -> ComplexParts:
    return _polar(np.exp(z.real), z.imag)


def _log(z: ComplexParts) -> ComplexParts:
    return ComplexParts(np.log(squared_modulus(z)) / 2, _angle(z))


def _integer_power(z: ComplexParts, exponent: int) -> ComplexParts:
    """Return z to a nonzero integer power, by repeated squaring."""
    if exponent < 0:
        return _reciprocal(_integer_power(z, -exponent))
    if exponent == 1:
        return z
    half = _integer_power(z, exponent // 2)
    return _multiply(_multiply(half, half), z) if exponent % 2 else _multiply(half, half)


def _power(z: ComplexParts, w: ComplexParts) -> ComplexParts:
    """Return the principal value of z to the power w."""
    exponent = w.real.rational
    if w.imag.rational != 0:
        return _exp(_multiply(w, _log(z)))
    if exponent and exponent.denominator == 1:
        return _integer_power(z, int(exponent))
    return _polar(squared_modulus(z) ** (w.real / 2), w.real * _angle(z))


def _sin(z: ComplexParts) -> ComplexParts:
    return ComplexParts(np.sin(z.real) * np.cosh(z.imag), np.cos(z.real) * np.sinh(z.imag))


def _cos(z: ComplexParts) -> ComplexParts:
    return ComplexParts(np.cos(z.real) * np.cosh(z.imag), -np.sin(z.real) * np.sinh(z.imag))


def _sinh(z: ComplexParts) -> ComplexParts:
    return ComplexParts(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag))


def _cosh(z: ComplexParts) -> ComplexParts:
    return ComplexParts(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag))


def _where(test: ComplexParts, z: ComplexParts, w: ComplexParts) -> ComplexParts:
    return ComplexParts(*(a.call("where", test.real, a, b) for a, b in zip(z, w, strict=True)))


COMPLEX_FUNCTIONS: dict[str, Callable[..., ComplexParts | Expr]] = {
    "add": lambda z, w: ComplexParts(z.real + w.real, z.imag + w.imag),
    "subtract": lambda z, w: ComplexParts(z.real - w.real, z.imag - w.imag),
    "multiply": _multiply,
    "divide": _divide,
    **dict.fromkeys(["power", "float_power"], _power),
    "negative": lambda z: ComplexParts(-z.real, -z.imag),
    "positive": lambda z: z,
    "conjugate": lambda z: ComplexParts(z.real, -z.imag),
    "square": lambda z: _multiply(z, z),
    "reciprocal": _reciprocal,
    "sqrt": lambda z: _polar(np.sqrt(np.sqrt(squared_modulus(z))), _angle(z) / 2),
    "exp": _exp,
    "log": _log,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda z: _divide(_sin(z), _cos(z)),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda z: _divide(_sinh(z), _cosh(z)),
    "where": _where,
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "angle": _angle,
    "equal": lambda z, w: (z.real == w.real) & (z.imag == w.imag),
    "not_equal": lambda z, w: (z.real != w.real) | (z.imag != w.imag),
}
"""The functions of complex arguments, by their NumPy names. A real result is one `Expr`."""
