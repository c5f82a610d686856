"""Exact expressions: what a rule computes with while it is traced, and `qp.pi`."""

import math
import numbers
import operator
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NoReturn

import gmpy2
import numpy as np

SUPPORTED = "+ - * / ** %, and np.sqrt, sin, cos, tan, exp, log, arctan2, tanh, abs, floor, mod"
LONG_FLOAT = 14
"""A float that prints with this many digits was probably computed, not typed."""
_MAX_EXPONENT = 10_000

MPFR: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow", "abs")},
    **{
        name: getattr(gmpy2, name)
        for name in ("div", "sqrt", "sin", "cos", "tan", "exp", "log", "atan2", "tanh")
    },
    "floor": gmpy2.rint_floor,
    "parameter": lambda a: a,
    "mod": lambda a, b: a - b * gmpy2.rint_floor(a / b),
    "sign": lambda a: a if gmpy2.is_nan(a) else gmpy2.mpfr(gmpy2.sign(a)),
}
_RATIONAL: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs", "mod")},
    "div": operator.truediv,
    "floor": math.floor,
}


class TraceError(TypeError):
    """A rule did something that cannot be traced."""


def _binary(op: str, swapped: bool = False) -> Callable[..., Any]:
    def method(self: "Expr", other: Any) -> Any:
        if isinstance(other, np.ndarray) and other.ndim:
            return np.frompyfunc(lambda item: method(self, item), 1, 1)(other)
        return apply(op, other, self) if swapped else apply(op, self, other)

    return method


def _unary(op: str) -> Callable[..., Any]:
    return lambda self: apply(op, self)


def _comparison(compare: Callable[[Any, Any], bool]) -> Callable[..., Any]:
    def method(self: "Expr", other: Any) -> Any:
        if not isinstance(other, Expr | numbers.Number) and not hasattr(other, "_mpf_"):
            return NotImplemented
        difference = self - other
        if not difference.is_constant:
            _refuse_branch()
        return compare(difference.value(256), 0)

    return method


def _refuse_branch() -> NoReturn:
    raise TraceError(
        "a rule cannot compare or branch on its arguments (if, min, max, np.where). "
        "Write the branch with np.abs, np.floor or np.mod: max(a, b) is (a + b + abs(a - b)) / 2"
    )


