"""`FlowMap`, the discrete-time system that results from stopping a flow repeatedly.

A return map stops the flow on a Poincaré section, and a stroboscopic map stops it at equal
intervals of time. Each such event is a *stop*. `flow.py` constructs both maps, and `segments.py`
integrates from one stop to the next.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from .._data.number import Number
from .._data.points import Points, PointsLike, read_initial_conditions
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer, require_memory
from .._engine.messages import warn
from .._engine.tape.tape import compute
from .._engine.taylor.integrator import lane_count, taylor_operation_cost
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula, tracers
from .flow_propagator import FAILURE_MESSAGES, FlowOrbitBatch, FlowPropagator
from .orbit import OrbitError, begin_orbit, pieces, read_start, reliable_digits
from .propagator import Propagator, StepObserver
from .rule import phase_slip
from .segments import INVALID_START, MAX_SLIP_ROUNDINGS
from .system import System, check_system

if TYPE_CHECKING:
    from .flow import Flow

_MAX_RELATIVE_TIME_ERROR = 0.1
"""A return time with a relative error of this much has no reliable digit, and ends the orbit."""
_MAX_ACCIDENTAL_SLIP = 1e-7
"""A period this close to that of the forcing, relative to its size, was meant to be equal to it.

The value covers a period that was typed with eight digits or more.
"""
_TYPICAL_TAYLOR_STEPS = 10
"""A rough number of Taylor steps from one stop to the next, which serves to estimate costs."""
_TOO_SLOW = "it meets the section too slowly to be timed, as when it touches it or comes to rest"


class FlowMap(System):
    """A return map or a stroboscopic map of a flow. It can be used wherever a `Map` can.

    `qp.return_map`, `qp.stroboscopic_map` and `qp.three_body` make these objects. The constructor
    is private.

    Attributes
    ----------
    flow : Flow
        The flow from which the map was made.
    names : tuple of str
        The names of the coordinates on which the map acts. They are the flow's, unless a `lift`
        chose fewer.
    periods : tuple
        The exact period of each of those coordinates, or None where it is not an angle.
    params : dict
        The exact value of each real parameter of the flow.

    Methods
    -------
    full_state
        Return all the flow's coordinates at a point of the map.
    return_times
        Return the time that the flow takes from each point of an orbit to the next.
    with_params
        Return a copy with other values for some of the parameters.
    """

    flow: Flow
    _stop: Formula
    """The section function, and a guard that is positive wherever a crossing counts.

    Both are the constant 1 for a stroboscopic map.
    """
    _direction: int
    """The direction of the crossings that count, +1 or −1; or 0 for a stroboscopic map."""
    _duration: Expr
    """The period of a stroboscopic map, or 0 for a return map."""
    _max_steps: int
    _lift: Formula | None
    _kept: list[int]
    """The indices of the flow's coordinates on which the map acts."""

    def __init__(
        self,
        flow: Flow,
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
        """Return all the flow's coordinates at a point of this map.

        Parameters
        ----------
        start : number or sequence of numbers
            One point, with a value for each of `names`.
        digits : int, default 30
            The number of significant digits.

        Returns
        -------
        tuple of mpf
            A value for each of `flow.names`: the result of the map's `lift`, or the point itself
            if there is no lift.

        Raises
        ------
        ValueError
            If the state is not finite, as when no real momentum gives the required energy.

        Examples
        --------
        >>> import qplib as qp
        >>> q1, q2, p1, p2 = qp.three_body().full_state((-0.15, 0))
        >>> print(f"{p2:.12f}")
        5.413539897446
        """
        precision, size = Precision.of(digits), len(self.names)
        point = read_initial_conditions(start, size, precision).reshape(1, size)
        state = point if self._lift is None else compute(self._lift, precision, point)
        if not np.isfinite(to_float64(state)).all():
            raise ValueError(FAILURE_MESSAGES[INVALID_START])
        return tuple(Number.of(item, precision.digits) for item in state[0])

    def return_times(self, start: PointsLike, n: int, digits: int = 30) -> Points:
        """Return the time that the flow takes from each point of an orbit to the next.

        Parameters
        ----------
        start : number or sequence of numbers
            The initial condition, as for `qp.orbit`. If it is not on the section, the first time
            is only the time until the first crossing.
        n : int
            The number of times, one for each point of `qp.orbit(self, start, n)`.
        digits : int, default 30
            The number of significant digits of the arithmetic.

        Returns
        -------
        Points
            The times, with the shape (n, 1), in the flow's unit of time. They have fewer digits if
            the orbit crosses the section slowly, passes close to a singularity or a saddle, or if
            the flow depends on the time.

        Raises
        ------
        OrbitError
            A `ValueError`, if the orbit cannot be continued, or crosses the section so slowly that
            a time has no reliable digit. Its `points` attribute holds the times found before that.

        Notes
        -----
        The rotation number ρ of an invariant circle of the map counts turns per return. Let T be
        the mean return time, from `qp.average`. The flow's torus then has the frequencies 1/T and
        ρ/T, in turns per unit of time, and both quotients carry their errors. Any other section
        gives integer combinations of the two. For a chain of q islands, use 1/(qT) and inner/(qT),
        where `inner` comes from `qp.rotation_number`.

        Examples
        --------
        The two frequencies of a torus in the three-body problem:

        >>> import qplib as qp
        >>> section, start = qp.three_body(), (-0.2, 0)
        >>> rho = qp.rotation_number(qp.orbit(section, start, 1000)).value
        >>> mean_time = qp.average(section.return_times(start, 2000))
        >>> print(f"{1 / mean_time:.6f} {rho / mean_time:.6f}")
        2.594394 0.159886
        """
        precision = check_system(self, digits)
        n = read_integer(n, "n", 1)
        require_memory(n * precision.item_size, f"{n} return times")
        initial = read_start(self, start, precision)
        batch = cast(FlowOrbitBatch, begin_orbit(self, initial, precision))
        times = precision.zeros((n, 1))
        time_error = 0.0  # the largest relative error of any time that is kept
        for piece in pieces(self, n, precision):
            durations, errors = batch.groups[0].durations(piece.stop - piece.start)
            relative_errors = (errors / to_float64(durations))[:, 0]
            reliable = np.logical_and.accumulate(relative_errors < _MAX_RELATIVE_TIME_ERROR)
            time_error = relative_errors[reliable].max(initial=time_error)
            times[piece][reliable] = durations[reliable]
            too_slow = np.isfinite(to_float64(durations[~reliable])).any()
            failure = _TOO_SLOW if too_slow else batch.failure()
            if failure:
                break
        found = int(np.sum(to_float64(times) > 0))
        step_error = batch.rounding.item()
        error = max(step_error, time_error)
        measured = min(batch.groups[0].time_digits, math.floor(-math.log10(error)))
        digits = reliable_digits(step_error, precision, max(measured, 1))
        # Rounding moves the orbit, as a random walk, to nearby orbits with other return times.
        accumulated = error * math.sqrt(n)
        points = Points(times[:found], digits, names=["return time"], rounding=accumulated)
        if failure:
            raise OrbitError(f"the orbit ends at step {found + 1}: {failure}", points, "times")
        return points

    def with_params(self, values: Mapping[str, object]) -> Self:
        system = super().with_params(values)
        if not self._direction and not 0 < float(system._duration) < math.inf:
            raise ValueError(f"the period must be positive and finite, not {system._duration!r}")
        return system

    def _substitute(self, values: Mapping[str, object]) -> Self:
        flow = self.flow._substitute(values)
        changes = {name: flow._params[name] for name in values}
        (duration,) = Formula.of([self._duration]).with_params(changes)()
        return super()._substitute(values)._replace(flow=flow, _duration=duration)

    def _warn_of_long_floats(self, precision: Precision, varied: Collection[str] = ()) -> None:
        """Warn of the slip in phase instead, if rounding has made the period miss the forcing."""
        size, slip = len(self.flow.names) + 1, 0.0
        if not self._direction and self.flow._formula.uses(size - 1):
            formula, period = (
                x.with_params_as_inputs(list(varied), size)
                for x in (self.flow._formula, Formula.of([self._duration]))
            )
            count = size + len(varied)
            slip = phase_slip(formula, count, size - 1, *period(*tracers(count)))
        if MAX_SLIP_ROUNDINGS * precision.epsilon < slip < _MAX_ACCIDENTAL_SLIP:
            warn(
                f"the period differs from that of the forcing by {slip:.0e} of itself, as if one "
                "of them was rounded. The phase slips at each step, so a periodic orbit drifts and "
                "can be classified as irregular. For an angular frequency w, give the period as "
                '2 * qp.pi / flow.params["w"], and write w exactly, as in qp.exact("2/3")'
            )
        else:
            super()._warn_of_long_floats(precision, varied)

    def _propagator(
        self,
        observer: StepObserver | None,
        precision: Precision,
        varied: Sequence[str] = (),
        auxiliary_size: int = 0,
    ) -> Propagator:
        return FlowPropagator(self, observer, precision, varied, auxiliary_size)

    def _step_cost(self, precision: Precision) -> float:
        """Return the cost of one step in all SIMD lanes, which is the most that one orbit pays."""
        operations = _TYPICAL_TAYLOR_STEPS * len(self.flow._formula.steps)
        return operations * taylor_operation_cost(precision) * lane_count(precision)

    def _describe(self) -> dict[str, object]:
        return {
            **self.flow._describe(),
            "section": [*self._stop.listing(), f"direction {self._direction}"],
            "period": Formula.of([self._duration]).listing(),
            "lift": [*self._lift.listing(), f"keeps {self._kept}"] if self._lift else None,
            "max_steps": self._max_steps,
        }

    @property
    def _tangent_axes(self) -> list[int]:
        """The indices of the entries of the flow's state that the map's Jacobian covers.

        For a return map whose flow or section depends on the time, they include the time, because
        nearby orbits cross the section at different times.
        """
        time = len(self.flow.names)
        uses_time = self.flow._formula.uses(time) or self._stop.uses(time)
        return [*self._kept, time] if uses_time and self._direction else self._kept

    @property
    def _tangent_size(self) -> int:
        return len(self._tangent_axes)

    @property
    def _exponent_count(self) -> int:
        # A return map on the full state projects tangent vectors onto the section, which removes
        # the direction of the flow and leaves one exponent fewer.
        loses_direction = self._direction and not self._lift
        return self._tangent_size - (1 if loses_direction else 0)
