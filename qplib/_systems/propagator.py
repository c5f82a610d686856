"""Follow many orbits, and take sums and records along them without keeping their points.

A measure says what it wants as a `StepObserver`: a function from `TracedStep` to `StepOutputs`.
A map fuses that with its own rule on one tape. A flow streams its steps into the tape.
"""

import abc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._engine.tape.tape import RunningSums, Tape
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula


class TracedStep(NamedTuple):
    """One step of an orbit, as expressions."""

    point: list[Expr]
    """Where the step begins."""
    advance: list[Expr]
    """How far each coordinate moves, before any angle is reduced."""
    observe: Callable[[Formula], list[Expr]]
    """An observable at the point, with this orbit's parameters and with angles in range."""
    push: Callable[[Sequence[Expr]], list[Expr]]
    """The step's Jacobian times a tangent vector."""
    carried: list[Expr]
    """The measure's own state."""
    cancelled: Expr = exact(0)
    """The size of terms that cancel within `push`, and leave their rounding in it."""


class StepOutputs(NamedTuple):
    """What a measure takes from a step."""

    sums: Sequence[Sequence[Expr]]
    """For each window, the terms to add up under its weights."""
    records: Sequence[Expr] = ()
    carried: Sequence[Expr] = ()
    """The measure's state for the next step."""


StepObserver = Callable[[TracedStep], StepOutputs]
InterruptCheck = Callable[[], object]
"""Is called now and then within steps whose cost is not known, and raises to stop them."""


class OrbitBatch(abc.ABC):
    """Orbits under way. One that fails turns NaN, and leaves the others alone."""

    @abc.abstractmethod
    def skip(self, count: int) -> None:
        """Take steps that the measure does not see."""

    @abc.abstractmethod
    def advance(self, weights: np.ndarray, totals: RunningSums) -> np.ndarray:
        """Take a step for each row of `weights`, and return the records (step, orbit, value)."""

    @property
    @abc.abstractmethod
    def points(self) -> np.ndarray:
        """Where each orbit is now."""

    @property
    @abc.abstractmethod
    def rounding(self) -> np.ndarray:
        """For each orbit, the largest error that one step is known to have added."""


class Propagator(abc.ABC):
    """A system and a measure, assembled. It is plain data, so any worker can be sent it."""

    tape: Tape
    lanes: int
    """How many orbits cost least when they run together."""
    fewest: int
    """Fewer orbits than this cost about as much as this many."""
    step_cost: float
    """Roughly how many nanoseconds one step of one orbit takes."""

    @abc.abstractmethod
    def begin(
        self, starts: np.ndarray, values: np.ndarray, carried: np.ndarray, pause: InterruptCheck
    ) -> OrbitBatch:
        """Each table has a row for each orbit. `values` are the parameters that vary."""
