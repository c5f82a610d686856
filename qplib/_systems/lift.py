"""Lift a map of angles to the real line, so that an angle's advance has no jumps of a turn.

Two things hide the lift. A rule may reduce its angles itself, with %, floor or `if`. And an angle
may drive another, as y does in x → x + y: reducing y would then take a turn off x's advance.
Both are found by trying the rule at many arbitrary places, with digits to spare.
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
from .system import Model

_NOTHING = ("number", Fraction(0), ())
_PLACES = 32
_FINE = Precision(80)
_ZERO = 1e-50  # far below any coupling that matters, and far above the rounding of _FINE


class _Trials:
    """Arbitrary states, of 0.01 to 10 units or turns, with parameters near their own values."""

    def __init__(self, model: Model, varied: Sequence[str]) -> None:
        rng, size = np.random.default_rng(0), len(model.names)
        states = rng.choice([-1, 1, 1], (_PLACES, size)) * 10 ** rng.uniform(-2, 1, (_PLACES, size))
        states *= [float(period or 1) for period in model.periods]
        own = np.array([float(model.params[name]) for name in varied])
        values = np.where(own == 0, 1e-2, own) * rng.uniform(0.9, 1.1, (_PLACES, len(varied)))
        self._table, self._periods = np.hstack([states, values]), model.periods
        self._varied = varied

    def turns(self, rule: Formula, other: Formula) -> np.ndarray | None:
        """The whole turns by which each result of `other` exceeds that of `rule`, by place.

        None if they differ by anything else. Places outside the rule's domain are left out.
        Results past those of the state must not differ at all.
        """
        periods = (*self._periods, *[None] * (len(rule.outputs) - len(self._periods)))

        def differences(*place: Expr) -> list[Expr]:
            before, after = (
                f.with_params_as_inputs(self._varied, len(self._periods))(*place)
                for f in (rule, other)
            )
            whole, rest = [], []
            for a, b, period in zip(before, after, periods, strict=True):
                turns = (b - a) / (period or 1)
                whole.append(exact(0) if period is None else (turns + Fraction(1, 2)) // 1)
                rest.append(turns - whole[-1])
            return whole + rest

        table = to_float64(compute(differences, _FINE, self._table))
        whole, rest = np.hsplit(table[np.isfinite(table).all(axis=1)], 2)
        return whole[:, : len(self._periods)] if len(whole) and (abs(rest) < _ZERO).all() else None


def _needed(rule: Formula) -> set[int]:
    """The steps that the results depend on."""
    needed = set(rule.outputs)
    for index in reversed(range(len(rule.steps))):
        needed.update(rule.steps[index][2] if index in needed else ())
    return needed


def _tests(rule: Formula) -> set[int]:
    """Those of them that are a comparison, or the test of a branch."""
    steps = {index: rule.steps[index] for index in _needed(rule)}
    comparisons = {index for index, (op, _, _) in steps.items() if op == "less"}
    return comparisons | {arguments[0] for op, _, arguments in steps.values() if op == "where"}


def _length(rule: Formula, index: int) -> int:
    """How many steps one step's value takes. A plain zero takes none."""
    steps = (rule.steps[i] for i in _needed(dataclasses.replace(rule, outputs=(index,))))
    return sum(step != _NOTHING for step in steps)


def _with_margins(rule: Formula, tests: set[int]) -> Formula:
    """The rule, with how far each test is from tipping as further results.

    A narrow branch is met at no trial place, but any change to its margin is.
    """
    steps, margins = list(rule.steps), []
    for index in sorted(tests):
        op, _, arguments = steps[index]
        steps.append(("sub", None, arguments) if op == "less" else steps[index])
        margins.append(len(steps) - 1)
    return dataclasses.replace(rule, steps=tuple(steps), outputs=(*rule.outputs, *margins))


def _replaced(rule: Formula, index: int, other: int | None) -> Formula:
    """The rule with one step computed as another is, or as 0."""
    step = _NOTHING if other is None else rule.steps[other]
    return dataclasses.replace(rule, steps=(*rule.steps[:index], step, *rule.steps[index + 1 :]))


