"""Find the peaks of the spectrum that are real, but are not steady lines.

A strong peak whose phase wanders, or which is a crowd of unresolved lines, fails the test against
the noise beside it, because it makes that noise itself. It then remains in the residual. Whether it
exists is a separate question, which is decided here against the broadband *continuum*. Such a
*broad peak* is described by the periodogram alone, and its error is its width.
"""

from dataclasses import dataclass

import numpy as np

from .aliases import aliases_of, summarise_rivals
from .lines import MIN_TURNS, FittedLines
from .noise import BACKGROUND_BINS, LOCAL_BINS
from .peaks import MIN_AMPLITUDE, strongest_peaks
from .sampling import Sampling
from .significance import detection_threshold

# The continuum is measured at this many frequencies, evenly spaced in their logarithm. Each
# measurement takes the median of this many values of the periodogram on each side.
_CONTINUUM_NODES = 64
_CONTINUUM_SAMPLES = 255
# A peak extends as far as the power reaches this share of its height, which is 10 dB down.
_EDGE_POWER = 0.1
# This many peaks are examined, to limit the work.
_MAX_PEAKS = 40


@dataclass(frozen=True)
class BroadPeaks:
    """The broad peaks of a series, strongest first, with the same attributes as `FittedLines`."""

    frequencies: np.ndarray
    errors: np.ndarray
    aliases: np.ndarray
    amplitudes: np.ndarray
    significant: np.ndarray

    @property
    def strengths(self) -> np.ndarray:
        return np.linalg.norm(self.amplitudes * self.significant, axis=0)


def find_broad_peaks(lines: FittedLines) -> BroadPeaks:
    """Return the peaks of the residual that stand above the continuum and belong to no line."""
    sampling, fit = lines.sampling, lines.fit
    power = sampling.periodogram(fit.residual, sampling.fit_weights)
    # If the limit on the number of lines was reached, the weaker peaks are simply further lines.
    floor = (
        lines.strengths.min(initial=1) if lines.at_limit and len(lines.errors) else MIN_AMPLITUDE
    )
    threshold = _continuum_threshold(sampling, power)
    if not sampling.gapless:
        threshold = _allow_for_leakage(sampling, threshold, sampling.mean_squares(fit.residual))
    threshold = threshold.clip(min=floor**2)
    # The top of red noise is no peak, but it must be examined in order to recognise its aliases.
    examined = power > np.minimum(threshold, _EDGE_POWER * power.max(axis=1, keepdims=True))
    examined &= (power > threshold).any(axis=1, keepdims=True)
    candidates, _ = strongest_peaks(sampling, power, examined, _MAX_PEAKS)

    found, skirts = [], np.zeros(len(sampling.grid))
    for frequency in candidates:
        index = sampling.nearest(frequency)
        significant = power[:, index] > threshold[:, index]
        total = power[significant].sum(axis=0)
        if total[index] <= skirts[index]:
            continue
        width = peak_width(sampling, total, frequency)
        # A phase that wanders at random gives a Lorentzian, whose skirts fall as 1/distance².
        skirts += total[index] * (width / (np.abs(sampling.grid - frequency) + 1e-30)) ** 2
        rivals = _rival_aliases(sampling, total, threshold[significant].sum(axis=0), frequency)
        alias, alias_error, maybe_slow = summarise_rivals(sampling, frequency, rivals)
        # Through gaps, a drift leaks to other frequencies, and the trend does not remove all of it.
        drift = 0 if sampling.gapless else np.linalg.norm(fit.trend[significant, 1])
        # The top of red noise is known by an error that reaches from a low frequency down to 0.
        low = frequency * sampling.span < sampling.equivalent_width(2 * LOCAL_BINS)
        maybe_slow |= bool(low and alias_error and width + alias_error >= frequency)
        if maybe_slow or (drift * sampling.leakage(frequency)) ** 2 > total[index]:
            continue
        stronger_lines = fit.frequencies[lines.strengths**2 > total[index]]
        is_skirt = (np.abs(stronger_lines - frequency) <= width).any()
        if frequency * sampling.span >= MIN_TURNS and not is_skirt:
            found.append((frequency, width + alias_error, alias))

    frequencies, errors, aliases = np.reshape(found, (-1, 3)).T
    weights = 2 * sampling.fit_weights / sampling.fit_weights.sum()
    amplitudes = sampling.fourier_sums(fit.residual * weights, np.append(0, frequencies))[:, 1:]
    significant = (power > threshold)[:, sampling.nearest(frequencies)]
    return BroadPeaks(frequencies, errors, aliases, amplitudes, significant)


