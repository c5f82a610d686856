"""Event location: find where an orbit crosses the section, from the Taylor series of one step.

The section is the zero set of a function, which has its own Taylor series. The step is divided into
subintervals on which bounds on the derivatives prove that this series either keeps its sign or is
monotone. A change of sign then brackets exactly one root, which Newton's method refines.

The sign of the section function, called the *side*, is carried from subinterval to subinterval and
from step to step, so that no crossing is missed or counted twice. Each orbit has its own
*lane* of the SIMD vectors, and a mask named `active` selects the lanes that are still being
searched. A series is identified by its *row*, its first slot in the table of coefficients.
"""

import math
from typing import NamedTuple

from ..arithmetic import operations as ops
from ..arithmetic.jit import called, inlined
from ..arithmetic.lanes import Extended, Float64, Mask, bitmask, broadcast, fma, where
from .polynomials import TaylorSeries, evaluate, value_and_slope

# The narrowest subinterval, as a fraction of the step. A derivative that is computed in float64 is
# too inaccurate to prove anything about a narrower one.
_MIN_WIDTH = 2.0**-46
# The minimum width is doubled each time that this many subintervals have been examined, so that
# the search cannot stall where the orbit touches the section very flatly.
_SUBINTERVALS_PER_DOUBLING = 64
# A bound on the second derivative that is below this value is treated as 0. The coefficients are
# then close to underflow, and too inaccurate for the bound to hold.
_UNDERFLOW = 1e-290
# A safety factor that covers the rounding errors in a bound that was summed in float64.
_BOUND_MARGIN = 1.001
# The ends of a bracket are rounded to float64, so a root may lie outside the bracket by this
# fraction of the upper end.
_BRACKET_SLACK = 1e-15
# This many Newton iterations in float64 take the secant estimate of a root to about 15 digits.
_FLOAT64_ITERATIONS = 3
# The limit on iterations in the working precision. It is several times what bisection alone needs
# to shrink a bracket to the resolution of float64.
_MAX_ITERATIONS = 200


class SectionEvent(NamedTuple):
    """The crossings of a section at which the integrator stops."""

    row: int  # the row of the section function's series
    guard: int  # A crossing counts only if the series in this row is positive there.
    direction: float  # the sign of the section function after a crossing that counts
    tolerance: float  # the relative change of time at which Newton's method stops


@inlined
def _sign(x: Float64) -> Float64:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, 0.0))


@inlined
def _bounds(series: TaylorSeries, row: int, step: Float64) -> tuple[Float64, Float64]:
    """Return bounds on |g(t) − g(0)| and |g″(t)| for 0 ≤ t ≤ step, for the series g in `row`."""
    change = curvature = broadcast(step, 0.0)
    for k in range(series.order, 1, -1):
        term = abs(series.high[row + k])
        change, curvature = fma(change, step, term), fma(curvature, step, term * (k * (k - 1.0)))
    return fma(change, step, abs(series.high[row + 1])) * step, curvature


@inlined
def _value(series: TaylorSeries, row: int, time: Float64) -> Float64:
    """Return the value of a series at `time`, summed in the working precision and then rounded.

    Its sign is therefore right even where the orbit only grazes the section.
    """
    return ops.high_part(evaluate(series, row, ops.extend(series.table[0], time)))


