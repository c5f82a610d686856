"""The times at which a series was sampled, and Fourier sums over those times.

Time is counted in steps from the middle of the record, and τ is that time divided by the span, or
length, of the record. Frequency is in turns per step, and a *bin* is the frequency 1/span.

The *spectral window* is the Fourier transform of the weights of the samples. It gives the
amplitude that a line shows at each distance from its true frequency, which is called *leakage*.
Gaps or uneven times give the spectral window secondary peaks, and so give each line false copies,
its *aliases*.
"""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

# `Sampling.moments` is a nonuniform FFT: it interpolates an oversampled FFT with a Gaussian kernel
# on a stencil of 16 grid points. With these parameters its relative error is about 1e-9.
# Source: Greengard and Lee, SIAM Review 46, 443 (2004).
_OVERSAMPLING = 3
_STENCIL = np.arange(-7, 9)
_KERNEL_VARIANCE = _STENCIL[-1] * _OVERSAMPLING / (2 * np.pi * (_OVERSAMPLING - 0.5))

# The equivalent noise bandwidth of the Hann window, in bins.
HANN_BANDWIDTH = 1.5

# An alias is considered only if it has at least this share of its line's amplitude. A weaker alias
# could be preferred to the line only in noise that is strong enough to fake a line by itself.
MIN_ALIAS_AMPLITUDE = 0.25
# Only this many of the highest secondary peaks of the spectral window are used, to limit work.
_MAX_ALIASES = 16
# If a frequency is rounded to this many binary places, its product with any integer time below
# 2^29 is exact in float64.
_EXACT_BITS = 24


def distance_to_integer(x: np.ndarray | float) -> np.ndarray:
    return np.abs(x - np.rint(x))