def peak_width(sampling: Sampling, power: np.ndarray, frequency: float) -> float:
    """Return the distance from a peak of a periodogram to the farther of its two edges.

    The periodogram of a broad peak fluctuates wildly, so a dip does not end the peak unless it is
    wider than LOCAL_BINS, or than half of the peak's frequency.
    """
    high = sampling.grid[power >= _EDGE_POWER * power[sampling.nearest(frequency)]]
    max_dip = np.clip(frequency * sampling.span / 2, 1, LOCAL_BINS) / sampling.span
    runs = np.cumsum(np.diff(high, prepend=0) > max_dip)
    run = high[runs == runs[np.argmin(np.abs(high - frequency))]]
    return float(np.abs(run - frequency).max() + sampling.grid[1])


def _rival_aliases(
    sampling: Sampling, power: np.ndarray, threshold: np.ndarray, frequency: float
) -> np.ndarray:
    """Return the aliases that explain a peak as well as its own frequency does, the highest first.

    Such an alias lacks no more power than noise can give at one frequency, which is about half of
    the threshold for a whole search.
    """
    aliases = aliases_of(sampling, np.array([frequency]))[0]
    aliases = aliases[aliases <= sampling.max_frequency]
    aliases = aliases[np.argsort(-power[sampling.nearest(aliases)])]
    own, places = sampling.nearest(frequency), sampling.nearest(aliases)
    as_high = power[own] - power[places] < np.maximum(threshold[places], threshold[own]) / 2
    return np.asarray(aliases[as_high])


def _allow_for_leakage(
    sampling: Sampling, threshold: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Lower the threshold for gaps, through which a strong peak leaks into its own continuum.

    A peak whose power equals the variance of its channel holds half of that variance, and must be
    reported whatever the continuum. The result is the smooth minimum of that power and `threshold`,
    but is never below the threshold for white noise. Slow peaks are left to the usual test.
    """
    variances = variances[:, None] + 1e-300
    white = 4 * variances * sampling.noise_bandwidth(sampling.fit_weights) * sampling.weights.mean()
    white *= detection_threshold(threshold.size, len(sampling) / 4)
    lowered = np.maximum(threshold * variances / (threshold + variances), white)
    slow = sampling.grid * sampling.span < sampling.equivalent_width(LOCAL_BINS) + LOCAL_BINS
    return np.where(slow, threshold, np.minimum(threshold, lowered))


def _continuum_threshold(sampling: Sampling, power: np.ndarray) -> np.ndarray:
    """Return the power above which a peak stands out from the continuum, for each row of `power`.

    A peak must be significant against the median power below it, and against that in the octave
    above it. A slow peak has too little room below it. So it also suffices to be significant
    against the octave above, extrapolated downwards as steeply as for a random walk: as 1/f².
    """
    top = sampling.max_frequency
    nodes = np.geomspace(1 / sampling.span, top, _CONTINUUM_NODES)[:, None]
    # This range of frequencies holds 2·BACKGROUND_BINS independent values of the periodogram.
    min_range = 2 * sampling.equivalent_width(BACKGROUND_BINS) / sampling.span
    ranges = np.maximum(np.minimum(nodes, top - nodes), min(min_range, top))
    shares = (np.arange(_CONTINUUM_SAMPLES) + 0.5) / _CONTINUUM_SAMPLES
    above = top - np.abs(top - nodes - ranges * shares)  # reflected at the highest frequency
    power_below, power_above = (power[:, sampling.nearest(f)] for f in (nodes * shares, above))

    def threshold(values: np.ndarray, extent: np.ndarray) -> np.ndarray:
        independent = np.minimum(2 * BACKGROUND_BINS * extent[:, 0] / min_range, len(sampling) / 2)
        samples = independent.clip(1, _CONTINUUM_SAMPLES) / 2  # a median is like a mean of half
        trials = 2 * top * sampling.span * len(power)
        return np.median(values, axis=2) / np.log(2) * detection_threshold(trials, samples)

    both_sides = np.maximum(threshold(power_below, nodes), threshold(power_above, ranges))
    from_above = threshold(power_above * (above / nodes) ** 2, ranges)
    from_above[:, (nodes + ranges > top)[:, 0]] = np.inf
    levels = np.log(np.minimum(both_sides, from_above) + 1e-300)
    return np.exp([np.interp(sampling.grid, nodes[:, 0], row) for row in levels])
