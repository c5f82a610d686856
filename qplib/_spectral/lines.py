"""Stage 1: find the significant spectral lines of a series, and the errors of their frequencies.

Peaks of the periodogram are added to a joint least-squares fit over the whole record, with a low
threshold (`peaks.py`). Lines that are not significant against the noise near them are then
removed, and the same noise gives the remaining lines their errors.

A line whose phase or amplitude fluctuates has *skirts*: excess power in the residual on both sides
of its frequency. A *blend* is a pair of unresolved lines that is fitted as one.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .aliases import amplitude_inflation, compare_aliases, resolve_aliases, summarise_rivals
from .fit import MIN_SEPARATION, Fit, fit_lines
from .noise import BACKGROUND_BINS, LOCAL_BINS, line_noise
from .peaks import MIN_AMPLITUDE, add_peaks
from .sampling import HANN_BANDWIDTH, Sampling
from .significance import SIGMAS, detection_threshold

# The number of lines that are fitted, unless the user asks for more. It is a limit on work.
MAX_LINES = 80

# A motion must make this many turns in the record before it can be seen to repeat.
MIN_TURNS = 2

# A bin of the Fourier transform holds two real numbers, and a line has three unknowns. So each
# line uses up this many bins, and lines that are this close together can fit any signal.
BINS_PER_LINE = 1.5

# At most this many lines (a line and two sidebands) are counted as using up the local bins.
# Counting more would leave no bins in which to measure the noise.
_MAX_LOCAL_LINES = 3
# The variance inflation above which a line is confounded with the aliases of other lines, which
# can then account for half of its power.
_CONFOUNDED_INFLATION = 2
# Local noise counts as skirts where it exceeds this many times the background. Plain noise reaches
# that level for about one line in 100.
_SKIRT_THRESHOLD = 2


@dataclass(frozen=True)
class LineSearch:
    """The largest number of lines to fit, and optionally a `band` of special interest.

    The `max_lines` strongest lines are fitted wherever they lie, because they leak into any band.
    The band, in turns per step, may then be filled up to `max_lines` lines of its own. No line
    above `max_basic` becomes a basic frequency, because not all of its aliases are tested.
    """

    max_lines: int = MAX_LINES
    band: tuple[float, float] | None = None
    max_basic: float = math.inf


DEFAULT_SEARCH = LineSearch()


@dataclass(frozen=True)
class FittedLines:
    """A `fit` of significant lines, with diagnostics. Each array has one entry per line.

    Attributes
    ----------
    significant
        A mask of the channels in which the line is significant, with the shape (channel, line).
    amplitude_errors
        The error of each of the fit's amplitudes, with the same shape.
    errors
        The error of the frequency, in turns per step.
    aliases
        Another frequency at which the line fits as well, or NaN if there is none.
    maybe_slow
        Whether the line may be the alias of a slow drift or of red noise.
    blend_errors
        How far the frequency could be off if the line were a blend.
    skirt_shares
        The power in the line's skirts, as a share of its own power. It is 0 for a steady line.
    broadened
        Whether the line has significant skirts that contain the highest peak of the residual.
    complete
        Whether the residual of the `informative` channels has no peak above MIN_AMPLITUDE. This is
        one value for the whole fit.
    at_limit
        Whether the search ended at the limit on the number of lines, so that the residual holds
        further lines. This too is one value for the whole fit.
    """

    sampling: Sampling
    fit: Fit
    significant: np.ndarray
    amplitude_errors: np.ndarray
    errors: np.ndarray
    aliases: np.ndarray
    maybe_slow: np.ndarray
    blend_errors: np.ndarray
    skirt_shares: np.ndarray
    broadened: np.ndarray
    complete: bool
    at_limit: bool

    @property
    def informative(self) -> np.ndarray:
        """A mask of the channels in which some line is significant, or of all if there is none."""
        return _informative(self.significant)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """The amplitudes of the fit, but 0 in the channels where a line is lost in the noise."""
        return self.fit.amplitudes * self.significant

    @cached_property
    def strengths(self) -> np.ndarray:
        """For each line, the root sum of squares of its `amplitudes`."""
        return np.linalg.norm(self.amplitudes, axis=0)

    @property
    def slow(self) -> np.ndarray:
        """A mask of the lines that make too few turns to be distinguished from a trend."""
        return self.fit.frequencies * self.sampling.span < MIN_TURNS

    @property
    def sharp(self) -> np.ndarray:
        """A mask of the lines whose residual is too small to hide a blend of resolvable lines."""
        return self.blend_errors * self.sampling.span < MIN_SEPARATION

    def clusters(self) -> np.ndarray:
        """Return a cluster number for each line.

        Two lines are in the same cluster if they are within BINS_PER_LINE of each other and their
        amplitude vectors over the channels are less than 45° apart, or if a chain of such pairs
        links them.
        """
        directions = self.amplitudes / self.strengths
        alike = np.abs(directions.conj().T @ directions) ** 2 > 1 / 2
        linked = alike & self.sampling.close_pairs(self.fit.frequencies, BINS_PER_LINE)
        numbers = np.arange(len(linked))
        for line in np.flatnonzero(linked.sum(axis=1) > 1):
            joined = numbers[linked[line]]
            numbers[(numbers[:, None] == joined).any(axis=1)] = joined.min()
        return numbers


def find_lines(sampling: Sampling, series: np.ndarray, search: LineSearch) -> FittedLines:
    """Return the significant lines in the rows of `series`, which have unit variance."""
    fit = fit_lines(sampling, series, np.empty(0))
    fit = add_peaks(sampling, series, fit, (0, sampling.max_frequency), search.max_lines)
    at_limit = len(fit.frequencies) >= search.max_lines
    if search.band and at_limit:
        fit = add_peaks(sampling, series, fit, search.band, search.max_lines)
    fit = _prune(sampling, series, fit)
    if len(sampling.alias_offsets):
        # The lines that were just removed may have kept other lines at the wrong alias.
        fit = _prune(sampling, series, resolve_aliases(sampling, series, fit))
    return _with_errors(sampling, fit, at_limit)


def _prune(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit:
    """Remove insignificant lines and fit again, until all lines are significant.

    An insignificant line is spared for another pass if a weaker insignificant line is close to it
    or confounded with it, because the weaker line may be the cause of the failure.
    """
    while (failing := ~_significant(sampling, fit).any(axis=0)).any():
        close = sampling.close_pairs(fit.frequencies, sampling.equivalent_width(LOCAL_BINS))
        confounded = amplitude_inflation(sampling, fit) > _CONFOUNDED_INFLATION
        close |= np.outer(confounded, confounded)
        weaker = fit.signal_to_noise < fit.signal_to_noise[:, None]
        spared = (close & weaker & failing).any(axis=1)
        fit = fit_lines(sampling, series, fit.frequencies[~failing | spared], fit)
    return fit


def _informative(significant: np.ndarray) -> np.ndarray:
    return np.asarray(significant.any(axis=1) | ~significant.any())


def _significant(sampling: Sampling, fit: Fit) -> np.ndarray:
    """Return whether each line is significant in each channel, with the shape (channel, line).

    A line must pass two tests. The test against the background allows for all the frequencies and
    channels that were searched. The local noise is estimated too roughly for such a test, so it
    only confirms the line, as a single trial. At the lowest frequencies, however, red noise rises
    above the estimated background, so there the local test allows for many trials.
    """
    local, background = line_noise(sampling, fit)
    inflation = fit.variance_inflation * amplitude_inflation(sampling, fit)
    power = np.abs(fit.amplitudes) ** 2 / inflation

    bins = sampling.max_frequency * sampling.span
    trials = 2 * bins * len(power)  # two per bin and channel, since a peak may lie between bins
    independent = min(2 * BACKGROUND_BINS, bins, len(sampling) / 2)
    samples = independent / 2  # a median is as precise as a mean of half as many samples
    background_threshold = background * detection_threshold(trials, samples)

    # The fit has removed the noise from some of the local bins. Only the rest measure it.
    close = sampling.close_pairs(fit.frequencies, sampling.equivalent_width(LOCAL_BINS))
    free_bins = 2 * LOCAL_BINS - BINS_PER_LINE * np.minimum(close.sum(axis=1), _MAX_LOCAL_LINES)
    local = local * (2 * LOCAL_BINS - BINS_PER_LINE) / free_bins
    very_low = fit.frequencies * sampling.span < sampling.equivalent_width(BACKGROUND_BINS)
    local_trials = np.where(very_low, 2 * BACKGROUND_BINS, 1)
    local_threshold = local * detection_threshold(local_trials, free_bins)

    threshold = np.maximum(background_threshold, local_threshold).clip(min=MIN_AMPLITUDE**2)
    return np.asarray(power >= threshold)


def _with_errors(sampling: Sampling, fit: Fit, at_limit: bool) -> FittedLines:
    """Return the fit with the errors of its frequencies and the other diagnostics of its lines."""
    local, background = line_noise(sampling, fit)
    significant = _significant(sampling, fit)

    def relative_amplitude(noise: np.ndarray) -> np.ndarray:
        """Convert noise powers in the channels to one amplitude, relative to that of the line."""
        # Add the channels' noise as amplitudes, because it may be perfectly correlated.
        products = np.abs(fit.scaled_amplitudes) * np.sqrt(noise) / fit.noise
        return products.sum(axis=0) / fit.signal_to_noise**2

    # The skirts of a wandering phase rise as 1/distance² towards the line, where the fit has
    # absorbed them. The factor LOCAL_BINS² extrapolates them inwards to a distance of one bin.
    skirts = np.maximum(local - _SKIRT_THRESHOLD * background, 0)
    noise = relative_amplitude(np.maximum(local, background) + LOCAL_BINS**2 * skirts)
    skirt_shares = relative_amplitude(skirts) ** 2 * 2 * LOCAL_BINS / HANN_BANDWIDTH

    # A frequency is the slope of a weighted linear regression of the phase on time. `sensitivity`
    # is the standard error of that slope, in bins, per unit of relative noise amplitude.
    moments = sampling.fit_weights * sampling.centred_tau
    bandwidth = sampling.noise_bandwidth(sampling.fit_weights)
    sensitivity = np.sqrt((moments**2 / sampling.weights).sum() / bandwidth / 2)
    sensitivity /= 2 * np.pi * (moments @ sampling.centred_tau)
    errors = SIGMAS * sensitivity * noise * np.sqrt(fit.variance_inflation) / sampling.span
    errors += fit.last_step
    # Two equal lines, each d bins from their mean, leave a residual of about d²/2 of their sum.
    blend_errors = np.sqrt(2 * noise) / sampling.span
    errors += blend_errors * (fit.frequencies == 0.5)  # this may be a blend of f and 1 − f
    errors += np.finfo(float).eps
    summaries = []
    for line, (candidates, losses) in enumerate(zip(*compare_aliases(sampling, fit), strict=True)):
        rivals = candidates[np.argsort(losses)[: np.sum(losses < 1)]]
        summaries.append(summarise_rivals(sampling, fit.frequencies[line], rivals))
    aliases, alias_errors, maybe_slow = np.reshape(summaries, (-1, 3)).T
    errors += alias_errors

    informative = _informative(significant)
    residual_power = sampling.periodogram(fit.residual[informative], sampling.fit_weights)
    complete = bool(residual_power.max() <= MIN_AMPLITUDE**2)
    highest_peak = sampling.grid[np.argmax(residual_power.sum(axis=0))]
    near_peak = np.abs(fit.frequencies - highest_peak) * sampling.span < LOCAL_BINS
    has_skirts = local > background * detection_threshold(1, BACKGROUND_BINS)
    broadened = near_peak & has_skirts[informative].any(axis=0) & (not complete)
    amplitude_errors = SIGMAS * np.sqrt(np.maximum(local, background) * fit.variance_inflation / 2)
    return FittedLines(
        sampling,
        fit,
        significant,
        amplitude_errors,
        errors,
        aliases,
        maybe_slow > 0,
        blend_errors,
        skirt_shares,
        broadened,
        complete,
        at_limit,
    )