def phasors(times: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return exp(−2πi·frequency·time), with the shape (time, frequency).

    Whole turns are removed from the phase exactly, so large integer times cost no accuracy.
    """
    leading = np.rint(frequencies * 2**_EXACT_BITS) / 2**_EXACT_BITS
    turns = np.outer(times, leading)
    return np.exp(-2j * np.pi * (turns - np.rint(turns) + np.outer(times, frequencies - leading)))


def carrier(frequency: Fraction, n: int) -> np.ndarray:
    """Return exp(−2πi·frequency·j) for j < n, at a frequency with more digits than a float64."""
    steps = np.arange(n)
    low_part = float(frequency - Fraction(float(frequency)))
    return phasors(steps, np.array([float(frequency)]))[:, 0] * (1 - 2j * np.pi * low_part * steps)


def peak_offset(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the position of a peak, in grid steps from the middle of three samples of its height.

    The logarithm of the height is interpolated by a parabola.
    """
    left, middle, right = (np.log(heights + 1e-300) for heights in (left, middle, right))
    return (right - left) / (2 * (2 * middle - left - right) + 1e-300)


def _kernel(distances: np.ndarray) -> np.ndarray:
    """Return the Gaussian kernel of the nonuniform FFT, at distances in grid steps."""
    return np.exp(distances**2 / (-2 * _KERNEL_VARIANCE))


def _kernel_transform(frequencies: np.ndarray) -> np.ndarray:
    """Return the factor by which smoothing with the normalised `_kernel` damps a sinusoid."""
    return np.exp(-2 * np.pi**2 * _KERNEL_VARIANCE * frequencies**2)


def _fast_fft_size(minimum: int) -> int:
    """Return the smallest even size ≥ `minimum` that is 1, 3 or 5 times a power of 2."""
    return min(odd * 2 ** max(math.ceil(math.log2(minimum / odd)), 1) for odd in (1, 3, 5))


class Sampling:
    """The `times` of the samples, in steps and increasing from 0, and their `weights`.

    The weights are inversely proportional to the variances. A gap is simply a time that is left
    out. Times that are not integers are used exactly in `fourier_sums`, `moments` and
    `synthesise`, which determine the fit. Periodograms only supply guesses and noise levels, and
    round the times to integers.

    Attributes
    ----------
    max_frequency
        The highest frequency that is searched.
    nyquist
        Half the sampling rate, or the end of the user's band. A line is placed above it only if
        the data clearly prefer that to the alias below it.
    max_alias
        Aliases above this frequency are ruled out by assumption, so errors need not cover them.
    integer_times, gapless
        Whether all times are integers, and whether in addition every step has a sample.
    times, tau
        The times from the step `middle`, in steps and as a share τ of the span (−1/2 to 1/2).
    fit_weights
        The weights, times a Hann window if `taper` is true. That suppresses leakage between the
        lines of the fit, but only at times that are even or nearly so.
    centred_tau
        τ minus its mean under `fit_weights`. A change of frequency pivots the fitted phase there.
    grid
        The frequencies of a periodogram: multiples of 1/`fft_size`, at most half a bin apart.
    """

    def __init__(
        self,
        times: np.ndarray,
        weights: np.ndarray | None = None,
        max_frequency: float = 0.5,
        nyquist: float = 0.5,
        max_alias: float = 0.5,
        taper: bool = True,
    ) -> None:
        self.max_frequency, self.nyquist, self.max_alias = max_frequency, nyquist, max_alias
        self.weights = np.ones(len(times)) if weights is None else weights
        self._steps = np.rint(times).astype(int)
        self.span = int(self._steps[-1]) + 1
        self.integer_times = bool((self._steps == times).all())
        self.gapless = self.integer_times and self.span == len(times)
        self.middle = self.span // 2
        self.times = times - self.middle
        self.tau = self.times / self.span
        self.fit_weights = self.weights * (self.tukey_window(1) if taper else 1)
        self.centred_tau = self.tau - self.fit_weights @ self.tau / self.fit_weights.sum()
        self.fft_size = _fast_fft_size(2 * self.span)
        self.grid = np.arange(int(max_frequency * self.fft_size) + 1) / self.fft_size
        margin = 0 if self.integer_times else len(_STENCIL)
        self._moment_fft_size = _fast_fft_size(_OVERSAMPLING * (self.span + margin))
        # Integer times are laid out in a table about √span wide, so that each time is the start of
        # a row plus an offset. A Fourier sum is then a matrix product with few exponentials.
        # Other times get one row each. `_slots` are the samples' places in the flattened table.
        width = math.isqrt(self.span) if self.integer_times else 1
        self._row_starts = (
            np.arange(0, self.span, width) - self.middle if self.integer_times else self.times
        )
        self._offsets = np.arange(width)
        self._slots = self._steps if self.integer_times and not self.gapless else slice(len(times))

    def __len__(self) -> int:
        return len(self.times)

    def nearest(self, frequencies: np.ndarray | float) -> np.ndarray:
        """Return the indices of the nearest frequencies of `grid`."""
        return np.rint(frequencies * self.fft_size).astype(int).clip(0, len(self.grid) - 1)

    def close_pairs(self, frequencies: np.ndarray, bins: float) -> np.ndarray:
        """Return a Boolean matrix of the pairs of frequencies that are less than `bins` apart."""
        return np.abs(frequencies[:, None] - frequencies) * self.span < bins

    def tukey_window(self, share: float) -> np.ndarray:
        """Return a flat window whose cosine flanks cover this share of the samples (1 is Hann)."""
        position = (np.arange(len(self)) + 0.5) / len(self)
        return np.sin(np.pi * np.minimum(np.minimum(position, 1 - position) / share, 0.5)) ** 2

    def sum_of_squares(self, values: np.ndarray) -> float:
        """Return Σ fit_weight·value² over all rows. The fit minimises this for the residual."""
        return float((values**2 @ self.fit_weights).sum())

    def mean_squares(self, values: np.ndarray) -> np.ndarray:
        """Return the mean square of each row, weighted by `fit_weights`."""
        return np.asarray(values**2 @ self.fit_weights / self.fit_weights.sum())

    def fourier_sums(self, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return Σ value·exp(−2πi·frequency·time), with the shape (row of `values`, frequency)."""
        table = np.zeros((len(values), len(self._row_starts) * len(self._offsets)))
        table[:, self._slots] = values
        inner = phasors(self._offsets, frequencies).view(float)
        rows = (table.reshape(-1, len(self._offsets)) @ inner).view(complex)
        rows = rows.reshape(len(values), len(self._row_starts), -1)
        return np.einsum("vrf,rf->vf", rows, phasors(self._row_starts, frequencies))

    def synthesise(self, amplitudes: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Return Σ Re(amplitude·exp(2πi·frequency·time)), as (row of `amplitudes`, sample)."""
        rows = amplitudes[:, None] * phasors(self._row_starts, -frequencies)
        rows = np.ascontiguousarray(rows).reshape(len(amplitudes) * len(self._row_starts), -1)
        table = rows.view(float) @ phasors(self._offsets, frequencies).view(float).T
        return table.reshape(len(amplitudes), -1)[:, self._slots]

    def zero_filled(self, values: np.ndarray, size: int | None = None) -> np.ndarray:
        """Return the rows of `values` at every step, with zeros in the gaps and up to `size`."""
        table = np.zeros((len(values), size or self.span))
        for row, samples in zip(table, values, strict=True):
            row[: self.span] = samples if self.gapless else np.bincount(self._steps, samples)
        return table

    def periodogram(self, values: np.ndarray, window: np.ndarray) -> np.ndarray:
        """Return the periodogram of each row on `grid`, scaled so a line peaks at amplitude²."""
        sums = np.fft.rfft(self.zero_filled(values * (2 * window / window.sum()), self.fft_size))
        sums = sums[:, : len(self.grid)]
        return sums.real**2 + sums.imag**2

    def highest_peak(self, values: np.ndarray) -> float:
        """Return the nonzero frequency at which the rows' summed, untapered periodogram peaks."""
        power = self.periodogram(values, self.weights).sum(axis=0)
        return float(self.grid[1 + np.argmax(power[1:])])

    def noise_bandwidth(self, window: np.ndarray) -> float:
        """Return the mean periodogram of white noise under a window, up to a constant factor."""
        return float((window**2 / self.weights).sum() / window.sum() ** 2)

    @cached_property
    def _spectral_window(self) -> np.ndarray:
        """The modulus of the spectral window from 0 to 1/2 in steps of 1/fft_size. It is 1 at 0."""
        sums = np.fft.rfft(self.zero_filled(self.fit_weights[None], self.fft_size)[0])
        return np.abs(sums) / self.fit_weights.sum()

    @cached_property
    def _leakage_bounds(self) -> np.ndarray:
        """The maximum of the spectral window within two grid points, which fills in its nulls."""
        padded = np.pad(self._spectral_window, 2, "reflect")
        count = len(self._spectral_window)
        return np.max([padded[shift : shift + count] for shift in range(5)], axis=0)

    def leakage(self, distance: np.ndarray) -> np.ndarray:
        """Return the largest share of its amplitude that a line shows this far away in frequency.

        The leakage may come from a side lobe or from an alias.
        """
        nearest = np.rint(distance_to_integer(distance) * self.fft_size).astype(int)
        return self._leakage_bounds[nearest]

    @cached_property
    def alias_offsets(self) -> np.ndarray:
        """The distances in frequency from any line to its strong aliases, strongest first."""
        if self.gapless and not np.ptp(self.weights):
            return np.empty(0)
        heights = np.append(self._spectral_window, self._spectral_window[-2])
        left, middle, right = heights[:-2], heights[1:-1], heights[2:]
        is_peak = (middle > left) & (middle >= right)
        peaks = np.flatnonzero(is_peak & (middle > MIN_ALIAS_AMPLITUDE))
        peaks = peaks[peaks < 2 * len(self.grid)]  # others have no alias in the range searched
        peaks = peaks[np.argsort(-middle[peaks])][:_MAX_ALIASES]
        return (peaks + 1 + peak_offset(left[peaks], middle[peaks], right[peaks])) / self.fft_size

    def equivalent_width(self, bins: int) -> float:
        """Return how many bins hold as many independent noise values as `bins` do without gaps.

        Long gaps give every line many close aliases, and likewise correlate neighbouring values
        of the periodogram of noise. A wider range of frequencies is then needed.
        """
        if self.gapless:
            return bins
        distances = np.arange(len(self._spectral_window)) * self.span / self.fft_size
        # The power of the spectral window within each distance, in units of one Hann main lobe.
        copies = (2 * np.cumsum(self._spectral_window**2) - 1) * distances[1] / HANN_BANDWIDTH
        enough = distances >= bins * np.maximum(copies, 1)
        return float(distances[np.argmax(enough)] if enough.any() else distances[-1])

    def _gridded(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return integer times, and the rows of `values` moved onto those times.

        A sample at an uneven time is spread over the nearby integers with the Gaussian kernel.
        """
        if self.integer_times:
            return self.times.astype(int), values
        nodes = np.floor(self.times).astype(int)[:, None] + _STENCIL
        shares = _kernel(self.times[:, None] - nodes) / math.sqrt(2 * np.pi * _KERNEL_VARIANCE)
        indices = (nodes - nodes[0, 0]).ravel()
        sums = np.array([np.bincount(indices, (row[:, None] * shares).ravel()) for row in values])
        return nodes[0, 0] + np.arange(sums.shape[1]), sums

    @cached_property
    def _moment_table(self) -> np.ndarray:
        """The oversampled FFT that `moments` interpolates, corrected for the kernel in advance."""
        times, terms = self._gridded(np.array([self.fit_weights * self.tau**p for p in range(3)]))
        size = self._moment_fft_size
        damping = _kernel_transform(times / size) * math.sqrt(2 * np.pi * _KERNEL_VARIANCE)
        table = np.zeros((3, size))
        table[:, times] = terms / damping
        half = np.fft.rfft(table).T
        # Extend the table past the frequencies 0 and 1/2 by symmetry, so that the stencil fits.
        margin = _STENCIL[-1]
        table = np.vstack([half[margin:0:-1].conj(), half, half[-2 : -2 - margin : -1].conj()])
        return np.ascontiguousarray(table).view(float)

    def moments(self, frequencies: np.ndarray) -> np.ndarray:
        """Return Σ fit_weight·τ^p·exp(−2πi·frequency·time) for p = 0, 1, 2, as (p, frequency).

        The sums are interpolated from a table, so their cost does not grow with the record.
        """
        signed = frequencies - np.rint(frequencies)
        position = np.abs(signed) * self._moment_fft_size + _STENCIL[-1]
        nodes = position.astype(int)[:, None] + _STENCIL
        shares = _kernel(position[:, None] - nodes)
        sums = (shares[:, None] @ self._moment_table.take(nodes, axis=0))[:, 0].view(complex).T
        damping = 1 if self.integer_times else _kernel_transform(signed)  # from `_gridded`
        return np.where(signed < 0, sums.conj(), sums) / damping
