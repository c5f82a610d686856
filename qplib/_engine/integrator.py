"""Set the Taylor integrator up for one flow and one precision."""

import math

import numpy as np

from .._numbers.expression import Expr
from .._numbers.precision import PAIR, Precision, for_kernel
from . import taylor
from .formula import Formula
from .jets import make_jet
from .stepping import Settings

MAX_DIGITS = 200
"""Step sizes are worked out in float64, whose range ends soon after this."""


class Integrator:
    """Carries a state, with time as its last entry, from one stop to the next.

    `field` gives the derivatives, then the section, then a guard that must be positive where
    a crossing counts. `restart` turns each arrival into the next start. It holds scratch
    arrays, so each thread needs its own.
    """

    def __init__(
        self,
        field: Formula,
        restart: Formula,
        precision: Precision,
        *,
        direction: int,
        duration: Expr,
        max_steps: int,
    ) -> None:
        if precision.digits > MAX_DIGITS:
            raise ValueError(f"flows run at up to {MAX_DIGITS} digits, not {precision.digits}")
        size = len(restart.outputs)
        tolerance = precision.epsilon / 16
        order = math.ceil(-math.log(tolerance) / 2)
        wide = order // 2 + 1 if precision.dtype == PAIR else order + 1
        self.precision = precision
        jet = make_jet(field, size, order, precision)
        self.jets = jet, make_jet(field, size, 0, precision), make_jet(restart, size, 0, precision)
        self.settings = Settings(
            direction=float(direction),
            duration=for_kernel(precision.array([duration]))[0],
            epsilon=precision.epsilon,
            max_steps=max_steps,
            wide=wide,
            allowed=tolerance ** (np.arange(order + 1) / order),
            sizes=np.zeros(size),
            carries=np.zeros(size),
            watched=np.array([*range(size - 1), jet.outputs[size]]),
        )

    def advance(self, state: np.ndarray, count: int, on_section: bool) -> tuple[np.ndarray, int]:
        """Up to `count` (arrival, restart) pairs from `state`, and the status that ended them."""
        found = self.precision.zeros((count, 2, len(state)))
        run = taylor.integrate_compiled if self.precision.compiled else taylor.integrate
        arguments = (self.settings, for_kernel(state.copy()), on_section, for_kernel(found))
        with self.precision.context(), np.errstate(all="ignore"):
            done, status = run(self.jets, *arguments)
        return found[:done], status
