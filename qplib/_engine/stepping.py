"""How far a Taylor series may be trusted."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._numbers import arithmetic as a
from .._numbers.jit import called
from .jets import SQUARE, Jet, evaluate, fill_order, slope
from .kernel import EXP, MUL, TANH

_GROWTH = 4.0


class Settings(NamedTuple):
    direction: float  # of the crossing; 0 for a fixed duration
    duration: Any
    epsilon: float
    max_steps: int
    wide: int  # how many orders are computed in full precision
    allowed: np.ndarray  # how large each term may be, relative to its series
    sizes: np.ndarray  # scratch: one over the size of each watched row
    carries: np.ndarray  # scratch: what rounding took from each coordinate in the last step
    watched: np.ndarray  # the rows that limit the step: the state less time, then the section


@called
def _size(shadow: np.ndarray, row: int, step: float) -> float:
    """How large a series gets over a step, going by its leading terms."""
    size, power = 0.0, 1.0
    for k in range(shadow.shape[1]):
        size += abs(shadow[row, k]) * power
        power *= step
        if k >= 2 and size > 0:
            break
    return size


@called
def _step_size(shadow: np.ndarray, s: Settings, coordinates: int) -> float:
    """The longest step at which all upper terms are small enough; NaN if any is not finite."""
    order, step = shadow.shape[1] - 1, _GROWTH
    while True:
        largest = 0.0
        for i in range(len(s.watched)):
            s.sizes[i] = _size(shadow, s.watched[i], step)
            largest = max(largest, s.sizes[i]) if i < coordinates else largest
        for i in range(len(s.watched)):
            s.sizes[i] = 1 / max(s.sizes[i], 1e-8 * largest if i < coordinates else 0.0, 1e-290)
        before, power = step, step**order
        for k in range(order, order // 2, -1):
            worst = 0.0
            for i in range(len(s.watched)):
                term = abs(shadow[s.watched[i], k]) * s.sizes[i]
                if not term < math.inf:
                    return math.nan
                worst = max(worst, term)
            if worst * power > s.allowed[k]:
                step = (s.allowed[k] / worst) ** (1 / k)
                power = step**k
            if not power > 0:
                return math.nan
            power /= step
        if step > 0.2 * before:
            return _safe_for_float64(shadow, s, step) if s.wide <= order else step


@called
def _safe_for_float64(shadow: np.ndarray, s: Settings, step: float) -> float:
    """Shorten the step until the float64 orders of every row are small, not just the state's.

    Large terms that cancel, as in x² + y² on a circle, would leave their rounding behind.
    """
    k, worst = s.wide - 1, 0.0
    for row in range(len(shadow)):
        if shadow[row, k] != 0:
            worst = max(worst, abs(shadow[row, k]) / _size(shadow, row, step))
    return min(step, max((2e-15 / worst) ** (1 / k), step / 4)) if worst > 0 else step


@called
def _short_of_pulses(jet: Jet, step: float) -> float:
    """Far out on its flank, exp or tanh is too flat to show what is coming. Its argument is not."""
    for line in range(len(jet.code)):
        if jet.code[line, 0] in (EXP, TANH):
            series = jet.shadow[jet.code[line, 2]]
            while True:
                change = 0.0
                for k in range(len(series) - 1, 0, -1):
                    change = (change + abs(series[k])) * step
                if not change > max(4, abs(series[0]) / 3):
                    break
                step *= 0.7
    return step


@called
def _may_hide_terms(jet: Jet, step: float) -> bool:
    """Whether a product, such as t³⁰ near 0, may have its weight beyond the last order."""
    order = jet.shadow.shape[1] - 1
    power = step**order
    for line in range(len(jet.code)):
        if jet.code[line, 0] in (MUL, SQUARE):
            row = jet.code[line, 1]
            last = abs(jet.shadow[row, order]) + abs(jet.shadow[row, order - 1]) / step
            if last * power >= 1e-8 * _size(jet.shadow, row, step):
                return True
    return False


@called
def _solves_the_equation(jet: Jet, probe: Jet, s: Settings, step: float, unit: float) -> bool:
    """Whether the series' slopes at the end of the step are those that the rule gives there."""
    time, size = a.widen(s.duration, step), len(s.watched)
    for i in range(size):
        probe.series[i, 0] = evaluate(jet, i, s.wide, time)
    fill_order(probe.code, probe.series, 0)
    for i in range(size - 1):
        rate = a.scale(probe.series[probe.outputs[i], 0], unit)
        defect = a.rough(a.sub(rate, slope(jet, i, s.wide, time)))
        if not abs(defect) * step * s.sizes[i] <= 100 * s.epsilon:
            return False
    return True


@called
def trusted_step(jet: Jet, probe: Jet, s: Settings, unit: float) -> float:
    """The step to take, in `unit`s; NaN if the series is not finite. `probe` is scratch."""
    step = _step_size(jet.shadow, s, len(s.watched) - 1)
    if not step > 0:
        return step
    step = _short_of_pulses(jet, step)
    for _ in range(60 if _may_hide_terms(jet, step) else 0):
        if _solves_the_equation(jet, probe, s, step, unit):
            break
        step *= 0.6
    return step
