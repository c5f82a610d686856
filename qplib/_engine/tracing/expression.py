"""Exact expressions: what a rule computes with while it is traced, and `qp.pi`."""

import contextvars
import math
import numbers
import operator
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, SupportsFloat

import gmpy2
import numpy as np

from ..messages import warn
from . import composites
from .composites import Parts
from .operand import Operand
from .primitives import MPFR, PRIMITIVE_OF_NUMPY, PRIMITIVES
from .primitives import STEP_FUNCTIONS as STEP_FUNCTIONS

RealLike = SupportsFloat | str
"""A real number as users give it: an int, float, `Fraction`, `Decimal`, `mpf`, `Expr` or text."""

OWN_ORBIT_ADVICE = (
    "make the orbit yourself, and pass its points to qp.rotation_number or qp.average"
)
LONG_FLOAT = 14
"""A float that prints with this many digits was probably computed, not typed."""
_MAX_EXPONENT = 10_000

COMPARISONS = {
    **{"less": operator.lt, "less_equal": operator.le, "equal": operator.eq},
    **{"greater": operator.gt, "greater_equal": operator.ge, "not_equal": operator.ne},
}


class TraceError(TypeError):
    """A rule did something that cannot be traced."""


class TraceContext(Protocol):
    """Watches one call of a rule, and steers it through its branches."""

    met_complex: bool

    def decide(self, condition: "Expr") -> bool:
        """Which way to go, where the condition depends on the state."""

    def read(self, value: "Expr") -> None:
        """The rule asks for this as a plain number."""

    def settles(self, read_constant: "Expr") -> bool:
        """Whether a branch on this constant may be taken for good."""


trace_context: contextvars.ContextVar[TraceContext | None] = contextvars.ContextVar(
    "tracer", default=None
)


def _is_settled(value: "Expr") -> bool:
    """Whether its truth is known now, and will never change."""
    watcher = trace_context.get()
    return value.is_constant and (watcher is None or watcher.settles(value))


def _compare(name: str, a: "Expr", b: "Expr") -> "Expr | bool":
    """1 where it holds and 0 where it does not, or a plain truth for constants."""
    if _is_settled(difference := a - b):
        return COMPARISONS[name](difference.value(256), 0)
    below, above = apply("less", a, b), apply("less", b, a)
    apart = apply("where", below, 1, above)
    held = {"less": below, "greater": above, "not_equal": apart}
    denied = {"greater_equal": below, "less_equal": above, "equal": apart}
    return held[name] if name in held else apply("where", denied[name], 0, 1)


def is_number(value: object) -> bool:
    """Whether it is one number of any kind, and not text or a container."""
    if isinstance(value, np.ndarray) and not value.ndim:
        return is_number(value[()])
    return isinstance(value, Operand | numbers.Number | np.bool_) or hasattr(value, "_mpf_")


def is_complex(value: object) -> bool:
    """Whether it is one number of a complex kind."""
    if isinstance(value, ComplexExpr):
        return True
    return isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)


def as_expression(value: Any) -> "Expr | ComplexExpr":
    """An operand as an expression. Beyond `exact`, it may be complex, a truth, or not finite."""
    if isinstance(value, Expr | ComplexExpr):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return as_expression(value[()])
    if isinstance(value, bool | np.bool_):
        return number(int(value))
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        return NAN if math.isnan(value) else INFINITY if value > 0 else -INFINITY
    if is_complex(value):
        return ComplexExpr(exact(value.real), exact(value.imag))
    return exact(value)


def _call_complex(name: str, values: "list[Expr | ComplexExpr]") -> object:
    parts = [Parts(value.real, value.imag) for value in values]
    if name == "absolute":
        return _Modulus("sqrt", (composites.squared_modulus(*parts),))
    if name not in composites.COMPLEX:
        raise TraceError(
            f"{name} is not defined here for a complex number; use its .real, .imag or abs()"
        )
    result = composites.COMPLEX[name](*parts)
    return ComplexExpr(*result) if isinstance(result, Parts) else result


class _Symbolic(Operand):
    """Arithmetic that builds a graph."""

    __slots__ = ()
    is_constant: bool

    def call(self, name: str, *operands: object) -> Any:
        if name in COMPARISONS and not all(map(is_number, operands)):
            return NotImplemented
        if self.is_constant and trace_context.get() is None:
            for operand in operands:
                if isinstance(operand, Operand) and not isinstance(operand, _Symbolic):
                    return operand.call(name, *operands)  # a result, which must keep its error
        return call(name, *operands)


def call(name: str, *operands: object) -> Any:
    """NumPy's function of this name, as an expression: real, complex, or a plain truth."""
    values = list(map(as_expression, operands))
    reals = [value for value in values if isinstance(value, Expr)]
    if len(reals) < len(values):
        return _call_complex(name, values)
    if name in COMPARISONS:
        return _compare(name, *reals)
    if name == "where" and _is_settled(reals[0]):
        return reals[1] if reals[0] else reals[2]
    if name == "power" and isinstance(reals[0], _Modulus) and (exponent := reals[1].rational):
        return reals[0].args[0] ** (exponent / 2)
    if name in PRIMITIVE_OF_NUMPY:
        return apply(PRIMITIVE_OF_NUMPY[name], *reals)
    if name in composites.REAL:
        return composites.REAL[name](*reals)
    raise TraceError(
        f"it calls {name}, which is compiled code that qplib has no formula for. Write it with "
        f"NumPy's elementary functions, or {OWN_ORBIT_ADVICE}"
    )