class Expr:
    """A node in an expression graph: an input, a rational, π, a parameter or an operation."""

    __slots__ = ("args", "is_constant", "leaf", "op")

    def __init__(self, op: str, args: tuple["Expr", ...] = (), leaf: Any = None) -> None:
        self.op, self.args, self.leaf = op, args, leaf
        self.is_constant: bool = op != "input" and all(a.is_constant for a in args)

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", True)
    __mod__, __rmod__ = _binary("mod"), _binary("mod", True)
    __neg__, __abs__, __floor__ = _unary("neg"), _unary("abs"), _unary("floor")
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    # NumPy looks these up on the items of an object array.
    sqrt, sin, cos, tan = _unary("sqrt"), _unary("sin"), _unary("cos"), _unary("tan")
    exp, log, tanh, arctan2 = _unary("exp"), _unary("log"), _unary("tanh"), _binary("atan2")

    def __hash__(self) -> int:
        return hash(float(self)) if self.is_constant else id(self)

    def __pos__(self) -> "Expr":
        return self

    def __floordiv__(self, other: Any) -> "Expr":
        return apply("floor", self / other)

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __float__(self) -> float:
        if not self.is_constant:
            raise TraceError(
                "a rule cannot turn its arguments into plain numbers, as math.sin, float() "
                f"and int() do. Write np.sin for math.sin, and so on; a rule may use {SUPPORTED}"
            )
        return float(self.value(128))

    def __int__(self) -> int:
        return int(float(self))

    def __index__(self) -> int:
        if not float(self).is_integer():
            raise TraceError(f"expected a whole number, not {self!r}")
        return int(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name.startswith(("less", "greater", "equal", "not_equal", "maximum", "minimum")):
            _refuse_branch()
        if name not in _UFUNCS or method != "__call__" or options:
            raise TraceError(f"np.{name} cannot be traced. Write it with {SUPPORTED}")
        boxed = [np.array(x, dtype=object) for x in inputs]
        return np.frompyfunc(_UFUNCS[name], len(inputs), 1)(*boxed)

    def __repr__(self) -> str:
        return f"{self.value(128):.30g}" if self.is_constant else "<traced value>"

    def value(self, bits: int) -> Any:
        """A constant's value, as an MPFR number of `bits` bits."""
        known: dict[int, Any] = {}
        with gmpy2.context(precision=bits):
            for node in in_order([self]):
                if node.op == "number":
                    known[id(node)] = gmpy2.mpfr(node.leaf[0])
                elif node.op == "pi":
                    known[id(node)] = gmpy2.const_pi()
                else:
                    known[id(node)] = MPFR[node.op](*(known[id(a)] for a in node.args))
        return known[id(self)]

    @property
    def rational(self) -> Fraction | None:
        """The value, if this node is a rational number."""
        return self.leaf[0] if self.op == "number" else None


def _traced(op: str) -> Callable[..., Expr]:
    return lambda *args: apply(op, *args)


_UFUNCS: dict[str, Callable[..., Expr]] = {
    **{op: _traced(op) for op in ("add", "sqrt", "sin", "cos", "tan", "exp", "log", "tanh")},
    **{"subtract": _traced("sub"), "multiply": _traced("mul"), "divide": _traced("div")},
    **{"power": _traced("pow"), "float_power": _traced("pow"), "remainder": _traced("mod")},
    **{"negative": _traced("neg"), "absolute": _traced("abs"), "fabs": _traced("abs")},
    **{"arctan2": _traced("atan2"), "floor": _traced("floor"), "sign": _traced("sign")},
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "floor_divide": lambda a, b: exact(a) // b,
    "hypot": lambda a, b: apply("sqrt", exact(a) ** 2 + exact(b) ** 2),
    "arctan": lambda a: apply("atan2", a, 1),
}

pi = Expr("pi")


def number(value: Fraction | int, long_float: float | None = None) -> Expr:
    """A rational leaf, which remembers the suspiciously long float that it came from."""
    return Expr("number", leaf=(Fraction(value), long_float))


def apply(op: str, *operands: Any) -> Expr:
    """The node for an operation. Arithmetic on rationals is done at once."""
    args = tuple(map(exact, operands))
    if op in _RATIONAL and all(a.op == "number" for a in args):
        if op in ("div", "mod") and args[1].rational == 0:
            raise ValueError("division by a constant that is zero")
        long_float = next((a.leaf[1] for a in args if a.leaf[1]), None)
        return number(_RATIONAL[op](*(a.rational for a in args)), long_float)
    return Expr(op, args)


def in_order(outputs: Iterable[Expr]) -> list[Expr]:
    """Every node under `outputs`, each after its arguments."""
    seen: set[int] = set()
    ordered = []
    stack = [(node, False) for node in reversed(list(outputs))]
    while stack:
        node, ready = stack.pop()
        if ready:
            ordered.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            stack += [(node, True), *((a, False) for a in reversed(node.args))]
    return ordered


def _from_float(value: float | np.floating) -> Expr:
    typed = Decimal(str(value))
    if len(typed.normalize().as_tuple().digits) < LONG_FLOAT:
        return number(Fraction(typed))
    for power in (1, -1, 2, -2):
        ratio = Fraction(float(value)) / Fraction(math.pi) ** power
        simple = ratio.limit_denominator(10**6)
        if abs(simple.numerator) * simple.denominator <= 10**8 and abs(simple / ratio - 1) < 5e-16:
            return number(simple) * (pi if power == 1 else pi**power)
    return number(Fraction(typed), float(value))


def _from_text(text: str) -> Fraction:
    try:
        parts = [Decimal(part) for part in text.split("/", 1)]
        if all(abs(part.adjusted()) <= _MAX_EXPONENT for part in parts):
            return Fraction(parts[0]) / Fraction(parts[1] if parts[1:] else 1)
    except (ArithmeticError, ValueError):
        pass
    raise ValueError(f"{text[:60]!r} is not a finite number; write one like '1.4', '2e-3' or '1/3'")


def exact(value: Any) -> Expr:
    """A number that stays exact through arithmetic and NumPy's functions.

    `qp.exact("1/3")` and `np.sqrt(qp.exact(2))` are right at any precision, where Python
    would round `1/3` and `np.sqrt(2)` to float64. Takes a string, int, `Fraction`, `Decimal`
    or `mpf`. A float is the decimal that it prints as, or the simple multiple of π that it is.
    """
    if isinstance(value, Expr):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return exact(value[()])
    if isinstance(value, str | Decimal):
        return number(_from_text(str(value)))
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return number(Fraction(int(value.numerator), int(value.denominator)))
    if getattr(value, "name", None) == "pi" and hasattr(value, "_mpf_"):
        return pi
    if not isinstance(value, float | np.floating | gmpy2.mpfr) and not hasattr(value, "_mpf_"):
        raise TypeError(f"expected a real number, not {type(value).__name__}")
    if value != value or abs(value) == math.inf:
        raise ValueError(f"expected a finite number, not {value}")
    if isinstance(value, float | np.floating):
        return _from_float(value)
    sign, mantissa, exponent, _ = value._mpf_
    return number((-1) ** int(sign) * int(mantissa) * Fraction(2) ** int(exponent))


def constant(value: Any, what: str) -> Expr:
    """`exact(value)`, finite and real, with errors that name `what` it was meant to be."""
    try:
        result = exact(value)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{what}: {error}") from None
    if not result.is_constant or not gmpy2.is_finite(result.value(64)):
        raise ValueError(f"{what} must be a finite real number")
    return result
