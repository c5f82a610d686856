"""The system that a flow becomes once it is told where to stop."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from typing import Generic, Self, TypeVar

import numpy as np

from .._data.number import Number
from .._data.points import Points, PointsLike, read_initial_conditions
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer, require_memory
from .._engine.tape.tape import compute
from .._engine.taylor import kernel
from .._engine.taylor.integrator import lane_count, line_cost
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula, tracers
from .field import Field
from .flow_propagator import FlowPropagator
from .orbit import OrbitError, digits_left, pieces, read_start
from .propagator import Propagator, StepObserver
from .segments import Course, Fleet, Legs
from .system import Run, System, check_system

_ONE_DIGIT = 0.1  # the share of a time that may be in doubt, with its first digit still true
_TYPICAL_STEPS = 10  # of the integrator, from one stop to the next
_NO_MOMENTUM = "the start has no real state on the section: no real momentum gives this energy"
_UNTIMED = "it meets the section too slowly to be timed, as when it touches it or comes to rest"
_CAUSES = {
    kernel.SINGULAR: "the flow is singular there, as in a collision or a blow-up in finite time, "
    "or its rule jumps or is at the edge of its domain, as arctan2 and sqrt can be",
    kernel.UNBOUNDED: "it blows up, or escapes to infinity",
    kernel.NO_RETURN: "it never returns to the section, at least not within max_steps",
}
SomeFlow = TypeVar("SomeFlow", bound=Field)


class FlowMap(System, Generic[SomeFlow]):
    """A return map or a stroboscopic map. `flow` is the flow that it was made from."""

    flow: SomeFlow
    _stop: Formula
    _direction: int
    _duration: Expr
    _max_steps: int
    _lift: Formula | None
    _kept: list[int]

    def __init__(
        self,
        flow: SomeFlow,
        *,
        long_floats: tuple[float, ...],
        max_steps: int,
        stop: Formula | None = None,
        direction: int = 0,
        duration: Expr | None = None,
        lift: Formula | None = None,
        kept: list[int] | None = None,
        fixed: frozenset[str] = frozenset(),
    ) -> None:
        kept = kept or list(range(len(flow.names)))
        self._set(flow=flow, _params=flow._params, _long_floats=flow._long_floats + long_floats)
        self._set(_groups=flow._groups, _long_params=dict(flow._long_params))
        self._set(_sizes=() if lift else flow._sizes, _fixed=flow._fixed | fixed)
        self._set(names=tuple(flow.names[i] for i in kept), _lift=lift, _kept=kept)
        self._set(periods=tuple(flow.periods[i] for i in kept), _max_steps=max_steps)
        self._set(_stop=stop or Formula.of([1, 1]), _direction=direction)
        self._set(_duration=exact(0 if duration is None else duration))

    def __repr__(self) -> str:
        kind = "return" if self._direction else "stroboscopic"
        return f"<{kind} map on ({', '.join(self.names)}) of {self.flow!r}>"

    def full_state(self, start: PointsLike, digits: int = 30) -> tuple[Number, ...]:
        """The state of the flow that a point of this map stands for."""
        precision = Precision.of(digits)
        point = read_initial_conditions(start, len(self.names), precision).reshape(
            1, len(self.names)
        )
        state = point if self._lift is None else compute(self._lift, precision, point)
        if not np.isfinite(to_float64(state)).all():
            raise ValueError(_NO_MOMENTUM)
        return tuple(Number.of(item, precision.digits) for item in state[0])

    def return_times(self, start: PointsLike, n: int, digits: int = 30) -> Points:
        """How long the flow takes from each point of `orbit(self, start, n)` to the next.

        On a circle of the map with the rotation number ρ, let T be their `average`. The flow's
        torus then has the frequencies 1/T and ρ/T, in turns for each unit of time. The times print
        fewer digits if the orbit crosses the section slowly, or if the flow depends on time.
        """
        precision, n = check_system(self, digits), read_integer(n, "n", 1)
        require_memory(n * precision.item_size, f"{n} return times")
        run = _FlowRun(_lone_legs(self, precision), read_start(self, start, precision))
        times = precision.zeros((n, 1))
        for piece in pieces(self, n, precision):
            times[piece] = run.durations(piece.stop - piece.start)
            if run.failure:
                break
        found, rounding = int(np.sum(to_float64(times) > 0)), max(run.rounding, run.time_rounding)
        digits = min(digits_left(run.rounding, precision), math.floor(-math.log10(rounding)))
        wander = rounding * math.sqrt(n)  # the orbit strays to neighbours with other periods
        points = Points(times[:found], max(digits, 1), names=["return time"], rounding=wander)
        if run.failure:
            raise OrbitError(
                f"the orbit ends at step {found + 1}: {run.failure}. "
                f"The {found} times found so far are in this error's .points",
                points,
            )
        return points

    def with_params(self, values: Mapping[str, object]) -> Self:
        flow = self.flow.with_params(values)
        changes = {name: flow.params[name] for name in values}
        return self._changed(
            flow=flow,
            _params=flow.params,
            _long_params=flow._long_params,
            _stop=self._stop.with_params(changes),
            _lift=self._lift and self._lift.with_params(changes),
            _duration=Formula.of([self._duration]).with_params(changes)()[0],
        )

    def _legs(
        self, precision: Precision, varied: Sequence[str], fixed: Mapping[str, object]
    ) -> Legs:
        """The values of `varied` differ from orbit to orbit, but for those that are `fixed`."""
        system, size = self.with_params(fixed), len(self.flow.names) + 1

        def freed(formula: Formula, first: int = size) -> Formula:
            values = dict(zip(varied, tracers(first + len(varied))[first:], strict=True))
            return formula.with_params({k: v for k, v in values.items() if k not in fixed})

        conserved = system.flow._conserved
        course = Course(
            velocity=freed(Formula.of([*system.flow._formula(*tracers(size)), 1])),
            stop=freed(system._stop),
            duration=freed(Formula.of([system._duration])),
            lift=system._lift and freed(system._lift, len(self._kept)),
            conserved=conserved and freed(conserved),
            kept=self._kept,
            tangent=self._varied,
            periods=self.periods,
            direction=self._direction,
            max_steps=self._max_steps,
            free=len(varied),
        )
        return Legs(course, precision)

    def _run(self, start: np.ndarray, precision: Precision) -> Run:
        return _FlowRun(_lone_legs(self, precision), start)

    def _propagator(
        self,
        watch: StepObserver,
        precision: Precision,
        varied: Sequence[str] = (),
        carried: int = 0,
    ) -> Propagator:
        formulas = self.flow._formula, self._stop, self._lift, self.flow._conserved
        exponents = [
            name for name in varied if any(x and x.has_in_exponent(name) for x in formulas)
        ]
        assemble = partial(self._legs, precision, tuple(varied))
        return FlowPropagator(self, assemble, exponents, watch, precision, varied, carried)

    def _step_cost(self, precision: Precision) -> float:
        """For a step of all the lanes, which is the most that a lone orbit pays."""
        lines = len(self.flow._formula.steps)
        return _TYPICAL_STEPS * lines * line_cost(precision) * lane_count(precision)

    def _describe(self) -> dict[str, object]:
        return {
            **self.flow._describe(),
            "section": [*self._stop.listing(), f"direction {self._direction}"],
            "period": Formula.of([self._duration]).listing(),
            "lift": [*self._lift.listing(), f"keeps {self._kept}"] if self._lift else None,
            "max_steps": self._max_steps,
        }

    @property
    def _varied(self) -> list[int]:
        """The entries of the state that a Jacobian covers. A section can vary the time too."""
        time = len(self.flow.names)
        driven = self.flow._formula.uses(time) or self._stop.uses(time)
        return [*self._kept, time] if driven and self._direction else self._kept

    @property
    def _tangent_size(self) -> int:
        return len(self._varied)

    @property
    def _exponent_count(self) -> int:
        return len(self._varied) - bool(self._direction and not self._lift)


@lru_cache(maxsize=16)
def _lone_legs(system: FlowMap, precision: Precision) -> Legs:
    """Assembling takes longer than a short orbit does, and people try one start after another."""
    return system._legs(precision, (), {})


class _FlowRun(Run):
    def __init__(self, legs: Legs, start: np.ndarray) -> None:
        self._fleet = Fleet(legs, start[None], start[None, :0], pause=lambda: None)
        self._begun, self._nan = False, legs.precision.array([np.nan])[0]
        self.time_rounding = 0.0
        """The largest share of a step's duration that is in doubt."""
        if not np.isfinite(to_float64(self._fleet.points)).all():
            self.failure = _NO_MOMENTUM

    def _take_note(self) -> None:
        self.rounding = self._fleet.rounding.item()
        self.failure = self.failure or _CAUSES.get(self._fleet.statuses.item())

    def take(self, count: int) -> np.ndarray:
        """The last point is not left until more are wanted, since that leg may fail."""
        fleet, first, self._begun = self._fleet, int(self._begun), True
        departures = fleet.steps(count - 1 + first)[:, 0, : fleet.points.shape[1]]
        self._take_note()
        return np.concatenate([departures, fleet.points])[first:]

    def durations(self, count: int) -> np.ndarray:
        """How long the next steps take. They are NaN from the first that has no true digit."""
        times, doubts = self._fleet.durations(count)
        self._take_note()
        shares = (doubts / to_float64(times))[:, 0]
        sound = np.logical_and.accumulate(shares < _ONE_DIGIT)
        if np.isfinite(to_float64(times[~sound])).any():
            self.failure, times[~sound] = _UNTIMED, self._nan
        self.time_rounding = shares[sound].max(initial=self.time_rounding)
        return times
