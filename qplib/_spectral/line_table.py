"""The one table of lines and labels that the verdict, the frequencies and the spectrum read."""

import math
from dataclasses import dataclass

import numpy as np

from .channels import Channels
from .envelope import Envelope, find_envelope
from .lattice import MANY_LINES, Lattice, find_lattice
from .lines import DEFAULT_SEARCH, LINE_BINS, FittedLines, Search, find_lines
from .noise import AROUND, NEAR
from .sampling import Sampling
from .significance import FALSE_ALARM, MINOR, SIGMAS

MIN_POINTS = 16

_CROWDED = 4  # its neighbours double the error of such a line
_GAIN_ERROR = 0.25  # the most that an envelope's errors move from a line to one sideband
_PLAIN_COST = 100  # admits the relations 2f = g, f = 2g, f = 3g and f = 4g


@dataclass(frozen=True)
class LineTable:
    """The `lines` of some `channels`, and their `lattice`.

    If the signal has an `envelope`, the channels are its live part, and the lines are fitted to
    them divided by its gain. If the lines are all multiples of 1/`period`, that is not 0.
    """

    channels: Channels
    envelope: Envelope | None
    lines: FittedLines
    lattice: Lattice
    period: int

    @property
    def residual(self) -> np.ndarray:
        """What the lines leave of `channels.series`."""
        return self.lines.fit.residual * (self.envelope.gain if self.envelope else 1)

    @property
    def misfit(self) -> float:
        """The root mean square of the residual, over that of the series."""
        return math.sqrt(np.mean(self.residual**2))

    @property
    def sizes(self) -> np.ndarray:
        """The amplitude of each line in the units of the data, up to a common factor."""
        scales = self.channels.scales * self.channels.units[self.channels.moving]
        return np.linalg.norm(self.lines.fit.amplitudes.T * (scales / scales.max()), axis=1)

    @property
    def least_errors(self) -> np.ndarray:
        """A blurred line may be two of like size, unless something else explains the blur."""
        lattice, span = self.lattice, self.lines.sampling.span
        explained = self.envelope or len(lattice.members) >= MANY_LINES or lattice.is_resonant(span)
        return np.where(self.lines.blurred & (not explained), self.lines.blends, 0)


def _distinct(channels: Channels, lines: FittedLines, envelope: Envelope | None) -> np.ndarray:
    """The lines that are not mere side effects of a stronger line, or of the recording."""
    fit, span = lines.fit, lines.sampling.span
    bins, power, cluster = fit.frequencies * span, fit.strengths**2, lines.clusters()

    def near_one(within: float, times_stronger: float) -> np.ndarray:
        close = lines.sampling.within(fit.frequencies, within)
        return np.asarray((close & (power > times_stronger * power[:, None])).any(axis=1))

    # Within a slow beat of a stronger line, a line may be only a change in that one.
    follows = ((cluster[:, None] == cluster) & (power > power[:, None])).any(axis=1)
    resolved = (fit.crowding < _CROWDED) & lines.sharp & (fit.frequencies < 0.5)
    change = (follows | near_one(LINE_BINS, 1 / MINOR)) & ~resolved
    trend = np.isin(cluster, cluster[bins < LINE_BINS])
    skirt = near_one(NEAR, 1) & (lines.wander > MINOR)
    gain = near_one(AROUND, _GAIN_ERROR**-2) & (envelope is not None)
    # Rounding to whole steps makes harmonics of any order, of up to half a step.
    sizes = np.abs(fit.amplitudes)
    half_steps = np.minimum(channels.quanta, sizes.max(axis=1, initial=0)) / 2
    rounding = (sizes <= half_steps[:, None]).all(axis=0)
    return ~(change | trend | skirt | gain | rounding)


def is_surely_rational(lines: FittedLines, lattice: Lattice) -> bool:
    """Whether the lines pin down the lattice's rational part too well for chance."""
    fractions = 3 * (lattice.denominator / np.pi) ** 2  # as simple, from 0 to 1: Farey's count
    rational = lattice.members[lattice.labels[:, 0] % lattice.denominator != 0]
    width = 4 * lines.errors[rational].min(initial=1) / SIGMAS  # two standard errors each way
    return bool(fractions * width < FALSE_ALARM)


def _is_mere_fraction(lines: FittedLines, lattice: Lattice, n: int) -> bool:
    """Whether a rational part is better read as one more frequency, which is near a fraction."""
    q, power = lattice.denominator, lines.fit.strengths[lattice.members] ** 2
    rational = lattice.labels[:, 0] % q != 0
    sure = is_surely_rational(lines, lattice)
    if lattice.rank != 1:
        return not sure
    # A chain's islands stand apart or differ in shape, so a weak, lone rational line is no chain.
    # At 1/2 it may be one, since its sidebands fold onto the other lines.
    if rational.sum() == 1 and q > 2 and not (sure and rational[np.argmax(power)]):
        return True
    return n // q < MIN_POINTS and _is_sparse(lattice)  # as when someone typed a round number


def _is_sparse(lattice: Lattice) -> bool:
    """Whether most multiples of the lattice's fraction are in no label."""
    q, wholes = lattice.denominator, lattice.labels[:, 0]
    return q // 2 > 2 * (len(set(np.minimum(wholes % q, -wholes % q))) + 1)


def tabulate_lines(
    channels: Channels, search: Search = DEFAULT_SEARCH, sampling: Sampling | None = None
) -> LineTable:
    """Stages 1 and 2. With no `sampling`, the points lie at their steps, with equal weight."""
    envelope = None if sampling else find_envelope(channels.series, channels.steps)
    if envelope:
        channels = Channels(channels.points[envelope.part], channels.steps[envelope.part])
        series, sampling = (
            channels.series / envelope.gain,
            Sampling(channels.steps, envelope.gain**2),
        )
    else:
        series, sampling = channels.series, sampling or Sampling(channels.steps)
    lines = find_lines(sampling, series, search)
    distinct = _distinct(channels, lines, envelope)
    lattice = find_lattice(lines, distinct, len(channels) // 2 if sampling.on_steps else 1)
    if lattice.denominator > 1 and _is_mere_fraction(lines, lattice, len(channels)):
        lattice = find_lattice(lines, distinct, 1)
    if lattice.rank or lattice.denominator == 1:
        return LineTable(channels, envelope, lines, lattice, 0)
    # Any two fractions are harmonics of something. If most of the period's harmonics are missing,
    # as with tones at 0.28 and 0.31, only the plainest relations between them mean anything.
    period = lattice.denominator
    if _is_sparse(lattice):
        lattice = find_lattice(lines, distinct, 1, _PLAIN_COST)
    return LineTable(channels, envelope, lines, lattice, period)
