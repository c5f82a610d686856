"""Set up the Taylor integrator for one flow and one precision, and run it on many orbits.

A *stop* is a crossing of the section, or the end of a given interval of time.
"""

import math
from collections.abc import Callable

import numpy as np

from ..arithmetic.precision import DOUBLE_DOUBLE_DTYPE, Precision, for_kernel, to_float64
from ..tape.tape import aligned_zeros
from ..tracing.formula import Formula, tracers
from . import kernel
from .crossings import SectionEvent
from .jets import Jet, SlotAllocator, value_code
from .step_size import MAX_FLOAT64_TERM, StepSizeControl

MAX_DIGITS = 200
"""The most digits for a flow. Step sizes are computed in float64, whose range limits this."""

# With these numbers of SIMD lanes, one vector takes 4 of the 16 registers of AVX2.
_FLOAT64_LANES, _DOUBLE_DOUBLE_LANES = 16, 8
# The truncation error of a step is kept this many times smaller than a rounding error, because
# rounding errors partly cancel over many steps, whereas truncation errors add up.
_TRUNCATION_MARGIN = 64
# The order of the series in float64, chosen by measurement. Order 20 is 20% slower, and above 28
# the longer steps have larger rounding errors and save no time.
_FLOAT64_ORDER = 26
# In float64, this many of the highest orders limit the step. At least one of them is nonzero, even
# in a series of which only every tenth coefficient is nonzero.
_FLOAT64_CHECKED_ORDERS = 10
# If the checked orders of an intermediate series reach this fraction of its size, the step may be
# near its radius of convergence, and the defect is tested. The value is an empirical choice.
_MAX_TAIL = 1e-8
# The search for a crossing stops when Newton's correction is below epsilon to this power. The next
# correction would be about the square of that, and so below epsilon.
_NEWTON_EXPONENT = 0.75
# Newton's method uses a float64 derivative, so an iteration is only sure to divide the error by
# this factor. The last correction must therefore also be below epsilon times this factor.
_NEWTON_GAIN = 2.0**40
# A singularity is reported when a step is shorter than the longest step of its segment times
# epsilon to this power. The value is an empirical choice.
_SINGULARITY_EXPONENT = 0.6
# The kernel returns to Python after about this much work, so that Ctrl-C can interrupt it.
_PAUSE_NANOSECONDS = 3e7


def lane_count(precision: Precision) -> int:
    """Return the number of orbits that the integrator advances side by side in SIMD lanes."""
    if not precision.compiled:
        return 1
    return _DOUBLE_DOUBLE_LANES if precision.dtype == DOUBLE_DOUBLE_DTYPE else _FLOAT64_LANES


def _orders(precision: Precision) -> tuple[int, int, int]:
    """Return the highest order, how many orders need full precision, and how many limit the step.

    If Cauchy products dominate the work, the cost per unit of time is least at the order
    −ln(tolerance)/2 (Jorba and Zou, Exp. Math. 14, 99, 2005). In float64 they do not dominate, so a
    measured order is used. In double-double, the upper half of the orders is computed in float64,
    so step-size control must keep all the terms of that half small.
    """
    if precision.dtype == float:
        return _FLOAT64_ORDER, _FLOAT64_ORDER + 1, _FLOAT64_CHECKED_ORDERS
    order = math.ceil(-math.log(precision.epsilon / _TRUNCATION_MARGIN) / 2)
    full_orders = order // 2 + 1 if precision.compiled else order + 1
    return order, full_orders, order - order // 2


def taylor_operation_cost(precision: Precision) -> float:
    """Estimate the nanoseconds that one operation of the vector field costs per lane and step."""
    if not precision.compiled:
        return 200.0 * _orders(precision)[0] ** 2
    return 70.0 if precision.dtype == DOUBLE_DOUBLE_DTYPE else 20.0


