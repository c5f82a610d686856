"""The propagator of a return map or a stroboscopic map.

The Taylor integrator advances the orbits by some steps (see `segments.py`). The observer's tape,
a list of instructions (see `propagator.py`), then reads the departure, the arrival and, if needed,
the Jacobian of each step. The integrator advances several orbits at once, one in each SIMD *lane*.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._engine.arithmetic.precision import Precision, to_float64, to_fraction
from .._engine.tape.tape import RunningSums, Tape
from .._engine.taylor import kernel
from .._engine.taylor.integrator import lane_count
from .._engine.tracing.expression import Expr
from .._engine.tracing.formula import Formula, tracers
from .propagator import InterruptCheck, OrbitBatch, Propagator, StepObserver, TracedStep
from .segments import INVALID_START, FlowOrbitGroup, SegmentIntegrator

if TYPE_CHECKING:
    from .flow_map import FlowMap

_ORBITS_PER_LANE = 16
"""A full batch has this many orbits for each SIMD lane of the integrator.

The lanes then stay busy even if most of the orbits fail at once. The value is an empirical choice.
"""
_GRAZING_RATIO = 0.1
"""A crossing grazes if its speed and its turning time are both below this share of the usual.

On a torus that is tangent to the section, about one crossing in 200 does. The value is an empirical
choice: a torus that comes this close to tangency needs thousands of points to be resolved.
"""
_MIN_GRAZES = 2
"""The fewest grazing crossings that draw a warning. A transient or a chaotic orbit may have one."""

FAILURE_MESSAGES = {
    INVALID_START: "the start has no real state on the section: no real momentum gives this energy",
    kernel.SINGULAR: "the flow is singular there, as in a collision or a blow-up in finite time, "
    "or its rule jumps or is at the edge of its domain, as arctan2 and sqrt can be",
    kernel.UNBOUNDED: "it blows up, or escapes to infinity",
    kernel.NO_RETURN: "it never returns to the section, at least not within max_steps",
}


class FlowPropagator(Propagator):
    """A flow's integrator, and the tape of an observer.

    The tape's state is the parameters that vary, followed by the observer's auxiliary state.

    Orbits share one integrator, unless a varying parameter occurs in the exponent of a power. x²
    needs a different Taylor recurrence from x^2.1, whose recurrence fails at x = 0. So each value
    of such a parameter gets an integrator that has the value built in.
    """

    def __init__(
        self,
        system: "FlowMap",
        observer: StepObserver | None,
        precision: Precision,
        varied: Sequence[str],
        auxiliary_size: int,
    ) -> None:
        size, tangent_size = len(system.names), system._tangent_size
        state_size = len(varied) + auxiliary_size
        inputs = tracers(state_size + 2 * size + tangent_size**2 + 1)
        values = inputs[: len(varied)]
        loaded = inputs[state_size:]  # These are the columns of `FlowOrbitGroup.steps`.
        point, arrival = loaded[:size], loaded[size : 2 * size]
        jacobian = np.array(loaded[2 * size : -1], dtype=object).reshape(tangent_size, tangent_size)
        self.needs_jacobians = False  # Jacobians are costly, so they are computed only if used.

        def jacobian_times(vector: Sequence[Expr]) -> list[Expr]:
            self.needs_jacobians = True
            return list(jacobian @ np.array(vector, dtype=object))

        def observe(observable: Formula) -> list[Expr]:
            return observable.with_params_as_inputs(varied, size)(*point, *values)

        step = TracedStep(
            point=point,
            advance=[after - before for before, after in zip(point, arrival, strict=True)],
            observe=observe,
            jacobian_times=jacobian_times,
            auxiliary=inputs[len(varied) : state_size],
            cancellation_size=loaded[-1],
        )
        if observer:  # Without an observer, no tape is needed: the integrator gives the points.
            sums, records, auxiliary = observer(step)
            loads = len(loaded) if self.needs_jacobians else 2 * size
            update = [*values, *auxiliary]
            self.tape = Tape(precision, update=update, sums=sums, records=records, loads=loads)
        formulas = system.flow._formula, system._stop, system._lift, system.flow._conserved
        in_powers = [x for x in varied if any(f and f.has_in_exponent(x) for f in formulas)]
        self._assemble = partial(SegmentIntegrator, system, precision, tuple(varied))
        self._shared_integrator = None if in_powers else self._assemble({})
        self._power_columns = {name: varied.index(name) for name in in_powers}
        self.min_batch_size = lane_count(precision)
        self.batch_size = self.min_batch_size * _ORBITS_PER_LANE if precision.compiled else 1
        # For Jacobians, the orbit is integrated twice, and each tangent vector once.
        integrations = 2 + tangent_size if self.needs_jacobians else 1
        self.step_cost = system._step_cost(precision) / self.min_batch_size * integrations

    def _partition(self, values: np.ndarray) -> list[tuple[np.ndarray, SegmentIntegrator]]:
        """Group the orbits that can share an integrator. Return (indices, integrator) pairs."""
        if self._shared_integrator:
            return [(np.arange(len(values)), self._shared_integrator)]
        groups: dict[tuple[object, ...], list[int]] = {}
        for orbit, row in enumerate(values[:, list(self._power_columns.values())]):
            # Orbits with a value that is not finite share the empty key, and fail at once.
            key = tuple(map(to_fraction, row)) if np.isfinite(to_float64(row)).all() else ()
            groups.setdefault(key, []).append(orbit)
        return [
            (np.array(orbits), self._assemble(dict(zip(self._power_columns, key, strict=False))))
            for key, orbits in groups.items()
        ]

    def begin(
        self,
        starts: np.ndarray,
        values: np.ndarray,
        auxiliary: np.ndarray,
        check_interrupt: InterruptCheck,
    ) -> OrbitBatch:
        partition = self._partition(values)
        groups = [
            FlowOrbitGroup(integrator, starts[rows], values[rows], check_interrupt)
            for rows, integrator in partition
        ]
        order = np.argsort(np.concatenate([rows for rows, _ in partition]))
        return FlowOrbitBatch(self, groups, order, np.concatenate([values, auxiliary], axis=1))


class FlowOrbitBatch(OrbitBatch):
    """Orbits of a flow, in one group for each integrator.

    `order` is the permutation that takes the concatenated groups back to the caller's order.
    """

    def __init__(
        self,
        propagator: FlowPropagator,
        groups: list[FlowOrbitGroup],
        order: np.ndarray,
        tape_state: np.ndarray,
    ) -> None:
        self._propagator, self.groups, self._order = propagator, groups, order
        self._tape_state = np.ascontiguousarray(tape_state)
        self._current_was_returned = False
        self._crossings: list[np.ndarray] = []  # of the first orbit, during `next_points`

    def _gather(self, parts: list[np.ndarray], axis: int = 0) -> np.ndarray:
        """Join one array from each group along the axis of the orbits, in the caller's order."""
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis).take(self._order, axis)

    def _steps(self, count: int, jacobians: bool = False) -> np.ndarray:
        return self._gather([group.steps(count, jacobians) for group in self.groups], axis=1)

    def skip(self, count: int) -> None:
        for group in self.groups:
            group.steps(count)

    def advance(self, weights: np.ndarray, totals: RunningSums) -> np.ndarray:
        source = self._steps(len(weights), self._propagator.needs_jacobians)
        return self._propagator.tape.run(
            self._tape_state, len(weights), source=source, weights=weights, totals=totals
        )

    def next_points(self, count: int) -> np.ndarray:
        # The orbits stop at the last point returned, because the segment after it is costly and
        # may fail. Every call but the first must therefore omit the point at which it begins.
        omitted = int(self._current_was_returned)
        self._current_was_returned = True
        parts = [group.crossings(count - 1 + omitted) for group in self.groups]
        self._crossings.append(parts[0][1][:, 0])
        departures = self._gather([points for points, _ in parts], axis=1)
        return np.concatenate([departures, self.points[None]])[omitted:]

    def digits(self) -> int:
        return self.groups[0].point_digits

    def warning(self) -> str | None:
        """Return a warning if the orbit grazes the section g = 0.

        Near a tangency the crossing speed |g′| tends to zero while g″ does not, so the *turning
        time* |g′/g″| tends to zero too. Neither is enough alone: the speed also falls as an
        oscillation decays, and the turning time is also short in a close pass. Each is compared
        with its median along the orbit, so units do not matter. The usual turning time counts as at
        most one radian of a return, because g″ vanishes on a section of symmetry.
        """
        speed, acceleration, duration = np.concatenate(self._crossings).T
        if not speed.any():  # There was no step, or there is no section.
            return None
        with np.errstate(all="ignore"):
            turning = speed / acceleration
            usual = min(np.median(turning), np.median(duration) / (2 * np.pi))
            slowness = speed / np.median(speed)
        grazes = np.sum((slowness < _GRAZING_RATIO) & (turning < _GRAZING_RATIO * usual))
        if grazes < _MIN_GRAZES:
            return None
        return (
            f"the orbit grazes the section: {grazes} of its crossings are almost tangent, with as "
            f"little as {slowness.min():.1g} times the usual speed. The return map is then nearly "
            "or really discontinuous, and a regular orbit can be classified as irregular. Choose "
            "another section, which the orbit always crosses at a clear angle"
        )

    def failure(self) -> str | None:
        return FAILURE_MESSAGES.get(self.groups[0].statuses[0])

    @property
    def points(self) -> np.ndarray:
        return self._gather([group.points for group in self.groups])

    @property
    def rounding(self) -> np.ndarray:
        return self._gather([group.rounding for group in self.groups])
