"""A traced differential equation: all that the maps made from a flow need of it."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from .._engine.arithmetic.precision import FLOAT64, to_float64
from .._engine.tape.tape import compute
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula, unit_direction
from .system import Rule


class Field(Rule):
    """Its formulas take the state, and then the time."""

    _conserved: Formula | None

    def with_params(self, values: Mapping[str, object]) -> Self:
        field = super().with_params(values)
        changes = {name: field.params[name] for name in values}
        return field._changed(_conserved=self._conserved and self._conserved.with_params(changes))

    def _spectral_radii(
        self, points: np.ndarray, varied: Sequence[str], values: np.ndarray
    ) -> np.ndarray:
        """At each point, the linearised flow's largest eigenvalue in size; inf if it has none.

        `values` has a row of the parameters `varied` for each point.
        """
        size = len(self.names)
        formula = self._formula.with_params_as_inputs(varied, size + 1)

        def jacobian(*given: Expr) -> list[Expr]:
            arguments = [*given[:size], exact(0), *given[size:]]
            columns = (
                formula.derivative(arguments, unit_direction(len(arguments), j))
                for j in range(size)
            )
            return [entry for column in columns for entry in column]

        table = np.hstack([to_float64(points), to_float64(values)])
        matrices = compute(jacobian, FLOAT64, table).reshape(-1, size, size)
        rates, finite = np.full(len(points), np.inf), np.isfinite(matrices).all(axis=(1, 2))
        rates[finite] = np.abs(np.linalg.eigvals(matrices[finite])).max(axis=1)
        return rates
