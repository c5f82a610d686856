"""The traced rule of a map or a flow: reading it, typesetting it, and testing its properties.

The properties are smoothness and periodicity. Periodicity in an angle is tested numerically, not
symbolically: an analytic formula that vanishes to 50 digits at a few arbitrary points is taken to
vanish everywhere.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from .._data.points import PeriodsLike, read_periods
from .._engine.arithmetic.precision import FLOAT64, Precision
from .._engine.tape.tape import Tape, formula_tape
from .._engine.tracing.expression import Expr, TraceError, exact, pi, topological_order
from .._engine.tracing.formula import Formula, Periods, tracers
from .._engine.tracing.plain_python import Function
from .._engine.tracing.primitives import STEP_FUNCTIONS
from .._engine.tracing.trace import Trace, trace
from .parameters import flatten_params, named_arguments
from .signature import ParamsLike, StateNames, read_signature
from .system import Dynamics, read_parameters, split_into_vectors

ZERO_TOLERANCE = 1e-50
"""A difference below this counts as zero when formulas are compared at about 80 digits.

It is far above the rounding error there, and far below any coefficient that a rule plausibly has.
"""
_TEST_BITS = 256  # Test values are evaluated with this many bits, which is 77 digits.
# The terms of a rule count as cancelling if the bound on its rounding error exceeds this many
# roundings of its largest result. The value is empirical: the bound is far above the usual error.
_ORDINARY_ROUNDINGS = 32

# A formula with more operations or branches than these empirical limits is not typeset. Writing out
# shared subexpressions can take exponential space, and SymPy takes exponential time on nested
# branches.
_MAX_TYPESET_OPERATIONS = 150
_MAX_TYPESET_BRANCHES = 6


class TracedDynamics(Dynamics):
    """A map or a flow that is defined by a user's rule, which has been traced into a formula."""

    _formula: Formula
    """The next state of a map, or the velocity of a flow, whose last input is the time."""

    def _read_rule(
        self,
        rule: Function,
        params: ParamsLike,
        periods: PeriodsLike,
        state: StateNames,
        has_time: bool,
    ) -> Trace:
        """Trace `rule`, set every attribute except `_formula`, and return the trace."""
        signature = read_signature(rule, params, has_time, state)
        values, long_params = read_parameters(flatten_params(signature.values, signature.groups))
        *point, time = tracers(len(signature.names) + 1)
        named = named_arguments(values, signature.groups)
        if signature.time:
            named[signature.time] = time
        state_arguments = split_into_vectors(point, signature.sizes) if signature.sizes else point
        traced = trace(rule, state_arguments, named, "the rule", signature.advice)
        if not traced.formula.outputs:
            raise TraceError(f"the rule returns no values. {signature.advice}")
        if traced.is_complex:
            raise TraceError("the rule must return real numbers: z.real, z.imag for a complex z")
        exact_periods = read_periods(periods, len(point))
        self._set(names=signature.names, periods=exact_periods, _sizes=signature.sizes)
        self._set(_params=values, _groups=signature.groups, _fixed=traced.fixed)
        long_floats = traced.formula.long_floats + _period_formula(exact_periods).long_floats
        self._set(_long_floats=long_floats, _long_params=long_params)
        return traced

    def _set_formula(self, formula: Formula) -> None:
        if len(formula.outputs) != len(self.names):
            remedy = "list in params every argument that is not a coordinate"
            raise TraceError(
                f"the rule returns {len(formula.outputs)} values for the {len(self.names)} "
                f"coordinates ({', '.join(self.names)}). Return one value for each, and "
                f"{'name each in state' if self._sizes else remedy}"
            )
        self._set(_formula=formula)

    def __repr__(self) -> str:
        params = "".join(f", {name}={value!r}" for name, value in self._params.items())
        return f"<{type(self).__name__} of ({', '.join(self.names)}){params}>"

    def _describe(self) -> dict[str, object]:
        """Return the JSON values by which a store identifies the rule."""
        return {
            "parameters": {name: repr(value) for name, value in self._params.items()},
            "rule": self._formula.listing(),
            "periods": _period_formula(self.periods).listing(),
        }


