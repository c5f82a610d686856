"""Step-size control: choose how far the Taylor series of one step can be trusted.

The basic rule makes the terms of the highest orders small, relative to the size of their series.
That rule can overlook a narrow pulse ahead, a point where the vector field is not smooth, or the
rounding errors of intermediate terms that cancel. So the step is also limited by how much the
arguments of exp, tanh, sin and cos change. Where a series may still be misleading, the step is
shortened until the *defect* is small. The defect is the difference between the derivative of the
Taylor polynomial and the vector field evaluated on that polynomial.

Steps are measured in a unit of time that the previous step has set, so they are usually near 1.
Each orbit has its own *lane* of the SIMD vectors. A loop runs until every lane is finished, and a
mask keeps the finished lanes unchanged. Constants without a stated reason are empirical choices.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arithmetic import operations as ops
from ..arithmetic.jit import called, inlined
from ..arithmetic.lanes import (
    Float64,
    Mask,
    SlotTable,
    approximate_log2,
    bitmask,
    broadcast,
    fma,
    power_of_two,
    round_down,
    where,
)
from .polynomials import TaylorSeries, derivative, evaluate
from .recurrences import execute

MAX_STEP = 4.0
"""The longest step, in the unit of time that the previous step has set. It limits growth."""
# 2^x is a normal float64 for |x| up to this value.
_MAX_EXPONENT = 1000.0
# For error control, a coordinate counts as at least this fraction of the largest coordinate.
_MIN_RELATIVE_SIZE = 1e-8
# The size of a series counts as at least this value, so that its reciprocal is finite.
_MIN_SIZE = 1e-290
# The sizes of the series are estimated again if the step comes out at or below this fraction of the
# step that was assumed. The fraction exceeds 2^log_ratio in every precision, so a series whose
# first nonzero term has a high order is never accepted by comparing that term with itself.
_RETRY_FRACTION = 0.25
# The largest term, relative to its series, at the order where a double-double series changes to
# float64. The float64 rounding error of a larger term would be visible in the double-double sum.
MAX_FLOAT64_TERM = 2e-15
# To keep the float64 terms small, a step is shortened to no less than this fraction of itself, or
# it could never pass a zero of high order. Beyond that, the defect decides.
_MIN_FLOAT64_CUT = 0.25
# In one step, an argument x of exp or tanh may change by this much, or by |x|/3 if that is more.
_MAX_EXP_CHANGE = 4.0
# A step is multiplied by these factors if a series changes too much, or the defect is too large.
_CHANGE_CUT, _DEFECT_CUT = 0.7, 0.6
# The defect may shorten a step this many times, which is by a factor of about 1e13 in all.
_MAX_DEFECT_CUTS = 60
# The defect is acceptable if, over one step, it amounts to at most this many rounding errors of the
# coordinate.
_DEFECT_ROUNDINGS = 100
# The defect is also acceptable up to this multiple of the vector field's own rounding error. The
# series was built from one rounded evaluation, and double-double operations err by a few roundings.
_FIELD_ROUNDINGS = 4
# Near a root's zero or an angle's branch cut, a step is shortened at most this many times, or about
# 1,000-fold. A limit is needed because a series may begin exactly there, with a derivative of zero.
_MAX_BOUNDARY_CUTS = 20
# In float64, a value of atan2 beyond this cannot be distinguished from the branch cut at ±π.
_MAX_ANGLE = math.pi - 1e-15
# The approximate phase, in radians, by which an oscillating coordinate advances in the step that
# the basic rule allows.
_RADIANS_PER_STEP = 2.0


class StepSizeControl(NamedTuple):
    """The fixed data for choosing a step. A *row* is the first slot of a series in the table.

    The series of the state come first in the table, and the last of them is time.
    """

    size: int  # the number of state variables, including time
    epsilon: float  # the unit roundoff of the working precision
    checked_orders: int  # the number of highest orders whose terms must be small
    log_ratio: float  # The term of order k may be 2^(k·log_ratio) times the size of its series.
    section: int  # the row of the section function, which limits the step as a coordinate does
    varying: np.ndarray  # the rows of all non-constant series that are stored at every order
    nonlinear: np.ndarray  # the rows of the results of nonlinear operations
    max_tail: float  # Their checked orders are suspect if they reach this fraction of their size.
    exp_arguments: np.ndarray  # the rows of the arguments of exp and tanh
    trig_arguments: np.ndarray  # the rows of the arguments of sin and cos
    roots: np.ndarray  # the rows of powers, such as √x, that may not be smooth where they vanish
    angles: np.ndarray  # the rows of the results of atan2
    # A root's series may dip below zero undetected for this fraction of the longest step.
    max_dip: float
    max_factors: float  # the largest number of non-constant factors in one product
    field_code: np.ndarray  # code that evaluates the vector field at a trial state
    trial_state: int  # the first slot of the state that `field_code` reads
    # The first slot of its results: the time derivatives of the coordinates and of the section
    # function, and then their rounding bounds.
    trial_rates: int


@inlined
def _approximate_exp2(x: float) -> Float64:
    """Return 2^x to within 0.3%, by a parabola between integers, or 0 if x is very negative."""
    integer = round_down(x)
    fraction = x - integer
    value = power_of_two(integer) * fma(fma(fraction, 0.3435, 0.6565), fraction, 1.0)
    return where(x < -_MAX_EXPONENT, 0.0, value)


@inlined
def series_size(series: TaylorSeries, row: int, step: Float64) -> Float64:
    """Estimate the magnitude of a series over a step, as the sum of |term| for orders 0 to 2.

    If those three terms vanish, the first nonzero term is used.
    """
    high = series.high
    size = fma(fma(abs(high[row + 2]), step, abs(high[row + 1])), step, abs(high[row]))
    power = step * step
    for k in range(3, series.order + 1):
        if not bitmask(size == 0.0):
            break
        power = power * step
        size = where(size == 0.0, abs(high[row + k]) * power, size)
    return size


@inlined
def _controlled_row(series: TaylorSeries, control: StepSizeControl, i: int) -> int:
    """Return the row of the i-th series under error control: the coordinates, then the section."""
    return i * (series.order + 1) if i < control.size - 1 else control.section


@inlined
def _set_weights(
    series: TaylorSeries, control: StepSizeControl, step: Float64, weights: SlotTable
) -> None:
    """Set `weights` to the reciprocal of the size of each series under error control."""
    largest = broadcast(step, 0.0)
    coordinates = control.size - 1
    for i in range(control.size):
        weights[i] = max(series_size(series, _controlled_row(series, control, i), step), _MIN_SIZE)
        largest = max(largest, weights[i]) if i < coordinates else largest
    for i in range(coordinates):
        weights[i] = 1.0 / max(weights[i], largest * _MIN_RELATIVE_SIZE)
    weights[coordinates] = 1.0 / weights[coordinates]


@inlined
def _basic_step(
    series: TaylorSeries, control: StepSizeControl, weights: SlotTable
) -> tuple[Float64, Float64]:
    """Return the longest step for which the terms of the highest orders are small enough.

    The first result is at most `MAX_STEP`, and is NaN if a checked term is not finite. The second
    is the step without that cap. The sizes of the series depend on the step, so they are estimated
    from a guess, which is reduced until it is consistent. A lane whose guess is already consistent
    gets the same step again in each further iteration.
    """
    guess = broadcast(weights, MAX_STEP)
    while True:
        _set_weights(series, control, guess, weights)
        log_growth, total = broadcast(guess, -math.inf), broadcast(guess, 0.0)
        for k in range(series.order, series.order - control.checked_orders, -1):
            largest = broadcast(guess, 0.0)
            for i in range(control.size):
                term = abs(series.high[_controlled_row(series, control, i) + k]) * weights[i]
                largest, total = max(largest, term), total + term
            log_growth = max(log_growth, approximate_log2(largest) * (1 / k))
        uncapped = _approximate_exp2(min(control.log_ratio - log_growth, _MAX_EXPONENT))
        step = where(total < math.inf, min(guess, uncapped), math.nan)
        retry = (step <= _RETRY_FRACTION * guess) & (step > 0.0)
        if not bitmask(retry):
            return step, uncapped
        guess = where(retry, step, guess)


@inlined
def _limit_float64_terms(rows: np.ndarray, series: TaylorSeries, step: Float64) -> Float64:
    """Shorten the step so that the orders computed in float64 are small in all these series.

    It is not enough that they are small in the state. Large intermediate terms that cancel, as in
    x² + y² on a circle, would leave their float64 rounding errors in the result.
    """
    k = series.full_orders - 1
    largest = broadcast(step, 0.0)
    for row in rows:
        largest = max(largest, abs(series.high[row + k]) / series_size(series, row, step))
    limit = _approximate_exp2((math.log2(MAX_FLOAT64_TERM) - approximate_log2(largest)) * (1 / k))
    return min(step, max(limit, step * _MIN_FLOAT64_CUT))


@called
def _limit_change(series: TaylorSeries, row: int, max_change: Float64, step: Float64) -> Float64:
    """Shorten the step until a series is sure to change by at most `max_change` during it."""
    while True:
        change = broadcast(step, 0.0)
        for k in range(series.order, 0, -1):
            change = (change + abs(series.high[row + k])) * step
        if not bitmask(change > max_change):
            return step
        step = where(change > max_change, step * _CHANGE_CUT, step)


@inlined
def _limit_near_boundary(
    series: TaylorSeries, row: int, distance: Float64, step: Float64, min_step: Float64
) -> tuple[Float64, Mask]:
    """Shorten the step until a series is monotone or cannot reach a boundary `distance` away.

    Return the step, and the mask of the lanes in which the series may pass the boundary. A monotone
    series cannot come back within the step, so the defect at the end reveals the passage. The step
    is not cut below about `min_step`, or a series that only touches the boundary could never pass.
    """
    may_pass = step < 0.0  # This mask is false in every lane.
    for _ in range(_MAX_BOUNDARY_CUTS):
        change, slope_change = broadcast(step, 0.0), broadcast(step, 0.0)
        for k in range(series.order, 1, -1):
            term = abs(series.high[row + k])
            change, slope_change = (change + term) * step, (slope_change + term * float(k)) * step
        slope = abs(series.high[row + 1])
        may_pass = (change + slope) * step > distance
        undecided = may_pass & (slope_change > slope) & (step > min_step)
        if not bitmask(undecided):
            break
        step = where(undecided, step * _CHANGE_CUT, step)
    return step, may_pass


@inlined
def _has_large_tail(series: TaylorSeries, control: StepSizeControl, step: Float64) -> Mask:
    """Return the lanes in which the highest orders of an intermediate series are not small.

    The series of the state may then be wrong, however small its own terms are, for two reasons.

    - The largest terms may lie beyond the highest order, as for t³⁰ near t = 0.
    - Large terms may cancel, as in (g + x) − g, where the series of g converges more slowly than
      that of x, or diverges. Rounding then replaces the higher terms of x by noise, or by zeros.

    The terms change roughly geometrically, so only the two ends of the checked orders are examined.
    Each end has two orders, since every other term of an even or an odd series is zero.
    """
    high = series.high
    # The state needs the intermediate series only up to the order before the highest.
    first, last = series.order - control.checked_orders + 1, series.order - 2
    log_step = approximate_log2(step)
    first_power = _approximate_exp2(log_step * float(first))
    last_power = _approximate_exp2(log_step * float(last))
    suspect = step < 0.0  # This mask is false in every lane.
    for row in control.nonlinear:
        tail = fma(abs(high[row + first + 1]), step, abs(high[row + first])) * first_power
        tail = fma(fma(abs(high[row + last + 1]), step, abs(high[row + last])), last_power, tail)
        suspect = suspect | (tail >= control.max_tail * series_size(series, row, step))
    return suspect


@inlined
def _defect_is_small(
    series: TaylorSeries, control: StepSizeControl, weights: SlotTable, step: Float64, unit: Float64
) -> Mask:
    """Return the lanes in which the series satisfy the differential equation at time `step`."""
    table, length = series.table, series.order + 1
    time = ops.extend(table[0], step)
    for i in range(control.size):
        table[control.trial_state + i] = evaluate(series, i * length, time)
    execute(control.field_code, table, unit, series.lanes)
    is_small = step > 0.0
    for i in range(control.size):
        rate = ops.scale(table[control.trial_rates + i], unit)
        slope = derivative(series, _controlled_row(series, control, i), time)
        defect = abs(ops.high_part(ops.sub(rate, slope)))
        rounding = ops.high_part(table[control.trial_rates + control.size + i]) * unit
        roundings = max(_DEFECT_ROUNDINGS / (step * weights[i]), _FIELD_ROUNDINGS * rounding)
        is_small = is_small & (defect <= control.epsilon * roundings) & (defect < math.inf)
    return is_small


@called
def _limit_defect(
    series: TaylorSeries,
    control: StepSizeControl,
    weights: SlotTable,
    unit: Float64,
    longest: Float64,
    step: Float64,
    suspect: Mask,
) -> Float64:
    """Shorten the step until the defect is small, in the lanes whose series may be misleading.

    Those are the `suspect` lanes, and the lanes in which a root or an angle nears its boundary.
    """
    # The series of a square root continues smoothly to negative values, and the series of atan2
    # continues past ±π. The functions themselves do not, so the series is wrong from there on.
    for i in range(len(control.roots) + len(control.angles)):
        is_root = i < len(control.roots)
        row = control.roots[i] if is_root else control.angles[i - len(control.roots)]
        size = abs(series.high[row])
        distance = size if is_root else _MAX_ANGLE - size
        min_step = longest / unit * control.max_dip
        step, may_pass = _limit_near_boundary(series, row, distance, step, min_step)
        suspect = suspect | may_pass
    # A high power of a polynomial can form a pulse too, but has no argument whose change could be
    # limited. However, a product of n factors has no peak much narrower than 1/√n of the step
    # (Bernstein's inequality), so the defect is tested at about that spacing.
    tests = math.ceil(math.sqrt(control.max_factors) / 2)
    for _ in range(_MAX_DEFECT_CUTS):
        passed = suspect
        for j in range(tests, 0, -1):
            if not bitmask(passed):
                break
            time = step * (j / tests)
            passed = passed & _defect_is_small(series, control, weights, time, unit)
        suspect = suspect & ~passed
        if not bitmask(suspect):
            break
        step = where(suspect, step * _DEFECT_CUT, step)
    return step


@inlined
def choose_step(
    series: TaylorSeries,
    control: StepSizeControl,
    weights: SlotTable,
    unit: Float64,
    longest: Float64,
) -> Float64:
    """Return the step to take, as a multiple of `unit`, or NaN where the series is not finite.

    `weights` is scratch space. `longest` is the duration of the longest step so far in this
    integration segment.
    """
    step, uncapped = _basic_step(series, control, weights)
    if series.full_orders <= series.order:
        step = _limit_float64_terms(control.varying, series, step)
    # Far from a pulse or a front, exp and tanh are so flat that their series give no warning of it.
    # The series of their argument does, so the change of the argument is limited.
    for row in control.exp_arguments:
        step = _limit_change(series, row, max(abs(series.high[row]) / 3, _MAX_EXP_CHANGE), step)
    suspect = _has_large_tail(series, control, step) & (step > 0.0)
    # A high power of a sine, or of an oscillating coordinate, also forms pulses. Within a step of φ
    # radians, cosⁿ exceeds its values at the ends by a factor of at most exp(n·φ²/8). Limiting that
    # factor to exp(_MAX_EXP_CHANGE) ensures that the defect at the end reveals a pulse.
    radians = where(suspect, math.sqrt(8 * _MAX_EXP_CHANGE / control.max_factors), math.inf)
    step = min(step, uncapped * radians / _RADIANS_PER_STEP)
    for row in control.trig_arguments:
        step = _limit_change(series, row, radians, step)
    if bitmask(suspect) or len(control.roots) or len(control.angles):
        step = _limit_defect(series, control, weights, unit, longest, step, suspect)
    return step
