"""Compiled steps of the search for a series' strongest line, in float64.

A series is two rows, its real and imaginary parts. Each sum over time runs as `_PHASES` sums
side by side, over every 32nd point, which makes it SIMD code and fixes the order of its terms.
"""

import math
from typing import Any

import numpy as np
from numba import types

from .._engine.arithmetic.elementary import single_log
from .._engine.arithmetic.jit import called, inlined, intrinsic, kernel
from .._engine.arithmetic.lanes import fma

_PHASES = 32
_STILL = 2000 * 2.0**-53  # a coordinate that moves by less than this share of itself is constant
_TIE = 1e-9  # two peaks whose logarithms are this near are a line and its mirror image
_PARTS = 16  # of a spectrum, so narrow that one is likely to hold no strong line
_FLOOR = 1e-300  # added to each power, so that it has a logarithm
# Newton's steps. The logarithm of a peak is nearly a parabola, so each cubes the distance left.
_FROM_BIN, _FROM_NEAR = 4, 2


def scratch(n: int) -> np.ndarray:
    """Room for the sums, and for both parts of a weighted series of up to n points."""
    return np.empty(6 * _PHASES + 2 * (n + _PHASES))


@intrinsic
def _at(typing: Any, array: Any, offset: Any) -> Any:
    """A bare pointer into a contiguous array: indexing it needs no checks that would stop SIMD."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.gep(data, [args[1]])

    return types.CPointer(types.float64)(array, types.int64), generate


@kernel
def standardise(series: np.ndarray, taper: np.ndarray, tapered: np.ndarray) -> None:
    """Give both parts of each series the mean 0 and the size 1, under a taper whose sum is 1.

    A constant part becomes 0. `tapered` gets the product with the taper, as complex numbers.
    """
    for row in range(len(series)):
        x, y = series[row, 0], series[row, 1]
        mean_x = mean_y = power_x = power_y = 0.0
        for j in range(len(taper)):
            mean_x += taper[j] * (x[j] - x[0])
            mean_y += taper[j] * (y[j] - y[0])
        mean_x, mean_y = mean_x + x[0], mean_y + y[0]
        for j in range(len(taper)):
            power_x += taper[j] * (x[j] - mean_x) ** 2
            power_y += taper[j] * (y[j] - mean_y) ** 2
        gain_x, gain_y = _gain(power_x, mean_x), _gain(power_y, mean_y)
        for j in range(len(taper)):
            x[j], y[j] = (x[j] - mean_x) * gain_x, (y[j] - mean_y) * gain_y
        for j in range(len(taper)):
            tapered[row, j] = complex(taper[j] * x[j], taper[j] * y[j])


@inlined
def _gain(power: float, mean: float) -> float:
    return 1 / math.sqrt(power) if math.sqrt(power) > _STILL * abs(mean) else 0.0


@kernel
def highest_peaks(
    spectra: np.ndarray, first: int, last: int, work: np.ndarray, found: np.ndarray
) -> None:
    """Each row of `found` gets the highest peak from bin `first` to `last`, or NaN if none.

    That is its frequency, and the logarithms of its power over two geometric means: of all
    powers, and of those in the quietest part of the spectrum. Bin 0 is empty, and left out.
    """
    size = spectra.shape[1]
    logs = _at(work, 1)
    for row in range(len(spectra)):
        spectrum = spectra[row]
        for j in range(size):
            logs[j] = single_log(spectrum[j].real ** 2 + spectrum[j].imag ** 2 + _FLOOR)
        logs[-1], logs[size], logs[size + 1] = logs[size - 1], logs[0], logs[1]
        total, quietest, best, place = 0.0, math.inf, -math.inf, math.nan
        for part in range(_PARTS):
            begin, end, subtotal = max(part * size // _PARTS, 1), (part + 1) * size // _PARTS, 0.0
            for j in range(begin, end):
                subtotal += logs[j]
            total, quietest = total + subtotal, min(quietest, subtotal / (end - begin))
        for j in range(first, last + 1):
            before, here, after = logs[j - 1], logs[j], logs[j + 1]
            # A peak between two bins stands higher than either, but by less than a factor of e.
            if here > best - 1 and here > before and here >= after:
                rise = (after - before) ** 2 / (8 * (2 * here - before - after))
                if here + min(rise, 1.0) > best + _TIE:
                    best, place = here + min(rise, 1.0), j
        found[row, 0], found[row, 1] = place / size, best - total / (size - 1)
        found[row, 2] = best - quietest


@inlined
def _turn(turns: float) -> complex:
    """exp(−2πi·turns)."""
    angle = -2 * math.pi * (turns - np.rint(turns))
    return complex(math.cos(angle), math.sin(angle))


@inlined
def _add_product(sums: Any, place: int, x: float, y: float, factor: complex) -> None:
    sums[place] = fma(x, factor.real, fma(-y, factor.imag, sums[place]))
    sums[place + _PHASES] = fma(x, factor.imag, fma(y, factor.real, sums[place + _PHASES]))


@called
def _moments(work: np.ndarray, blocks: int, frequency: float) -> tuple[complex, complex, complex]:
    """The sums of z·t^k·exp(−2πi·frequency·t) for k = 0, 1 and 2, up to a common phase."""
    sums = _at(work, 0)
    for i in range(6 * _PHASES):
        sums[i] = 0.0
    phasor, stride = 1 + 0j, _turn(_PHASES * frequency)
    for block in range(blocks):
        time = _PHASES * (block - 0.5 * blocks)
        once = complex(time * phasor.real, time * phasor.imag)
        twice = complex(time * once.real, time * once.imag)
        points = _at(work, (6 + 2 * block) * _PHASES)
        for i in range(_PHASES):
            x, y = points[i], points[i + _PHASES]
            _add_product(sums, i, x, y, phasor)
            _add_product(sums, i + 2 * _PHASES, x, y, once)
            _add_product(sums, i + 4 * _PHASES, x, y, twice)
        phasor *= stride
    s0 = s1 = s2 = 0j
    turn = _turn(frequency)
    for i in range(_PHASES - 1, -1, -1):
        m0 = complex(sums[i], sums[i + _PHASES])
        m1 = complex(sums[i + 2 * _PHASES], sums[i + 3 * _PHASES])
        m2 = complex(sums[i + 4 * _PHASES], sums[i + 5 * _PHASES])
        s0 = s0 * turn + m0
        s1 = s1 * turn + (m1 + i * m0)
        s2 = s2 * turn + (m2 + i * (2 * m1 + i * m0))
    return s0, s1, s2


@called
def _climb(
    series: np.ndarray, first: int, window: np.ndarray, start: float, steps: int, work: np.ndarray
) -> tuple[float, float, float]:
    """The peak near `start`, under a window that begins at `first`.

    The results are its frequency, its height, and the length of the last step towards it.
    """
    n = len(window)
    blocks = (n + _PHASES - 1) // _PHASES
    for block in range(blocks):
        done, points = block * _PHASES, _at(work, (6 + 2 * block) * _PHASES)
        x, y = _at(series, first + done), _at(series, series.shape[1] + first + done)
        w, count = _at(window, done), min(_PHASES, n - done)
        for i in range(count):
            points[i], points[i + _PHASES] = w[i] * x[i], w[i] * y[i]
        for i in range(count, _PHASES):
            points[i] = points[i + _PHASES] = 0.0
    frequency, power, step, longest = start, 0.0, 0.0, 0.5 / n
    for _ in range(steps):
        s0, s1, s2 = _moments(work, blocks, frequency)
        power = s0.real**2 + s0.imag**2
        inverse = s0.conjugate() * (1 / power)
        slope, bend = (s1 * inverse).imag, (s2 * inverse - (s1 * inverse) ** 2).real
        step = slope / (2 * math.pi * max(bend, 0.0))
        step = math.copysign(longest, slope) if abs(step) > longest else step
        frequency += step
    return frequency, math.sqrt(power), abs(step)


@kernel
def refine_peaks(
    series: np.ndarray,
    starts: np.ndarray,
    whole: np.ndarray,
    half: np.ndarray,
    work: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill found[series, window, stretch] with the three results of `_climb`.

    The stretches are the whole series, its first half and its second. `whole` and `half` hold
    one window in each row.
    """
    second = series.shape[2] - half.shape[1]
    for row in range(len(series)):
        z, near = series[row], starts[row]
        for j in range(len(whole)):
            steps = _FROM_NEAR + 1 if j else _FROM_BIN
            peak = _climb(z, 0, whole[j], near, steps, work)
            early = _climb(z, 0, half[j], peak[0], _FROM_NEAR, work)
            late = _climb(z, second, half[j], peak[0], _FROM_NEAR, work)
            for i in range(3):
                found[row, j, 0, i], found[row, j, 1, i] = peak[i], early[i]
                found[row, j, 2, i] = late[i]
            near = near if j else peak[0]
