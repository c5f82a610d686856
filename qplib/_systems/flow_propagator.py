"""Follow orbits of a flow: they are integrated side by side, and stream into a measure's tape."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._engine.arithmetic.precision import Precision, to_float64, to_fraction
from .._engine.tape.tape import RunningSums, Tape
from .._engine.taylor.integrator import lane_count
from .._engine.tracing.expression import Expr
from .._engine.tracing.formula import tracers
from .propagator import InterruptCheck, OrbitBatch, Propagator, StepObserver, TracedStep
from .segments import Fleet, Legs
from .system import System

_CROWD = 16  # orbits for each lane, so that the queue lasts even where most starts are lost


class FlowPropagator(Propagator):
    """The tape's state is the parameters that vary, then what the measure carries.

    `assemble(values)` gives the legs, with these values for the parameters in `exponents`. Those
    cannot differ from lane to lane: x² needs another recurrence than x^2.1, which fails at x = 0.
    """

    def __init__(
        self,
        system: System,
        assemble: Callable[[Mapping[str, object]], Legs],
        exponents: Sequence[str],
        watch: StepObserver,
        precision: Precision,
        varied: Sequence[str],
        carried: int,
    ) -> None:
        size, tangent, kept = len(system.names), system._tangent_size, len(varied) + carried
        every = tracers(kept + 2 * size + tangent**2 + 1)
        values, point = every[: len(varied)], every[kept : kept + size]
        arrival = every[kept + size : kept + 2 * size]
        jacobian = np.array(every[kept + 2 * size : -1], dtype=object).reshape(tangent, tangent)
        self.jacobians = False  # they are costly, so they are made only if the measure asks

        def push(vector: Sequence[Expr]) -> list[Expr]:
            self.jacobians = True
            return list(jacobian @ np.array(vector, dtype=object))

        step = TracedStep(
            point=point,
            advance=[after - before for before, after in zip(point, arrival, strict=True)],
            observe=lambda observable: observable.with_params_as_inputs(varied, size)(
                *point, *values
            ),
            push=push,
            carried=every[len(varied) : kept],
            cancelled=every[-1],
        )
        sums, records, next_carried = watch(step)
        loads = 2 * size + self.jacobians * (tangent**2 + 1)
        update = [*values, *next_carried]
        self.tape = Tape(precision, update=update, sums=sums, records=records, loads=loads)
        self._assemble, self._legs = assemble, None if exponents else assemble({})
        self._exponents = {name: varied.index(name) for name in exponents}
        self.fewest = lane_count(precision)
        self.lanes = self.fewest * _CROWD if precision.compiled else 1
        work = 2 + tangent if self.jacobians else 1
        self.step_cost = system._step_cost(precision) / self.fewest * work

    def _alike(self, values: np.ndarray) -> list[tuple[np.ndarray, Legs]]:
        """The orbits that can share lanes, and their legs."""
        if self._legs:
            return [(np.arange(len(values)), self._legs)]
        groups: dict[tuple[object, ...], list[int]] = {}
        for orbit, row in enumerate(values[:, list(self._exponents.values())]):
            key = tuple(map(to_fraction, row)) if np.isfinite(to_float64(row)).all() else ()
            groups.setdefault(key, []).append(orbit)  # with no key, an orbit is lost at once
        return [
            (np.array(orbits), self._assemble(dict(zip(self._exponents, key, strict=False))))
            for key, orbits in groups.items()
        ]

    def begin(
        self, starts: np.ndarray, values: np.ndarray, carried: np.ndarray, pause: InterruptCheck
    ) -> OrbitBatch:
        groups = self._alike(values)
        fleets = [Fleet(legs, starts[rows], values[rows], pause) for rows, legs in groups]
        order = np.argsort(np.concatenate([rows for rows, _ in groups]))
        return _FlowOrbits(self, fleets, order, np.concatenate([values, carried], axis=1))


class _FlowOrbits(OrbitBatch):
    """`order` puts the orbits of all the fleets back as they were given."""

    def __init__(
        self, propagator: FlowPropagator, fleets: list[Fleet], order: np.ndarray, state: np.ndarray
    ) -> None:
        self._propagator, self._fleets, self._order = propagator, fleets, order
        self._state = np.ascontiguousarray(state)

    def _gather(self, parts: list[np.ndarray], axis: int = 0) -> np.ndarray:
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis).take(self._order, axis)

    def skip(self, count: int) -> None:
        for fleet in self._fleets:
            fleet.steps(count)

    def advance(self, weights: np.ndarray, totals: RunningSums) -> np.ndarray:
        count, propagator = len(weights), self._propagator
        source = self._gather(
            [fleet.steps(count, propagator.jacobians) for fleet in self._fleets], 1
        )
        return propagator.tape.run(
            self._state, count, source=source, weights=weights, totals=totals
        )

    @property
    def points(self) -> np.ndarray:
        return self._gather([fleet.points for fleet in self._fleets])

    @property
    def rounding(self) -> np.ndarray:
        return self._gather([fleet.rounding for fleet in self._fleets])
