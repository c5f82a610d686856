"""NumPy's functions that are written with others, for real and for complex arguments.

The arguments are exact expressions. A complex one comes as its two real parts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Term = Any
"""An `Expr`. That module builds on this one, and NumPy's stubs know no such operand."""


def _half_turn(like: Term) -> Term:
    return like.call("arccos", -1)


def _trunc(a: Term) -> Term:
    return np.sign(a) * np.floor(abs(a))


def _minimum(a: Term, b: Term) -> Term:
    return a.call("where", b < a, b, a)


def _maximum(a: Term, b: Term) -> Term:
    return a.call("where", a < b, b, a)


def _not(a: Term) -> Term:
    return a.call("where", a, 0, 1)


def _and(a: Term, b: Term) -> Term:
    return a.call("where", a, _not(_not(b)), 0)


def _or(a: Term, b: Term) -> Term:
    return a.call("where", a, 1, _not(_not(b)))


def _xor(a: Term, b: Term) -> Term:
    return a.call("where", a, _not(b), _not(_not(b)))


def _is_truth(a: Term) -> bool:
    return (
        a.op == "less"
        or a.rational in (0, 1)
        or a.op == "where"
        and all(map(_is_truth, a.args[1:]))
    )


def _of_truths(logic: Callable[..., Term]) -> Callable[..., Term]:
    def checked(*terms: Term) -> Term:
        if not all(map(_is_truth, terms)):
            raise TypeError(
                "& | ^ and ~ are for comparisons, each in its own parentheses; a power is x**2"
            )
        return logic(*terms)

    return checked


def _sinc(a: Term) -> Term:
    angle = _half_turn(a) * a
    return a.call("where", a, np.sin(angle) / angle, 1)


def _logaddexp(a: Term, b: Term) -> Term:
    return _maximum(a, b) + np.log1p(np.exp(_minimum(a, b) - _maximum(a, b)))


REAL: dict[str, Callable[..., Term]] = {
    **dict.fromkeys(["positive", "conjugate", "real"], lambda a: a),
    "imag": lambda a: a.call("positive", 0),
    "angle": lambda a: a.call("arctan2", 0, a),
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "arctan": lambda a: np.arctan2(a, 1),
    "exp2": lambda a: 2**a,
    **dict.fromkeys(["deg2rad", "radians"], lambda a: a * (_half_turn(a) / 180)),
    **dict.fromkeys(["rad2deg", "degrees"], lambda a: a * (180 / _half_turn(a))),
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
    **{"logical_not": _not, "logical_and": _and, "logical_or": _or, "logical_xor": _xor},
    **{"invert": _of_truths(_not), "bitwise_and": _of_truths(_and)},
    **{"bitwise_or": _of_truths(_or), "bitwise_xor": _of_truths(_xor)},
}


class Parts(NamedTuple):
    real: Term
    imag: Term


def _times(a: Term, b: Term) -> Term:
    """A product in which an exact zero, such as the real part of 1j, costs nothing."""
    return a if a.rational == 0 else b if b.rational == 0 else a * b


def squared_modulus(z: Parts) -> Term:
    return _times(z.real, z.real) + _times(z.imag, z.imag)


def _multiply(z: Parts, w: Parts) -> Parts:
    return Parts(
        _times(z.real, w.real) - _times(z.imag, w.imag),
        _times(z.real, w.imag) + _times(z.imag, w.real),
    )


def _divide(z: Parts, w: Parts) -> Parts:
    if w.imag.rational == 0:
        return Parts(z.real / w.real, z.imag / w.real)
    top, size = _multiply(z, Parts(w.real, -w.imag)), squared_modulus(w)
    return Parts(top.real / size, top.imag / size)


def _reciprocal(z: Parts) -> Parts:
    size = squared_modulus(z)
    return Parts(z.real / size, -z.imag / size)


def _polar(radius: Term, angle: Term) -> Parts:
    return Parts(radius * np.cos(angle), radius * np.sin(angle))


def _angle(z: Parts) -> Term:
    return np.arctan2(z.imag, z.real)


def _exp(z: Parts) -> Parts:
    return _polar(np.exp(z.real), z.imag)


def _log(z: Parts) -> Parts:
    return Parts(np.log(squared_modulus(z)) / 2, _angle(z))


def _whole_power(z: Parts, exponent: int) -> Parts:
    if exponent < 0:
        return _reciprocal(_whole_power(z, -exponent))
    if exponent == 1:
        return z
    half = _whole_power(z, exponent // 2)
    return _multiply(_multiply(half, half), z) if exponent % 2 else _multiply(half, half)


def _power(z: Parts, w: Parts) -> Parts:
    exponent = w.real.rational
    if w.imag.rational != 0:
        return _exp(_multiply(w, _log(z)))
    if exponent and exponent.denominator == 1:
        return _whole_power(z, int(exponent))
    return _polar(squared_modulus(z) ** (w.real / 2), w.real * _angle(z))


def _sin(z: Parts) -> Parts:
    return Parts(np.sin(z.real) * np.cosh(z.imag), np.cos(z.real) * np.sinh(z.imag))


def _cos(z: Parts) -> Parts:
    return Parts(np.cos(z.real) * np.cosh(z.imag), -np.sin(z.real) * np.sinh(z.imag))


def _sinh(z: Parts) -> Parts:
    return Parts(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag))


def _cosh(z: Parts) -> Parts:
    return Parts(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag))


def _where(test: Parts, z: Parts, w: Parts) -> Parts:
    return Parts(*(a.call("where", test.real, a, b) for a, b in zip(z, w, strict=True)))


COMPLEX: dict[str, Callable[..., Parts | Term]] = {
    "add": lambda z, w: Parts(z.real + w.real, z.imag + w.imag),
    "subtract": lambda z, w: Parts(z.real - w.real, z.imag - w.imag),
    "multiply": _multiply,
    "divide": _divide,
    **dict.fromkeys(["power", "float_power"], _power),
    "negative": lambda z: Parts(-z.real, -z.imag),
    "positive": lambda z: z,
    "conjugate": lambda z: Parts(z.real, -z.imag),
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