def _period_formula(periods: Periods) -> Formula:
    """Return the periods as a formula, with 0 for each coordinate that is not an angle."""
    return Formula.of(0 if period is None else period for period in periods)


def reduce_angles(point: Sequence[Expr], periods: Periods) -> list[Expr]:
    """Return the point with each angle reduced to [0, period)."""
    return [x if period is None else x % period for x, period in zip(point, periods, strict=True)]


def typeset(formula: Formula, names: Sequence[str], left_side: str) -> str | None:
    """Return LaTeX with one equation for each coordinate, or None if that is impractical.

    `left_side` is a template for the start of each equation, with %s for the coordinate.
    """
    branches = sum(op == "where" for op, _, _ in formula.steps)
    if len(formula.steps) > _MAX_TYPESET_OPERATIONS or branches > _MAX_TYPESET_BRANCHES:
        return None
    import sympy

    symbols = [sympy.Symbol(name) for name in [*names, "t"]]
    # Every other operation has the same name in the module `operator` or in SymPy.
    translations = {
        **{"div": operator.truediv, "abs": sympy.Abs, "mod": sympy.Mod, "ceil": sympy.ceiling},
        **{op: sympy.Function(op) for op in ("expm1", "log1p", "log2", "log10", "cbrt", "rint")},
        "less": lambda a, b: sympy.Piecewise((1, a < b), (0, True)),
        "where": lambda test, yes, no: sympy.Piecewise((yes, sympy.Ne(test, 0)), (no, True)),
    }

    def to_sympy(op: str, label: Any, *args: sympy.Expr) -> sympy.Expr:
        if op in ("input", "parameter"):
            return symbols[label] if op == "input" else sympy.Symbol(label)
        if op in ("number", "pi"):
            return sympy.pi if op == "pi" else sympy.Rational(*label.as_integer_ratio())
        return (translations.get(op) or getattr(operator, op, None) or getattr(sympy, op))(*args)

    try:
        values = formula.fold(to_sympy)
    except TypeError:  # SymPy refuses to compare with the NaN or infinity that a formula may hold.
        return None
    rows = [
        f"{left_side % sympy.latex(symbol)} {sympy.latex(value)}"
        for symbol, value in zip(symbols, values, strict=False)
    ]
    return r"$\displaystyle\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$"


def nonsmooth_operation(formula: Formula, input_count: int) -> str | None:
    """Return the name of an operation with a corner or a jump, or None if there is none.

    Operations on constants are ignored. A branch, "where", is reported in preference to others.
    """
    nodes = topological_order(formula(*tracers(input_count)))
    if any(node.op == "where" and not node.args[0].is_constant for node in nodes):
        return "where"
    varying = (node.op for node in nodes if not node.is_constant)
    return next((op for op in varying if op in ("abs", "mod", *STEP_FUNCTIONS)), None)


def cancellation_error(
    formula: Formula, rows: np.ndarray, sizes: np.ndarray, precision: Precision
) -> float:
    """Return the largest error that cancelling terms add to a formula at these rows of inputs.

    The error is relative to the largest of `sizes`, so an orbit that decays to 0 keeps its digits.
    """
    values, bounds = np.hsplit(np.abs(_rounding_tape(formula, rows.shape[1]).apply(rows)), 2)
    with np.errstate(all="ignore"):
        excess = bounds.max(axis=1) - _ORDINARY_ROUNDINGS * values.max(axis=1)
        largest = excess[np.isfinite(excess)].max(initial=0)
        return float(precision.epsilon * largest / np.fmax.reduce(sizes))


@functools.lru_cache(maxsize=32)
def _rounding_tape(formula: Formula, input_count: int) -> Tape:
    """Return a tape for the results of a formula and their rounding bounds, given exact inputs."""

    def evaluate(*inputs: Expr) -> list[Expr]:
        return [*formula(*inputs), *formula.rounding_bounds(inputs, [exact(0)] * input_count)]

    return formula_tape(evaluate, input_count, FLOAT64)


