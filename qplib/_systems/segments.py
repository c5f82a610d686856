"""Integrate many orbits of a flow from one stop to the next.

A *stop* is a crossing of a Poincaré section, or the end of a fixed time interval. An *integration
segment* is the part of an orbit between two stops, and so is one step of a return map or of a
stroboscopic map. The segment runs from its *departure* to its *arrival*.

`SegmentIntegrator` assembles the flow and its stops for the Taylor integrator, in one precision.
`FlowOrbitGroup` holds the current states of some orbits, and advances them.

The *state* is the flow's coordinates followed by the time. A *point* consists of the coordinates
on which the map acts, and a *lift* completes a point to all the flow's coordinates. For each orbit,
the integrator works on a *row*: the state, the parameters that vary, and the segment's duration.
A *tape* is a formula assembled into instructions, which can be applied to a table of such rows.

The Jacobian of a step is found by integrating its segment again with the variational equations,
dv/dt = Df(x)·v, for the flow dx/dt = f(x) and each tangent vector v.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._engine.arithmetic.precision import FLOAT64, Precision, to_float64
from .._engine.tape.tape import Tape, formula_tape
from .._engine.taylor import kernel
from .._engine.taylor.integrator import Integrator
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula, tracers, unit_direction
from .propagator import InterruptCheck
from .rule import cancellation_error, phase_slip, reduce_angles
from .system import ACCURACY_LOSS_ROUNDINGS, correct_digits

if TYPE_CHECKING:
    from .flow_map import FlowMap

INVALID_START = -1
"""The status of an orbit that could not begin. The integrator's own statuses are not negative."""

_ON_SECTION_TOLERANCE = 1e-15
"""An initial condition is on the section if its relative distance from it is at most this.

That is a few rounding errors of float64, in which a user may well have computed the point.
"""
_SEGMENT_ROUNDINGS = 4
"""An empirical estimate of the relative error of one segment, in units of the machine epsilon."""
_NUDGES = (2, -2, 3, -3)
"""The relative changes of a row, in machine epsilons, from which a segment is integrated again.

Each is enough to change the last bit. There are four, since that many SIMD lanes cost as one does.
"""
_MIN_PROBES, _STEPS_PER_PROBE = 3, 128
"""Of each run of steps, this many are probed, and one more for each `_STEPS_PER_PROBE` steps.

The probes then add a few per cent to the time of a long orbit.
"""
MAX_SLIP_ROUNDINGS = 8
"""A period matches the forcing if their relative difference is at most this many machine epsilons.

That covers the rounding of a frequency w, and of a period that was computed from it as 2π/w.
"""


