"""The system that a flow becomes once it is told where to stop."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Generic, Self, TypeVar

import numpy as np

from .._engine import taylor
from .._engine.formula import Formula, inputs, unit
from .._engine.integrator import Integrator
from .._engine.tape import compute, formula_tape
from .._numbers.expression import Expr, exact
from .._numbers.points import Points, read_starts
from .._numbers.precision import Precision, floats, fraction
from .field import Field
from .flow_follower import FlowFollower, FlowRun
from .follow import Follower, Watch
from .symmetry import changes_under_shift, is_zero
from .system import LOSS, System

_NO_MOMENTUM = "the start has no real state on the section: no real momentum gives this energy"
_CAUSES = {
    taylor.SINGULAR: "the flow is singular there, as in a collision or a blow-up in finite time",
    taylor.UNBOUNDED: "it blows up, or escapes to infinity",
    taylor.NO_RETURN: "it never returns to the section, at least not within max_steps",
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
    ) -> None:
        kept = kept or list(range(len(flow.names)))
        self._set(flow=flow, _params=flow._params, _long_floats=flow._long_floats + long_floats)
        self._set(names=tuple(flow.names[i] for i in kept), _lift=lift, _kept=kept)
        self._set(periods=tuple(flow.periods[i] for i in kept), _max_steps=max_steps)
        self._set(_stop=stop or Formula.of([1, 1]), _direction=direction)
        self._set(_duration=exact(0 if duration is None else duration))

    def __repr__(self) -> str:
        kind = "return" if self._direction else "stroboscopic"
        return f"<{kind} map on ({', '.join(self.names)}) of {self.flow!r}>"

    def full_state(self, start: Any, digits: int = 30) -> tuple[Any, ...]:
        """The state of the flow that a point of this map stands for."""
        precision = Precision.of(digits)
        point = read_starts(start, len(self.names), precision).reshape(1, len(self.names))
        state = compute(self._lifted, precision, point)[:, :-1]
        if not np.isfinite(floats(state)).all():
            raise ValueError(_NO_MOMENTUM)
        return Points(state, precision.digits)[0]

    def _lifted(self, *point: Expr) -> list[Expr]:
        return [*(self._lift(*point) if self._lift else point), exact(0)]

    def _velocity(self, *state: Expr) -> list[Expr]:
        return [*self.flow._formula(*state), exact(1)]

    @cached_property
    def _rewinds(self) -> bool:
        """Whether the clock can go back to 0 at each stop."""
        if self._direction:
            return False
        time = len(self.flow.names)
        changes = changes_under_shift(self.flow._formula, time + 1, time, self._duration)
        return all(is_zero(change) for trial in changes for change in trial)

    def _restart(self, *state: Expr) -> list[Expr]:
        point = [
            state[i] if period is None else state[i] % period
            for i, period in zip(self._kept, self.periods, strict=True)
        ]
        return [*self._lifted(*point)[:-1], exact(0) if self._rewinds else state[-1]]

    def _integrator(
        self, field: Sequence[Expr], state: Sequence[Expr], restart: Sequence[Expr], p: Precision
    ) -> Integrator:
        return Integrator(
            Formula.of([*field, *self._stop(*state)]),
            Formula.of(restart),
            p,
            direction=self._direction,
            duration=self._duration,
            max_steps=self._max_steps,
        )

    def with_params(self, values: Mapping[str, object]) -> Self:
        flow = self.flow.with_params(values)
        changes = {name: flow.params[name] for name in values}
        return self._changed(
            flow=flow,
            _params=flow.params,
            _stop=self._stop.with_params(changes),
            _lift=self._lift and self._lift.with_params(changes),
            _duration=Formula.of([self._duration]).with_params(changes)()[0],
        )

    def run(self, start: np.ndarray, precision: Precision) -> FlowRun:
        return _FlowRun(self, start, precision)

    def _launch(
        self, precision: Precision, varied: Sequence[str], start: np.ndarray, values: np.ndarray
    ) -> FlowRun:
        """The orbit at these values of the parameters. Where they make no system, it is lost."""
        if np.isfinite(floats(values)).all():
            changes = dict(zip(varied, map(fraction, values), strict=True))
            system = self.with_params(changes) if changes else self
            if system._direction or 0 < float(system._duration) < np.inf:
                return system.run(start, precision)
        return self.run(precision.array(np.full(len(start), np.nan)), precision)

    def follower(
        self, watch: Watch, precision: Precision, varied: Sequence[str] = (), carried: int = 0
    ) -> Follower:
        launch = partial(self._launch, precision, tuple(varied))
        return FlowFollower(self, launch, watch, precision, varied, carried)

    def step_cost(self, precision: Precision) -> float:
        per_operation = 5e3 if precision.digits <= 15 else 3e4 if precision.compiled else 1e7
        return per_operation * len(self.flow._formula.steps)

    def describe(self) -> dict[str, object]:
        return {
            **self.flow.describe(),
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
    def tangent_size(self) -> int:
        return len(self._varied)

    @property
    def rank(self) -> int:
        return len(self._varied) - bool(self._direction and not self._lift)


class _FlowRun(FlowRun):
    def __init__(self, system: FlowMap, start: np.ndarray, precision: Precision) -> None:
        self._system, self._precision, self._begun = system, precision, False
        self._size = len(system.flow.names) + 1
        state = inputs(self._size)
        field, restart = system._velocity(*state), system._restart(*state)
        self._integrator = system._integrator(field, state, restart, precision)
        self._state = compute(system._lifted, precision, start[None])[0]
        if not np.isfinite(floats(self._state)).all():
            self._state, self.failure = self._blank(self._size), _NO_MOMENTUM
        self.rounding = 4 * precision.epsilon
        level, *gradient = np.abs(floats(compute(self._level, precision, self._state[None])))[0]
        reach = np.abs(floats(self._state)).max() * np.sum(gradient)
        self._on_section = bool(level <= 1e-15 * reach or system._lift)
        conserved = system.flow._conserved
        self._conserved = conserved and formula_tape(conserved, self._size, precision)
        self._difference = formula_tape(lambda a, b: b - a, 2, precision)

    def _blank(self, *shape: int) -> np.ndarray:
        return self._precision.array(np.full(shape, np.nan))

    def _level(self, *state: Expr) -> list[Expr]:
        stop, size = self._system._stop, len(state)
        return [stop(*state)[0], *(stop.derivative(state, unit(size, i))[0] for i in range(size))]

    def _advance(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The full states before and after all steps, and each step's arrival, not reduced."""
        states, arrivals = self._blank(count + 1, self._size), self._blank(count, self._size)
        states[0] = self._state
        if count and not self.failure:
            found, status = self._integrator.advance(self._state, count, self._on_section)
            arrivals[: len(found)], states[1 : len(found) + 1] = found[:, 0], found[:, 1]
            if len(found) and self._conserved:
                self._watch(states[: len(found)], found[:, 0])
            self._state, self._on_section, self.failure = states[-1], True, _CAUSES.get(status)
        return states, arrivals

    def _change(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        pairs = np.stack([before, after], axis=-1).reshape(-1, 2)
        return self._difference.apply(pairs).reshape(before.shape)

    def _watch(self, departures: np.ndarray, arrivals: np.ndarray) -> None:
        assert self._conserved
        before, after = self._conserved.apply(departures), self._conserved.apply(arrivals)
        loss = (abs(floats(self._change(before, after))) / np.fmax(abs(floats(before)), 1)).max()
        if loss > LOSS * self._precision.epsilon:
            self.rounding = max(self.rounding, loss)

    def take(self, count: int) -> np.ndarray:
        first, self._begun = int(self._begun), True
        states, _ = self._advance(count - 1 + first)
        return states[first:, self._system._kept]

    @property
    def point(self) -> np.ndarray:
        return self._state[self._system._kept]

    def steps(self, count: int, jacobians: bool) -> np.ndarray:
        kept, on_section = self._system._kept, self._on_section
        states, arrivals = self._advance(count)
        columns = [states[:-1, kept], self._change(states[:-1, kept], arrivals[:, kept])]
        if jacobians:
            columns.append(self._jacobians(states[:-1], on_section).reshape(count, -1))
        return np.concatenate(columns, axis=1)

    @cached_property
    def _variational(self) -> tuple[Integrator, Any]:
        """The flow with its tangent vectors, and the tape that makes their starts.

        Its state is the flow's, then the vectors, then the time.
        """
        system, size, varied = self._system, self._size, self._system._varied
        every = inputs(size * (1 + len(varied)))
        state = [*every[: size - 1], every[-1]]
        vectors = [every[i * size - 1 :][:size] for i in range(1, len(varied) + 1)]
        velocity = system._velocity(*state)
        rates = [
            x
            for v in vectors
            for x in Formula.of(system._velocity(*inputs(size))).derivative(state, v)
        ]
        if system._direction:  # slide each vector along the flow, back onto the section
            speed = system._stop.derivative(state, velocity)[0]
            delays = [system._stop.derivative(state, v)[0] / speed for v in vectors]
            vectors = [
                [x - delay * f for x, f in zip(v, velocity, strict=True)]
                for v, delay in zip(vectors, delays, strict=True)
            ]
        restart = [*state[:-1], *(x for v in vectors for x in v), state[-1]]
        field = [*velocity[:-1], *rates, velocity[-1]]

        def begin(*state: Expr) -> list[Any]:
            point = [state[i] for i in varied]
            lift = Formula.of(system._lifted(*inputs(len(point))))
            units = [
                lift.derivative(point, unit(len(point), j))
                if system._lift
                else [int(i == axis) for i in range(size)]
                for j, axis in enumerate(varied)
            ]
            return [*state[:-1], *(x for v in units for x in v), state[-1]]

        integrator = system._integrator(field, state, restart, self._precision)
        return integrator, formula_tape(begin, size, self._precision)

    def _jacobians(self, states: np.ndarray, on_section: bool) -> np.ndarray:
        """Those of the steps from these states; NaN from the first that cannot be followed."""
        (integrator, begin), varied = self._variational, self._system._varied
        jacobians = self._blank(len(states), len(varied), len(varied))
        for n, state in enumerate(begin.apply(states)):
            found, status = integrator.advance(state, 1, on_section or n > 0)
            if status != taylor.ARRIVED:
                break
            jacobians[n] = found[0, 1, self._size - 1 : -1].reshape(len(varied), -1)[:, varied].T
        return jacobians
