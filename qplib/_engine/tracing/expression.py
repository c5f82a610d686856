"""Exact expressions: the tracers on which a rule is called, and constants such as `qp.pi`.

An `Expr` is a node of an expression graph. A leaf is an input (a tracer), a rational number or π.
Every other node applies a primitive operation (see `primitives.py`) to its arguments. Arithmetic on
an `Expr` builds new nodes and rounds nothing. An expression that depends on no input is a
*constant*, and can be evaluated to any precision.

`call` builds the expression for a NumPy function, `apply` builds one primitive node, and `exact`
converts a number that the user gave into an expression.
"""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, SupportsFloat

import gmpy2
import numpy as np

from ..messages import warn
from . import composites
from .composites import ComplexParts
from .operand import Operand, trace_context
from .primitives import MPFR, PRIMITIVE_OF_NUMPY, PRIMITIVES

RealLike = SupportsFloat | str
"""A real number in any form that `exact` accepts: an int, float, `Fraction`, `Decimal`, `mpf`,
exact constant, or text such as "1.4" or "1/3"."""

OWN_ORBIT_ADVICE = (
    "make the orbit yourself, and pass its points to qp.rotation_number or qp.average"
)
"""The remedy with which an error ends when a rule cannot be traced at all."""

COMPARISONS = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
}
"""Python's operator for each of NumPy's comparison functions."""

_MIN_LONG_FLOAT_DIGITS = 14
"""A float that prints with at least this many significant digits is called a *long float*. It was
probably computed and rounded by Python, like 1/3, rather than typed."""

# A float such as 2 * np.pi / 3 is read as the exact (p/q)·π^k if q and |p|·q are within the first
# two limits, which are empirical, and if the relative difference is only a few float64 roundings.
_MAX_PI_DENOMINATOR = 10**6
_MAX_PI_PRODUCT = 10**8
_PI_TOLERANCE = 5e-16

_MAX_DECIMAL_EXPONENT = 10_000
"""Text with a larger exponent is refused, since "1e999999999" would become an enormous integer."""

_COMPARISON_BITS = 256
"""The precision at which a constant is evaluated for a comparison, a truth test or `format`."""
_CONVERSION_BITS = 128
"""The precision at which a constant is taken for `float`, `math.ceil` and its 30-digit `repr`."""


class TraceError(TypeError):
    """A rule did something that cannot be traced."""


def _has_known_truth(value: Expr) -> bool:
    """Return whether a test of `value` can be evaluated at once, and left out of the formula."""
    context = trace_context.get()
    return value.is_constant and (context is None or context.may_resolve(value))


def _compare(name: str, a: Expr, b: Expr) -> Expr | bool:
    """Return a comparison as an expression that is 1 or 0, or as a bool if it is already known."""
    difference = a - b
    if _has_known_truth(difference):
        return COMPARISONS[name](difference.value(_COMPARISON_BITS), 0)
    below, above = apply("less", a, b), apply("less", b, a)
    unequal = apply("where", below, 1, above)
    direct = {"less": below, "greater": above, "not_equal": unequal}
    negated = {"greater_equal": below, "less_equal": above, "equal": unequal}
    return direct[name] if name in direct else apply("where", negated[name], 0, 1)


def is_number(value: object) -> bool:
    """Return whether `value` is a single number of any type, rather than text or a container."""
    if isinstance(value, np.ndarray) and not value.ndim:
        return is_number(value[()])
    return isinstance(value, Operand | numbers.Number | np.bool_) or hasattr(value, "_mpf_")


def is_complex(value: object) -> bool:
    """Return whether `value` is a single number of a complex type."""
    if isinstance(value, ComplexExpr):
        return True
    return isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)


def as_expression(value: Any) -> Expr | ComplexExpr:
    """Convert like `exact`, but also accept complex numbers, booleans, infinities and NaN."""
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


