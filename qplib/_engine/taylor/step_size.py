"""How far a Taylor series may be trusted.

Each loop runs until the last lane is content, and a mask keeps it from changing the others.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arithmetic import operations as a
from ..arithmetic.jit import called, inlined
from ..arithmetic.lanes import (
    Mask,
    Rough,
    Table,
    bits,
    fma,
    power_of_two,
    rough_log2,
    round_down,
    spread,
    where,
)
from .polynomials import Series, evaluate, slope
from .recurrences import run

_LOG_RANGE = 1000.0  # powers of 2 up to this are normal float64s, either way
GROWTH = 4.0  # the longest step, in units that the step before has set
_LEAST_SHARE = 1e-8  # of the largest coordinate: a smaller one is held to no finer an error
_LEAST_SIZE = 1e-290  # so that its inverse is finite
_SETTLED = 0.25
"""Sizes are judged again if the step comes out under this share of the guess. It is above any
2^log_ratio, so a series that begins at a high order cannot vouch for itself."""
_FLOAT_SHARE = 2e-15  # of a series: a larger term would leave a float64's rounding in a pair
_PULSE_REACH = 4.0  # an argument of exp or tanh may always change by this much in a step
_PULSE_CUT, _DEFECT_CUT = 0.7, 0.6  # by which a step is shortened for another try
_MOST_DEFECT_CUTS = 60  # they shorten a step 1e13 times
_SUSPECT_SHARE = 1e-8  # of a product: if its last terms are this large, more may follow
_DEFECT = 100  # roundings of a coordinate, by which the slope at a step's end may miss the rule
_NOISE = 4  # or else roundings of the rule itself: the series began with one, and pairs make a few
_MOST_EDGE_CUTS = 20  # they shorten a step 1,000 times; a series may begin at rest on an edge
_BEFORE_CUT = math.pi - 1e-15  # float64 cannot tell an angle past this from one on the cut
_RADIANS = 2.0  # about how far an oscillating coordinate turns, in the step that its series allows


class Control(NamedTuple):
    """What the choice of a step needs. The state's series come first in the table, time last."""

    size: int  # of the state
    epsilon: float
    checked: int  # how many of the highest orders must be small
    log_ratio: float  # term k may be 2^(k·log_ratio) times its series
    section: int  # its slot. It limits the step as the coordinates do
    varying: np.ndarray  # these six list series, as `Jet` does
    products: np.ndarray
    pulses: np.ndarray
    waves: np.ndarray
    roots: np.ndarray
    angles: np.ndarray
    graze: float  # the share of a step for which a root may dip below zero unseen
    power: float  # the most factors that meet in one product
    probe: np.ndarray  # code for the rates at another state
    probe_state: int  # the first slot of the state that it reads
    probe_rates: int  # and of the rates that it writes, which their roundings follow


@inlined
def _exp2(x: float) -> Rough:
    """2^x within 0.3%, by a parabola between whole numbers; 0 where x is below the range."""
    whole = round_down(x)
    part = x - whole
    value = power_of_two(whole) * fma(fma(part, 0.3435, 0.6565), part, 1.0)
    return where(x < -_LOG_RANGE, 0.0, value)


@inlined
def series_size(series: Series, row: int, step: Rough) -> Rough:
    """How large a series gets over a step, going by its leading terms."""
    rough = series.rough
    size = fma(fma(abs(rough[row + 2]), step, abs(rough[row + 1])), step, abs(rough[row]))
    power = step * step
    for k in range(3, series.order + 1):
        if not bits(size == 0.0):
            break
        power = power * step
        size = where(size == 0.0, abs(rough[row + k]) * power, size)
    return size


@inlined
def _watched(series: Series, control: Control, i: int) -> int:
    """The series that limit the step: the coordinates, and the section in the place of time."""
    return i * (series.order + 1) if i < control.size - 1 else control.section


