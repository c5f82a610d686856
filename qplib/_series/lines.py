"""Stage 1: the lines of a series, over its whole record.

Peaks of the residual are added to a joint fit, round by round, until none is left. That is
generous on purpose, since a line's neighbours look like noise until they are fitted. Then the
lines that do not stand over the noise near them are dropped.
"""

from dataclasses import dataclass

import numpy as np

from .chance import SIGMAS, noise_peak
from .fit import CLOSEST, Fit, fit_lines, squares
from .noise import AROUND, NEAR, background, noise_at
from .sampling import Sampling

MOST_LINES = 80
FAINTEST = 1e-9
"""Relative to its channel, no fainter line is sought. Rounding the phase 2π·ρ·n to float64
makes lines of that size in a million points."""

FEWEST_TURNS = 2
"""A motion is not seen to repeat until it has gone round twice."""

LINE_BINS = 1.5
"""A bin holds two numbers, and a line has three. So lines this dense can fit anything."""

_MOST_ROUNDS = 12
_DEPTH = 1e-3  # of a round: the strong lines come first, wherever they hide
_FEW_PEAKS = 8  # of white noise, these hold under half the power once there are 150 points
_PEAKS_A_LINE = 4  # are looked at, since most may be side lobes
_POINTS_A_LINE = 5  # a line has three unknowns, and the noise must be measured from the rest
_LEAK_MARGIN = 2  # a peak is no side lobe if it is twice what stronger ones can leak
_MOST_COMPANY = 3  # a line and two sidebands; more would leave no bins to measure the noise in
_HANN_BINS = 1.5  # of noise, that Hann's window takes for one line
_STRAY_PEAKS = 0.1  # of noise, that a round may try in vain


@dataclass(frozen=True)
class Search:
    """How many lines to fit. The strongest are fitted wherever they lie, since they leak; a
    `band` of frequencies gets as many again of its own."""

    most: int = MOST_LINES
    band: tuple[float, float] | None = None


DEFAULT_SEARCH = Search()


@dataclass(frozen=True)
class Lines:
    """The lines of a `fit`, and what the noise makes of each.

    - `errors`: of the frequencies.
    - `blends`: how far off each could be if it were two lines that have run together.
    - `wander`: the power in the line's skirts, as a share of its own. It is 0 for a steady line.
    - `blurred`: whether its skirts stand over the noise, and are the highest peak that is left.
    - `complete`: whether nothing is left above FAINTEST.
    """

    sampling: Sampling
    fit: Fit
    errors: np.ndarray
    blends: np.ndarray
    wander: np.ndarray
    blurred: np.ndarray
    complete: bool

    @property
    def slow(self) -> np.ndarray:
        """The lines that go round too few times to be told from a trend."""
        return self.fit.frequencies * self.sampling.span < FEWEST_TURNS

    @property
    def sharp(self) -> np.ndarray:
        """The lines that leave too little to be two that the fit should have told apart."""
        return self.blends * self.sampling.span < CLOSEST

    def clusters(self) -> np.ndarray:
        """A number for each line. Lines share one if they lie too close, in the same channels."""
        bins = self.fit.frequencies * self.sampling.span
        directions = self.fit.amplitudes / self.fit.strengths
        alike = np.abs(directions.conj().T @ directions) ** 2 > 1 / 2  # more parallel than not
        linked = alike & (np.abs(bins[:, None] - bins) < LINE_BINS)
        numbers = np.arange(len(bins))
        for line in np.flatnonzero(linked.sum(axis=1) > 1):
            joined = numbers[linked[line]]
            numbers[(numbers[:, None] == joined).any(axis=1)] = joined.min()
        return numbers