def call(name: str, *operands: object) -> Any:
    """Apply the NumPy function called `name` to single numbers, and return the expression.

    The result is an `Expr` or a `ComplexExpr`, or a bool for a comparison of constants.
    """
    values = list(map(as_expression, operands))
    reals = [value for value in values if isinstance(value, Expr)]
    if len(reals) < len(values):
        return _call_complex(name, values)
    if name in COMPARISONS:
        return _compare(name, *reals)
    if name == "where" and _has_known_truth(reals[0]):
        return reals[1] if reals[0] else reals[2]
    if name == "power" and isinstance(reals[0], _Modulus) and (exponent := reals[1].rational):
        return reals[0].args[0] ** (exponent / 2)
    if name in PRIMITIVE_OF_NUMPY:
        return apply(PRIMITIVE_OF_NUMPY[name], *reals)
    if name in composites.REAL_FUNCTIONS:
        return composites.REAL_FUNCTIONS[name](*reals)
    raise TraceError(
        f"it calls {name}, which is compiled code that qplib has no formula for. Write it with "
        f"NumPy's elementary functions, or {OWN_ORBIT_ADVICE}"
    )


def _call_complex(name: str, values: list[Expr | ComplexExpr]) -> object:
    parts = [ComplexParts(value.real, value.imag) for value in values]
    if name == "absolute":
        return _Modulus("sqrt", (composites.squared_modulus(*parts),))
    if name not in composites.COMPLEX_FUNCTIONS:
        raise TraceError(
            f"{name} is not defined here for a complex number; use its .real, .imag or abs()"
        )
    result = composites.COMPLEX_FUNCTIONS[name](*parts)
    return ComplexExpr(*result) if isinstance(result, ComplexParts) else result


class _Symbolic(Operand):
    """The base of real and complex expressions, whose arithmetic builds a graph."""

    __slots__ = ()
    is_constant: bool

    def call(self, name: str, *operands: object) -> Any:
        if name in COMPARISONS and not all(map(is_number, operands)):
            return NotImplemented
        if self.is_constant and trace_context.get() is None:
            # Outside a rule, let a `Number` do the arithmetic, so that its error is propagated.
            for operand in operands:
                if isinstance(operand, Operand) and not isinstance(operand, _Symbolic):
                    return operand.call(name, *operands)
        return call(name, *operands)


class Expr(_Symbolic):
    """An exact real number, such as `qp.pi` or a value returned by `qp.exact`.

    `qp.pi` is the number π itself, whereas `np.pi` is π rounded to float64. Python's operators and
    NumPy's elementary functions (not those of `math`) act on an exact number without rounding. They
    record a formula, which qplib evaluates later, at the precision that the computation needs.

    An exact number can be used in a rule, and as a parameter, period or initial condition.
    `float(x)` rounds it to float64, and it prints with 30 significant digits. The symbolic values
    (tracers) on which qplib calls a rule are of this class too. The constructor is private.

    Attributes
    ----------
    real : Expr
        The number itself.
    imag : Expr
        Zero.

    See Also
    --------
    qplib.exact : Make an exact number from text, an integer or a fraction.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> qp.pi
    3.14159265358979323846264338328
    >>> print(f"{np.sqrt(2 * qp.pi):.40f}")
    2.5066282746310005024157652848110452530070
    >>> float(qp.pi) == np.pi
    True
    """

    __slots__ = ("args", "is_constant", "leaf", "op")

    def __init__(self, op: str, args: tuple[Expr, ...] = (), leaf: Any = None) -> None:
        """Make the node that applies the operation `op` to the nodes `args`.

        `leaf` is the index of an "input", the name of a "parameter", or for a "number" the pair of
        its value and the long float that it came from, if any. It is None for all other nodes.
        """
        self.op = op
        self.args = args
        self.leaf = leaf
        self.is_constant: bool = op != "input" and all(a.is_constant for a in args)

    @property
    def real(self) -> Expr:
        return self

    @property
    def imag(self) -> Expr:
        return number(0)

    @property
    def rational(self) -> Fraction | None:
        """The value of this node if it is a rational leaf, and otherwise None."""
        return self.leaf[0] if self.op == "number" else None

    def value(self, bits: int) -> gmpy2.mpfr:
        """Evaluate a constant in MPFR, rounding each operation to a precision of `bits` bits."""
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

    def __floor__(self) -> Expr:
        return apply("floor", self)

    def __ceil__(self) -> Expr | int:
        if not self.is_constant:
            return apply("ceil", self)
        if self.rational is not None:
            return math.ceil(self.rational)
        if context := trace_context.get():
            context.note_conversion(self)
        # Rounding off the extra bits keeps an integer such as (√2)² from coming out just above 2.
        rounded = gmpy2.mpfr(self.value(_COMPARISON_BITS), _CONVERSION_BITS)
        return int(math.ceil(Fraction(*rounded.as_integer_ratio())))

    def __trunc__(self) -> Expr:
        return call("trunc", self)

    def __round__(self, decimals: int = 0) -> Expr:
        unit = Fraction(10) ** -decimals
        return apply("rint", self / unit) * unit

    def __hash__(self) -> int:
        if self.is_constant:
            return hash(float(self))
        if trace_context.get():
            warn("a traced value is never found in a set or a dict; compare it with == instead")
        return id(self)

    def __bool__(self) -> bool:
        if _has_known_truth(self):
            return bool(self.value(_COMPARISON_BITS))
        if context := trace_context.get():
            return context.choose_branch(self)
        raise TraceError("a traced value has no truth value outside its rule")

    def __float__(self) -> float:
        if context := trace_context.get():
            context.note_conversion(self)
        if not self.is_constant:
            raise TraceError(
                "it turns its state into a plain number, as math.sin, float(), int(), complex(), "
                "an array of floats made outside the rule, and any compiled code do. Write np.sin "
                "for math.sin, np.floor for int, x + 1j*y for complex, and so on. If that cannot "
                f"be done, or the rule loops on its state, {OWN_ORBIT_ADVICE}"
            )
        return float(self.value(_CONVERSION_BITS))

    def __int__(self) -> int:
        return int(float(self))

    def __index__(self) -> int:
        if not float(self).is_integer():
            raise TraceError(f"expected an integer, not {self!r}")
        return int(self)

    def __format__(self, spec: str) -> str:
        if not spec or not self.is_constant:
            return repr(self)
        return format(Decimal(str(self.value(_COMPARISON_BITS))), spec)

    def __repr__(self) -> str:
        return f"{self.value(_CONVERSION_BITS):.30g}" if self.is_constant else "<traced value>"