@inlined
def _weigh(series: Series, control: Control, step: Rough, weights: Table) -> None:
    """Set `weights` to one over the size of each watched series."""
    largest, coordinates = spread(step, 0.0), control.size - 1
    for i in range(control.size):
        weights[i] = max(series_size(series, _watched(series, control, i), step), _LEAST_SIZE)
        largest = max(largest, weights[i]) if i < coordinates else largest
    for i in range(coordinates):
        weights[i] = 1.0 / max(weights[i], largest * _LEAST_SHARE)
    weights[coordinates] = 1.0 / weights[coordinates]


@inlined
def _step_size(series: Series, control: Control, weights: Table) -> tuple[Rough, Rough]:
    """The longest step at which all upper terms are small enough, within `GROWTH` and without it.

    The first is NaN if any term is not finite. Sizes depend on the step, so they start from a
    guess. A lane whose guess stands comes to the same step in each further round.
    """
    guess = spread(weights, GROWTH)
    while True:
        _weigh(series, control, guess, weights)
        log_growth, total = spread(guess, -math.inf), spread(guess, 0.0)
        for k in range(series.order, series.order - control.checked, -1):
            worst = spread(guess, 0.0)
            for i in range(control.size):
                term = abs(series.rough[_watched(series, control, i) + k]) * weights[i]
                worst, total = max(worst, term), total + term
            log_growth = max(log_growth, rough_log2(worst) * (1 / k))
        allowed = _exp2(min(control.log_ratio - log_growth, _LOG_RANGE))
        step = where(total < math.inf, min(guess, allowed), math.nan)
        too_far = (step <= _SETTLED * guess) & (step > 0.0)
        if not bits(too_far):
            return step, allowed
        guess = where(too_far, step, guess)


@inlined
def _safe_for_float64(rows: np.ndarray, series: Series, step: Rough) -> Rough:
    """Shorten the step until the float64 orders of every series are small, not just the state's.

    Large terms that cancel, as in x² + y² on a circle, would leave their rounding behind.
    """
    k, worst = series.wide - 1, spread(step, 0.0)
    for row in rows:
        worst = max(worst, abs(series.rough[row + k]) / series_size(series, row, step))
    allowed = _exp2((math.log2(_FLOAT_SHARE) - rough_log2(worst)) * (1 / k))
    return min(step, max(allowed, step * 0.25))


@called
def _within(series: Series, row: int, most: Rough, step: Rough) -> Rough:
    """Cut the step until a series changes by at most `most`."""
    while True:
        change = spread(step, 0.0)
        for k in range(series.order, 0, -1):
            change = (change + abs(series.rough[row + k])) * step
        if not bits(change > most):
            return step
        step = where(change > most, step * _PULSE_CUT, step)


@inlined
def _near_edge(
    series: Series, row: int, room: Rough, step: Rough, least: Rough
) -> tuple[Rough, Mask]:
    """Cut the step until a series changes by at most `room`, or else runs only one way.

    The mask holds where it may pass the edge. It then cannot come back within the step. Cuts
    end at `least`, or a series that only touches the edge would never get past it.
    """
    passes = step < 0.0
    for _ in range(_MOST_EDGE_CUTS):
        change, bend = spread(step, 0.0), spread(step, 0.0)
        for k in range(series.order, 1, -1):
            term = abs(series.rough[row + k])
            change, bend = (change + term) * step, (bend + term * float(k)) * step
        speed = abs(series.rough[row + 1])
        passes = (change + speed) * step > room
        unclear = passes & (bend > speed) & (step > least)
        if not bits(unclear):
            break
        step = where(unclear, step * _PULSE_CUT, step)
    return step, passes


