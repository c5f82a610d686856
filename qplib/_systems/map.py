"""Maps given by a rule."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.formula import Formula, inputs
from .._engine.tape import Tape
from .._numbers.precision import Precision
from .display import latex
from .symmetry import repeats
from .system import Rule, Run, System


class Map(Rule, System):
    """A map, from a plain function that returns the next state.

    The arguments of `rule` that are not in `params` are the coordinates. `periods` gives one
    period for each, or None where it is not an angle; angles are kept in [0, period).
    The rule may use + - * / ** and NumPy's sqrt, sin, cos, tan, exp, log, arctan2, tanh,
    abs, floor and mod, but may not branch on the state. It is called once, here.
    """

    def __init__(
        self,
        rule: Callable[..., Any],
        params: Mapping[str, Any] | None = None,
        periods: Any = None,
    ) -> None:
        self._trace(rule, params, periods, timed=False)

    def _repr_latex_(self) -> str | None:
        return latex(self._formula, self.names, r"%s &\mapsto")

    @cached_property
    def _signed(self) -> bool:
        """Whether angles may stay negative between steps.

        An orbit that swings about an angle's zero then never crosses the cut. Each crossing
        would add the same rounding error, and cost a long orbit two digits.
        """
        return repeats(self._formula, self.periods, self.periods)

    def _tape(self, precision: Precision, observable: Formula | None = None) -> Tape:
        """A tape that sums the observable along orbits, or else records them."""
        state = shown = inputs(len(self.names))
        indifferent = observable and repeats(
            observable, self.periods, (None,) * len(observable.outputs)
        )
        if self._signed and not indifferent:
            shown = [x if p is None else x % p for x, p in zip(state, self.periods, strict=True)]
        return Tape(
            precision,
            update=self._formula(*state),
            periods=self.periods,
            signed=self._signed,
            records=() if observable else shown,
            sums=[observable(*shown)] if observable else (),
        )

    def _start(self, starts: np.ndarray, precision: Precision) -> Run:
        return _MapRun(self, starts, precision)

    def _cost(self, precision: Precision) -> float:
        per_operation = 0.2 if precision.digits <= 15 else 1.0 if precision.compiled else 1000.0
        return per_operation * (len(self._formula.steps) + 2)


class _MapRun(Run):
    def __init__(self, system: Map, starts: np.ndarray, precision: Precision) -> None:
        self._system, self._state = system, starts.copy()
        self._tape = system._tape(precision)
        self.rounding = precision.epsilon

    def take(self, count: int) -> np.ndarray:
        return self._tape.run(self._state, count)

    @cached_property
    def _jacobian(self) -> Tape:
        size = len(self._system.names)
        state = inputs(size)
        units = [[1 if i == j else None for i in range(size)] for j in range(size)]
        entries = [x for unit in units for x in self._system._formula.derivative(state, unit)]
        return Tape(self._tape.precision, records=entries, loads=size)

    def take_jacobians(self, count: int) -> np.ndarray:
        size = len(self._system.names)
        columns = self._jacobian.apply(self.take(count)[:, 0])
        return columns.reshape(count, size, size).swapaxes(1, 2)
