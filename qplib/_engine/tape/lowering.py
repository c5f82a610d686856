"""Lower a formula: rewrite it with only the operations that the kernels implement.

Lowering evaluates constant subexpressions in MPFR, expands powers and the functions of
`definitions`, and computes each repeated subexpression once. It also finds the *invariant* values,
which do not change along an orbit (or, for a Taylor series, within one step).
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import gmpy2

from ..arithmetic.precision import Precision
from ..tracing.formula import Formula
from ..tracing.primitives import MPFR
from .definitions import VALUE_FORMS, series_formula, value_formula

GUARD_BITS = 128
"""Constants are evaluated with this many extra bits before they are rounded."""
# The largest exponent for which a power is expanded into multiplications. For larger exponents,
# the rounding errors of the multiplications would add up to too much.
_MAX_EXPANDED_EXPONENT = 64
# The limit for Taylor series is far higher, because the recurrence for a general power divides by
# the base, and so fails where the base is 0.
_MAX_EXPANDED_EXPONENT_IN_SERIES = 2**20

_Value: TypeAlias = "int | gmpy2.mpfr"
"""A value during lowering: its index in a `LoweredFormula`, or a constant that has no index yet."""


@dataclass
class LoweredFormula:
    """A straight-line program. Each value has an index, and the inputs have the first indices."""

    size: int  # the number of values
    invariant: set[int]
    constants: dict[int, gmpy2.mpfr] = field(default_factory=dict)
    # Maps (operation, first operand, last operand) to the result, in the order of evaluation.
    steps: dict[tuple[str, int, int], int] = field(default_factory=dict)
    outputs: list[int] = field(default_factory=list)
    _constant_indices: dict[str, int] = field(default_factory=dict)

    def index(self, value: _Value) -> int:
        """Return the index of a value. A constant is given an index when it is first seen."""
        if isinstance(value, int):
            return value
        if repr(value) not in self._constant_indices:
            self._constant_indices[repr(value)] = self.size
            self.constants[self.size] = value
            self.invariant.add(self.size)
            self.size += 1
        return self._constant_indices[repr(value)]

    def step(self, op: str, *operands: _Value) -> int:
        """Append an operation, unless it is already present, and return the index of its result.

        The operand of a unary operation is listed as both the first and the last operand. The
        operation "constant_term" truncates a Taylor series to order 0, so its result is invariant.
        """
        key = (op, self.index(operands[0]), self.index(operands[-1]))
        if key not in self.steps:
            self.steps[key] = self.size
            if op == "constant_term" or self.invariant.issuperset(key[1:]):
                self.invariant.add(self.size)
            self.size += 1
        return self.steps[key]


def lower(
    formula: Formula,
    input_count: int,
    precision: Precision,
    *,
    invariant_inputs: Iterable[int] = (),
    for_series: bool = False,
) -> LoweredFormula:
    """Return `formula` in terms of the kernels' operations, with its constants evaluated.

    `for_series` prepares the formula for the Taylor integrator. Even very large integer powers are
    then expanded, but half-integer powers are not, since their own recurrence is cheaper.
    """
    out = LoweredFormula(input_count, set(invariant_inputs))
    max_exponent = _MAX_EXPANDED_EXPONENT_IN_SERIES if for_series else _MAX_EXPANDED_EXPONENT

    def power(base: _Value, exponent: gmpy2.mpfr) -> _Value:
        """Lower a power with a constant exponent, by repeated squaring where possible."""
        expandable = gmpy2.is_integer(exponent if for_series else 2 * exponent)
        if not expandable or abs(exponent) > max_exponent:
            return out.step("pow", base, exponent)
        if exponent < 0:
            return out.step("div", gmpy2.mpfr(1), power(base, -exponent))
        if exponent in (0, 1):
            return base if exponent else gmpy2.mpfr(1)
        if not gmpy2.is_integer(exponent):
            integer_power = power(base, gmpy2.rint_floor(exponent))
            return visit("mul", None, integer_power, out.step("sqrt", base))
        half = power(base, gmpy2.rint_floor(exponent / 2))
        square = out.step("mul", half, half)
        return out.step("mul", square, base) if exponent % 2 else square

    def variable_power(base: _Value, exponent: int) -> _Value:
        """Lower a power whose exponent is not a constant.

        exp(exponent·log(base)) is smooth and vectorises, but holds only for a positive base. The
        slower operation "pow" also takes the base 0, and a negative base with an integer exponent.
        """
        is_constant = not isinstance(base, int)
        if exponent in out.invariant or (is_constant and base <= 0 and not for_series):
            return out.step("pow", base, exponent)
        smooth = out.step("exp", out.step("mul", exponent, visit("log", None, base)))
        if is_constant or for_series:
            return smooth
        is_positive = out.step("less", gmpy2.mpfr(0), base)
        # A positive base is replaced by 1, for which "pow" returns at once.
        general = out.step("pow", visit("where", None, is_positive, gmpy2.mpfr(1), base), exponent)
        return visit("where", None, is_positive, smooth, general)

    def inline(definition: Formula, x: _Value) -> _Value:
        """Lower a formula of one input, applied to `x`."""
        return definition.fold(
            lambda op, label, *args: visit(op, x if op == "input" else label, *args)
        )[0]

    def expand(op: str, x: _Value) -> _Value:
        """Lower one of the functions of `definitions`, applied to `x`."""
        value_form = value_formula(op, precision)
        if not for_series or x in out.invariant:
            return inline(value_form, x)
        if op in ("nonzero", "nonzero_abs"):  # a series has no branches, and so no special cases
            return x
        series = inline(series_formula(op), x)
        higher_orders = out.step("sub", series, out.step("constant_term", series))
        return out.step("add", inline(value_form, out.step("constant_term", x)), higher_orders)

    def visit(op: str, label: object, *args: _Value) -> _Value:
        """Lower one step of a formula, whose arguments have already been lowered."""
        if op == "input":
            return label
        if op in ("number", "pi"):
            return gmpy2.mpfr(label) if op == "number" else gmpy2.const_pi()
        is_variable = [isinstance(a, int) for a in args]
        if not any(is_variable):
            return MPFR[op](*args)
        if op in ("mul", "add") and not all(is_variable):
            variable, constant = args if is_variable[0] else args[::-1]
            if (op, constant) in (("add", 0), ("mul", 1)):
                return variable
            if (op, constant) == ("mul", -1):
                return out.step("neg", variable)
        if op == "where":
            test, yes, no = args
            if not is_variable[0]:
                return MPFR[op](*args)
            return out.step("join", out.step("when", test, yes), out.step("unless", test, no))
        if op in VALUE_FORMS:
            return expand(op, *args)
        if op == "tan":
            return out.step("div", out.step("sin", *args), out.step("cos", *args))
        if op == "mod":
            turns = out.step("floor", out.step("div", *args))
            return out.step("sub", args[0], out.step("mul", args[1], turns))
        if op == "pow":
            return variable_power(*args) if is_variable[1] else power(*args)
        return out.step(op, *args)

    with gmpy2.context(precision=precision.bits + GUARD_BITS):
        out.outputs = [out.index(value) for value in formula.fold(visit)]
    return out
