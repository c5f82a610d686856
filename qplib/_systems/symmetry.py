"""Find out whether a formula is smooth, and whether it repeats.

A smooth formula that is zero to 50 digits at a few arbitrary places is zero everywhere.
"""

import functools
from fractions import Fraction

import numpy as np

from .._engine.tracing.expression import STEP_FUNCTIONS, Expr, exact, pi, topological_order
from .._engine.tracing.formula import Formula, Periods, tracers


def corner(formula: Formula, count: int) -> str | None:
    """An operation on the inputs that has a corner or a jump, if there is one."""
    nodes = topological_order(formula(*tracers(count)))
    if any(node.op == "where" and not node.args[0].is_constant for node in nodes):
        return "where"
    varying = (node.op for node in nodes if not node.is_constant)
    return next((op for op in varying if op in ("abs", "mod", *STEP_FUNCTIONS)), None)


def changes_under_shift(formula: Formula, count: int, axis: int, shift: Expr) -> list[list[Expr]]:
    """How the results change when one input is shifted, at a few arbitrary places.

    The shift may depend on the inputs.
    """
    changes = []
    for trial in (1, 2, 3):
        place = [exact(Fraction(100 + 37 * i, 317 * trial + i)) for i in range(count)]
        (step,) = Formula.of([shift])(*place)
        moved = [x + step if i == axis else x for i, x in enumerate(place)]
        changes.append([b - a for a, b in zip(formula(*place), formula(*moved), strict=True)])
    return changes


def is_zero(value: Expr) -> bool:
    return bool(abs(value.value(256)) < 1e-50)


@functools.lru_cache(maxsize=64)
def repeats(formula: Formula, periods: Periods, modulo: Periods) -> bool:
    """Whether taking a period off any angle changes the results only by multiples of `modulo`."""
    return not corner(formula, len(periods)) and all(
        is_zero(change if unit is None else np.sin(pi * change / unit))
        for axis, period in enumerate(periods)
        if period is not None
        for trial in changes_under_shift(formula, len(periods), axis, -period)
        for change, unit in zip(trial, modulo, strict=True)
    )