class Integrator:
    """Integrates orbits from one stop to the next. It never changes, so threads may share it.

    Each orbit has `count` numbers, which are the inputs of both formulas. First comes the state,
    whose last variable is time, and then come values that stay constant, such as parameters.

    - `field` gives the time derivative of each state variable, then the section function, and then
      a guard, which must be positive for a crossing to count.
    - `finish` maps the numbers at a stop to the next initial state, followed by the values to
      record.
    - `direction` is the sign that the section function has after a crossing. If it is 0, each orbit
      stops instead after the time that its last number gives.
    - `max_steps` is the number of Taylor steps after which the search for a stop is abandoned.
    """

    def __init__(
        self,
        field: Formula,
        finish: Formula,
        precision: Precision,
        *,
        count: int,
        direction: int,
        max_steps: int,
    ) -> None:
        if precision.digits > MAX_DIGITS:
            raise ValueError(f"flows run at up to {MAX_DIGITS} digits, not {precision.digits}")
        size = len(field.outputs) - 2
        epsilon = precision.epsilon
        order, full_orders, checked_orders = _orders(precision)
        allocator = SlotAllocator(precision)
        rows = allocator.allocate(count, order + 1)
        trial_state = allocator.allocate(size)
        jet = Jet(field, rows, size, order, allocator)
        section, guard = jet.extra_outputs
        inputs = tracers(count)
        velocity = field(*inputs)[:size]
        section_rate = field.derivative(inputs, [*velocity, *[None] * (count - size)])[size]
        rates = Formula.of([*velocity[:-1], section_rate])
        with_bounds = Formula.of([*rates(*inputs), *rates.rounding_bounds(inputs)])
        field_code, trial_rates = value_code(with_bounds, [*trial_state, *rows[size:]], allocator)
        finish_code, finish_results = value_code(finish, rows, allocator)
        control = StepSizeControl(
            size=size,
            epsilon=epsilon,
            checked_orders=checked_orders,
            log_ratio=math.log2(epsilon / _TRUNCATION_MARGIN) / order,
            section=section,
            varying=jet.varying,
            nonlinear=jet.nonlinear,
            max_tail=MAX_FLOAT64_TERM if full_orders <= order else _MAX_TAIL,
            exp_arguments=jet.exp_arguments,
            trig_arguments=jet.trig_arguments,
            roots=jet.roots,
            angles=jet.angles,
            # If a root's series dips below zero for a time w, the integral errs by about w³.
            max_dip=epsilon ** (1 / 3),
            max_factors=float(jet.max_factors),
            field_code=field_code,
            trial_state=trial_state[0],
            trial_rates=trial_rates,
        )
        tolerance = min(epsilon**_NEWTON_EXPONENT, epsilon * _NEWTON_GAIN)
        self._program = kernel.TaylorProgram(
            low_order_code=jet.code(range(full_orders)),
            high_order_code=jet.code(range(full_orders, order + 1)),
            finish_code=finish_code,
            finish_results=finish_results,
            full_orders=full_orders,
            order=order,
            max_steps=float(max_steps),
            min_step_ratio=epsilon**_SINGULARITY_EXPONENT,
            control=control,
            section=SectionEvent(section, guard, float(direction), tolerance),
        )
        self._precision = precision
        self._record_count = len(finish.outputs) - size
        self._operation_count = len(field.steps)
        # The initial contents of the table. NaN in the inputs marks a lane as idle.
        self._slots = precision.zeros(allocator.size)
        self._slots[list(allocator.constants)] = precision.array(list(allocator.constants.values()))
        self._slots[rows] = precision.array([np.nan])[0]

    def _memory(self, lanes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Allocate the three arrays for `kernel.integrate`, with the axes (part, slot, lane)."""
        slots, size = self._slots, self._program.control.size
        if self._precision.compiled:
            parts = slots.view(float).reshape(len(slots), -1).T
            table = aligned_zeros(*parts.shape, lanes)
            table[...] = parts[..., None]
        else:
            table = slots[None, :, None].copy()
        progress = aligned_zeros(1, kernel.FIRST_CARRY + size, lanes)
        return table, progress, aligned_zeros(1, size, lanes)

    def advance(
        self, states: np.ndarray, on_section: np.ndarray, count: int, pause: Callable[[], object]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Integrate each row of `states` through `count` stops, in place.

        `on_section` says which orbits begin on the section, and is updated too. `pause` is called
        every few hundredths of a second, and may raise an exception to cancel the run.

        Return the records, with the axes (stop, orbit, value), and each orbit's last status. If an
        orbit fails, its state and its remaining records are NaN. A state that is NaN stays NaN.
        """
        precision, lanes = self._precision, lane_count(self._precision)
        is_double_double = precision.dtype == DOUBLE_DOUBLE_DTYPE
        nan = precision.array([np.nan])[0]
        records = np.full((count, len(states), self._record_count), nan, precision.dtype)
        finite = np.isfinite(to_float64(states)).all(axis=1)
        batch = kernel.IntegrationBatch(
            states=states.view(complex) if is_double_double else states,
            on_section=on_section,
            statuses=np.where(finite, kernel.ARRIVED, kernel.UNBOUNDED),
            segments=np.zeros(len(states), np.int64),
            records=for_kernel(records),
            queue=np.argsort(~finite, kind="stable"),
            queue_ends=np.array([0, finite.sum() if count else 0]),
            lane_orbits=np.full(lanes, kernel.IDLE),
        )
        integrate = kernel.integrate_compiled if precision.compiled else kernel.integrate
        like = (0j if is_double_double else 0.0,) * lanes
        memory = self._memory(lanes)
        step_cost = taylor_operation_cost(precision) * lanes * self._operation_count
        steps = math.ceil(_PAUSE_NANOSECONDS / step_cost)
        with precision.context(), np.errstate(all="ignore"):
            while not integrate(like, self._program, batch, memory, steps):
                pause()
        states[batch.statuses != kernel.ARRIVED] = nan
        return records, batch.statuses