def _peaks(
    sampling: Sampling, power: np.ndarray, allowed: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The strongest `allowed` peaks that are not leaks of each other: frequencies, and powers."""
    total = power.sum(axis=0)
    padded = np.concatenate([total[1:2], total, total[-2:-1]])  # a spectrum mirrors at its ends
    places = np.flatnonzero((total > padded[:-2]) & (total >= padded[2:]) & allowed)
    places = places[np.argsort(-total[places])][: _PEAKS_A_LINE * most]
    places = places[total[places] >= _DEPTH**2 * total[places[:1]]]
    # The logarithm of a peak is close to a parabola.
    left, middle, right = (np.log(padded[places + shift] + 1e-300) for shift in range(3))
    found = (places + (right - left) / (2 * (2 * middle - left - right) + 1e-300)) / sampling.size
    heights = np.sqrt(total[places])
    leaks = np.maximum(sampling.leak(found[:, None] - found), sampling.leak(found[:, None] + found))
    own = heights > _LEAK_MARGIN * np.tril(leaks * heights, -1).max(axis=1, initial=0)
    return found[own][:most], total[places[own]][:most]


def _grow(
    sampling: Sampling, series: np.ndarray, fit: Fit, band: tuple[float, float], most: int
) -> Fit:
    """Add lines within a band, until it has `most` or no more are found."""
    in_band = (band[0] <= sampling.grid) & (sampling.grid <= band[1]) & (sampling.grid > 0)
    for _ in range(_MOST_ROUNDS):
        inside = int(np.sum((band[0] <= fit.frequencies) & (fit.frequencies <= band[1])))
        room = min(most - inside, len(sampling) // _POINTS_A_LINE - len(fit.frequencies))
        if room <= 0:
            break
        power = sampling.periodogram(fit.residual, sampling.taper)
        misfit = squares(sampling, fit.residual)
        noise = background(sampling, power) * np.log(len(sampling) / _STRAY_PEAKS)
        standing = (power > np.maximum(noise, FAINTEST**2)).any(axis=0)
        peaks, _ = _peaks(sampling, power, in_band & standing, room)
        crowded = not len(peaks)
        if crowded:
            # Lines so dense that they pass for the background still hold their power in few peaks.
            few = min(room, _FEW_PEAKS, len(sampling) // _POINTS_A_LINE**2 + 1)
            peaks, powers = _peaks(
                sampling, power, in_band & (power.max(axis=0) > FAINTEST**2), few
            )
            if powers.sum() / 2 * sampling.taper.sum() <= misfit / 2:
                break
        before, fit = fit, fit_lines(sampling, series, np.append(fit.frequencies, peaks))
        left = squares(sampling, fit.residual) / misfit
        if left >= (1 / 2 if crowded else 1):
            return before
        if left > 1 / 2 and len(fit.frequencies) <= len(before.frequencies):
            break  # the new lines merged with old ones
    return fit


def _noise(sampling: Sampling, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """`noise_at` the lines, made good for the share of the noise that they have fitted."""
    unfitted = 1 - (3 * len(fit.frequencies) + 2) / len(sampling)
    near, around = noise_at(sampling, fit.residual, fit.frequencies)
    rounding = np.finfo(float).eps ** 2
    return near / unfitted + rounding, around / unfitted + rounding


def _margins(sampling: Sampling, fit: Fit) -> np.ndarray:
    """Each line's power over the most that noise could give it, in its clearest channel.

    Against the background, any frequency in any channel might have been the lucky one. The noise
    close by is known too roughly for that, and only confirms the line.
    """
    near, around = _noise(sampling, fit)
    power = np.abs(fit.amplitudes) ** 2 / fit.crowding
    bins = sampling.top * sampling.span
    trials = 2 * bins * len(power)  # a peak may lie between bins
    samples = min(2 * AROUND, bins) / 2  # a median is worth half as many samples as a mean
    anywhere = around * noise_peak(trials, samples)
    close = np.abs(fit.frequencies[:, None] - fit.frequencies) * sampling.span < NEAR
    free = 2 * NEAR - LINE_BINS * np.minimum(close.sum(axis=1), _MOST_COMPANY)  # bins not fitted
    unchecked = np.where(fit.frequencies * sampling.span < AROUND, 2 * AROUND, 1)
    here = near * (2 * NEAR - LINE_BINS) / free * noise_peak(unchecked, free)
    return (power / np.maximum(np.maximum(anywhere, here), FAINTEST**2)).max(axis=0)


def _prune(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit:
    """Drop lines until all stand. One that falls only for a weaker neighbour gets another try."""
    while (failing := _margins(sampling, fit) < 1).any():
        close = np.abs(fit.frequencies[:, None] - fit.frequencies) * sampling.span < NEAR
        weaker = fit.strengths < fit.strengths[:, None]
        spared = (close & weaker & failing).any(axis=1)
        fit = fit_lines(sampling, series, fit.frequencies[~failing | spared])
    return fit


def _measure(sampling: Sampling, fit: Fit) -> Lines:
    near, around = _noise(sampling, fit)
    sizes, power = np.abs(fit.amplitudes), fit.strengths**2

    def relative(noise: np.ndarray) -> np.ndarray:
        """As an amplitude, over the line's. The channels' noise may be one and the same."""
        return (sizes * np.sqrt(noise)).sum(axis=0) / power

    # A phase that wanders has skirts that rise as 1/distance² towards the line, where the
    # fit has taken them. Twice the background is what plain noise reaches in one line of 100.
    skirts = np.maximum(near - 2 * around, 0)
    noise = relative(np.maximum(near, around) + NEAR**2 * skirts)
    # The slope of a weighted straight line through the phase, in bins for a unit of noise.
    lever, weights = sampling.taper * sampling.tau, sampling.weights
    slope = np.sqrt((lever**2 / weights).sum() / sampling.bandwidth(sampling.taper) / 2)
    slope /= 2 * np.pi * (lever @ sampling.tau)
    errors = SIGMAS * slope * noise * np.sqrt(fit.crowding) / sampling.span + fit.unsettled
    # Two equal lines, each d bins from their mean, leave a residual of about d²/2 of their sum.
    blends = np.sqrt(2 * noise) / sampling.span
    errors += blends * (fit.frequencies == 0.5)
    errors += np.finfo(float).eps
    wander = relative(skirts) ** 2 * 2 * NEAR / _HANN_BINS
    left = sampling.periodogram(fit.residual, sampling.taper)
    complete, highest = left.max() <= FAINTEST**2, sampling.grid[np.argmax(left.sum(axis=0))]
    blurred = np.abs(fit.frequencies - highest) * sampling.span < NEAR
    blurred &= (near > around * noise_peak(1, AROUND)).any(axis=0) & ~complete
    return Lines(sampling, fit, errors, blends, wander, blurred, bool(complete))


def find_lines(sampling: Sampling, series: np.ndarray, search: Search) -> Lines:
    """The lines in the rows of `series`, which have unit variance."""
    fit = fit_lines(sampling, series, np.empty(0))
    fit = _grow(sampling, series, fit, (0, sampling.top), search.most)
    if search.band and len(fit.frequencies) >= search.most:
        fit = _grow(sampling, series, fit, search.band, search.most)
    return _measure(sampling, _prune(sampling, series, fit))