class SegmentIntegrator:
    """The Taylor integrator for the segments of a `FlowMap`, and the tapes that support it.

    Each parameter in `varied` has a column in the rows, and so a value for each orbit. Those that
    are also in `built_in` take the value given there instead, and their columns are not read.
    """

    def __init__(
        self,
        system: "FlowMap",
        precision: Precision,
        varied: Sequence[str],
        built_in: Mapping[str, object],
    ) -> None:
        system = system._substitute(built_in)
        flow = system.flow
        self.precision, self.nan = precision, precision.array([np.nan])[0]
        self.direction, self.max_steps = system._direction, system._max_steps
        self.point_axes, self.periods = system._kept, system.periods
        self.tangent_axes = system._tangent_axes
        self.state_size = size = len(flow.names) + 1
        self.varied_count = len(varied)

        def with_inputs(formula: Formula, first: int = size) -> Formula:
            inputs = zip(varied, tracers(first + len(varied))[first:], strict=True)
            return formula.with_params({name: x for name, x in inputs if name not in built_in})

        # Each formula takes the state, and then the parameters that vary. The lift takes a point in
        # place of the state. The last entry of the velocity is the rate of the time itself.
        self.rule = with_inputs(flow._formula)
        self.velocity = with_inputs(Formula.of([*flow._formula(*tracers(size)), 1]))
        self.stop = with_inputs(system._stop)
        self.duration = with_inputs(Formula.of([system._duration]))
        self.lift = system._lift and with_inputs(system._lift, len(self.point_axes))
        self.conserved = flow._conserved and with_inputs(flow._conserved)

        row = tracers(size + len(varied) + 1)
        state, values = row[:size], row[size:-1]
        departure = self._next_departure(state, values)
        field = [*self.velocity(*row), *self.stop(*row)]
        # At each stop, the integrator continues from the next departure. It also records that
        # departure, followed by the arrival.
        self.taylor = self._integrator(field, [*departure, *departure, *state], len(row))
        given_count = len(self.point_axes) + len(varied)
        self.initial_rows = formula_tape(self._initial_row, given_count, precision)
        self.section = formula_tape(self._section_and_derivatives, len(row), precision)
        self.drift = self.conserved and formula_tape(self._drift, size + len(row), precision)

    def _lifted(self, point: Sequence[Expr], values: Sequence[Expr]) -> list[Expr]:
        """Return all the flow's coordinates at `point`, given the parameters that vary."""
        return self.lift(*point, *values) if self.lift else list(point)

    def _can_reset_time(self) -> bool:
        """Return whether the time can be reset to 0 at each stop, for all parameter values.

        With a section, neither the flow nor the section may depend on the time. With a fixed
        duration, the flow must be periodic in time with that period, to within rounding. Resetting
        keeps the rounding errors of the time and of the period from accumulating.
        """
        count, time = self.state_size + self.varied_count, self.state_size - 1
        if self.direction:
            return time not in self.tangent_axes
        slip = phase_slip(self.velocity, count, time, self.duration(*tracers(count))[0])
        return slip <= MAX_SLIP_ROUNDINGS * self.precision.epsilon

    def _next_departure(self, arrival: Sequence[Expr], values: Sequence[Expr]) -> list[Expr]:
        """Return the state from which the next segment departs, after the state `arrival`.

        The angles are reduced, and the point is lifted again. If the lift fixes the energy, this
        removes the drift in the energy.
        """
        point = reduce_angles([arrival[i] for i in self.point_axes], self.periods)
        return [*self._lifted(point, values), exact(0) if self._can_reset_time() else arrival[-1]]

    def _integrator(self, field: Sequence[Expr], finish: Sequence[Expr], count: int) -> Integrator:
        """Return a Taylor integrator for rows of `count` numbers.

        `field` holds the time derivatives and the stop. `finish` holds the state from which to
        continue after a stop, followed by the values to record.
        """
        return Integrator(
            Formula.of(field),
            Formula.of(finish),
            self.precision,
            count=count,
            direction=self.direction,
            max_steps=self.max_steps,
        )

    def _initial_row(self, *inputs: Expr) -> list[Expr]:
        """Return an orbit's row at time 0, given its point and then the parameters that vary."""
        point_size = len(self.point_axes)
        point, values = inputs[:point_size], inputs[point_size:]
        row = [*self._lifted(point, values), exact(0), *values]
        return [*row, *self.duration(*row)]

    def _section_and_derivatives(self, *row: Expr) -> list[Expr]:
        """Return the section function, its time derivative along the flow, and its gradient."""
        directions: list[Sequence[Expr | int | None]] = [
            [*self.velocity(*row), *[None] * self.varied_count],
            *(unit_direction(len(row), i) for i in range(self.state_size)),
        ]
        return [self.stop(*row)[0], *(self.stop.derivative(row, x)[0] for x in directions)]

    def _drift(self, *inputs: Expr) -> list[Expr]:
        """Return the conserved quantity at a departure, and its change over the segment.

        The inputs are the state at the arrival, followed by the row at the departure.
        """
        assert self.conserved
        arrival, row = inputs[: self.state_size], inputs[self.state_size :]
        (before,) = self.conserved(*row)
        (after,) = self.conserved(*arrival, *row[self.state_size :])
        return [before, after - before]

    @cached_property
    def crossing(self) -> Tape:
        """A tape that gives the first two time derivatives of the section function at a row."""

        def derivatives(*row: Expr) -> list[Expr]:
            velocity = [*self.velocity(*row), *[None] * self.varied_count]
            speed = self.stop.derivative(row, velocity)[0]
            return [speed, *Formula.of([speed]).derivative(row, velocity)]

        return formula_tape(derivatives, self.state_size + self.varied_count + 1, FLOAT64)

    @cached_property
    def _difference(self) -> Tape:
        return formula_tape(lambda a, b: a - b, 2, self.precision)

    def subtract(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return a − b, for full-precision arrays of the same shape."""
        if a.dtype == b.dtype == float:
            return a - b
        return self._difference.apply(np.stack([a, b], axis=-1).reshape(-1, 2)).reshape(a.shape)

    @cached_property
    def variational(self) -> tuple[Tape, Integrator]:
        """A tape that inserts tangent vectors into a row, and the integrator for such rows.

        The vectors go between the coordinates and the time. Their own time components are
        constant, and so are not stored. At a stop, the integrator records the Jacobian in C order.
        It then records the norm of the tangent vectors before their projection onto the section,
        or 0 if there is no section. That norm is `TracedStep.cancellation_size`.
        """
        size = self.state_size
        dimension = size - 1  # This is also the index of the time within a state.
        width = dimension * len(self.tangent_axes)
        inputs = tracers(size + width + self.varied_count + 1)
        row = [*inputs[:dimension], *inputs[dimension + width :]]
        padding = [None] * self.varied_count  # A parameter has no tangent component.
        vectors = [
            [*inputs[dimension * j :][:dimension], 1 if axis == dimension else None, *padding]
            for j, axis in enumerate(self.tangent_axes, 1)
        ]
        velocity = self.velocity(*row)
        rates = [x for v in vectors for x in self.velocity.derivative(row, v)[:dimension]]
        field = [*velocity[:dimension], *rates, velocity[dimension], *self.stop(*row)]

        def jacobian_column(vector: Sequence[Expr | int | None]) -> list[Expr]:
            """Return the tangent vector v, projected along the flow onto the section, if any.

            For the section g = 0 and the velocity f, the projection is v − f·(∇g·v)/(∇g·f).
            """
            entries = [exact(0 if x is None else x) for x in vector[:size]]
            if not self.direction:
                return entries
            crossing_speed = self.stop.derivative(row, [*velocity, *padding])[0]
            time_shift = self.stop.derivative(row, vector)[0] / crossing_speed
            return [x - time_shift * rate for x, rate in zip(entries, velocity, strict=True)]

        columns = [jacobian_column(vector) for vector in vectors]
        jacobian = [column[i] for i in self.tangent_axes for column in columns]
        unprojected = np.array(inputs[dimension : dimension + width], dtype=object)
        cancelled = np.sqrt(unprojected @ unprojected) if self.direction else exact(0)
        finish = [*inputs[: size + width], *jacobian, cancelled]
        tape = formula_tape(self._insert_tangent_vectors, len(row), self.precision)
        return tape, self._integrator(field, finish, len(inputs))

    def _insert_tangent_vectors(self, *row: Expr) -> list[Expr]:
        """Return the row with its initial tangent vectors: the partial derivatives of the lift."""
        dimension = self.state_size - 1
        lift = self.lift or Formula.of(tracers(dimension))
        lift_inputs = [*(row[i] for i in self.point_axes), *row[self.state_size : -1]]
        vectors = []
        for axis in self.tangent_axes:
            direction = [1 if i == axis else None for i in self.point_axes]
            vectors += lift.derivative(lift_inputs, [*direction, *[None] * self.varied_count])
        return [*row[:dimension], *vectors, *row[dimension:]]


class FlowOrbitGroup:
    """Orbits that share one `SegmentIntegrator`. An orbit that fails becomes NaN.

    For each orbit, `statuses` holds the cause of its failure, or else `kernel.ARRIVED`, and
    `rounding` holds the largest relative error that one segment is known to have added.
    `point_digits` and `time_digits` are the fewest digits that `_probe` has found to be reliable.
    """

    def __init__(
        self,
        integrator: SegmentIntegrator,
        starts: np.ndarray,
        values: np.ndarray,
        check_interrupt: InterruptCheck,
    ) -> None:
        self._integrator, self._check_interrupt = integrator, check_interrupt
        self._rows = integrator.initial_rows.apply(np.concatenate([starts, values], axis=1))
        rows = to_float64(self._rows)
        has_stop = (rows[:, -1] > 0) | bool(integrator.direction)
        valid = np.isfinite(rows).all(axis=1) & has_stop
        self._rows[~valid] = integrator.nan
        self.statuses = np.where(valid, kernel.ARRIVED, INVALID_START)
        self.rounding = np.full(len(starts), _SEGMENT_ROUNDINGS * integrator.precision.epsilon)
        self.point_digits = self.time_digits = integrator.precision.digits

        # The integrator must know which orbits begin on the section, so that it does not take an
        # initial condition for its own first return. A lifted point is assumed to be on it.
        level, _, *gradient = np.abs(to_float64(integrator.section.apply(self._rows))).T
        scale = np.abs(rows[:, : integrator.state_size]).max(axis=1) * np.sum(gradient, axis=0)
        self._on_section = (level <= _ON_SECTION_TOLERANCE * scale) | bool(integrator.lift)

    @property
    def points(self) -> np.ndarray:
        """The current point of each orbit, as (orbit, coordinate)."""
        return self._rows[:, self._integrator.point_axes]

    def steps(self, count: int, jacobians: bool = False) -> np.ndarray:
        """Take `count` steps, and return a table with the shape (step, orbit, value).

        The values are the point of departure, and then the point of arrival, whose angles are not
        reduced. With `jacobians`, the records of `SegmentIntegrator.variational` follow.
        """
        began_on_section = self._on_section.copy()
        departures, arrivals = self._integrate(count)
        columns = [x[..., self._integrator.point_axes] for x in (departures, arrivals)]
        if jacobians:
            # A segment that has failed is not worth integrating a second time.
            departures[np.isnan(to_float64(arrivals[..., 0]))] = self._integrator.nan
            columns.append(self._jacobians(departures, began_on_section))
        return np.concatenate(columns, axis=2)

    def crossings(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Take `count` steps, and return the points of departure and a description of each arrival.

        Both have the shape (step, orbit, value). The description is in float64. It consists of |g′|
        and |g″|, the time derivatives of the section function, and the duration of the step.
        """
        departures, arrivals = self._integrate(count, probe=True)
        time = self._integrator.state_size - 1
        rows = to_float64(np.concatenate([arrivals, departures[..., time + 1 :]], axis=2))
        derivatives = self._integrator.crossing.apply(rows.reshape(-1, rows.shape[2]))
        durations = rows[..., time] - to_float64(departures[..., time])
        description = np.dstack([np.abs(derivatives).reshape(*durations.shape, 2), durations])
        return departures[..., self._integrator.point_axes], description

    def durations(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Take `count` steps, and return each one's duration and its error, as (step, orbit).

        The error is the rounding error of the arrival time. With a section, it also includes the
        time in which the section function changes by as much as its own rounding error.
        """
        departures, arrivals = self._integrate(count, probe=True)
        time = self._integrator.state_size - 1
        errors = to_float64(arrivals[..., time]).ravel()  # in units of the machine epsilon
        if self._integrator.direction:
            rows = np.concatenate([arrivals, departures[..., time + 1 :]], axis=2)
            rows = rows.reshape(len(errors), -1)
            section = np.abs(to_float64(self._integrator.section.apply(rows)))
            _, crossing_speed, *gradient = section[:, : time + 2].T
            section_error = np.sum(np.abs(to_float64(rows[:, :time]).T) * gradient, axis=0)
            with np.errstate(all="ignore"):
                errors = errors + section_error / crossing_speed
        durations = self._integrator.subtract(arrivals[..., time], departures[..., time])
        return durations, self._integrator.precision.epsilon * errors.reshape(count, -1)

    def _integrate(self, count: int, probe: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Integrate `count` segments of each orbit.

        Return the rows at the departures and the states at the arrivals, as (step, orbit, entry).
        """
        size = self._integrator.state_size
        began_on_section = self._on_section[0]
        departures = np.repeat(self._rows[None], count, axis=0)
        records, statuses = self._integrator.taylor.advance(
            self._rows, self._on_section, count, self._check_interrupt
        )
        self.statuses = np.where(self.statuses == kernel.ARRIVED, statuses, self.statuses)
        departures[1:, :, :size] = records[:-1, :, :size]
        arrivals = records[..., size:]
        self._check_drift(departures, arrivals)
        if probe and self._integrator.precision.compiled:
            self._probe(departures[:, 0], arrivals[:, 0], began_on_section)
        return departures, arrivals

    def _probe(self, departures: np.ndarray, arrivals: np.ndarray, began_on_section: bool) -> None:
        """Measure the reliable digits of the first orbit's longest segment, and of a random sample.

        A segment can amplify its own rounding errors, as in a close pass, at a slow crossing or
        near a separatrix. So it is integrated again from rows that differ in their last bits, and
        the scatter of the arrivals shows its error. A large term of the rule can absorb so small a
        change, so the error also counts as at least what such terms add during the segment.
        """
        integrator, size = self._integrator, self._integrator.state_size
        precision, axes = integrator.precision, integrator.point_axes
        rows = to_float64(np.concatenate([departures, self._rows[:1]]))
        durations = to_float64(arrivals[:, -1]) - rows[:-1, size - 1]
        count = np.isfinite(durations).sum()  # The segments after these have failed.
        if not count:
            return
        rng = np.random.default_rng(0)
        sample = rng.permutation(count)[: _MIN_PROBES + count // _STEPS_PER_PROBE]
        chosen = np.union1d(sample, durations[:count].argmax()).repeat(len(_NUDGES))
        sizes = np.abs([rows[chosen][:, axes], rows[chosen + 1][:, axes]]).max(axis=(0, 2))
        rows, durations = rows[chosen], durations[chosen]

        signs = rng.choice([-1, 1], rows.shape)
        nudges = rows * signs * np.resize(_NUDGES, (len(rows), 1)) * precision.epsilon
        nudged = integrator.subtract(departures[chosen], precision.array(nudges))
        on_section = (chosen > 0) | began_on_section
        records, _ = integrator.taylor.advance(nudged, on_section, 1, self._check_interrupt)
        scatter = np.abs(to_float64(integrator.subtract(records[0, :, size:], arrivals[chosen])))

        rate = cancellation_error(integrator.rule, rows, sizes, precision)
        point_errors = np.fmax(scatter[:, axes].max(axis=1), rate * durations * sizes)
        time_errors = np.fmax(scatter[:, -1], rate * durations**2 * abs(integrator.direction))
        self.point_digits = correct_digits(sizes, point_errors, self.point_digits)
        self.time_digits = correct_digits(durations, time_errors, self.time_digits)

    def _check_drift(self, departures: np.ndarray, arrivals: np.ndarray) -> None:
        """Increase `rounding` for each orbit whose conserved quantity shows a loss of accuracy.

        The change in a segment is taken relative to the quantity's size, or to 1 if that is larger.
        """
        if not self._integrator.drift or not len(arrivals):
            return
        table = np.concatenate([arrivals, departures], axis=2)
        results = self._integrator.drift.apply(table.reshape(-1, table.shape[2]))
        before, change = np.abs(to_float64(results)).T
        drift = np.fmax.reduce((change / np.fmax(before, 1)).reshape(table.shape[:2]))
        inaccurate = drift > ACCURACY_LOSS_ROUNDINGS * self._integrator.precision.epsilon
        self.rounding = np.where(inaccurate, np.fmax(self.rounding, drift), self.rounding)

    def _jacobians(self, departures: np.ndarray, began_on_section: np.ndarray) -> np.ndarray:
        """Integrate each segment again with the variational equations, and return the records.

        With their departures known, the segments are independent of each other. So even those of a
        single orbit can be integrated side by side, in the processor's SIMD lanes.
        """
        insert_vectors, integrator = self._integrator.variational
        rows = insert_vectors.apply(departures.reshape(-1, departures.shape[2]))
        on_section = np.ones(len(rows), bool)  # Every segment but the first departs from a stop.
        on_section[: len(began_on_section)] = began_on_section
        records, _ = integrator.advance(rows, on_section, 1, self._check_interrupt)
        return records.reshape(*departures.shape[:2], -1)
