"""A traced differential equation: all that the maps made from a flow need of it."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from .._engine.formula import Formula, unit
from .._engine.tape import compute
from .._numbers.expression import Expr, exact
from .._numbers.precision import SINGLE
from .system import Rule


class Field(Rule):
    """Its formulas take the state, and then the time."""

    _conserved: Formula | None

    def with_params(self, values: Mapping[str, object]) -> Self:
        field = super().with_params(values)
        changes = {name: field.params[name] for name in values}
        return field._changed(_conserved=self._conserved and self._conserved.with_params(changes))

    def fastest_rate(self, point: np.ndarray) -> float:
        """The largest eigenvalue of the linearised flow at a point, in size; inf if it has none."""
        size = len(self.names)

        def jacobian(*state: Expr) -> list[Expr]:
            columns = (
                self._formula.derivative([*state, exact(0)], unit(size + 1, j)) for j in range(size)
            )
            return [entry for column in columns for entry in column]

        matrix = compute(jacobian, SINGLE, point[None]).reshape(size, size)
        return np.abs(np.linalg.eigvals(matrix)).max() if np.isfinite(matrix).all() else np.inf
