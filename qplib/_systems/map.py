"""Maps that are given by a rule, and the propagator that iterates them.

The rule and the observer (see `propagator.py`) are assembled into one *tape*, a list of
instructions, so a subexpression that both use is computed only once per step. The tape advances
many orbits side by side, each in its own *lane*.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from .._data.points import PeriodsLike
from .._engine.arithmetic.precision import Precision
from .._engine.tape.kernel import FLOAT64_LANES
from .._engine.tape.tape import RunningSums, Tape
from .._engine.tracing.expression import Expr
from .._engine.tracing.formula import Formula, Periods, tracers
from .._engine.tracing.plain_python import Function
from .._engine.tracing.trace import Trace
from .lift import lift_angles
from .propagator import InterruptCheck, OrbitBatch, Propagator, StepObserver, TracedStep
from .rule import TracedDynamics, is_periodic, reduce_angles, typeset
from .signature import ParamsLike, StateNames
from .system import System


class Map(TracedDynamics, System):
    """A discrete-time dynamical system, defined by a function that returns the next state.

    Parameters
    ----------
    rule : callable
        A plain Python function that returns the next value of each coordinate. Its arguments that
        are not in `params` are the coordinates, unless `state` is given. The rule may be compiled
        with `numba.njit`.
    params : dict or sequence, optional
        The values of the parameters, by name. A value may be an array, or complex. An argument
        with a float as its default is a parameter too. With `state`, the values may also be listed
        in order, as in [1.4, 0.3].
    periods : number or sequence, optional
        One period for each coordinate, or None where the coordinate is not an angle. Angles are
        kept in [0, period). By default there are no angles.
    state : sequence of str, optional
        The names of the coordinates, for a rule that takes them as one vector: f(u), f(u, p) or
        f(u, a, b). Nested names, such as [("x", "y"), ("px", "py")], give the rule several vectors.

    Attributes
    ----------
    names : tuple of str
        The names of the coordinates.
    periods : tuple
        The exact period of each coordinate, or None where it is not an angle.
    params : dict
        The exact value of each real parameter. An array or a complex number is listed entry by
        entry, as "A[0,1]" or "c.real".

    Methods
    -------
    with_params
        Return a copy with other values for some of the parameters.

    Raises
    ------
    TypeError
        If the rule cannot be traced, or does not return one real value for each coordinate.

    See Also
    --------
    orbit : Iterate a map.
    Flow : The same for a differential equation.

    Notes
    -----
    The rule is called here on symbolic values, a few times for each path through its branches, and
    never again. qplib records its operations, and can then evaluate them at any precision, with
    exact derivatives.

    The rule may use arithmetic, NumPy's elementary functions (not those of `math`), arrays,
    complex numbers, `np.where` and `if`. It may not be random, keep a state between calls, loop on
    its state, or pass its state to compiled code such as `scipy.special`. An observable of the map
    is written in the same way, and may name the map's parameters as further arguments. The page
    docs/rules.md has the details.

    Examples
    --------
    >>> import numpy as np
    >>> import qplib as qp
    >>> henon = qp.Map(lambda x, y, a, b: (1 - a * x**2 + y, b * x), {"a": 1.4, "b": 0.3})
    >>> henon
    <Map of (x, y), a=1.4, b=0.3>
    >>> np.asarray(qp.orbit(henon, (0, 0), 3))
    array([[ 0. ,  0. ],
           [ 1. ,  0. ],
           [-0.4,  0.3]])

    Here is the same map as a rule of one vector.

    >>> def rule(u, p):
    ...     return np.array([1 - p[0] * u[0] ** 2 + u[1], p[1] * u[0]])
    >>> qp.Map(rule, [1.4, 0.3], state=("x", "y")).params
    {'p[0]': 1.4, 'p[1]': 0.3}

    A rotation of the circle leaves the reduction modulo 1 to `periods`.

    >>> rotation = qp.Map(lambda x: x + 0.4, periods=1)
    >>> np.asarray(qp.orbit(rotation, 0, 4)).ravel()
    array([0. , 0.4, 0.8, 0.2])
    """

    _general: Trace | None = None
    """If the rule branches on a parameter, a second trace that has both sides of the branch."""

    def __init__(
        self,
        rule: Function,
        params: ParamsLike = None,
        periods: PeriodsLike = None,
        state: StateNames = None,
    ) -> None:
        traced = self._read_rule(rule, params, periods, state, has_time=False)
        self._set_formula(traced.formula)
        self._set(_general=traced.general)

    def _allowing_changes_to(self, names: Collection[str]) -> Self:
        if self._general is None or self._fixed.isdisjoint(names):
            return super()._allowing_changes_to(names)
        formula, fixed = self._general.formula, self._general.fixed
        long_floats = self._long_floats + formula.long_floats
        copy = self._replace(_formula=formula, _fixed=fixed, _long_floats=long_floats)
        return copy._replace(_general=None)._allowing_changes_to(names)

    def _substitute(self, values: Mapping[str, object]) -> Self:
        system = super()._substitute(values)
        if self._general is None:
            return system
        formula = self._general.formula.with_params({name: system._params[name] for name in values})
        return system._replace(_general=replace(self._general, formula=formula))

    def _repr_latex_(self) -> str | None:
        return typeset(self._formula, self.names, r"%s &\mapsto")

    def _propagator(
        self,
        observer: StepObserver | None,
        precision: Precision,
        varied: Sequence[str] = (),
        auxiliary_size: int = 0,
    ) -> Propagator:
        return _MapPropagator(self, observer, precision, varied, auxiliary_size)

    def _step_cost(self, precision: Precision) -> float:
        return _tape_cost(len(self._formula.steps), precision)

    def _effective_periods(self) -> Periods:
        image = self._formula(*tracers(len(self.names)))
        return tuple(period or _modulus(x) for x, period in zip(image, self.periods, strict=True))

    def _lifted(self, angles: Sequence[int], varied: Sequence[str]) -> Self:
        formula, periods = lift_angles(self._formula, self, angles, varied)
        return self._replace(_formula=formula, periods=periods)


class _MapPropagator(Propagator):
    """The rule of a map and an observer, on one tape.

    The tape's state is the point, then the parameters that vary, then the auxiliary state.
    """

    def __init__(
        self,
        system: Map,
        observer: StepObserver | None,
        precision: Precision,
        varied: Sequence[str],
        auxiliary_size: int,
    ) -> None:
        size, periods = len(system.names), system.periods
        inputs = tracers(size + len(varied) + auxiliary_size)
        point, values = inputs[:size], inputs[size : size + len(varied)]
        rule = system._formula.with_params_as_inputs(varied, size)
        image = rule(*point, *values)
        padding = [None] * len(varied)  # A parameter has no period, and no tangent component.

        # If the rule is periodic, its angles are kept in (−period, period) and not in [0, period).
        # An orbit that oscillates about an angle's zero is then never reduced. Every reduction
        # would add the same rounding error, which costs a long orbit two digits.
        signed = is_periodic(rule, (*periods, *padding), periods)
        assemble = partial(Tape, precision, periods=periods, signed=signed)

        def observe(observable: Formula) -> list[Expr]:
            formula = observable.with_params_as_inputs(varied, size)
            no_moduli = (None,) * len(observable.outputs)
            if signed and not is_periodic(formula, (*periods, *padding), no_moduli):
                return formula(*reduce_angles(point, periods), *values)
            return formula(*point, *values)

        plain_update = [*image, *inputs[size:]]
        if observer is None:
            reduced_point = reduce_angles(point, periods) if signed else point
            self.tape = self.skipping_tape = assemble(update=plain_update, records=reduced_point)
        else:
            step = TracedStep(
                point=point,
                advance=list(map(_advance, point, image)),
                observe=observe,
                jacobian_times=lambda vector: rule.derivative(
                    [*point, *values], [*vector, *padding]
                ),
                auxiliary=inputs[size + len(varied) :],
            )
            sums, records, auxiliary = observer(step)
            self.tape = assemble(update=[*image, *values, *auxiliary], sums=sums, records=records)
            self.skipping_tape = assemble(update=plain_update)
        self.batch_size = FLOAT64_LANES if precision.compiled else 1
        # As a rough estimate, a batch gets no faster once it fills under a quarter of the lanes.
        self.min_batch_size = max(self.batch_size // 4, 1)
        self.step_cost = _tape_cost(len(self.tape.codes[1]), precision)

    def begin(
        self,
        starts: np.ndarray,
        values: np.ndarray,
        auxiliary: np.ndarray,
        check_interrupt: InterruptCheck,
    ) -> OrbitBatch:
        state = np.concatenate([starts, values, auxiliary], axis=1)
        return _MapOrbitBatch(self, state, starts.shape[1])


class _MapOrbitBatch(OrbitBatch):
    """Orbits of a map. Each row of `state` begins with the `size` coordinates of one orbit."""

    def __init__(self, propagator: _MapPropagator, state: np.ndarray, size: int) -> None:
        self._propagator, self._state, self._size = propagator, np.ascontiguousarray(state), size

    def skip(self, count: int) -> None:
        self._propagator.skipping_tape.run(self._state, count)

    def advance(self, weights: np.ndarray, totals: RunningSums) -> np.ndarray:
        return self._propagator.tape.run(self._state, len(weights), weights=weights, totals=totals)

    def next_points(self, count: int) -> np.ndarray:
        return self._propagator.tape.run(self._state, count)

    @property
    def points(self) -> np.ndarray:
        return self._state[:, : self._size]

    @property
    def rounding(self) -> np.ndarray:
        return np.full(len(self._state), self._propagator.tape.precision.epsilon)


def _tape_cost(operations: int, precision: Precision) -> float:
    """Return a rough time in nanoseconds for one orbit's step of `operations` operations.

    The times per operation, in float64, double-double and MPFR, were measured on the Standard Map.
    Two more operations are counted for the overhead of a step.
    """
    per_operation = 0.2 if precision.digits <= 15 else 1.0 if precision.compiled else 1000.0
    return per_operation * (operations + 2)


def _modulus(value: Expr) -> Expr | None:
    """Return c if `value` has the form (a % c) ± constant in every branch, and otherwise None."""
    if value.op == "where":
        if_true, if_false = map(_modulus, value.args[1:])
        return if_true if if_true is not None and if_true == if_false else None
    if value.op in ("add", "sub") and any(term.is_constant for term in value.args):
        left, right = value.args
        return _modulus(right if left.is_constant else left)
    return value.args[1] if value.op == "mod" and value.args[1].is_constant else None


def _advance(old: Expr, new: Expr) -> Expr:
    """Return new − old. If `new` is written as old + d, as in most rules, return d itself."""
    if new.op == "add" and any(term is old for term in new.args):
        left, right = new.args
        return right if left is old else left
    return new - old
