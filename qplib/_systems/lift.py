"""Lift a map of angles to the real line, so that an angle's advance has no jumps of a turn.

Two things hide the lift. A rule may reduce its angles itself, with % or floor. And an angle
may drive another, as y does in x → x + y: reducing y would then take a turn off x's advance.
Both are found by trying the rule at many arbitrary places, with digits to spare.
"""

import dataclasses
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from .._engine.formula import Formula, inputs
from .._engine.tape import compute
from .._numbers.expression import Expr, exact
from .._numbers.points import Periods
from .._numbers.precision import Precision, floats
from .system import Model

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
        values = np.where(own == 0, 1e-2, own) * rng.uniform(0.9, 1, (_PLACES, len(varied)))
        self._table, self._periods = np.hstack([states, values]), model.periods
        self._free = dict(zip(varied, inputs(size + len(varied))[size:], strict=True))

    def turns(self, rule: Formula, other: Formula) -> np.ndarray | None:
        """The whole turns by which each result of `other` exceeds that of `rule`, by place.

        None if they differ by anything else. Places outside the rule's domain are left out.
        """

        def differences(*place: Expr) -> list[Expr]:
            before, after = (f.with_params(self._free)(*place) for f in (rule, other))
            whole, rest = [], []
            for a, b, period in zip(before, after, self._periods, strict=True):
                turns = (b - a) / (period or 1)
                whole.append(exact(0) if period is None else (turns + Fraction(1, 2)) // 1)
                rest.append(turns - whole[-1])
            return whole + rest

        table = floats(compute(differences, _FINE, self._table))
        whole, rest = np.hsplit(table[np.isfinite(table).all(axis=1)], 2)
        return whole if len(whole) and (abs(rest) < _ZERO).all() else None


def _without(rule: Formula, index: int) -> Formula:
    """The rule with one step, a mod or a floor, left undone. A floor is then 0."""
    op, _, arguments = rule.steps[index]
    step = ("number", Fraction(0), ()) if op == "floor" else rule.steps[arguments[0]]
    return dataclasses.replace(rule, steps=(*rule.steps[:index], step, *rule.steps[index + 1 :]))


def _without_reductions(rule: Formula, trials: _Trials) -> Formula:
    """Leave out each mod and floor that only takes whole turns off the results."""
    for index, (op, _, _) in enumerate(rule.steps):
        if op in ("mod", "floor"):
            turns = trials.turns(rule, _without(rule, index))
            if turns is not None and turns.any():
                rule = _without(rule, index)
    return rule


def _windings(rule: Formula, periods: Periods, trials: _Trials) -> np.ndarray:
    """Entry (i, j) counts the turns that a turn of angle j gives to the image of angle i.

    Where that is no fixed whole number, the rule has a cut at the edge of angle j, and holds
    only within its range. That column is then the identity's.
    """
    windings = np.eye(len(periods), dtype=int)
    for j, period in enumerate(periods):
        if period is not None:
            moved = [x + period if i == j else x for i, x in enumerate(inputs(len(periods)))]
            turns = trials.turns(rule, Formula.of(rule(*moved)))
            if turns is not None and (turns == turns[0]).all():
                windings[:, j] = turns[0]
    return windings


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
    drive = _windings(rule, model.periods, trials) - np.eye(len(model.names), dtype=int)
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
