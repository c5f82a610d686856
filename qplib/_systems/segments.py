"""The legs of a flow from stop to stop, for many orbits at once: assembled, and under way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.tape.tape import Tape, formula_tape
from .._engine.taylor import kernel
from .._engine.taylor.integrator import Integrator
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula, Periods, tracers, unit_direction
from .symmetry import changes_under_shift, is_zero
from .system import ACCURACY_LOSS_ROUNDINGS

_ON_SECTION = 1e-15  # a start this near the section, for its size, is on it: a float64's rounding


@dataclass(frozen=True)
class Course:
    """A flow and its stops, as formulas. They read the state with its time, then `free` parameters.

    `lift` reads a point of the map in the place of the state. For a fixed duration, `direction`
    is 0.
    """

    velocity: Formula
    stop: Formula
    duration: Formula
    lift: Formula | None
    conserved: Formula | None
    kept: list[int]  # the entries of the state that make a point
    tangent: list[int]  # and those that a Jacobian covers
    periods: Periods
    direction: int
    max_steps: int
    free: int

    @property
    def size(self) -> int:
        return len(self.velocity.outputs)

    def lifted(self, point: Sequence[Expr], values: Sequence[Expr]) -> list[Expr]:
        """The state that a point stands for, less its time."""
        return self.lift(*point, *values) if self.lift else list(point)

    def rewinds(self) -> bool:
        """Whether the clock can go back to 0 at each stop, whatever the parameters are."""
        count, time = self.size + self.free, self.size - 1
        if self.direction:
            return time not in self.tangent
        changes = changes_under_shift(self.velocity, count, time, self.duration(*tracers(count))[0])
        return all(is_zero(change) for trial in changes for change in trial)

    def restart(self, state: Sequence[Expr], values: Sequence[Expr]) -> list[Expr]:
        """The start of the next leg: angles in range, and on the lift's surface again."""
        point = [
            state[i] if period is None else state[i] % period
            for i, period in zip(self.kept, self.periods, strict=True)
        ]
        return [*self.lifted(point, values), exact(0) if self.rewinds() else state[-1]]


class Legs:
    """A course, assembled. Its tables have the state, the parameters, and then the duration."""

    def __init__(self, course: Course, precision: Precision) -> None:
        self.course, self.precision = course, precision
        size = course.size
        every = tracers(size + course.free + 1)
        state, values = every[:size], every[size:-1]
        restart = course.restart(state, values)
        field = [*course.velocity(*every), *course.stop(*every)]
        self.integrator = self._integrator(field, [*restart, *restart, *state], len(every))
        """It records the next start, and then the arrival."""
        self.difference = formula_tape(lambda before, after: after - before, 2, precision)
        self.launch = formula_tape(self._launch, len(course.kept) + course.free, precision)
        self.level = formula_tape(self._level, len(every), precision)
        self.drift = course.conserved and formula_tape(self._drift, size + len(every), precision)

    def _integrator(self, field: Sequence[Expr], finish: Sequence[Expr], count: int) -> Integrator:
        return Integrator(
            Formula.of(field),
            Formula.of(finish),
            self.precision,
            count=count,
            direction=self.course.direction,
            max_steps=self.course.max_steps,
        )

    def _launch(self, *given: Expr) -> list[Expr]:
        point, values = given[: len(self.course.kept)], given[len(self.course.kept) :]
        row = [*self.course.lifted(point, values), exact(0), *values]
        return [*row, *self.course.duration(*row)]

    def _level(self, *row: Expr) -> list[Expr]:
        """The section's value, its rate along the flow, and its gradient."""
        course = self.course
        along = [*course.velocity(*row), *[None] * course.free]
        directions: list[Sequence[Expr | int | None]] = [
            along,
            *(unit_direction(len(row), i) for i in range(course.size)),
        ]
        return [course.stop(*row)[0], *(course.stop.derivative(row, x)[0] for x in directions)]

    def _drift(self, *given: Expr) -> list[Expr]:
        """From an arrival, and then the row that led to it: the conserved value, and its change."""
        assert self.course.conserved
        size = self.course.size
        arrival, row = given[:size], given[size:]
        (before,), (after,) = (
            self.course.conserved(*row),
            self.course.conserved(*arrival, *row[size:]),
        )
        return [before, after - before]

    @cached_property
    def variational(self) -> tuple[Tape, Integrator]:
        """A tape that adds tangent vectors to a row, and an integrator that records the Jacobian.

        The vectors go between the state and its time. Their own time entries never change.
        After the Jacobian comes `Step.cancelled`.
        """
        course, time = self.course, self.course.size - 1
        width = time * len(course.tangent)
        every = tracers(course.size + width + course.free + 1)
        row, constant = [*every[:time], *every[time + width :]], [None] * course.free
        vectors = [
            [*every[time * j :][:time], 1 if axis == time else None, *constant]
            for j, axis in enumerate(course.tangent, 1)
        ]
        velocity = course.velocity(*row)
        rates = [x for vector in vectors for x in course.velocity.derivative(row, vector)[:time]]
        field = [*velocity[:time], *rates, velocity[time], *course.stop(*row)]

        def arrived(vector: Sequence[Expr | int | None]) -> list[Expr]:
            """On a section, a vector slides along the flow until it lies in it again."""
            entries = [exact(0 if x is None else x) for x in vector[: course.size]]
            if not course.direction:
                return entries
            speed = course.stop.derivative(row, [*velocity, *constant])[0]
            delay = course.stop.derivative(row, vector)[0] / speed
            return [x - delay * rate for x, rate in zip(entries, velocity, strict=True)]

        columns = [arrived(vector) for vector in vectors]
        unslid = np.array(every[time : time + width], dtype=object)
        finish = [*every[: course.size + width], *(x[i] for i in course.tangent for x in columns)]
        finish.append(np.sqrt(unslid @ unslid) if course.direction else exact(0))
        tape = formula_tape(self._with_vectors, len(row), self.precision)
        return tape, self._integrator(field, finish, len(every))

    def _with_vectors(self, *row: Expr) -> list[Expr]:
        course, time = self.course, self.course.size - 1
        lift = course.lift or Formula.of(tracers(time))
        given = [*(row[i] for i in course.kept), *row[course.size : -1]]
        vectors = (
            lift.derivative(
                given, [*(int(i == axis) or None for i in course.kept), *[None] * course.free]
            )
            for axis in course.tangent
        )
        return [*row[:time], *(x for vector in vectors for x in vector), *row[time:]]


