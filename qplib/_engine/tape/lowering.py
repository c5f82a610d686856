"""Reduce a formula to the few operations that the kernels know."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import gmpy2

from ..arithmetic.precision import Precision
from ..tracing.expression import MPFR
from ..tracing.formula import Formula
from .definitions import VALUES, series_formula, value_formula

_LARGEST_POWER = 64  # that is multiplied out; beyond it, the roundings would add up to too much
_LARGEST_FOR_SERIES = 2**20  # the series of a power that is not multiplied out fails at a base of 0


@dataclass
class Lowered:
    """Numbered values: the inputs first, then constants and results of `steps`.

    `steady` holds those that stay the same from step to step.
    """

    size: int
    steady: set[int]
    constants: dict[int, Any] = field(default_factory=dict)
    steps: dict[tuple[str, int, int], int] = field(default_factory=dict)
    outputs: list[int] = field(default_factory=list)
    _by_value: dict[str, int] = field(default_factory=dict)

    def place(self, value: Any) -> int:
        """The number of a value: itself, or that of an MPFR constant."""
        if isinstance(value, int):
            return value
        if repr(value) not in self._by_value:
            self._by_value[repr(value)] = self.size
            self.constants[self.size] = value
            self.steady.add(self.size)
            self.size += 1
        return self._by_value[repr(value)]

    def step(self, op: str, *operands: Any) -> int:
        """The number of an operation's result. A lone operand stands in both places.

        The operation "held" keeps order 0 of a Taylor series, and drops the others.
        """
        key = (op, self.place(operands[0]), self.place(operands[-1]))
        if key not in self.steps:
            self.steps[key] = self.size
            if op == "held" or self.steady.issuperset(key[1:]):
                self.steady.add(self.size)
            self.size += 1
        return self.steps[key]


def lower(
    formula: Formula,
    count: int,
    precision: Precision,
    *,
    held: Iterable[int] = (),
    for_series: bool = False,
) -> Lowered:
    """Work out all constants, with digits to spare, and expand what the kernels do not know.

    `held` lists the inputs that never change. `for_series` leaves powers such as 3/2 whole,
    which is cheaper for a Taylor series, and expands large ones too.
    """
    out = Lowered(count, set(held))

    def power(base: int, exponent: Any) -> Any:
        whole = gmpy2.is_integer(exponent if for_series else 2 * exponent)
        if not whole or abs(exponent) > (_LARGEST_FOR_SERIES if for_series else _LARGEST_POWER):
            return out.step("pow", base, exponent)
        if exponent < 0:
            return out.step("div", gmpy2.mpfr(1), power(base, -exponent))
        if exponent in (0, 1):
            return base if exponent else gmpy2.mpfr(1)
        if not gmpy2.is_integer(exponent):
            return visit(
                "mul", None, power(base, gmpy2.rint_floor(exponent)), out.step("sqrt", base)
            )
        half = power(base, gmpy2.rint_floor(exponent / 2))
        square = out.step("mul", half, half)
        return out.step("mul", square, base) if exponent % 2 else square

    def inline(formula: Formula, x: int) -> int:
        return formula.fold(
            lambda op, label, *args: visit(op, x if op == "input" else label, *args)
        )[0]

    def expand(op: str, x: int) -> int:
        value = value_formula(op, precision)
        if not for_series or x in out.steady:
            return inline(value, x)
        smooth = inline(series_formula(op), x)
        higher = out.step("sub", smooth, out.step("held", smooth))
        return out.step("add", inline(value, out.step("held", x)), higher)

    def visit(op: str, label: Any, *args: Any) -> Any:
        if op == "input":
            return label
        if op in ("number", "pi"):
            return gmpy2.mpfr(label) if op == "number" else gmpy2.const_pi()
        varying = [isinstance(a, int) for a in args]
        if not any(varying):
            return MPFR[op](*args)
        if op in ("mul", "add") and not all(varying):
            value, fixed = args if varying[0] else args[::-1]
            if fixed == (op == "mul"):
                return value
            return out.step("neg", value) if (op, fixed) == ("mul", -1) else out.step(op, *args)
        if op == "where":
            test, yes, no = args
            if not varying[0]:
                return MPFR[op](*args)
            return out.step("join", out.step("when", test, yes), out.step("unless", test, no))
        if op in VALUES:
            return expand(op, *args)
        if op == "tan":
            return out.step("div", out.step("sin", *args), out.step("cos", *args))
        if op == "mod":
            turns = out.step("floor", out.step("div", *args))
            return out.step("sub", args[0], out.step("mul", args[1], turns))
        if op == "pow" and varying[1]:
            if args[1] in out.steady:  # a whole number may meet a negative base
                return out.step("pow", *args)
            return out.step("exp", out.step("mul", args[1], visit("log", None, args[0])))
        return power(*args) if op == "pow" else out.step(op, *args)

    with gmpy2.context(precision=precision.bits + 128):
        out.outputs = [out.place(value) for value in formula.fold(visit)]
    return out