@inlined
def _bracket(
    series: TaylorSeries,
    section: SectionEvent,
    active: Mask,
    time: Float64,
    step: Float64,
    side: Float64,
    curvature: Float64,
) -> tuple[Mask, Float64, Float64, Float64, Float64]:
    """Search from `time` to `step` for the first crossing that has the section's direction.

    `curvature` is a bound on the second derivative of the section function. Return the mask of the
    lanes with a crossing, the two ends of its subinterval, the secant estimate of the root, and the
    side at the time where the search ended.
    """
    value = _value(series, section.row, time)
    side = where(active & (side == 0.0), _sign(value), side)
    found = step < 0.0  # This mask is false in every lane.
    low = guess = time
    width, min_width = step, step * _MIN_WIDTH
    examined = 0
    while bitmask(active):
        examined += 1
        min_width = min_width * (2.0 if examined % _SUBINTERVALS_PER_DOUBLING == 0 else 1.0)
        slope = abs(value_and_slope(series, section.row, time)[1])
        width = max(min(2.0 * width, step - time), min_width)
        while True:
            monotone = slope >= curvature * width
            keeps_sign = abs(value) > fma(curvature, width, slope) * width
            too_wide = active & (width > min_width) & ~(monotone | keeps_sign)
            if not bitmask(too_wide):
                break
            width = where(too_wide, 0.5 * width, width)
        end = where(width >= step - time, step, time + width)
        end_value = _value(series, section.row, end)
        crossed = active & (end_value * side < 0.0)
        side = where(crossed | (active & (side == 0.0)), _sign(end_value), side)
        hit = crossed & (side == section.direction)
        low = where(hit, time, low)
        guess = where(hit, fma(end - time, value / (value - end_value), time), guess)
        found = found | hit
        time, value = where(active, end, time), end_value
        active = active & ~hit & (time < step)
    return found, low, time, guess, side


@inlined
def _refine_root(
    series: TaylorSeries,
    section: SectionEvent,
    active: Mask,
    low: Float64,
    high: Float64,
    guess: Float64,
) -> Extended:
    """Return the root of the section function between `low` and `high`, in the active lanes.

    This is Newton's method, with bisection whenever an iterate would leave the bracket. The
    derivative is computed only in float64, which still gains about 15 digits per iteration.
    """
    for _ in range(_FLOAT64_ITERATIONS):
        guess = min(high, max(low, guess))  # This also replaces a NaN by `low`.
        estimate, slope = value_and_slope(series, section.row, guess)
        guess = guess - estimate / slope
    time = ops.extend(series.table[0], min(high, max(low, guess)))
    slack, tolerance = _BRACKET_SLACK * high, section.tolerance * high
    for _ in range(_MAX_ITERATIONS):
        value, now = ops.high_part(evaluate(series, section.row, time)), ops.high_part(time)
        slope = value_and_slope(series, section.row, now)[1]
        active = active & (abs(value) > 0.0)
        past_root = value * section.direction > 0.0
        low, high = where(past_root, low, now), where(past_root, now, high)
        change = value / slope
        newton = ops.sub(time, ops.extend(time, change))
        inside = (ops.high_part(newton) >= low - slack) & (ops.high_part(newton) <= high + slack)
        time = where(active, where(inside, newton, ops.extend(time, 0.5 * (low + high))), time)
        active = active & ~(inside & (abs(change) <= tolerance))
        if not bitmask(active):
            break
    return time


@called
def first_crossing(
    series: TaylorSeries, section: SectionEvent, time: Float64, step: Float64, side: Float64
) -> tuple[Mask, Extended, Float64]:
    """Find the first crossing between `time` and `step` that has the right direction and guard.

    `side` is the last sign of the section function, or 0 if that is not yet known. Return the mask
    of the lanes that have such a crossing; the time at which to stop, which is `step` in the other
    lanes; and the new side.
    """
    change, curvature = _bounds(series, section.row, step)
    curvature = where(curvature < _UNDERFLOW, 0.0, curvature)
    active = (time < step) & (series.high[section.row] * side <= _BOUND_MARGIN * change)
    arrived = step < -math.inf  # This mask is false in every lane.
    stop = ops.extend(series.table[0], step)
    while bitmask(active):
        found, low, time, guess, side = _bracket(
            series, section, active, time, step, side, curvature
        )
        if not bitmask(found):
            break
        root = _refine_root(series, section, found, low, time, guess)
        accepted = found & (ops.high_part(evaluate(series, section.guard, root)) > 0.0)
        arrived, stop = arrived | accepted, where(accepted, root, stop)
        active = found & ~accepted & (time < step)
    return arrived, stop, side
