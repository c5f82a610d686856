"""Add the peaks of the residual's periodogram to a fit, in passes, until no peak remains.

The threshold here is deliberately low, because the neighbours of a line look like noise until they
too are fitted. `lines.py` afterwards removes the lines that are not significant.
"""

import numpy as np

from .aliases import resolve_aliases
from .fit import Fit, fit_lines
from .noise import background_spectrum
from .sampling import Sampling, peak_offset

# No line is sought below this amplitude, relative to the standard deviation of its channel.
# Rounding the phase 2π·ρ·n to float64 creates spurious lines of this size in a million points.
MIN_AMPLITUDE = 1e-9

# One pass takes peaks down to this share of the highest peak's amplitude, so that the strong
# lines anywhere in the spectrum are fitted before the weak ones.
_PASS_DEPTH = 1e-3
# The limit on passes that each reach down by _PASS_DEPTH. If aliases make the passes shallower,
# more are allowed, so that together they reach equally weak lines.
_MAX_PASSES = 12
# The expected number of false peaks in one pass. It sets the detection threshold.
_FALSE_PEAKS = 0.1
# This many peaks are examined for each line that may be added, since most may be side lobes.
_PEAKS_PER_LINE = 4
# A peak is not leakage if it is this many times higher than any stronger peak can leak there.
_LEAKAGE_MARGIN = 2
# The fit needs this many points per line: three for the unknowns, and two to measure the noise.
_MIN_POINTS_PER_LINE = 5
# If no peak exceeds the background, up to this many are still tried, provided that they hold half
# of the residual's power. In white noise of 150 points or more, so few peaks hold less than half.
_MAX_DENSE_PEAKS = 8


def _pass_depth(sampling: Sampling) -> float:
    """Return the smallest amplitude that a pass takes, relative to that of the highest peak.

    With aliases, it is half the amplitude of the strongest alias. A line that was fitted at one
    of its aliases leaves spurious peaks in the residual. They must not be fitted, since together
    they could imitate the true line.
    """
    return float(sampling.leakage(sampling.alias_offsets).max(initial=0) / 2) or _PASS_DEPTH


def strongest_peaks(
    sampling: Sampling, power: np.ndarray, allowed: np.ndarray, max_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the strongest peaks that are not leakage from others, and each channel's power there.

    `power` is a periodogram for each channel, and `allowed` masks the entries that count. The
    other entries are left out of the sum over channels, since their noise could hide weak peaks.
    """
    padded = np.pad(power, [(0, 0), (1, 1)], "reflect")
    indices = np.flatnonzero(allowed.any(axis=0))
    samples = (padded[:, indices + np.arange(3)[:, None]] * allowed[:, None, indices]).sum(axis=0)
    left, middle, right = samples
    chosen = np.flatnonzero((middle > left) & (middle >= right))
    chosen = chosen[np.argsort(-middle[chosen])][: _PEAKS_PER_LINE * max_count]
    chosen = chosen[middle[chosen] >= _pass_depth(sampling) ** 2 * middle[chosen[:1]]]
    peaks = (indices[chosen] + peak_offset(*samples[:, chosen])) / sampling.fft_size
    heights = np.sqrt(middle[chosen])
    # A real line leaks from both its frequency f and its mirror image −f.
    leakage = np.maximum(*(sampling.leakage(peaks[:, None] + f) for f in (-peaks, peaks)))
    genuine = heights > _LEAKAGE_MARGIN * np.tril(leakage * heights, -1).max(axis=1, initial=0)
    return peaks[genuine][:max_count], power[:, indices[chosen[genuine]][:max_count]]


def add_peaks(
    sampling: Sampling, series: np.ndarray, fit: Fit, band: tuple[float, float], max_lines: int
) -> Fit:
    """Return the fit with lines added in a band, until that has `max_lines` or no peak remains."""
    in_band = (band[0] <= sampling.grid) & (sampling.grid <= band[1]) & (sampling.grid > 0)
    trials = 2 * sampling.max_frequency * sampling.span  # two for each bin
    for _ in range(round(_MAX_PASSES * np.log(_PASS_DEPTH) / np.log(_pass_depth(sampling)))):
        inside = int(np.sum((band[0] <= fit.frequencies) & (fit.frequencies <= band[1])))
        room = min(max_lines - inside, len(sampling) // _MIN_POINTS_PER_LINE - len(fit.frequencies))
        if room <= 0:
            break
        power = sampling.periodogram(fit.residual, sampling.fit_weights)
        variances = sampling.mean_squares(fit.residual) + 1e-300
        allowed = in_band & (power > MIN_AMPLITUDE**2)
        threshold = background_spectrum(sampling, power) * np.log(trials / _FALSE_PEAKS)
        peaks, _ = strongest_peaks(sampling, power, allowed & (power > threshold), room)
        # Lines can be so dense that they raise the estimate of the background and hide in it.
        # Unlike noise, they still concentrate the power in a few peaks.
        dense = not len(peaks)
        if dense:
            few = min(room, _MAX_DENSE_PEAKS, len(sampling) // _MIN_POINTS_PER_LINE**2 + 1)
            # Lines whose powers add up to a channel's variance hold half of that variance.
            allowed &= (few * power.max(axis=1) > variances)[:, None]
            peaks, powers = strongest_peaks(sampling, power, allowed, few)
            if (powers.sum(axis=1) <= variances).all():
                break
        before = fit
        fit = fit_lines(sampling, series, np.append(fit.frequencies, peaks), before)
        fit = resolve_aliases(sampling, series, fit)
        remaining = (sampling.mean_squares(fit.residual) / variances).min()  # in the best channel
        if remaining >= (1 / 2 if dense else 1):
            return before
        if remaining > 1 / 2 and len(fit.frequencies) <= len(before.frequencies):
            break  # the new lines merged with old ones
    return fit