@inlined
def _may_hide_terms(products: np.ndarray, series: Series, step: Rough) -> Mask:
    """Whether a product, such as t³⁰ near 0, may have its weight beyond the last order."""
    rough, order = series.rough, series.order - 1  # the highest that the state needs of them
    power, suspect = _exp2(rough_log2(step) * (order - 1.0)), step < 0.0
    for row in products:
        last = fma(abs(rough[row + order]), step, abs(rough[row + order - 1])) * power
        suspect = suspect | (last >= _SUSPECT_SHARE * series_size(series, row, step))
    return suspect


@inlined
def _solves_the_equation(
    series: Series, control: Control, weights: Table, step: Rough, unit: Rough
) -> Mask:
    """Whether the series' slopes at the end of a step are those that the rule gives there."""
    c, length = series.c, series.order + 1
    time = a.widen(c[0], step)
    for i in range(control.size):
        c[control.probe_state + i] = evaluate(series, i * length, time)
    run(control.probe, c, unit, series.lanes)
    solves = step > 0.0
    for i in range(control.size - 1):
        rate = a.scale(c[control.probe_rates + i], unit)
        defect = abs(a.rough(a.sub(rate, slope(series, i * length, time))))
        noise = a.rough(c[control.probe_rates + control.size + i]) * unit
        allowed = control.epsilon * max(_DEFECT / (step * weights[i]), _NOISE * noise)
        solves = solves & (defect <= allowed) & (defect < math.inf)
    return solves


@called
def _checked_step(
    series: Series,
    control: Control,
    weights: Table,
    unit: Rough,
    longest: Rough,
    step: Rough,
    suspect: Mask,
) -> Rough:
    """Cut the step until the rule bears the series out, in the lanes where it may not."""
    # A root's series runs on through zero, and an angle's over the cut, where the rule turns back.
    for i in range(len(control.roots) + len(control.angles)):
        is_root = i < len(control.roots)
        row = control.roots[i] if is_root else control.angles[i - len(control.roots)]
        size = abs(series.rough[row])
        room = size if is_root else _BEFORE_CUT - size
        step, passes = _near_edge(series, row, room, step, longest / unit * control.graze)
        suspect = suspect | passes
    # A power of a polynomial has no such scale. But its n factors make no peak much narrower than
    # 1/√n of the step (Bernstein's inequality), so the rule is asked at about that spacing.
    probes = math.ceil(math.sqrt(control.power) / 2)
    for _ in range(_MOST_DEFECT_CUTS):
        solves = suspect
        for j in range(probes, 0, -1):
            if not bits(solves):
                break
            part = step * (j / probes)
            solves = solves & _solves_the_equation(series, control, weights, part, unit)
        suspect = suspect & ~solves
        if not bits(suspect):
            break
        step = where(suspect, step * _DEFECT_CUT, step)
    return step


@inlined
def trusted_step(
    series: Series, control: Control, weights: Table, unit: Rough, longest: Rough
) -> Rough:
    """The step to take, in `unit`s; NaN where the series is not finite.

    `weights` is scratch, and `longest` is the time of the longest step so far.
    """
    step, allowed = _step_size(series, control, weights)
    if series.wide <= series.order:
        step = _safe_for_float64(control.varying, series, step)
    # Far out on its flank, exp or tanh is too flat to show what is coming. Its argument is not.
    for row in control.pulses:
        step = _within(series, row, max(abs(series.rough[row]) / 3, _PULSE_REACH), step)
    suspect = _may_hide_terms(control.products, series, step) & (step > 0.0)
    # The same goes for a high power of a wave, or of a coordinate that oscillates. In a step of φ
    # radians, cosⁿ rises above both ends by at most exp(n·φ²/8). Then the end shows it.
    radians = where(suspect, math.sqrt(8 * _PULSE_REACH / control.power), math.inf)
    step = min(step, allowed * radians / _RADIANS)
    for row in control.waves:
        step = _within(series, row, radians, step)
    if bits(suspect) or len(control.roots) or len(control.angles):
        step = _checked_step(series, control, weights, unit, longest, step, suspect)
    return step
