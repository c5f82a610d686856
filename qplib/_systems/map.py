"""Maps given by a rule."""

from collections.abc import Collection, Sequence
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
from .display import latex
from .lift import lift
from .propagator import InterruptCheck, OrbitBatch, Propagator, StepObserver, TracedStep
from .signature import ParamsLike, StateNames
from .symmetry import repeats
from .system import Rule, Run, System


class Map(Rule, System):
    """A map, from a plain function that returns the next state.

    The arguments of `rule` that are not in `params` are the coordinates. If `state` names them
    instead, the rule is f(u) or f(u, p) of one vector, and may be under `numba.njit`. A parameter
    may be an array, or complex. `periods` gives one period for each coordinate, or None where it
    is not an angle; angles are kept in [0, period).

    The rule may use arithmetic, NumPy's elementary functions, complex numbers, `np.where` and
    `if`. It is called here, a few times for each way through its branches, and never again.
    docs/rules.md has the details.
    """

    _general: Trace | None = None

    def __init__(
        self,
        rule: Function,
        params: ParamsLike = None,
        periods: PeriodsLike = None,
        state: StateNames = None,
    ) -> None:
        found = self._read(rule, params, periods, state, timed=False)
        self._set_formula(found.formula)
        self._set(_general=found.general)

    def _allowing_changes_to(self, names: Collection[str]) -> Self:
        if self._general is None or self._fixed.isdisjoint(names):
            return super()._allowing_changes_to(names)
        formula, fixed = self._general.formula, self._general.fixed
        long_floats = self._long_floats + formula.long_floats
        general = self._changed(_formula=formula, _fixed=fixed, _long_floats=long_floats)
        return general._changed(_general=None)._allowing_changes_to(names)

    def _repr_latex_(self) -> str | None:
        return latex(self._formula, self.names, r"%s &\mapsto")

    def _run(self, start: np.ndarray, precision: Precision) -> Run:
        return _MapRun(self, start, precision)

    def _propagator(
        self,
        watch: StepObserver,
        precision: Precision,
        varied: Sequence[str] = (),
        carried: int = 0,
    ) -> Propagator:
        return _MapPropagator(self, watch, precision, varied, carried)

    def _step_cost(self, precision: Precision) -> float:
        return _operation_cost(precision) * (len(self._formula.steps) + 2)

    def _effective_periods(self) -> Periods:
        image = self._formula(*tracers(len(self.names)))
        return tuple(period or _modulus(x) for x, period in zip(image, self.periods, strict=True))

    def _lifted(self, angles: Sequence[int], varied: Sequence[str]) -> Self:
        formula, periods = lift(self._formula, self, angles, varied)
        return self._changed(_formula=formula, periods=periods)


def _operation_cost(precision: Precision) -> float:
    """Nanoseconds for one operation on one orbit, as measured on the Standard Map."""
    return 0.2 if precision.digits <= 15 else 1.0 if precision.compiled else 1000.0


def _in_range(point: Sequence[Expr], periods: Periods) -> list[Expr]:
    return [x if p is None else x % p for x, p in zip(point, periods, strict=True)]


def _modulus(value: Expr) -> Expr | None:
    """c, if the value is a % c plus or minus a constant, in each branch."""
    if value.op == "where":
        yes, no = map(_modulus, value.args[1:])
        return yes if yes is not None and yes == no else None
    if value.op in ("add", "sub") and any(term.is_constant for term in value.args):
        return _modulus(value.args[value.args[0].is_constant])
    return value.args[1] if value.op == "mod" and value.args[1].is_constant else None


def _advance(old: Expr, new: Expr) -> Expr:
    """new − old. Most rules add something to the old value, and that needs no subtraction."""
    if new.op == "add" and any(term is old for term in new.args):
        return new.args[new.args[0] is old]
    return new - old


def _may_be_signed(rule: Formula, periods: Periods, free: int = 0) -> bool:
    """Whether angles may stay negative between steps, whatever the `free` further inputs are.

    An orbit that swings about an angle's zero then never crosses the cut. Each crossing
    would add the same rounding error, and cost a long orbit two digits.
    """
    return repeats(rule, (*periods, *[None] * free), periods)


class _MapRun(Run):
    def __init__(self, system: Map, start: np.ndarray, precision: Precision) -> None:
        point, signed = tracers(len(start)), _may_be_signed(system._formula, system.periods)
        self._tape = Tape(
            precision,
            update=system._formula(*point),
            periods=system.periods,
            signed=signed,
            records=_in_range(point, system.periods) if signed else point,
        )
        self._state, self.rounding = start[None].copy(), precision.epsilon

    def take(self, count: int) -> np.ndarray:
        return self._tape.run(self._state, count)[:, 0]


class _MapPropagator(Propagator):
    """The rule and the measure on one tape, which shares their common parts.

    Its state is the point, then the parameters that vary, then what the measure carries.
    """

    def __init__(
        self,
        system: Map,
        watch: StepObserver,
        precision: Precision,
        varied: Sequence[str],
        carried: int,
    ) -> None:
        size, periods = len(system.names), system.periods
        every = tracers(size + len(varied) + carried)
        point, values = every[:size], every[size : size + len(varied)]
        rule, constant = system._formula.with_params_as_inputs(varied, size), [None] * len(varied)
        image, signed = rule(*point, *values), _may_be_signed(rule, periods, len(varied))

        def observe(observable: Formula) -> list[Expr]:
            formula, exactly = (
                observable.with_params_as_inputs(varied, size),
                (None,) * len(observable.outputs),
            )
            if signed and not repeats(formula, (*periods, *constant), exactly):
                return formula(*_in_range(point, periods), *values)
            return formula(*point, *values)

        step = TracedStep(
            point=point,
            advance=list(map(_advance, point, image)),
            observe=observe,
            push=lambda vector: rule.derivative([*point, *values], [*vector, *constant]),
            carried=every[size + len(varied) :],
        )
        sums, records, next_carried = watch(step)
        update = [*image, *values, *next_carried]
        self.tape = Tape(
            precision, update=update, periods=periods, signed=signed, sums=sums, records=records
        )
        self.bare = Tape(precision, update=[*image, *every[size:]], periods=periods, signed=signed)
        self.lanes = FLOAT64_LANES if precision.compiled else 1
        self.fewest = max(self.lanes // 4, 1)
        self.step_cost = _operation_cost(precision) * (len(self.tape.codes[1]) + 2)

    def begin(
        self, starts: np.ndarray, values: np.ndarray, carried: np.ndarray, pause: InterruptCheck
    ) -> OrbitBatch:
        return _MapOrbits(self, np.concatenate([starts, values, carried], axis=1), starts.shape[1])


class _MapOrbits(OrbitBatch):
    def __init__(self, propagator: _MapPropagator, state: np.ndarray, size: int) -> None:
        self._propagator, self._state, self._size = propagator, np.ascontiguousarray(state), size

    def skip(self, count: int) -> None:
        self._propagator.bare.run(self._state, count)

    def advance(self, weights: np.ndarray, totals: RunningSums) -> np.ndarray:
        return self._propagator.tape.run(self._state, len(weights), weights=weights, totals=totals)

    @property
    def points(self) -> np.ndarray:
        return self._state[:, : self._size]

    @property
    def rounding(self) -> np.ndarray:
        return np.full(len(self._state), self._propagator.tape.precision.epsilon)
