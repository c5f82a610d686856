"""When a series was sampled, and the Fourier sums over those times.

Time is counted in steps from the middle of the record, and frequency in turns a step.
A *bin* is 1/span, the frequency that makes one turn in the whole record.
"""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

_OVERSAMPLING = 3
_STENCIL = np.arange(-7, 9)
_STENCIL_VARIANCE = _STENCIL[-1] * _OVERSAMPLING / (2 * np.pi * (_OVERSAMPLING - 0.5))
"""Gaussian interpolation, good to 1e-9: Greengard and Lee, SIAM Review 46, 443 (2004)."""

HANN_BINS = 1.5
"""The bins of noise that Hann's window takes for one line."""

_STRONG_ALIAS = 0.25  # of a line's amplitude. A weaker copy wins only where noise alone could
_MOST_ALIASES = 16
_EXACT_BITS = 24  # a frequency with this many bits, times a step number, fits in a float64


def distance_to_integer(x: np.ndarray | float) -> np.ndarray:
    """The distance to the nearest whole number."""
    return np.abs(x - np.rint(x))


def waves(times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """exp(−2πi·frequency·time) as (time, frequency), right to float64 however late the time."""
    head = np.rint(frequencies * 2**_EXACT_BITS) / 2**_EXACT_BITS
    turns = np.outer(times, head)
    return np.exp(-2j * np.pi * (turns - np.rint(turns) + np.outer(times, frequencies - head)))


def carrier(frequency: Fraction, n: int) -> np.ndarray:
    """exp(−2πi·frequency·j) for j < n, at a frequency that may have more digits than a float."""
    steps, rest = np.arange(n), float(frequency - Fraction(float(frequency)))
    return waves(steps, np.array([float(frequency)]))[:, 0] * (1 - 2j * np.pi * rest * steps)


def summit(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """How far a peak lies from the middle of three samples. Its logarithm is nearly a parabola."""
    left, middle, right = (np.log(heights + 1e-300) for heights in (left, middle, right))
    return (right - left) / (2 * (2 * middle - left - right) + 1e-300)


def _gaussian(distances: np.ndarray) -> np.ndarray:
    return np.exp(distances**2 / (-2 * _STENCIL_VARIANCE))


def _blur(frequencies: np.ndarray) -> np.ndarray:
    """The share of a wave that is left after smoothing with `_gaussian`."""
    return np.exp(-2 * np.pi**2 * _STENCIL_VARIANCE * frequencies**2)


def _fft_size(least: int) -> int:
    """The first size from `least` on that is 1, 3 or 5 times a power of 2: FFTs like those."""
    return min(odd * 2 ** max(math.ceil(math.log2(least / odd)), 1) for odd in (1, 3, 5))


class Sampling:
    """Rising `times` from 0, and the `weights` of the samples, inverse to their variances.

    Gaps need no care: they are times that are left out. Times that are not whole numbers are
    used as they are in `sums`, `moments` and `synthesise`, which decide the fit. Periodograms only
    guide it, and round them. Frequencies above `top` are not looked for. Nearly even times fold
    those above `fold` back, as even ones do those above 1/2, unless the data tell them apart.
    """

    def __init__(
        self,
        times: np.ndarray,
        weights: np.ndarray | None = None,
        top: float = 0.5,
        fold: float = 0.5,
    ) -> None:
        self.top, self.fold = top, fold
        self.weights = np.ones(len(times)) if weights is None else weights
        self._steps = np.rint(times).astype(int)
        self.span = int(self._steps[-1]) + 1
        self.on_steps = bool((self._steps == times).all())
        self.unbroken = self.on_steps and self.span == len(times)
        """Whether every step has its sample."""
        self.middle = self.span // 2
        self.times = times - self.middle
        self.tau = self.times / self.span
        """The time as a share of the record, from −1/2 to 1/2."""
        self.taper = self.weights * self.bell(1)
        """The weights of the fit. Hann's window keeps lines from leaking into each other."""
        self.lever = self.tau - self.taper @ self.tau / self.taper.sum()
        """τ from the centre of those weights, about which a change of frequency turns a line."""
        self.size = _fft_size(2 * self.span)
        self.grid = np.arange(int(top * self.size) + 1) / self.size
        """The frequencies of a periodogram, at most half a bin apart."""
        # Each time is the start of a row plus an offset, so that a sum is a matrix product.
        width = math.isqrt(self.span) if self.on_steps else 1
        self._starts = np.arange(0, self.span, width) - self.middle if self.on_steps else self.times
        self._offsets = np.arange(width)
        gappy = self.on_steps and not self.unbroken
        self._slots = self._steps if gappy else slice(len(times))

    def __len__(self) -> int:
        return len(self.times)

    def within(self, frequencies: np.ndarray, bins: float) -> np.ndarray:
        """For each pair of frequencies, whether they are closer than so many bins."""
        return np.abs(frequencies[:, None] - frequencies) * self.span < bins

    def bell(self, share: float) -> np.ndarray:
        """Tukey's window: flat, but for cosine flanks that take up this share of the samples."""
        place = (np.arange(len(self)) + 0.5) / len(self)
        return np.sin(np.pi * np.minimum(np.minimum(place, 1 - place) / share, 0.5)) ** 2

    def sums(self, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Σ value·exp(−2πi·frequency·time), for each row of `values` and each frequency."""
        table = np.zeros((len(values), len(self._starts) * len(self._offsets)))
        table[:, self._slots] = values
        inner = waves(self._offsets, frequencies).view(float)
        rows = (table.reshape(-1, len(self._offsets)) @ inner).view(complex)
        rows = rows.reshape(len(values), len(self._starts), -1)
        return np.einsum("vrf,rf->vf", rows, waves(self._starts, frequencies))

    def synthesise(self, amplitudes: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Σ Re(amplitude·exp(2πi·frequency·time)), for each row of `amplitudes`."""
        rows = amplitudes[:, None] * waves(self._starts, -frequencies)
        rows = np.ascontiguousarray(rows).reshape(len(amplitudes) * len(self._starts), -1)
        table = rows.view(float) @ waves(self._offsets, frequencies).view(float).T
        return table.reshape(len(amplitudes), -1)[:, self._slots]

    def on_every_step(self, values: np.ndarray, size: int | None = None) -> np.ndarray:
        """The rows of `values` with 0 in the gaps, and padded to a `size`."""
        table = np.zeros((len(values), size or self.span))
        for row, samples in zip(table, values, strict=True):
            row[: self.span] = samples if self.unbroken else np.bincount(self._steps, samples)
        return table

    def periodogram(self, values: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The squared amplitude that a line at each frequency of `grid` would have, by row."""
        sums = np.fft.rfft(self.on_every_step(values * (2 * window / window.sum()), self.size))
        sums = sums[:, : len(self.grid)]
        return sums.real**2 + sums.imag**2

    def highest_peak(self, values: np.ndarray) -> float:
        """The frequency, other than 0, at which the rows have most power, under no window."""
        power = self.periodogram(values, self.weights).sum(axis=0)
        return float(self.grid[1 + np.argmax(power[1:])])

    def bandwidth(self, window: np.ndarray) -> float:
        """The periodogram of white noise under a window, up to a constant factor."""
        return float((window**2 / self.weights).sum() / window.sum() ** 2)

    @cached_property
    def _response(self) -> np.ndarray:
        """The share of its amplitude that a line shows, at distances of 1/size from 0 to 1/2."""
        sums = np.fft.rfft(self.on_every_step(self.taper[None], self.size)[0])
        return np.abs(sums) / self.taper.sum()

    @cached_property
    def _leaks(self) -> np.ndarray:
        padded, count = np.pad(self._response, 2, "reflect"), len(self._response)
        return np.max([padded[shift : shift + count] for shift in range(5)], axis=0)

    def leak(self, distance: np.ndarray) -> np.ndarray:
        """The most of its amplitude that a line shows this far away: a side lobe, or an alias."""
        return self._leaks[np.rint(distance_to_integer(distance) * self.size).astype(int)]

    @cached_property
    def aliases(self) -> np.ndarray:
        """How far from a line its strong false copies lie, the strongest first."""
        if self.unbroken and not np.ptp(self.weights):
            return np.empty(0)
        response = np.append(self._response, self._response[-2])
        left, middle, right = response[:-2], response[1:-1], response[2:]
        peaks = np.flatnonzero((middle > left) & (middle >= right) & (middle > _STRONG_ALIAS))
        peaks = peaks[np.argsort(-middle[peaks])][:_MOST_ALIASES]
        return (peaks + 1 + summit(left[peaks], middle[peaks], right[peaks])) / self.size

    def reach(self, bins: int) -> float:
        """How many bins hold as many independent values of the noise as these would with no gaps.

        Long gaps give a line many close copies, and the noise likewise.
        """
        if self.unbroken:
            return bins
        distances = np.arange(len(self._response)) * self.span / self.size
        copies = (2 * np.cumsum(self._response**2) - 1) * distances[1] / HANN_BINS
        enough = distances >= bins * np.maximum(copies, 1)
        return float(distances[np.argmax(enough)] if enough.any() else distances[-1])

    def _spread(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whole times, and the `values` there. An uneven time shares its value among those near."""
        if self.on_steps:
            return self.times.astype(int), values
        nodes = np.floor(self.times).astype(int)[:, None] + _STENCIL
        shares = _gaussian(self.times[:, None] - nodes) / math.sqrt(2 * np.pi * _STENCIL_VARIANCE)
        places = (nodes - nodes[0, 0]).ravel()
        sums = np.array([np.bincount(places, (row[:, None] * shares).ravel()) for row in values])
        return nodes[0, 0] + np.arange(sums.shape[1]), sums

    @cached_property
    def _moment_size(self) -> int:
        return _fft_size(_OVERSAMPLING * (self.span + len(_STENCIL) * (not self.on_steps)))

    @cached_property
    def _moment_table(self) -> np.ndarray:
        times, moments = self._spread(np.array([self.taper * self.tau**p for p in range(3)]))
        blur = _blur(times / self._moment_size) * math.sqrt(2 * np.pi * _STENCIL_VARIANCE)
        table = np.zeros((3, self._moment_size))
        table[:, times] = moments / blur
        half = np.fft.rfft(table).T
        reach = _STENCIL[-1]  # the table goes on this far past 0 and 1/2, where it mirrors
        table = np.vstack([half[reach:0:-1].conj(), half, half[-2 : -2 - reach : -1].conj()])
        return np.ascontiguousarray(table).view(float)

    def moments(self, frequencies: np.ndarray) -> np.ndarray:
        """Σ taper·τ^p·exp(−2πi·frequency·time) for p = 0, 1, 2, at a cost that ignores the span."""
        signed = frequencies - np.rint(frequencies)
        position = np.abs(signed) * self._moment_size + _STENCIL[-1]
        nodes = position.astype(int)[:, None] + _STENCIL
        shares = _gaussian(position[:, None] - nodes)
        sums = (shares[:, None] @ self._moment_table.take(nodes, axis=0))[:, 0].view(complex).T
        return np.where(signed < 0, sums.conj(), sums) / (1 if self.on_steps else _blur(signed))
