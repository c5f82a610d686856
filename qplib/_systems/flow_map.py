"""The system that a flow becomes once it is told where to stop."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._engine import taylor
from .._engine.formula import Formula, inputs
from .._engine.integrator import Integrator
from .._engine.tape import compute, formula_tape
from .._numbers.expression import Expr, exact
from .._numbers.points import Points, read_starts
from .._numbers.precision import Precision, floats
from .system import LOSS, Run, System

if TYPE_CHECKING:
    from .flow import Flow

_NO_MOMENTUM = "the start has no real state on the section: no real momentum gives this energy"
_CAUSES = {
    taylor.SINGULAR: "the flow is singular there, as in a collision or a blow-up in finite time",
    taylor.UNBOUNDED: "it blows up, or escapes to infinity",
    taylor.NO_RETURN: "it never returns to the section, at least not within max_steps",
}


class FlowMap(System):
    """A return map or a stroboscopic map. `flow` is the flow that it was made from."""

    flow: "Flow"
    _stop: Formula
    _direction: int
    _duration: Expr
    _rewinds: bool  # whether the clock can go back to 0 at each stop
    _max_steps: int
    _lift: Formula | None
    _kept: list[int]

    def __init__(
        self,
        flow: "Flow",
        *,
        long_floats: tuple[float, ...],
        max_steps: int,
        stop: Formula | None = None,
        direction: int = 0,
        duration: Expr | None = None,
        rewinds: bool = False,
        lift: Formula | None = None,
        kept: list[int] | None = None,
    ) -> None:
        kept = kept or list(range(len(flow.names)))
        self._set(flow=flow, _params=flow._params, _long_floats=flow._long_floats + long_floats)
        self._set(names=tuple(flow.names[i] for i in kept), _lift=lift, _kept=kept)
        self._set(periods=tuple(flow.periods[i] for i in kept), _max_steps=max_steps)
        self._set(_stop=stop or Formula.of([1, 1]), _direction=direction)
        self._set(_duration=exact(0 if duration is None else duration), _rewinds=rewinds)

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

    def _start(self, starts: np.ndarray, precision: Precision) -> Run:
        return _FlowRun(self, starts, precision)

    def _cost(self, precision: Precision) -> float:
        per_operation = 5e3 if precision.digits <= 15 else 3e4 if precision.compiled else 1e7
        return per_operation * len(self.flow._formula.steps)

    def _describe(self) -> dict[str, Any]:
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
    def _rank(self) -> int:
        return len(self._varied) - bool(self._direction and not self._lift)


def _unit(size: int, axis: int) -> list[int | None]:
    return [1 if i == axis else None for i in range(size)]


class _FlowRun(Run):
    def __init__(self, system: FlowMap, starts: np.ndarray, precision: Precision) -> None:
        self._system, self._precision, self._begun = system, precision, False
        self._size = len(system.flow.names) + 1
        state = inputs(self._size)
        field, restart = system._velocity(*state), system._restart(*state)
        self._integrator = system._integrator(field, state, restart, precision)
        self._states = compute(system._lifted, precision, starts)
        self._alive = np.isfinite(floats(self._states)).all(axis=1)
        self.failure = None if self._alive.all() else _NO_MOMENTUM
        self.rounding = 4 * precision.epsilon
        level, *gradient = np.abs(floats(compute(self._level, precision, self._states))).T
        reach = np.abs(floats(self._states)).max(axis=1) * np.sum(gradient, axis=0)
        self._on_section = (level <= 1e-15 * reach) | bool(system._lift)
        conserved = system.flow._conserved
        self._conserved = conserved and formula_tape(conserved, self._size, precision)

    def _level(self, *state: Expr) -> list[Expr]:
        stop, size = self._system._stop, len(state)
        return [stop(*state)[0], *(stop.derivative(state, _unit(size, i))[0] for i in range(size))]

    def _advance(self, count: int) -> np.ndarray:
        """The next full states, the starts being the first."""
        states = self._precision.array(np.full((count, *self._states.shape), np.nan))
        first = 0 if self._begun else 1
        states[:first, self._alive] = self._states[self._alive]
        for row in np.flatnonzero(self._alive) if count > first else ():
            on_section = bool(self._on_section[row])
            found, status = self._integrator.advance(self._states[row], count - first, on_section)
            states[first : first + len(found), row] = found[:, 1]
            if len(found) and self._conserved and len(self._states) == 1:
                self._watch(np.concatenate([self._states, found[:-1, 1]]), found[:, 0])
            self._states[row], self._on_section[row] = states[-1, row], True
            if status != taylor.ARRIVED:
                self._alive[row], self.failure = False, _CAUSES[status]
        self._begun = True
        return states

    def _watch(self, departures: np.ndarray, arrivals: np.ndarray) -> None:
        assert self._conserved
        before, after = self._conserved.apply(departures), self._conserved.apply(arrivals)
        change = floats(compute(lambda a, b: b - a, self._precision, before, after))
        loss = (abs(change) / np.fmax(abs(floats(before)), 1)).max()
        if loss > LOSS * self._precision.epsilon:
            self.rounding = max(self.rounding, loss)

    def take(self, count: int) -> np.ndarray:
        return self._advance(count)[..., self._system._kept]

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
                lift.derivative(point, _unit(len(point), j))
                if system._lift
                else [int(i == axis) for i in range(size)]
                for j, axis in enumerate(varied)
            ]
            return [*state[:-1], *(x for v in units for x in v), state[-1]]

        integrator = system._integrator(field, state, restart, self._precision)
        return integrator, formula_tape(begin, size, self._precision)

    def take_jacobians(self, count: int) -> np.ndarray:
        integrator, begin = self._variational
        off_section = not self._begun and not self._on_section[0]
        varied = self._system._varied
        jacobians = self._precision.array(np.full((count, len(varied), len(varied)), np.nan))
        for n, state in enumerate(begin.apply(self._advance(count)[:, 0])):
            found, status = integrator.advance(state, 1, n > 0 or not off_section)
            if status != taylor.ARRIVED:
                self.failure = self.failure or _CAUSES[status]
                break
            jacobians[n] = found[0, 1, self._size - 1 : -1].reshape(len(varied), -1)[:, varied].T
        return jacobians
