"""Find where an orbit crosses a section, on the polynomials of one step.

The step is cut into pieces on which the section's series provably keeps its sign or is monotone.
The side is carried from piece to piece and from step to step, so no crossing is missed or seen
twice. Each lane has its own pieces.
"""

import math
from typing import NamedTuple

from ..arithmetic import operations as a
from ..arithmetic.jit import called, inlined
from ..arithmetic.lanes import Mask, Rough, Wide, bits, fma, spread, where
from .polynomials import Series, evaluate, rough_value_and_slope

_NARROWEST = 2.0**-46  # of a step: a float64 slope cannot vouch for a narrower piece
_PATIENCE = 64  # pieces, after which the narrowest is doubled: a flat contact must not stall
_UNDERFLOW = 1e-290  # a series that has decayed this far is too coarse for its bounds to hold
_MARGIN = 1.001  # on a bound that was summed in float64
_SLACK = 1e-15  # of its end, by which a root may lie outside a float64 bracket
_ROUGH_ROUNDS = 3  # of Newton's method in float64, from the secant, which give about 15 digits
_MOST_ROUNDS = 200  # enough for bisection alone to use up a float64 bracket several times


class Section(NamedTuple):
    row: int  # the slot of its series
    guard: int  # that of a series which must be positive where a crossing counts
    direction: float  # the side on which a crossing ends
    tolerance: float  # Newton's method stops at a change this small, relative to the time


@inlined
def _sign(x: Rough) -> Rough:
    return where(x > 0.0, 1.0, where(x < 0.0, -1.0, 0.0))


@inlined
def _bounds(series: Series, row: int, step: Rough) -> tuple[Rough, Rough]:
    """Over a step, the most that a series changes, and the most that its slope's slope is."""
    reach = bend = spread(step, 0.0)
    for k in range(series.order, 1, -1):
        term = abs(series.rough[row + k])
        reach, bend = fma(reach, step, term), fma(bend, step, term * (k * (k - 1.0)))
    return fma(reach, step, abs(series.rough[row + 1])) * step, bend


@inlined
def _value(series: Series, row: int, time: Rough) -> Rough:
    """It is summed at full width, so its sign is right even where the orbit only grazes."""
    return a.rough(evaluate(series, row, a.widen(series.c[0], time)))


@inlined
def _bracket(
    series: Series,
    section: Section,
    lanes: Mask,
    time: Rough,
    step: Rough,
    side: Rough,
    bend: Rough,
) -> tuple[Mask, Rough, Rough, Rough, Rough]:
    """Walk these lanes from `time` to the first piece with a crossing, or to the step's end.

    Returns where one was found, its two ends, a guess between them, and the side reached.
    """
    value = _value(series, section.row, time)
    side = where(lanes & (side == 0.0), _sign(value), side)
    found, low, guess, width, least, pieces = step < 0.0, time, time, step, step * _NARROWEST, 0
    while bits(lanes):
        pieces += 1
        least = least * (2.0 if pieces % _PATIENCE == 0 else 1.0)
        rate = abs(rough_value_and_slope(series, section.row, time)[1])
        width = max(min(2.0 * width, step - time), least)
        while True:
            monotone, clear = rate >= bend * width, abs(value) > fma(bend, width, rate) * width
            too_wide = lanes & (width > least) & ~(monotone | clear)
            if not bits(too_wide):
                break
            width = where(too_wide, 0.5 * width, width)
        end = where(width >= step - time, step, time + width)
        at_end = _value(series, section.row, end)
        crossed = lanes & (at_end * side < 0.0)
        side = where(crossed | (lanes & (side == 0.0)), _sign(at_end), side)
        hit = crossed & (side == section.direction)
        low = where(hit, time, low)
        guess = where(hit, fma(end - time, value / (value - at_end), time), guess)
        found, time, value = found | hit, where(lanes, end, time), at_end
        lanes = lanes & ~hit & (time < step)
    return found, low, time, guess, side


@inlined
def _root(
    series: Series, section: Section, lanes: Mask, low: Rough, high: Rough, guess: Rough
) -> Wide:
    """Where the series crosses zero in these lanes: Newton's method inside a bracket.

    A float64 slope is enough, since each round then still gains 15 digits.
    """
    for _ in range(_ROUGH_ROUNDS):
        guess = min(high, max(low, guess))  # NaN becomes `low`
        rough_value, rate = rough_value_and_slope(series, section.row, guess)
        guess = guess - rough_value / rate
    time = a.widen(series.c[0], min(high, max(low, guess)))
    slack, tolerance = _SLACK * high, section.tolerance * high
    for _ in range(_MOST_ROUNDS):
        value, now = evaluate(series, section.row, time), a.rough(time)
        rate = rough_value_and_slope(series, section.row, now)[1]
        lanes = lanes & (abs(a.rough(value)) > 0.0)
        past = a.rough(value) * section.direction > 0.0
        low, high = where(past, low, now), where(past, now, high)
        change = a.rough(value) / rate
        better = a.sub(time, a.widen(time, change))
        inside = (a.rough(better) >= low - slack) & (a.rough(better) <= high + slack)
        time = where(lanes, where(inside, better, a.widen(time, 0.5 * (low + high))), time)
        lanes = lanes & ~(inside & (abs(change) <= tolerance))
        if not bits(lanes):
            break
    return time


@called
def first_crossing(
    series: Series, section: Section, time: Rough, step: Rough, side: Rough
) -> tuple[Mask, Wide, Rough]:
    """Look from `time` to `step`: whether there is a crossing, when to stop, and the side then.

    `side` is the sign that the series last had, or 0 if that is not yet known.
    """
    reach, bend = _bounds(series, section.row, step)
    bend = where(bend < _UNDERFLOW, 0.0, bend)
    lanes = (time < step) & (series.rough[section.row] * side <= _MARGIN * reach)
    arrived, when = step < -math.inf, a.widen(series.c[0], step)
    while bits(lanes):
        found, low, time, guess, side = _bracket(series, section, lanes, time, step, side, bend)
        if not bits(found):
            break
        root = _root(series, section, found, low, time, guess)
        counts = found & (a.rough(evaluate(series, section.guard, root)) > 0.0)
        arrived, when = arrived | counts, where(counts, root, when)
        lanes = found & ~counts & (time < step)
    return arrived, when, side