def _without_reductions(rule: Formula, trials: _Trials) -> Formula:
    """Leave out each mod, rounding and branch that only takes whole turns off the results."""

    def turns_between(old: Formula, new: Formula) -> np.ndarray | None:
        return trials.turns(*(_with_margins(formula, _tests(new)) for formula in (old, new)))

    def simpler(old: Formula, new: Formula) -> Formula:
        turns = turns_between(old, new)
        return new if turns is not None and turns.any() else old

    for index, (op, _, arguments) in enumerate(rule.steps):
        if op in ("mod", "floor", "ceil", "rint"):
            rule = simpler(rule, _replaced(rule, index, arguments[0] if op == "mod" else None))
        elif op == "where":
            # The shorter side is the angle as it advanced, and the other has a turn more or less.
            sides = sorted(arguments[1:], key=partial(_length, rule))
            first, second = (_replaced(rule, index, side) for side in sides)
            if _tests(first) == _tests(second) and turns_between(second, first) is not None:
                rule = first
    for i, output in enumerate(rule.outputs):  # a mod that the rest of the rule needs
        op, _, arguments = rule.steps[output]
        if op == "mod":
            outputs = (*rule.outputs[:i], arguments[0], *rule.outputs[i + 1 :])
            rule = simpler(rule, dataclasses.replace(rule, outputs=outputs))
    return rule


def _winding(rule: Formula, axis: int, period: Expr, trials: _Trials) -> np.ndarray | None:
    """The turns that one turn of this angle gives to each result, if they are fixed and whole."""
    moved = [x + period if i == axis else x for i, x in enumerate(tracers(len(rule.outputs)))]
    rule = _with_margins(rule, _tests(rule))
    turns = trials.turns(rule, Formula.of(rule(*moved)))
    return turns[0] if turns is not None and (turns == turns[0]).all() else None


def _drives(rule: Formula, model: Model, angles: Sequence[int], trials: _Trials) -> np.ndarray:
    """Entry (i, j) counts the turns that a turn of angle j adds to the advance of angle i.

    If the rule does not repeat with an angle, it holds only within that angle's range, and has
    a cut at the edge. Such an angle is always reduced, and so drives none.
    """
    drives = np.zeros((len(model.names),) * 2, int)
    for j, (name, period) in enumerate(zip(model.names, model.periods, strict=True)):
        if period is None:
            continue
        if j in angles and rule.steps[rule.outputs[j]][0] == "mod":
            raise ValueError(
                f"the rule reduces {name} with %, but not by its period, {float(period):.16g}. "
                "Make the two the same, or leave out the %"
            )
        if (winding := _winding(rule, j, period, trials)) is not None:
            drives[:, j] = winding
            drives[j, j] -= 1
        elif j in angles and _tests(rule):
            warn(
                f"the rule branches on the range of {name}, so its lift cannot be checked. Each "
                "branch's advance counts as it is written: if one wraps round by a turn, the "
                "frequency is wrong. Leave the wrapping to periods"
            )
        elif j in angles:
            warn(
                f"the rule does not repeat when {name} grows by its period, {float(period):.16g}, "
                "so it may jump at that angle's edge. Unless that is meant, correct periods"
            )
    return drives


def lift(
    rule: Formula, model: Model, angles: Sequence[int], varied: Sequence[str]
) -> tuple[Formula, Periods]:
    """The rule without its own reductions, and the periods without those of the drivers.

    A driver is an angle whose turns add to the advance of one of `angles`, or of a driver.
    """
    if not angles:
        return rule, model.periods
    trials = _Trials(model, varied)
    rule = _without_reductions(rule, trials)
    drive = _drives(rule, model, angles, trials)
    drivers: set[int] = set()
    for angle in angles:
        reach = np.eye(len(drive), dtype=object)[angle]
        for _ in drive:
            reach = reach @ drive
            drivers.update(np.flatnonzero(reach).tolist())
        if reach.any():  # the chain of drivers never ends
            raise ValueError(
                f"the angle {model.names[angle]} has no rotation number: its image does not go "
                "round once when it does. If it is a true rotation, write its rule as "
                f"{model.names[angle]} + advance; or else leave it out of `of`"
            )
    return rule, tuple(None if j in drivers else p for j, p in enumerate(model.periods))
