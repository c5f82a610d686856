"""Stage 1: the lines of a series, over its whole record.

Peaks are added generously to a joint fit. Then the lines that do not stand over the noise near
them are dropped, and the noise gives the others their errors.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .aliases import entanglement, exchange, find_rivals
from .fit import CLOSEST, Fit, fit_lines
from .noise import AROUND, NEAR, line_noise
from .peaks import FAINTEST, grow
from .sampling import HANN_BINS, Sampling
from .significance import SIGMAS, detection_threshold

MAX_LINES = 80

FEWEST_TURNS = 2
"""A motion is not seen to repeat until it has gone round twice."""

LINE_BINS = 1.5
"""A bin holds two numbers, and a line has three. So lines this dense can fit anything."""

_MOST_COMPANY = 3  # a line and two sidebands; more would leave no bins to measure the noise in
_ENTANGLED = 2  # the copies of other lines can then take up half of a line


@dataclass(frozen=True)
class Search:
    """How many lines to fit. The strongest are fitted wherever they lie, since they leak; a
    `band` of frequencies gets as many again of its own."""

    most: int = MAX_LINES
    band: tuple[float, float] | None = None


DEFAULT_SEARCH = Search()


@dataclass(frozen=True)
class FittedLines:
    """The lines of a `fit`, and what the noise makes of each.

    - `errors`: of the frequencies.
    - `aliases`: another frequency at which each fits as well, or NaN.
    - `blends`: how far off each could be if it were two lines that have run together.
    - `wander`: the power in the line's skirts, as a share of its own. It is 0 for a steady line.
    - `blurred`: whether its skirts stand over the noise, and are the highest peak that is left.
    - `complete`: whether nothing is left above FAINTEST.
    """

    sampling: Sampling
    fit: Fit
    errors: np.ndarray
    aliases: np.ndarray
    blends: np.ndarray
    wander: np.ndarray
    blurred: np.ndarray
    complete: bool

    @property
    def slow(self) -> np.ndarray:
        """The lines that go round too few times to be told from a trend."""
        return self.fit.frequencies * self.sampling.span < FEWEST_TURNS

    @property
    def maybe_slow(self) -> np.ndarray:
        """The lines that aliases leave in doubt down to 0, among the frequencies of red noise."""
        frequencies, sampling = self.fit.frequencies, self.sampling
        lowest = np.minimum(frequencies, self.aliases) * sampling.span < sampling.reach(AROUND)
        return lowest & (self.errors >= frequencies)

    @property
    def sharp(self) -> np.ndarray:
        """The lines that leave too little to be two that the fit should have told apart."""
        return self.blends * self.sampling.span < CLOSEST

    def alias_note(self, chosen: Iterable[int], step: float = 1.0) -> str | None:
        """A warning, if any of the `chosen` lines may be an alias. The first is named."""
        doubtful = [line for line in chosen if not np.isnan(self.aliases[line])]
        if not doubtful:
            return None
        line, alias = self.fit.frequencies[doubtful[0]], self.aliases[doubtful[0]]
        distance, others = abs(alias - line), len(doubtful) - 1
        return (
            f"at these times, the line at {line / step:.6g} has an alias about "
            f"{distance / step:.3g} away, at {alias / step:.6g}, that fits as well"
            + f", and so it is for {others} more" * bool(others)
            + (
                ". Its error covers both"
                if distance <= self.errors[doubtful[0]]
                else ". That is above half the rate of sampling, so the error does not cover it"
            )
        )

    def clusters(self) -> np.ndarray:
        """A number for each line. Lines share one if they lie too close, in the same channels."""
        directions = self.fit.amplitudes / self.fit.strengths
        alike = np.abs(directions.conj().T @ directions) ** 2 > 1 / 2  # more parallel than not
        linked = alike & self.sampling.within(self.fit.frequencies, LINE_BINS)
        numbers = np.arange(len(linked))
        for line in np.flatnonzero(linked.sum(axis=1) > 1):
            joined = numbers[linked[line]]
            numbers[(numbers[:, None] == joined).any(axis=1)] = joined.min()
        return numbers


def _margins(sampling: Sampling, fit: Fit) -> np.ndarray:
    """Each line's power over the most that noise could give it, in its clearest channel.

    Against the background, any frequency in any channel might have been the lucky one. The noise
    close by is known too roughly for that, and only confirms the line. But at the lowest
    frequencies red noise rises above its background, so there the noise close by must decide.
    """
    near, around = line_noise(sampling, fit)
    power = np.abs(fit.amplitudes) ** 2 / (fit.crowding * entanglement(sampling, fit))
    bins = sampling.top * sampling.span
    trials = 2 * bins * len(power)  # a peak may lie between bins
    independent = min(2 * AROUND, bins, len(sampling) / 2)
    samples = independent / 2  # a median is worth half as many samples as a mean
    anywhere = around * detection_threshold(trials, samples)
    close = sampling.within(fit.frequencies, sampling.reach(NEAR))
    free = 2 * NEAR - LINE_BINS * np.minimum(close.sum(axis=1), _MOST_COMPANY)  # bins not fitted
    lowest = fit.frequencies * sampling.span < sampling.reach(AROUND)
    here = (
        near
        * (2 * NEAR - LINE_BINS)
        / free
        * detection_threshold(np.where(lowest, 2 * AROUND, 1), free)
    )
    return (power / np.maximum(anywhere, here).clip(min=FAINTEST**2)).max(axis=0)


def _prune(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit:
    """Drop lines until all stand. One that falls only for a weaker neighbour gets another try."""
    while (failing := _margins(sampling, fit) < 1).any():
        close = sampling.within(fit.frequencies, sampling.reach(NEAR))
        entangled = entanglement(sampling, fit) > _ENTANGLED
        close |= np.outer(entangled, entangled)
        weaker = fit.strengths < fit.strengths[:, None]
        spared = (close & weaker & failing).any(axis=1)
        fit = fit_lines(sampling, series, fit.frequencies[~failing | spared])
    return fit


def _doubts(sampling: Sampling, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Each line's best alias that fits as well, and the distance to the farthest below the fold."""
    rivals = find_rivals(sampling, fit)
    aliases, reaches = np.full(len(fit.frequencies), np.nan), np.zeros(len(fit.frequencies))
    for line in np.flatnonzero((rivals.losses < 1).any(axis=1)):
        aliases[line] = rivals.places[line, np.argmin(rivals.losses[line])]
        places = rivals.places[line, rivals.losses[line] < 1]
        places = places[(places <= sampling.fold) | (fit.frequencies[line] > sampling.fold)]
        distances = np.abs(places - fit.frequencies[line]) + 1 / sampling.span
        reaches[line] = distances.max(initial=0)
    return aliases, reaches