class _Modulus(Expr):
    """The modulus of a complex expression: a "sqrt" node whose argument is |z|².

    `call` computes |z|^p as (|z|²)^(p/2) for a rational p, so that abs(z)**2 is smooth at z = 0.
    """

    __slots__ = ()


class ComplexExpr(_Symbolic):
    """A complex expression, held as two real expressions."""

    __slots__ = ("imag", "is_constant", "real")

    def __init__(self, real: Expr, imag: Expr) -> None:
        self.real, self.imag = real, imag
        self.is_constant = real.is_constant and imag.is_constant
        if context := trace_context.get():
            context.met_complex = True

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __repr__(self) -> str:
        return f"({self.real!r} + {self.imag!r}j)".replace("+ -", "- ")


def number(value: Fraction | int, long_float: float | None = None) -> Expr:
    """Return a rational leaf.

    If the value came from a float that Python has probably rounded, such as 1/3, pass that float as
    `long_float`. A computation at more than 15 digits then warns about it.
    """
    return Expr("number", leaf=(Fraction(value), long_float))


pi = Expr("pi")

# A rational leaf cannot hold NaN or infinity, so they are written as log(−1) and −log(0).
NAN = Expr("log", (number(-1),))
INFINITY = Expr("neg", (Expr("log", (number(0),)),))


def apply(op: str, *operands: RealLike) -> Expr:
    """Return the node for the primitive `op`. Arithmetic on rational leaves is done exactly."""
    args = tuple(map(exact, operands))
    if op == "where" and args[0].op == "where":
        # A condition where(test, 1, 0) is the same as `test`, and where(test, 0, 1) negates it.
        test, if_true, if_false = args[0].args
        if {if_true.rational, if_false.rational} == {0, 1}:
            choices = args[1:] if if_true.rational else (args[2], args[1])
            return apply(op, test, *choices)
    on_rationals = PRIMITIVES[op].rational if op in PRIMITIVES else None
    if on_rationals and all(a.op == "number" for a in args):
        if op in ("div", "mod") and args[1].rational == 0:
            raise ValueError("division by a constant that is zero")
        long_float = next((a.leaf[1] for a in args if a.leaf[1]), None)
        return number(on_rationals(*(a.rational for a in args)), long_float)
    return Expr(op, args)


