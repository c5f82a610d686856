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

_MAIN_LOBE = 2  # bins, under Hann's window
_EXACT_BITS = 24  # a frequency with this many bits, times a step number, fits in a float64


def off_integer(x: np.ndarray | float) -> np.ndarray:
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


def _fft_size(least: int) -> int:
    """The first size from `least` on that is 1, 3 or 5 times a power of 2: FFTs like those."""
    return min(odd * 2 ** max(math.ceil(math.log2(least / odd)), 1) for odd in (1, 3, 5))


class Sampling:
    """Rising `times` from 0, and the `weights` of the samples, inverse to their variances.

    Gaps need no care: they are times that are left out. Times that are not whole numbers are
    used as they are in `sums` and `synthesise`, which decide the fit. The FFTs only guide it,
    and round them. Frequencies above `top` are not looked for.
    """

    def __init__(
        self, times: np.ndarray, weights: np.ndarray | None = None, top: float = 0.5
    ) -> None:
        self.top = top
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
        self.size = _fft_size(2 * self.span)
        self.grid = np.arange(int(top * self.size) + 1) / self.size
        """The frequencies of a periodogram, at most half a bin apart."""
        # Each time is the start of a row plus an offset, so that a sum is a matrix product.
        width = math.isqrt(self.span) if self.on_steps else 1
        self._starts = np.arange(0, self.span, width) - self.middle if self.on_steps else self.times
        self._offsets = np.arange(width)
        gappy = self.on_steps and not self.unbroken
        self._slots = self._steps if gappy else slice(len(times))

    @classmethod
    def even(cls, weights: np.ndarray) -> "Sampling":
        return cls(np.arange(len(weights)), weights)

    def __len__(self) -> int:
        return len(self.times)

    def within(self, frequencies: np.ndarray, bins: float) -> np.ndarray:
        """For each pair of frequencies, whether they are closer than so many bins."""
        return np.abs(frequencies[:, None] - frequencies) * self.span < bins

    def bell(self, share: float) -> np.ndarray:
        """Tukey's window: flat, but for cosine flanks that take up this share of the record."""
        place = (self.times + self.middle + 0.5) / self.span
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

    def _on_steps(self, values: np.ndarray, size: int) -> np.ndarray:
        table = np.zeros((len(values), size))
        for row, samples in zip(table, values, strict=True):
            row[: self.span] = samples if self.unbroken else np.bincount(self._steps, samples)
        return table

    def periodogram(self, values: np.ndarray, window: np.ndarray) -> np.ndarray:
        """The squared amplitude that a line at each frequency of `grid` would have, by row."""
        sums = np.fft.rfft(self._on_steps(values * (2 * window / window.sum()), self.size))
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
    def _leaks(self) -> np.ndarray:
        response = np.abs(np.fft.rfft(self._on_steps(self.taper[None], self.size)[0]))
        padded = np.pad(response / self.taper.sum(), 2, "reflect")
        return np.max([padded[shift : shift + len(response)] for shift in range(5)], axis=0)

    def leak(self, distance: np.ndarray) -> np.ndarray:
        """The most of its amplitude that a line shows this far away: a side lobe, or an alias."""
        return self._leaks[np.rint(off_integer(distance) * self.size).astype(int)]

    def strongest_alias(self) -> tuple[float, float]:
        """How far from a line its strongest false copy lies, and its share of the amplitude."""
        beyond = np.flatnonzero(self.grid * self.span > _MAIN_LOBE + 1)
        place = beyond[np.argmax(self._leaks[beyond])]
        return float(self.grid[place]), float(self._leaks[place])

    @cached_property
    def _moment_table(self) -> np.ndarray:
        size, times = _fft_size(_OVERSAMPLING * self.span), self._steps - self.middle
        blur = np.exp(-2 * np.pi**2 * _STENCIL_VARIANCE * (times / size) ** 2)
        weights = self.taper / blur / math.sqrt(2 * np.pi * _STENCIL_VARIANCE)
        moments = np.array([weights * (times / self.span) ** power for power in range(3)])
        half = np.fft.rfft(np.roll(self._on_steps(moments, size), -self.middle, axis=1)).T
        reach = _STENCIL[-1]  # the table goes on this far past 0 and 1/2, where it mirrors
        table = np.vstack([half[reach:0:-1].conj(), half, half[-2 : -2 - reach : -1].conj()])
        return np.ascontiguousarray(table).view(float)

    def moments(self, frequencies: np.ndarray) -> np.ndarray:
        """Σ taper·τ^p·exp(−2πi·frequency·time) for p = 0, 1, 2, at a cost that ignores the span."""
        signed = frequencies - np.rint(frequencies)
        position = np.abs(signed) * _fft_size(_OVERSAMPLING * self.span) + _STENCIL[-1]
        nodes = position.astype(int)[:, None] + _STENCIL
        shares = np.exp((position[:, None] - nodes) ** 2 / (-2 * _STENCIL_VARIANCE))
        sums = (shares[:, None] @ self._moment_table.take(nodes, axis=0))[:, 0].view(complex).T
        return np.where(signed < 0, sums.conj(), sums)