def changes_under_shift(
    formula: Formula, input_count: int, axis: int, shift: Expr
) -> list[list[Expr]]:
    """Return the exact change in each result when `shift` is added to the input `axis`.

    There is one list of changes for each of three arbitrary rational test points. The shift may
    itself depend on the inputs.
    """
    changes = []
    for trial in (1, 2, 3):
        point = [exact(Fraction(100 + 37 * i, 317 * trial + i)) for i in range(input_count)]
        (offset,) = Formula.of([shift])(*point)
        shifted = [x + offset if i == axis else x for i, x in enumerate(point)]
        changes.append([b - a for a, b in zip(formula(*point), formula(*shifted), strict=True)])
    return changes


def is_zero(value: Expr) -> bool:
    """Return whether a constant expression is zero to within `ZERO_TOLERANCE`."""
    return bool(abs(value.value(_TEST_BITS)) < ZERO_TOLERANCE)


def phase_slip(formula: Formula, input_count: int, time: int, period: Expr) -> float:
    """Return the relative amount by which `period` misses a period of the formula in its time.

    The result is 0 for an exact period, and large or infinite if the formula has none near it.
    `time` is the index of that input, and `period` may depend on the other inputs.

    The values of the formula cannot show this, since a pulse or a switch may be flat at every test
    point. Instead the time must occur only in the phases of sin, cos and tan, each phase must
    advance by a multiple of π, and the changes of sign that result must cancel.
    """
    outputs = formula(*tracers(input_count))
    # The factor by which one period multiplies each node: 1 or −1; 0 if the node grows with the
    # time, as a phase does; and NaN if it changes in any other way.
    factors: dict[int, float] = {}
    slip = 0.0
    for node in topological_order(outputs):
        args = [factors[id(x)] for x in node.args]
        constants = [float(x.value(_TEST_BITS)) for x in node.args if x.is_constant]
        factor = math.nan
        if node.op == "input" and node.leaf == time:
            factor = 0
        elif all(x == 1 for x in args) or (node.op == "mul" and 0 in constants):
            factor = 1
        elif node.op in ("mul", "div", "neg"):
            factor = math.prod(args)
        elif node.op in ("add", "sub") and (args[0] == args[1] or math.prod(args) == 0):
            factor = min(args, key=abs)
        elif node.op == "pow" and args[0] == -1 and constants and constants[0].is_integer():
            factor = math.pow(-1, constants[0])
        elif node.op in ("sin", "cos", "tan") and args == [0]:
            changes = changes_under_shift(Formula.of(node.args), input_count, time, period)
            half_turns = np.rint(float(changes[0][0] / pi))
            if math.isfinite(half_turns):
                misses = [(x / pi - int(half_turns)).value(_TEST_BITS) for (x,) in changes]
                slip = max(
                    slip, float(max(map(abs, misses))) / max(abs(half_turns), ZERO_TOLERANCE)
                )
                factor = 1 if node.op == "tan" else (-1) ** half_turns
        factors[id(node)] = factor
    if any(factors[id(x)] != 1 for x in outputs):
        return math.inf
    return slip if slip > ZERO_TOLERANCE else 0.0


@functools.lru_cache(maxsize=64)
def is_periodic(formula: Formula, periods: Periods, modulo: Periods) -> bool:
    """Return whether `formula` is smooth, and periodic in every input that has a period.

    `periods` has an entry for each input, and `modulo` has one for each result. A result may
    change by an integer multiple of its entry, and must not change at all if that entry is None.
    """
    return not nonsmooth_operation(formula, len(periods)) and all(
        is_zero(change if modulus is None else np.sin(pi * change / modulus))
        for axis, period in enumerate(periods)
        if period is not None
        for changes in changes_under_shift(formula, len(periods), axis, -period)
        for change, modulus in zip(changes, modulo, strict=True)
    )