def topological_order(outputs: Iterable[Expr]) -> list[Expr]:
    """Return `outputs` and all the nodes that they depend on, each after its own arguments."""
    seen: set[int] = set()
    ordered = []
    stack = [(node, False) for node in reversed(list(outputs))]
    while stack:
        node, arguments_done = stack.pop()
        if arguments_done:
            ordered.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            stack += [(node, True), *((a, False) for a in reversed(node.args))]
    return ordered


def _from_float(value: float | np.floating) -> Expr:
    """Read a float as the decimal that it prints as, or as a simple multiple of a power of π."""
    printed = Decimal(str(value))
    if len(printed.normalize().as_tuple().digits) < _MIN_LONG_FLOAT_DIGITS:
        return number(Fraction(printed))
    for power in (1, -1, 2, -2):
        ratio = Fraction(float(value)) / Fraction(math.pi) ** power
        nearest = ratio.limit_denominator(_MAX_PI_DENOMINATOR)
        is_simple = abs(nearest.numerator) * nearest.denominator <= _MAX_PI_PRODUCT
        if is_simple and abs(nearest / ratio - 1) < _PI_TOLERANCE:
            return number(nearest) * (pi if power == 1 else pi**power)
    return number(Fraction(printed), float(value))


def _from_text(text: str) -> Fraction:
    """Parse a decimal such as "2e-3", or a quotient of two decimals such as "1/3"."""
    try:
        parts = [Decimal(part) for part in text.split("/", 1)]
        if all(abs(part.adjusted()) <= _MAX_DECIMAL_EXPONENT for part in parts):
            return Fraction(parts[0]) / Fraction(parts[1] if parts[1:] else 1)
    except (ArithmeticError, ValueError):
        pass
    raise ValueError(f"{text[:60]!r} is not a finite number; write one like '1.4', '2e-3' or '1/3'")


def exact(value: RealLike) -> Expr:
    """Return a number that stays exact through arithmetic and NumPy's elementary functions.

    Python rounds `1/3` and `np.sqrt(2)` to float64 before qplib sees them, so only 16 digits are
    right. `qp.exact("1/3")` and `np.sqrt(qp.exact(2))` are right at any precision. Use them for the
    constants of a rule, and for parameters, periods and initial conditions.

    Parameters
    ----------
    value : str, int, Fraction, Decimal, mpf or float
        A finite real number. Text may be a decimal, such as "1.4" or "2e-3", or a quotient, such as
        "1/3". A float is read as described under Notes. All other types are taken exactly.

    Returns
    -------
    Expr
        The exact number, of the same type as `qp.pi`. `float()` rounds it to float64.

    Raises
    ------
    TypeError
        If `value` is not a real number or text.
    ValueError
        If `value` is infinite or NaN, or is text that is not a number.

    See Also
    --------
    pi : The exact constant π.

    Notes
    -----
    A float means the decimal that it prints as, so 1.4 is exactly 7/5. A float that prints with 14
    digits or more was probably computed rather than typed. If it is a simple rational multiple of
    π, 1/π, π² or 1/π² to within rounding, as `2 * np.pi` is, it means that multiple exactly. Any
    other such float draws a warning when a rule or a parameter uses it at more than 15 digits.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> (np.sqrt(qp.exact(5)) - 1) / 2
    0.618033988749894848204586834366

    Make a number exact before Python has rounded it, and not afterwards:

    >>> print(f"{qp.exact('1/3'):.25f}", f"{qp.exact(1 / 3):.25f}")
    0.3333333333333333333333333 0.3333333333333333000000000
    >>> qp.exact(2 * np.pi) == 2 * qp.pi
    True
    """
    if isinstance(value, Expr):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return exact(value[()])
    if isinstance(value, str | Decimal):
        return number(_from_text(str(value)))
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return number(Fraction(int(value.numerator), int(value.denominator)))
    if getattr(value, "name", None) == "pi" and hasattr(value, "_mpf_"):  # mpmath.pi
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
    """Return `exact(value)`, after checking that it is a finite constant.

    `what` names the value in any error message, as in "a period".
    """
    try:
        result = exact(value)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{what}: {error}") from None
    if not result.is_constant or not gmpy2.is_finite(result.value(64)):
        raise ValueError(f"{what} must be a finite real number")
    return result
