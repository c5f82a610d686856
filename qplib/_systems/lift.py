"""Lift a map of angles to the real line, so that the advance of an angle can be averaged.

An angle is defined only modulo its period, one *turn*. A *lift* of the map is a rule that treats
the angle as a real number and never reduces it. The *advance* of the angle in one step is then its
new value minus its old value, and the mean advance is the rotation number. If the advance were
sometimes wrong by a turn, the mean would be wrong too. That can happen in two ways.

1. The rule reduces an angle itself, with %, floor or `if`. Those operations are removed.
2. One angle *drives* another, as y drives x in x → x + y. Reducing y by a turn would then take a
   turn off the advance of x. So a driving angle is not reduced between steps.

Both cases are detected numerically, by evaluating formulas at pseudo-random sample points with 80
digits. In this module, an *operation* is one entry of `Formula.steps`, and a *condition* is an
operation that compares two values or that selects a branch.
"""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.messages import warn
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula, Periods, tracers
from .rule import ZERO_TOLERANCE
from .system import System

_ZERO_OPERATION = ("number", Fraction(0), ())
_SAMPLE_COUNT = 32  # The number of sample points is an empirical choice.
_SAMPLE_PRECISION = Precision(80)  # Its rounding errors are far below `ZERO_TOLERANCE`.


def lift_angles(
    rule: Formula, system: System, angles: Sequence[int], varied: Sequence[str]
) -> tuple[Formula, Periods]:
    """Return a rule and periods with which the listed angles have their true advances.

    `angles` holds indices of coordinates, and `varied` names the parameters that a scan varies.
    The new rule lacks the reductions that `rule` makes itself. The new periods are None for every
    angle that drives one of `angles`, either directly or through other angles.
    """
    if not angles:
        return rule, system.periods
    samples = _SamplePoints(system, varied)
    rule = _without_reductions(rule, samples)
    driving = _driving_matrix(rule, system, angles, samples)
    drivers: set[int] = set()
    for angle in angles:
        # This angle's row in the k-th power of the matrix is nonzero for the angles that drive it
        # through a chain of k links. Python integers are used because they cannot overflow.
        row = np.eye(len(driving), dtype=object)[angle]
        for _ in range(len(driving)):
            row = row @ driving
            drivers.update(np.flatnonzero(row).tolist())
        if row.any():  # The chain contains a loop, as for x → 2x, so the advance is unbounded.
            name = system.names[angle]
            raise ValueError(
                f"the angle {name} has no rotation number: when it increases by one turn, its "
                "image does not increase by exactly one turn. If it is a true rotation, write its "
                f"rule as {name} + advance; or else leave it out of `of`"
            )
    return rule, tuple(None if j in drivers else p for j, p in enumerate(system.periods))


