"""The interface through which orbits are run, whether one at a time or many together.

A scan needs weighted sums along many orbits, but has no room for their points. So it describes
what to compute at each step with an *observer*: a function that takes one symbolic step
(`TracedStep`) and returns expressions (`StepOutputs`). The observer is called only once, and its
expressions are assembled into a *tape*, a list of instructions that is run at each step. The
observer may keep an *auxiliary state* between steps, such as tangent vectors.

A `Propagator` is a system and an observer, assembled for one precision. Given initial conditions,
it makes an `OrbitBatch`, which holds the current states and advances them. For a map, the rule and
the observer share one tape. For a flow, the integrator's results are the input of the tape.
"""

import abc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._engine.tape.tape import RunningSums, Tape
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula


class TracedStep(NamedTuple):
    """One step of an orbit, as the symbolic expressions that an observer may use."""

    point: list[Expr]
    """The point at which the step begins. Its angles may be negative."""
    advance: list[Expr]
    """The change in each coordinate over the step, before angles are reduced by their periods."""
    observe: Callable[[Formula], list[Expr]]
    """Evaluates an observable at `point`, with this orbit's parameters and with reduced angles."""
    jacobian_times: Callable[[Sequence[Expr]], list[Expr]]
    """Returns the Jacobian-vector product: the Jacobian of the step times a tangent vector."""
    auxiliary: list[Expr]
    """The observer's auxiliary state at the beginning of the step."""
    cancellation_size: Expr = exact(0)
    """For a return map, the norm of the Jacobian before its projection onto the section; else 0.

    Terms of this size cancel in the projection. The rounding error of a Jacobian-vector product is
    proportional to them, even where the product itself is much smaller.
    """


class StepOutputs(NamedTuple):
    """The expressions that an observer computes from one step."""

    sums: Sequence[Sequence[Expr]]
    """For each averaging window, the terms to be summed along the orbit with its weights."""
    records: Sequence[Expr] = ()
    """The values to be stored at every step."""
    auxiliary: Sequence[Expr] = ()
    """The observer's auxiliary state for the next step."""


StepObserver = Callable[[TracedStep], StepOutputs]
InterruptCheck = Callable[[], object]
"""A function that is called regularly while a flow is integrated, and may raise to stop it."""


class OrbitBatch(abc.ABC):
    """Orbits that advance together. An orbit that fails becomes NaN, and affects no other."""

    @abc.abstractmethod
    def skip(self, count: int) -> None:
        """Take `count` steps without evaluating the observer."""

    @abc.abstractmethod
    def advance(self, weights: np.ndarray, totals: RunningSums) -> np.ndarray:
        """Take one step for each row of `weights`, and add the weighted terms to `totals`.

        `weights` has the shape (step, window). Return the records, as (step, orbit, value).
        """

    @abc.abstractmethod
    def next_points(self, count: int) -> np.ndarray:
        """Return the next `count` points, as (step, orbit, coordinate), with reduced angles.

        The first call begins with the initial conditions. The propagator must have no observer.
        """

    def failure(self) -> str | None:
        """Return why the first orbit failed, or None if it has not or the cause is unknown."""
        return None

    def digits(self) -> int | None:
        """Return the reliable digits of the first orbit's `next_points`, if they were measured."""
        return None

    def warning(self) -> str | None:
        """Return why the first orbit's points from `next_points` may mislead, if they may."""
        return None

    @property
    @abc.abstractmethod
    def points(self) -> np.ndarray:
        """The current point of each orbit, as (orbit, coordinate)."""

    @property
    @abc.abstractmethod
    def rounding(self) -> np.ndarray:
        """For each orbit, the largest relative error that one step is known to have added."""


class Propagator(abc.ABC):
    """A system and an observer, assembled. It is plain data, which can be sent to any worker."""

    tape: Tape
    """The instructions that evaluate the observer, if there is one, at each step."""
    batch_size: int
    """The number of orbits in a batch at which the cost per orbit is lowest."""
    min_batch_size: int
    """The smallest useful batch: fewer orbits than this take about as long as this many."""
    step_cost: float
    """A rough time in nanoseconds for one step of one orbit."""

    @abc.abstractmethod
    def begin(
        self,
        starts: np.ndarray,
        values: np.ndarray,
        auxiliary: np.ndarray,
        check_interrupt: InterruptCheck,
    ) -> OrbitBatch:
        """Return a batch of orbits at their initial conditions, `starts`.

        Each array has one row for each orbit. `values` holds the parameters that vary, and
        `auxiliary` holds the observer's initial auxiliary state.
        """