class Expr(_Symbolic):
    """A node in an expression graph: an input, a rational, π, a parameter or an operation."""

    __slots__ = ("args", "is_constant", "leaf", "op")

    def __init__(self, op: str, args: tuple["Expr", ...] = (), leaf: Any = None) -> None:
        self.op, self.args, self.leaf = op, args, leaf
        self.is_constant: bool = op != "input" and all(a.is_constant for a in args)

    @property
    def real(self) -> "Expr":
        return self

    @property
    def imag(self) -> "Expr":
        return number(0)

    def __floor__(self) -> "Expr":
        return apply("floor", self)

    def __ceil__(self) -> "Expr | int":
        return math.ceil(float(self)) if self.is_constant else apply("ceil", self)

    def __trunc__(self) -> "Expr":
        return call("trunc", self)

    def __round__(self, decimals: int = 0) -> "Expr":
        unit = Fraction(10) ** -decimals
        return apply("rint", self / unit) * unit

    def __hash__(self) -> int:
        if self.is_constant:
            return hash(float(self))
        if trace_context.get():
            warn("a traced value is never found in a set or a dict; compare it with == instead")
        return id(self)

    def __bool__(self) -> bool:
        if _is_settled(self):
            return bool(self.value(256))
        if watcher := trace_context.get():
            return watcher.decide(self)
        raise TraceError("a traced value has no truth outside its rule")

    def __float__(self) -> float:
        if watcher := trace_context.get():
            watcher.read(self)
        if not self.is_constant:
            raise TraceError(
                "it turns its state into a plain number, as math.sin, float(), int(), complex(), "
                "an array of floats made outside the rule, and any compiled code do. Write np.sin "
                "for math.sin, np.floor for int, x + 1j*y for complex, and so on. If that cannot "
                f"be done, or the rule loops on its state, {OWN_ORBIT_ADVICE}"
            )
        return float(self.value(128))

    def __int__(self) -> int:
        return int(float(self))

    def __index__(self) -> int:
        if not float(self).is_integer():
            raise TraceError(f"expected a whole number, not {self!r}")
        return int(self)

    def __format__(self, spec: str) -> str:
        if not spec or not self.is_constant:
            return repr(self)
        return format(Decimal(str(self.value(256))), spec)

    def __repr__(self) -> str:
        return f"{self.value(128):.30g}" if self.is_constant else "<traced value>"

    def value(self, bits: int) -> gmpy2.mpfr:
        """A constant's value, as an MPFR number of `bits` bits."""
        known: dict[int, gmpy2.mpfr] = {}
        with gmpy2.context(precision=bits):
            for node in topological_order([self]):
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


class _Modulus(Expr):
    """abs(z). Its powers skip the root, so that abs(z)**2 is smooth at 0."""

    __slots__ = ()


class ComplexExpr(_Symbolic):
    """A complex value, as two real expressions."""

    __slots__ = ("imag", "is_constant", "real")

    def __init__(self, real: Expr, imag: Expr) -> None:
        self.real, self.imag, self.is_constant = real, imag, real.is_constant and imag.is_constant
        if watcher := trace_context.get():
            watcher.met_complex = True

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __repr__(self) -> str:
        return f"({self.real!r} + {self.imag!r}j)".replace("+ -", "- ")


def number(value: Fraction | int, long_float: float | None = None) -> Expr:
    """A rational leaf, which remembers the suspiciously long float that it came from."""
    return Expr("number", leaf=(Fraction(value), long_float))


pi = Expr("pi")
NAN, INFINITY = Expr("log", (number(-1),)), Expr("neg", (Expr("log", (number(0),)),))


def apply(op: str, *operands: RealLike) -> Expr:
    """The node for an operation. Arithmetic on rationals is done at once."""
    args = tuple(map(exact, operands))
    if op == "where" and args[0].op == "where":  # a test that only repeats or denies another
        test, yes, no = args[0].args
        if {yes.rational, no.rational} == {0, 1}:
            return apply(op, test, *(args[1:] if yes.rational else args[:0:-1]))
    on_rationals = PRIMITIVES[op].rational if op in PRIMITIVES else None
    if on_rationals and all(a.op == "number" for a in args):
        if op in ("div", "mod") and args[1].rational == 0:
            raise ValueError("division by a constant that is zero")
        long_float = next((a.leaf[1] for a in args if a.leaf[1]), None)
        return number(on_rationals(*(a.rational for a in args)), long_float)
    return Expr(op, args)


def topological_order(outputs: Iterable[Expr]) -> list[Expr]:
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


def exact(value: RealLike) -> Expr:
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
        kind = "a complex one" if isinstance(value, ComplexExpr) else type(value).__name__
        raise TypeError(f"expected a real number, not {kind}")
    if value != value or value in (math.inf, -math.inf):
        raise ValueError(f"expected a finite number, not {value}")
    if isinstance(value, float | np.floating):
        return _from_float(value)
    sign, mantissa, exponent, _ = value._mpf_
    return number((-1) ** int(sign) * int(mantissa) * Fraction(2) ** int(exponent))


def read_constant(value: RealLike, what: str) -> Expr:
    """`exact(value)`, finite and real, with errors that name `what` it was meant to be."""
    try:
        result = exact(value)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{what}: {error}") from None
    if not result.is_constant or not gmpy2.is_finite(result.value(64)):
        raise ValueError(f"{what} must be a finite real number")
    return result
