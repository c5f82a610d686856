"""An adaptive Taylor integrator that stops on a section, or after a given time.

The same source runs compiled for float64 and double-doubles, and interpreted for MPFR.
"""

import math
from typing import Any

import numpy as np

from .._numbers import arithmetic as a
from .._numbers.jit import called, kernel
from .jets import Jet, evaluate, expand, fill_order, increment, slope
from .stepping import Settings, trusted_step

ARRIVED, SINGULAR, UNBOUNDED, NO_RETURN = range(4)


@called
def _root(jet: Jet, row: int, s: Settings, low: float, high: float) -> Any:
    """Where a series crosses zero in the given direction: Newton's method inside a bracket."""
    wide, slack = s.wide, 1e-15 * high
    time = a.widen(s.duration, 0.5 * (low + high))
    for _ in range(200):
        value = evaluate(jet, row, wide, time)
        if a.rough(value) == 0:
            break
        if a.rough(value) * s.direction > 0:
            high = a.rough(time)
        else:
            low = a.rough(time)
        change = a.div(value, slope(jet, row, wide, time))
        time = a.sub(time, change)
        if not low - slack <= a.rough(time) <= high + slack:
            time = a.widen(time, 0.5 * (low + high))
        elif abs(a.rough(change)) <= s.epsilon**0.75 * high:
            break
    return time


@called
def _scan(jet: Jet, size: int, s: Settings, time: float, step: float, side: float) -> Any:
    """The first crossing after `time`, as (found, when, side of the section at the end).

    The step is cut into pieces on which the series provably keeps its sign or is monotone,
    and the side is carried from piece to piece, so no crossing is missed or seen twice.
    """
    row, guard, wide = jet.outputs[size], jet.outputs[size + 1], s.wide
    reach = bend = 0.0
    for k in range(jet.shadow.shape[1] - 1, 0, -1):
        reach = (reach + abs(jet.shadow[row, k])) * step
        bend = bend * step + k * (k - 1) * abs(jet.shadow[row, k]) if k > 1 else bend
    width, least, pieces = step, step * 2.0**-46, 0
    while time < step and jet.shadow[row, 0] * side <= 1.001 * reach:
        now = a.widen(s.duration, time)
        value, rate = a.rough(evaluate(jet, row, wide, now)), a.rough(slope(jet, row, wide, now))
        side = side if side else np.sign(value)
        pieces += 1
        least *= 2.0 if pieces % 64 == 0 else 1.0  # a very flat contact must not stall the scan
        width = max(2 * width, least)
        while width > least and not (
            abs(rate) >= bend * width or abs(value) > (abs(rate) + bend * width) * width
        ):
            width /= 2
        end = min(time + width, step)
        value = a.rough(evaluate(jet, row, wide, a.widen(now, end)))
        if value * side < 0:
            side = -side
            if side == s.direction:
                when = _root(jet, row, s, time, end)
                if a.rough(evaluate(jet, guard, wide, when)) > 0:
                    return True, when, side
        side = side if side else np.sign(value)
        time = end
    return False, a.widen(s.duration, step), side


@called
def _one_return(jet: Jet, probe: Jet, s: Settings, state: np.ndarray, on_section: bool) -> int:
    size, wide = len(state), s.wide
    unit, longest, side, left = 1.0, 0.0, 0.0, s.duration
    for i in range(size):
        s.carries[i] = 0.0
    for _ in range(s.max_steps):
        for i in range(size):
            jet.series[i, 0] = state[i]
            if not abs(a.rough(state[i])) < 1e150:
                return UNBOUNDED
        expand(jet, size, unit, s.wide)
        step = trusted_step(jet, probe, s, unit)
        if not step > 0:  # the series overflowed, or the rule is not finite here
            unit *= 2.0**-12
            if unit < 1e-100:
                return SINGULAR
            continue
        if step * unit < s.epsilon**0.6 * longest:
            return SINGULAR
        longest = max(longest, step * unit)
        if s.direction:
            arrived, time, side = _scan(jet, size, s, step * 2.0**-30 * on_section, step, side)
            on_section = False
        else:
            arrived = a.rough(left) <= step * unit
            time = a.scale(left, 1 / unit) if arrived else a.widen(left, step)
            left = a.sub(left, a.scale(time, unit))
        for i in range(size):
            change = increment(jet, i, wide, time, s.carries[i])
            state[i], s.carries[i] = a.add_with_carry(state[i], change)
        if arrived:
            return ARRIVED
        unit *= 2.0 ** math.frexp(step)[1] / 2
        if unit > 1e100:
            break
    return NO_RETURN


def integrate(
    jets: tuple[Jet, Jet, Jet], s: Settings, state: np.ndarray, on_section: bool, found: np.ndarray
) -> tuple[int, int]:
    """Fill `found[n]` with each arrival and the restart made of it: (how many, why no more)."""
    jet, probe, restart = jets
    for n in range(len(found)):
        status = _one_return(jet, probe, s, state, on_section or n > 0)
        if status != ARRIVED:
            return n, status
        for i in range(len(state)):
            found[n, 0, i] = restart.series[i, 0] = state[i]
        fill_order(restart.code, restart.series, 0)
        for i in range(len(state)):
            found[n, 1, i] = state[i] = restart.series[restart.outputs[i], 0]
            if not abs(a.rough(state[i])) < math.inf:
                return n, SINGULAR
    return len(found), ARRIVED


integrate_compiled = kernel(integrate)
