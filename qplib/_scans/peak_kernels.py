"""The compiled steps of `strongest_line`, in float64.

A complex series z is stored as two rows, its real and its imaginary part. A peak is a local
maximum of |S(ν)|, where S(ν) = Σ w(t)·z(t)·exp(−2πiνt) for a window w, and the frequency ν is in
turns per step. `standardise` prepares the series for an FFT, `highest_peaks` finds the peak to the
nearest bin of that FFT, and `refine_peaks` locates the peak precisely by Newton's method.

The sums in Newton's method are split into `_LANES` interleaved partial sums, called lanes. That
lets the compiler use SIMD instructions, while the order of the additions stays fixed.
"""

import math
from collections.abc import Callable, MutableSequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from .._engine.arithmetic.elementary import float64_log
from .._engine.arithmetic.jit import called, inlined, intrinsic, kernel
from .._engine.arithmetic.lanes import fma

_LANES = 32
"""The number of partial sums. Partial sum i takes the points i, i + 32, i + 64 and so on."""
_CONSTANT_TOLERANCE = 2000 * 2.0**-53
"""A coordinate counts as constant if its standard deviation is at most this fraction of its mean,
which is 2,000 float64 roundings."""
_TIE_TOLERANCE = 1e-9
"""Two peaks count as equally high if the logarithms of their powers differ by less than this. Such
a tie occurs between a line of a real series, at ν, and its mirror image at 1 − ν."""
_NOISE_BANDS = 16
"""The spectrum is divided into this many bands, and the quietest band gives the noise floor. The
bands are narrow enough that at least one is likely to contain no strong line."""
_MIN_POWER = 1e-300
"""This is added to each power, so that the logarithm of the power is finite."""
_NEWTON_STEPS_FROM_BIN, _NEWTON_STEPS_FROM_PEAK = 4, 2
"""The number of Newton steps from an FFT bin, and from a peak that has already been refined; a
change of window takes one more. Few are needed: log|S| is nearly a parabola around a peak, so each
step cubes the remaining error."""


def scratch(n: int) -> np.ndarray:
    """Return the array `work` that the kernels need for series or spectra of up to n points.

    Newton's method keeps three complex sums of `_LANES` parts each at the beginning of the array.
    The windowed series follows in blocks: `_LANES` real parts, and then `_LANES` imaginary parts.
    """
    return np.empty(6 * _LANES + 2 * (n + _LANES))