class Fleet:
    """Orbits of one course. One that fails turns NaN, and `statuses` says why."""

    def __init__(
        self, legs: Legs, starts: np.ndarray, values: np.ndarray, pause: Callable[[], object]
    ) -> None:
        self._legs, self._course, self._pause = legs, legs.course, pause
        self._nan = legs.precision.array([np.nan])[0]
        self._rows = legs.launch.apply(np.concatenate([starts, values], axis=1))
        rough, size = to_float64(self._rows), self._course.size
        timed = (rough[:, -1] > 0) | bool(self._course.direction)
        self._rows[~(np.isfinite(rough).all(axis=1) & timed)] = self._nan
        level, _, *gradient = np.abs(to_float64(legs.level.apply(self._rows))).T
        reach = np.abs(rough[:, :size]).max(axis=1) * np.sum(gradient, axis=0)
        self._on_section = (level <= _ON_SECTION * reach) | bool(self._course.lift)
        self.rounding = np.full(len(starts), 4 * legs.precision.epsilon)
        self.statuses = np.full(len(starts), kernel.ARRIVED)

    @property
    def points(self) -> np.ndarray:
        return self._rows[:, self._course.kept]

    def _advance(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows from which `count` legs depart, and the states at which they arrive."""
        size = self._course.size
        departures = np.repeat(self._rows[None], count, axis=0)
        records, statuses = self._legs.integrator.advance(
            self._rows, self._on_section, count, self._pause
        )
        self.statuses = np.where(self.statuses == kernel.ARRIVED, statuses, self.statuses)
        departures[1:, :, :size], arrivals = records[:-1, :, :size], records[..., size:]
        self._watch_drift(departures, arrivals)
        return departures, arrivals

    def steps(self, count: int, jacobians: bool = False) -> np.ndarray:
        """A row for each step and orbit: the point, where it arrives, and perhaps the Jacobian.

        The arrival's angles are not reduced, and the Jacobian is as `variational` records it.
        """
        kept, on_section = self._course.kept, self._on_section.copy()
        departures, arrivals = self._advance(count)
        columns = [departures[..., kept], arrivals[..., kept]]
        if jacobians:
            departures[np.isnan(to_float64(arrivals[..., 0]))] = self._nan  # one failure is enough
            columns.append(self._jacobians(departures, on_section))
        return np.concatenate(columns, axis=2)

    def durations(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Take steps. Return how long each took, and its rounding, as (step, orbit).

        That is the clock's, and the time that the orbit takes to cross its own at the section.
        """
        departures, arrivals = self._advance(count)
        time = self._course.size - 1
        clocks = np.stack([departures[..., time], arrivals[..., time]], axis=-1).reshape(-1, 2)
        doubts = to_float64(clocks[:, 1])
        if self._course.direction:
            rows = np.concatenate([arrivals, departures[..., time + 1 :]], axis=2)
            rows = rows.reshape(len(clocks), -1)
            _, speed, *gradient = np.abs(to_float64(self._legs.level.apply(rows)))[:, : time + 2].T
            reach = np.sum(np.abs(to_float64(rows[:, :time]).T) * gradient, axis=0)
            with np.errstate(all="ignore"):
                doubts = doubts + reach / speed
        times = self._legs.difference.apply(clocks).reshape(count, -1)
        return times, self._legs.precision.epsilon * doubts.reshape(count, -1)

    def _watch_drift(self, departures: np.ndarray, arrivals: np.ndarray) -> None:
        if not self._legs.drift or not len(arrivals):
            return
        table = np.concatenate([arrivals, departures], axis=2)
        before, change = np.abs(
            to_float64(self._legs.drift.apply(table.reshape(-1, table.shape[2])))
        ).T
        loss = np.fmax.reduce((change / np.fmax(before, 1)).reshape(table.shape[:2]))
        lost = loss > ACCURACY_LOSS_ROUNDINGS * self._legs.precision.epsilon
        self.rounding = np.where(lost, np.fmax(self.rounding, loss), self.rounding)

    def _jacobians(self, rows: np.ndarray, on_section: np.ndarray) -> np.ndarray:
        """Run each leg again with tangent vectors. Even one orbit's legs then fill the lanes."""
        with_vectors, integrator = self._legs.variational
        states = with_vectors.apply(rows.reshape(-1, rows.shape[2]))
        begins_on = np.ones(len(states), bool)
        begins_on[: len(on_section)] = on_section
        return integrator.advance(states, begins_on, 1, self._pause)[0].reshape(*rows.shape[:2], -1)