def _measure(sampling: Sampling, fit: Fit) -> FittedLines:
    near, around = line_noise(sampling, fit)
    sizes, power = np.abs(fit.amplitudes), fit.strengths**2

    def relative(noise: np.ndarray) -> np.ndarray:
        """As an amplitude, over the line's. The channels' noise may be one and the same."""
        return (sizes * np.sqrt(noise)).sum(axis=0) / power

    # A phase that wanders has skirts that rise as 1/distance² towards the line, where the
    # fit has taken them. Twice the background is what plain noise reaches in one line of 100.
    skirts = np.maximum(near - 2 * around, 0)
    noise = relative(np.maximum(near, around) + NEAR**2 * skirts)
    # The slope of a weighted straight line through the phase, in bins for a unit of noise.
    lever, weights = sampling.taper * sampling.lever, sampling.weights
    slope = np.sqrt((lever**2 / weights).sum() / sampling.bandwidth(sampling.taper) / 2)
    slope /= 2 * np.pi * (lever @ sampling.lever)
    errors = SIGMAS * slope * noise * np.sqrt(fit.crowding) / sampling.span + fit.unsettled
    # Two equal lines, each d bins from their mean, leave a residual of about d²/2 of their sum.
    blends = np.sqrt(2 * noise) / sampling.span
    errors += blends * (fit.frequencies == 0.5)  # it may be a blend with its mirror image
    errors += np.finfo(float).eps
    aliases, reaches = _doubts(sampling, fit)
    errors += reaches
    wander = relative(skirts) ** 2 * 2 * NEAR / HANN_BINS
    left = sampling.periodogram(fit.residual, sampling.taper)
    complete, highest = left.max() <= FAINTEST**2, sampling.grid[np.argmax(left.sum(axis=0))]
    blurred = np.abs(fit.frequencies - highest) * sampling.span < NEAR
    blurred &= (near > around * detection_threshold(1, AROUND)).any(axis=0) & ~complete
    return FittedLines(sampling, fit, errors, aliases, blends, wander, blurred, bool(complete))


def find_lines(sampling: Sampling, series: np.ndarray, search: Search) -> FittedLines:
    """The lines in the rows of `series`, which have unit variance."""
    fit = fit_lines(sampling, series, np.empty(0))
    fit = grow(sampling, series, fit, (0, sampling.top), search.most)
    if search.band and len(fit.frequencies) >= search.most:
        fit = grow(sampling, series, fit, search.band, search.most)
    fit = _prune(sampling, series, fit)
    if len(sampling.aliases):  # the lines that fell may have held others in false places
        fit = _prune(sampling, series, exchange(sampling, series, fit))
    return _measure(sampling, fit)
