"""Set the Taylor integrator up for one flow and one precision."""

import math
from collections.abc import Callable

import numpy as np

from ..arithmetic.precision import DOUBLE_DOUBLE_DTYPE, Precision, for_kernel, to_float64
from ..tape.tape import aligned
from ..tracing.formula import Formula, tracers
from . import kernel
from .crossings import Section
from .jets import Jet, Layout, value_code
from .step_size import Control

MAX_DIGITS = 200
"""Step sizes are worked out in float64, whose range ends soon after this."""

_SINGLE_WIDTH, _PAIR_WIDTH = 16, 8  # lanes: a number then fills 4 of AVX2's 16 registers
_SPARE = 64  # a series is cut this far below a rounding, since roundings cancel and cuts add up
_SINGLE_ORDER = 26  # 20 would be 20% slower; past 28, longer steps round worse and gain nothing
_SINGLE_CHECKED = 10  # orders, so that a series whose terms are up to 10 apart shows one
_SLOPE_GAIN = 2.0**40  # what a round of Newton's method surely gains from a float64 slope
_NEWTON = 0.75  # a change below this share of the digits leaves an error below them all
_COLLAPSE = 0.6  # the share of the digits by which steps may shrink before a singularity is found
_PAUSE = 3e7  # nanoseconds of work between two returns to Python


def lane_count(precision: Precision) -> int:
    """How many orbits take their steps side by side."""
    if not precision.compiled:
        return 1
    return _PAIR_WIDTH if precision.dtype == DOUBLE_DOUBLE_DTYPE else _SINGLE_WIDTH


def _orders(precision: Precision) -> tuple[int, int, int]:
    """The highest order; how many are computed at full width; and how many limit the step.

    Where products dominate, a unit of time costs least at the order −ln(tolerance)/2 (Jorba and
    Zou, Exp. Math. 14, 99, 2005). In float64 they do not. The upper half of a pair's orders is
    computed in float64, so the step must keep all of it small.
    """
    if precision.dtype == float:
        return _SINGLE_ORDER, _SINGLE_ORDER + 1, _SINGLE_CHECKED
    order = math.ceil(-math.log(precision.epsilon / _SPARE) / 2)
    return order, order // 2 + 1 if precision.compiled else order + 1, order - order // 2


def line_cost(precision: Precision) -> float:
    """Roughly the nanoseconds that one step of a formula costs one lane in one Taylor step."""
    if not precision.compiled:
        return 200.0 * _orders(precision)[0] ** 2
    return 70.0 if precision.dtype == DOUBLE_DOUBLE_DTYPE else 20.0


class Integrator:
    """Carries states from one stop to the next. It is plain data, which threads may share.

    An orbit's `count` numbers are its state, of which the last is time, and then steady values,
    of which the last is the time to go if `direction` is 0. Both formulas read them.

    - `field` gives the `size` rates, the section, and a guard that is positive where a crossing
      counts.
    - `finish` turns an arrival into the next state, and then into any values to record.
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
        size, epsilon = len(field.outputs) - 2, precision.epsilon
        order, wide, checked = _orders(precision)
        layout = Layout(precision)
        rows, elsewhere = layout.take(count, order + 1), layout.take(size)
        jet = Jet(field, rows, size, order, layout)
        section, guard = jet.others
        given = tracers(count)
        checks = Formula.of([*field(*given)[:size], *field.rounding_bounds(given)[:size]])
        probe, rates = value_code(checks, [*elsewhere, *rows[size:]], layout)
        finish_code, finished = value_code(finish, rows, layout)
        control = Control(
            size=size,
            epsilon=epsilon,
            checked=checked,
            log_ratio=math.log2(epsilon / _SPARE) / order,
            section=section,
            varying=jet.varying,
            products=jet.products,
            pulses=jet.pulses,
            waves=jet.waves,
            roots=jet.roots,
            angles=jet.angles,
            graze=epsilon ** (1 / 3),  # such a dip's area is the cube of its width
            power=float(jet.power),
            probe=probe,
            probe_state=elsewhere[0],
            probe_rates=rates,
        )
        tolerance = min(epsilon**_NEWTON, epsilon * _SLOPE_GAIN)
        self._plan = kernel.Plan(
            lower=jet.code(range(wide)),
            upper=jet.code(range(wide, order + 1)),
            finish=finish_code,
            finished=finished,
            wide=wide,
            order=order,
            max_steps=float(max_steps),
            collapse=epsilon**_COLLAPSE,
            control=control,
            section=Section(section, guard, float(direction), tolerance),
        )
        self._precision, self._records = precision, len(finish.outputs) - size
        self._lines = len(field.steps)
        self._slots = precision.zeros(layout.size)
        self._slots[list(layout.constants)] = precision.array(list(layout.constants.values()))
        self._slots[rows] = precision.array([np.nan])[0]  # which marks an idle lane

    def _memory(self, lanes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The series, the notes and the scratch, each as (part, slot, lane)."""
        slots, size = self._slots, self._plan.control.size
        if self._precision.compiled:
            parts = slots.view(float).reshape(len(slots), -1).T
            series = aligned(*parts.shape, lanes)
            series[...] = parts[..., None]
        else:
            series = slots[None, :, None].copy()
        return series, aligned(1, kernel.NOTES + size, lanes), aligned(1, size, lanes)

    def advance(
        self,
        states: np.ndarray,
        on_section: np.ndarray,
        count: int,
        pause: Callable[[], object] = lambda: None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take each row of `states` through `count` stops, in place.

        Returns the records (stop, orbit, value), and each orbit's last status. An orbit that
        fails turns NaN, as do its records from there on, and one that is NaN stays so.
        `pause` is called every few hundredths of a second, and may raise.
        """
        precision, lanes = self._precision, lane_count(self._precision)
        nan = precision.array([np.nan])[0]
        records = np.full((count, len(states), self._records), nan, precision.dtype)
        alive = np.isfinite(to_float64(states)).all(axis=1)
        work = kernel.Work(
            states=states.view(complex) if precision.dtype == DOUBLE_DOUBLE_DTYPE else states,
            on_section=on_section,
            statuses=np.where(alive, kernel.ARRIVED, kernel.UNBOUNDED),
            legs=np.zeros(len(states), np.int64),
            records=for_kernel(records),
            queue=np.argsort(~alive, kind="stable"),
            ends=np.array([0, alive.sum() if count else 0]),
            orbits=np.full(lanes, kernel.IDLE),
        )
        run = kernel.integrate_compiled if precision.compiled else kernel.integrate
        like, memory = (
            (0j if precision.dtype == DOUBLE_DOUBLE_DTYPE else 0.0,) * lanes,
            self._memory(lanes),
        )
        steps = math.ceil(_PAUSE / (line_cost(precision) * lanes * self._lines))
        with precision.context(), np.errstate(all="ignore"):
            while not run(like, self._plan, work, memory, steps):
                pause()
        states[work.statuses != kernel.ARRIVED] = nan
        return records, work.statuses