class _SamplePoints:
    """Fixed pseudo-random states and parameter values, at which two formulas can be compared.

    The coordinates have either sign, and sizes from 0.01 to 10, counted in turns for an angle. Each
    parameter that varies lies within 10% of its value in the system, or of 0.01 if that is 0.
    """

    def __init__(self, system: System, varied: Sequence[str]) -> None:
        rng = np.random.default_rng(0)
        shape = (_SAMPLE_COUNT, len(system.names))
        states = rng.choice([-1, 1, 1], shape) * 10 ** rng.uniform(-2, 1, shape)
        states *= [float(period or 1) for period in system.periods]
        nominal = np.array([float(system.params[name]) for name in varied])
        factors = rng.uniform(0.9, 1.1, (_SAMPLE_COUNT, len(varied)))
        self._table = np.hstack([states, np.where(nominal == 0, 1e-2, nominal) * factors])
        self._periods, self._varied = system.periods, varied

    def turns_between(self, old: Formula, new: Formula) -> np.ndarray | None:
        """Return the integer number of turns by which each result of `new` exceeds that of `old`.

        The array has the shape (sample, coordinate), and omits the samples at which a formula is
        not finite. Return None if no sample remains, or if the formulas differ in any other way:
        by a fraction of a turn, in a coordinate that is not an angle, or in a result that follows
        the coordinates.
        """
        size = len(self._periods)
        periods = (*self._periods, *[None] * (len(old.outputs) - size))
        formulas = [f.with_params_as_inputs(self._varied, size) for f in (old, new)]

        def differences(*sample: Expr) -> list[Expr]:
            integers, residuals = [], []
            for a, b, period in zip(*(f(*sample) for f in formulas), periods, strict=True):
                turns = (b - a) / (period or 1)
                integers.append(exact(0) if period is None else (turns + Fraction(1, 2)) // 1)
                residuals.append(turns - integers[-1])
            return integers + residuals

        table = to_float64(compute(differences, _SAMPLE_PRECISION, self._table))
        integers, residuals = np.hsplit(table[np.isfinite(table).all(axis=1)], 2)
        agree = len(integers) > 0 and (abs(residuals) < ZERO_TOLERANCE).all()
        return integers[:, :size] if agree else None


def _without_reductions(rule: Formula, samples: _SamplePoints) -> Formula:
    """Return the rule without the operations whose only effect is to shift angles by full turns.

    Each %, rounding to an integer and branch is removed tentatively, and the removal is kept if
    the results change by an integer number of turns at every sample point.
    """

    def turns_between(old: Formula, new: Formula) -> np.ndarray | None:
        conditions = _conditions(new)
        return samples.turns_between(_with_margins(old, conditions), _with_margins(new, conditions))

    def accept_or_reject(old: Formula, new: Formula) -> Formula:
        turns = turns_between(old, new)
        return new if turns is not None and turns.any() else old

    for index, (op, _, operands) in enumerate(rule.steps):
        if op == "mod":  # Try replacing a % b by a.
            rule = accept_or_reject(rule, _replaced(rule, index, rule.steps[operands[0]]))
        elif op in ("floor", "ceil", "rint"):  # Try 0 instead: x − floor(x) then becomes x.
            rule = accept_or_reject(rule, _replaced(rule, index, _ZERO_OPERATION))
        elif op == "where":
            # In a reduction such as `x - 1 if x > 1 else x`, the side with fewer operations is the
            # unreduced angle, and the other side adds or subtracts a turn.
            sides = sorted(operands[1:], key=partial(_operation_count, rule))
            shorter, longer = (_replaced(rule, index, rule.steps[side]) for side in sides)
            same_conditions = _conditions(shorter) == _conditions(longer)
            if same_conditions and turns_between(longer, shorter) is not None:
                rule = shorter

    # If a result has the form a % b, the loop above keeps the % when other operations need the
    # reduced value. Try returning a instead, while those operations still use a % b.
    for i, output in enumerate(rule.outputs):
        op, _, operands = rule.steps[output]
        if op == "mod":
            outputs = (*rule.outputs[:i], operands[0], *rule.outputs[i + 1 :])
            rule = accept_or_reject(rule, dataclasses.replace(rule, outputs=outputs))
    return rule


def _driving_matrix(
    rule: Formula, system: System, angles: Sequence[int], samples: _SamplePoints
) -> np.ndarray:
    """Return the matrix of the turns that one turn of angle j adds to the advance of angle i.

    If the rule is not periodic in an angle, it is valid only within that angle's range, and may
    jump at the end of the range. Such an angle must always be reduced, so its column is zero. A
    warning is issued if it is one of `angles`.
    """
    driving = np.zeros((len(system.names),) * 2, int)
    for j, (name, period) in enumerate(zip(system.names, system.periods, strict=True)):
        if period is None:
            continue
        if j in angles and rule.steps[rule.outputs[j]][0] == "mod":
            raise ValueError(
                f"the rule reduces {name} with %, but not by its period, {float(period):.16g}. "
                "Make the two the same, or leave out the %"
            )
        if (winding := _winding_numbers(rule, j, period, samples)) is not None:
            driving[:, j] = winding
            driving[j, j] -= 1  # The advance is the image minus the angle itself.
        elif j in angles and _conditions(rule):
            warn(
                f"the rule branches on the range of {name}, so its lift cannot be checked. Each "
                "branch's advance counts as it is written: if one wraps round by a turn, the "
                "frequency is wrong. Leave the wrapping to periods"
            )
        elif j in angles:
            warn(
                f"the rule does not repeat when {name} grows by its period, {float(period):.16g}, "
                "so it may jump where that angle wraps round. If that is not meant, correct periods"
            )
    return driving


def _winding_numbers(
    rule: Formula, axis: int, period: Expr, samples: _SamplePoints
) -> np.ndarray | None:
    """Return the turns that each result gains when the angle `axis` increases by one turn.

    Return None unless they are integers, and are the same at every sample point.
    """
    shifted = [x + period if i == axis else x for i, x in enumerate(tracers(len(rule.outputs)))]
    rule = _with_margins(rule, _conditions(rule))
    turns = samples.turns_between(rule, Formula.of(rule(*shifted)))
    return turns[0] if turns is not None and (turns == turns[0]).all() else None


def _with_margins(rule: Formula, conditions: set[int]) -> Formula:
    """Return the rule with one more result for each condition, which is called its margin.

    The margin of a < b is a − b, and that of any other condition is its value. A branch that is
    taken only in a narrow region may be missed by all sample points. Comparing the margins shows,
    at any sample point, whether a change to the rule has moved that region.
    """
    operations, margins = list(rule.steps), []
    for index in sorted(conditions):
        op, _, operands = operations[index]
        margins.append(len(operations))
        operations.append(("sub", None, operands) if op == "less" else operations[index])
    return dataclasses.replace(rule, steps=tuple(operations), outputs=(*rule.outputs, *margins))


def _replaced(rule: Formula, index: int, operation: tuple[str, object, tuple[int, ...]]) -> Formula:
    operations = (*rule.steps[:index], operation, *rule.steps[index + 1 :])
    return dataclasses.replace(rule, steps=operations)


def _dependencies(rule: Formula, results: Sequence[int]) -> set[int]:
    """Return the indices of all operations that are needed to compute those in `results`."""
    needed = set(results)
    for index in reversed(range(len(rule.steps))):
        if index in needed:
            needed.update(rule.steps[index][2])
    return needed


def _conditions(rule: Formula) -> set[int]:
    """Return the indices of the comparisons and branch selectors on which the results depend."""
    needed = {index: rule.steps[index] for index in _dependencies(rule, rule.outputs)}
    comparisons = {index for index, (op, _, _) in needed.items() if op == "less"}
    return comparisons | {operands[0] for op, _, operands in needed.values() if op == "where"}


def _operation_count(rule: Formula, index: int) -> int:
    """Return how many operations, apart from the constant 0, compute the value at `index`."""
    return sum(rule.steps[i] != _ZERO_OPERATION for i in _dependencies(rule, [index]))