@intrinsic
def _pointer(
    typing_context: object, array: types.Array, offset: types.Integer
) -> tuple[Signature, Callable[..., ir.Value]]:
    """Return a raw pointer to the element at `offset` in a contiguous float64 array.

    Indexing an array involves a check for negative indices, which prevents the use of SIMD
    instructions. Indexing a pointer does not.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> ir.Value:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.gep(data, [args[1]])

    return types.CPointer(types.float64)(array, types.int64), generate


@kernel
def standardise(series: np.ndarray, window: np.ndarray, windowed: np.ndarray) -> None:
    """Shift and scale both parts of each series, in place, to the mean 0 and the variance 1.

    `series` has the shape (series, 2, time). Means and variances are weighted by `window`, whose
    sum must be 1. A constant part becomes 0. Each row of the complex array `windowed` receives
    the standardised series multiplied by the window.
    """
    for row in range(len(series)):
        x, y = series[row, 0], series[row, 1]
        mean_x = mean_y = variance_x = variance_y = 0.0
        for j in range(len(window)):
            mean_x += window[j] * (x[j] - x[0])
            mean_y += window[j] * (y[j] - y[0])
        mean_x, mean_y = mean_x + x[0], mean_y + y[0]
        for j in range(len(window)):
            variance_x += window[j] * (x[j] - mean_x) ** 2
            variance_y += window[j] * (y[j] - mean_y) ** 2
        scale_x, scale_y = _scale(variance_x, mean_x), _scale(variance_y, mean_y)
        for j in range(len(window)):
            x[j], y[j] = (x[j] - mean_x) * scale_x, (y[j] - mean_y) * scale_y
        for j in range(len(window)):
            windowed[row, j] = complex(window[j] * x[j], window[j] * y[j])


@inlined
def _scale(variance: float, mean: float) -> float:
    """Return the reciprocal of the standard deviation, or 0 for a constant coordinate."""
    deviation = math.sqrt(variance)
    return 1 / deviation if deviation > _CONSTANT_TOLERANCE * abs(mean) else 0.0


@kernel
def highest_peaks(
    spectra: np.ndarray, first: int, last: int, work: np.ndarray, found: np.ndarray
) -> None:
    """Find the highest peak of each FFT in `spectra`, among the bins `first` to `last` inclusive.

    Each row of `found` receives three numbers:

    0. the frequency of the peak's bin, or NaN if there is no peak;
    1. the logarithm of the peak's power over the geometric mean of all powers;
    2. the same, but over the geometric mean of the powers in the quietest band.

    Bin 0 is left out of the geometric means, because the mean of the series has been removed.
    """
    size = spectra.shape[1]
    logs = _pointer(work, 1)
    for row in range(len(spectra)):
        spectrum = spectra[row]
        for j in range(size):
            logs[j] = float64_log(spectrum[j].real ** 2 + spectrum[j].imag ** 2 + _MIN_POWER)
        # The spectrum is periodic. Extend it, so that the bins 0 to size have two neighbours.
        logs[-1], logs[size], logs[size + 1] = logs[size - 1], logs[0], logs[1]
        total, quietest = 0.0, math.inf
        for band in range(_NOISE_BANDS):
            begin, end = max(band * size // _NOISE_BANDS, 1), (band + 1) * size // _NOISE_BANDS
            subtotal = 0.0
            for j in range(begin, end):
                subtotal += logs[j]
            total += subtotal
            quietest = min(quietest, subtotal / (end - begin))
        best, best_bin = -math.inf, math.nan
        for j in range(first, last + 1):
            before, here, after = logs[j - 1], logs[j], logs[j + 1]
            # The top of a peak lies between bins, and a parabola through three bins gives its
            # height. Its power exceeds that of the nearest bin by less than a factor of e.
            if here > best - 1 and here > before and here >= after:
                rise = (after - before) ** 2 / (8 * (2 * here - before - after))
                if here + min(rise, 1.0) > best + _TIE_TOLERANCE:
                    best, best_bin = here + min(rise, 1.0), j
        found[row, 0] = best_bin / size
        found[row, 1] = best - total / (size - 1)
        found[row, 2] = best - quietest


@inlined
def _phasor(turns: float) -> complex:
    """Return exp(−2πi·turns)."""
    angle = -2 * math.pi * (turns - np.rint(turns))
    return complex(math.cos(angle), math.sin(angle))


@inlined
def _add_product(sums: MutableSequence[float], i: int, x: float, y: float, factor: complex) -> None:
    """Add (x + iy)·factor to the complex number whose parts are sums[i] and sums[i + _LANES]."""
    sums[i] = fma(x, factor.real, fma(-y, factor.imag, sums[i]))
    sums[i + _LANES] = fma(x, factor.imag, fma(y, factor.real, sums[i + _LANES]))


@called
def _moments(work: np.ndarray, blocks: int, frequency: float) -> tuple[complex, complex, complex]:
    """Return Sₖ = Σ tᵏ·z(t)·exp(−2πi·frequency·t) for k = 0, 1 and 2, up to a common phase.

    z is the windowed series, which `work` holds in `blocks` blocks as described under `scratch`.
    The time t is measured from about the middle of the series.
    """
    sums = _pointer(work, 0)
    for i in range(6 * _LANES):
        sums[i] = 0.0
    phasor, per_block = 1 + 0j, _phasor(_LANES * frequency)
    for block in range(blocks):
        time = _LANES * (block - 0.5 * blocks)
        times_t = complex(time * phasor.real, time * phasor.imag)
        times_t2 = complex(time * times_t.real, time * times_t.imag)
        points = _pointer(work, (6 + 2 * block) * _LANES)
        for i in range(_LANES):
            x, y = points[i], points[i + _LANES]
            _add_product(sums, i, x, y, phasor)
            _add_product(sums, i + 2 * _LANES, x, y, times_t)
            _add_product(sums, i + 4 * _LANES, x, y, times_t2)
        phasor *= per_block
    # Every point was given the time at which its block begins, but the points in lane i are i
    # steps later. Correct the powers of t by the binomial theorem, and the phase by Horner's rule.
    s0 = s1 = s2 = 0j
    per_step = _phasor(frequency)
    for i in range(_LANES - 1, -1, -1):
        m0 = complex(sums[i], sums[i + _LANES])
        m1 = complex(sums[i + 2 * _LANES], sums[i + 3 * _LANES])
        m2 = complex(sums[i + 4 * _LANES], sums[i + 5 * _LANES])
        s0 = s0 * per_step + m0
        s1 = s1 * per_step + (m1 + i * m0)
        s2 = s2 * per_step + (m2 + i * (2 * m1 + i * m0))
    return s0, s1, s2


@called
def _refine_peak(
    series: np.ndarray, first: int, window: np.ndarray, guess: float, steps: int, work: np.ndarray
) -> tuple[float, float, float]:
    """Maximise log|S| by `steps` steps of Newton's method, beginning at the frequency `guess`.

    The window covers the points of the series from `first` onwards. Return the frequency, the
    amplitude |S| before the last step, and the length of the last step.
    """
    n = len(window)
    blocks = (n + _LANES - 1) // _LANES
    for block in range(blocks):
        offset = block * _LANES
        points = _pointer(work, (6 + 2 * block) * _LANES)
        x, y = _pointer(series, first + offset), _pointer(series, series.shape[1] + first + offset)
        w = _pointer(window, offset)
        count = min(_LANES, n - offset)
        for i in range(count):
            points[i], points[i + _LANES] = w[i] * x[i], w[i] * y[i]
        for i in range(count, _LANES):
            points[i] = points[i + _LANES] = 0.0
    frequency, max_step = guess, 0.5 / n
    power = step = 0.0
    for _ in range(steps):
        s0, s1, s2 = _moments(work, blocks, frequency)
        power = s0.real**2 + s0.imag**2
        inverse = s0.conjugate() * (1 / power)
        # The first and second derivatives of log|S| are 2π·slope and −(2π)²·curvature. Where
        # log|S| is not concave, the step becomes infinite and is then cut to half a bin uphill.
        slope, curvature = (s1 * inverse).imag, (s2 * inverse - (s1 * inverse) ** 2).real
        step = slope / (2 * math.pi * max(curvature, 0.0))
        step = math.copysign(max_step, slope) if abs(step) > max_step else step
        frequency += step
    return frequency, math.sqrt(power), abs(step)


@kernel
def refine_peaks(
    series: np.ndarray,
    guesses: np.ndarray,
    full_windows: np.ndarray,
    half_windows: np.ndarray,
    work: np.ndarray,
    found: np.ndarray,
) -> None:
    """Refine the peak of each series under each window, on the whole series and on both halves.

    found[series, window, part] receives the three results of `_refine_peak`. Part 0 is the whole
    series, and parts 1 and 2 are its halves. `full_windows` and `half_windows` hold one window per
    row. The search under the first window begins at the series' entry of `guesses`, and its result
    is the guess for the other windows.
    """
    second_half = series.shape[2] - half_windows.shape[1]
    for row in range(len(series)):
        z, guess = series[row], guesses[row]
        for j in range(len(full_windows)):
            steps = _NEWTON_STEPS_FROM_PEAK + 1 if j else _NEWTON_STEPS_FROM_BIN
            peak = _refine_peak(z, 0, full_windows[j], guess, steps, work)
            window = half_windows[j]
            early = _refine_peak(z, 0, window, peak[0], _NEWTON_STEPS_FROM_PEAK, work)
            late = _refine_peak(z, second_half, window, peak[0], _NEWTON_STEPS_FROM_PEAK, work)
            for i in range(3):
                found[row, j, 0, i], found[row, j, 1, i] = peak[i], early[i]
                found[row, j, 2, i] = late[i]
            guess = guess if j else peak[0]
