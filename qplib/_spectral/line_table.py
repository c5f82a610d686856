"""Run stages 1 and 2, and collect the lines and their labels in one table.

`rotation_number`, `frequencies` and `spectrum` all read this table, so their answers agree.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .broad_peaks import BroadPeaks, find_broad_peaks
from .channels import Channels
from .envelope import Envelope, find_envelope
from .lattice import MANY_LINES, RESONANT_TERMS, Lattice, find_lattice
from .lines import BINS_PER_LINE, FittedLines, LineSearch, find_lines
from .noise import BACKGROUND_BINS, LOCAL_BINS
from .sampling import Sampling
from .significance import FALSE_ALARM, MINOR_SHARE, SIGMAS

# The fewest points in which lines are sought.
MIN_POINTS = 16

# A line counts as resolved only below this variance inflation, at which its neighbours double the
# error of its frequency.
_MAX_RESOLVED_INFLATION = 4
# Errors in an estimated envelope give a line sidebands of up to this share of its amplitude.
_MAX_ENVELOPE_SIDEBAND = 0.25
# A channel shows the envelope clearly if its lines hold at least this share of the power that they
# hold in the best channel. This is an empirical choice.
_MIN_CLEAR_SHARE = 0.25
# The largest cost of a very simple relation. It admits 2f = g, f = 2g, f = 3g and f = 4g.
_MAX_SIMPLE_COST = 100


@dataclass(frozen=True)
class LineTable:
    """The `lines` of some `channels`, and their `lattice`.

    If the signal has an `envelope`, the channels hold only the part of the record in which the
    signal is present, and the lines are fitted to the channels divided by the envelope's gain.
    `period` is q if the labelled lines are all multiples of a fraction 1/q, and otherwise 0.
    """

    channels: Channels
    envelope: Envelope | None
    lines: FittedLines
    lattice: Lattice
    period: int

    @cached_property
    def broad_peaks(self) -> BroadPeaks:
        """The peaks of the residual that are real, but are not steady lines."""
        return find_broad_peaks(self.lines)

    @cached_property
    def columns(self) -> np.ndarray:
        """The indices of the coordinates in which there are lines."""
        channels = self.channels
        return np.unique(channels.coordinates[channels.varying][self.lines.informative])

    @cached_property
    def informative_channels(self) -> Channels:
        """The channels of the `columns` alone."""
        return self.channels if self.lines.informative.all() else self.channels.select(self.columns)

    @property
    def residual(self) -> np.ndarray:
        """The residual of the fit, in the units of `channels.series`."""
        return self.lines.fit.residual * (self.envelope.gain if self.envelope else 1)

    @property
    def misfit(self) -> float:
        """The root mean square of the residual, relative to that of the series."""
        return math.sqrt(np.mean(self.residual**2))

    @property
    def sizes(self) -> np.ndarray:
        """The amplitude of each line in the units of the data, up to a common factor."""
        return self.sizes_of(self.lines.fit.amplitudes, self.lines.significant)

    def sizes_of(self, amplitudes: np.ndarray, significant: np.ndarray) -> np.ndarray:
        """Return the `sizes` of any amplitudes, given where they are significant.

        Channels with no significant amplitude are left out: their noise could exceed any line.
        """
        scales = self.channels.data_scales * significant.any(axis=1)
        return np.linalg.norm(amplitudes.T * (scales / (scales.max() or 1)), axis=1)

    @property
    def min_errors(self) -> np.ndarray:
        """A lower bound on the error of each frequency, which allows for blends.

        A broadened line may be a blend of two lines of similar amplitude. That is not assumed if
        an envelope, a rich lattice or a resonance can explain the broadening.
        """
        lattice, span = self.lattice, self.lines.sampling.span
        resonant = (lattice.spacings(span) < 1).any()
        explained = self.envelope or len(lattice.members) >= MANY_LINES or resonant
        return np.where(self.lines.broadened & (not explained), self.lines.blend_errors, 0)

    def allow_for_neighbours(self, errors: np.ndarray | float) -> np.ndarray:
        """Return errors of frequencies, enlarged for the unfitted lines of a torus.

        A line that is s bins from a fitted one shifts it in proportion to s, but adds to the
        residual only in proportion to s², and that is then averaged over LOCAL_BINS. So an error is
        multiplied by LOCAL_BINS/s, or increased by s bins if that is less.
        """
        span, column = self.lines.sampling.span, np.asarray(errors)[..., None]
        bins = np.array([LOCAL_BINS])
        if self.lattice.rank > 1 and self.lines.at_limit:
            spacings = self.lattice.spacings(span, RESONANT_TERMS)
            bins = np.append(bins, spacings[spacings < LOCAL_BINS])
        return np.minimum(column * LOCAL_BINS / (bins + 1e-300), column + bins / span).max(axis=-1)


def tabulate_lines(
    channels: Channels, search: LineSearch, sampling: Sampling | None = None
) -> LineTable:
    """Find the lines of some channels and their lattice.

    Without a `sampling`, the points lie at `channels.steps` and have equal weights. Only in that
    case is an envelope sought.
    """
    if sampling:
        return _tabulate(channels, search, sampling)
    table = _tabulate_under(find_envelope(channels.series, channels.steps), channels, search)
    if len(channels.series) == 1 or table.residual.var(axis=1).max() < 1 / 2:
        return table
    # The noise in some coordinates may have hidden or distorted the envelope of the others.
    found = table.lines, table.broad_peaks
    power = sum((np.abs(f.amplitudes * f.significant) ** 2).sum(axis=1) for f in found)
    clear = power >= _MIN_CLEAR_SHARE * np.max(power)
    if clear.all():
        return table
    columns = np.unique(table.channels.coordinates[table.channels.varying][clear])
    envelope = find_envelope(channels.select(columns).series, channels.steps)
    spurious = table.envelope and not table.lines.informative.all()
    return _tabulate_under(envelope, channels, search) if envelope or spurious else table


def _tabulate_under(envelope: Envelope | None, channels: Channels, search: LineSearch) -> LineTable:
    """Return the table for the part of the record that an envelope covers, if there is one."""
    if not envelope:
        return _tabulate(channels, search, Sampling(channels.steps))
    part = Channels(channels.points[envelope.part], channels.steps[envelope.part])
    return _tabulate(part, search, Sampling(part.steps, envelope.gain**2), envelope)


def _tabulate(
    channels: Channels, search: LineSearch, sampling: Sampling, envelope: Envelope | None = None
) -> LineTable:
    lines = find_lines(sampling, channels.series / (envelope.gain if envelope else 1), search)
    distinct = _distinct_lines(channels, lines, envelope)
    distinct &= lines.fit.frequencies <= search.max_basic
    lattice = find_lattice(lines, distinct, len(channels) // 2 if sampling.integer_times else 1)
    if lattice.denominator > 1 and _is_accidental_fraction(lines, lattice, len(channels)):
        lattice = find_lattice(lines, distinct, 1)
    period = 0 if lattice.rank or lattice.denominator == 1 else lattice.denominator
    # Any two fractions, such as 0.28 and 0.31, are harmonics of some fundamental. So if most of the
    # harmonics of a periodic series are absent, allow only very simple relations between its lines.
    if period and _is_sparse(lattice):
        lattice = find_lattice(lines, distinct, 1, _MAX_SIMPLE_COST)
    return LineTable(channels, envelope, lines, lattice, period)


def _distinct_lines(
    channels: Channels, lines: FittedLines, envelope: Envelope | None
) -> np.ndarray:
    """Return a mask of the lines that are not artefacts of a stronger line or of the recording."""
    fit = lines.fit
    power, cluster = lines.strengths**2, lines.clusters()

    def has_stronger_neighbour(bins: float, power_ratio: float) -> np.ndarray:
        close = lines.sampling.close_pairs(fit.frequencies, bins)
        return np.asarray((close & (power > power_ratio * power[:, None])).any(axis=1))

    # An unresolved line very close to a stronger line may only describe a slow modulation of it.
    dominated = ((cluster[:, None] == cluster) & (power > power[:, None])).any(axis=1)
    resolved = fit.variance_inflation < _MAX_RESOLVED_INFLATION
    resolved &= lines.sharp & (fit.frequencies < 0.5)
    modulation = (dominated | has_stronger_neighbour(BINS_PER_LINE, 1 / MINOR_SHARE)) & ~resolved
    trend = np.isin(cluster, cluster[fit.frequencies * lines.sampling.span < BINS_PER_LINE])
    skirt = has_stronger_neighbour(LOCAL_BINS, 1) & (lines.skirt_shares > MINOR_SHARE)
    sideband = has_stronger_neighbour(BACKGROUND_BINS, _MAX_ENVELOPE_SIDEBAND**-2)
    sideband &= envelope is not None
    # Quantisation creates harmonics of any order, with amplitudes of up to half its step.
    moduli = np.abs(lines.amplitudes)
    half_steps = np.minimum(channels.quantisation, moduli.max(axis=1, initial=0)) / 2
    quantisation = (moduli <= half_steps[:, None]).all(axis=0)
    return ~(modulation | trend | skirt | sideband | quantisation)


def is_surely_rational(lines: FittedLines, lattice: Lattice) -> bool:
    """Return whether the lines match the lattice's fraction p/q too precisely to be chance."""
    # The Farey sequence has about 3q²/π² fractions in [0, 1] with denominators up to q.
    fractions = 3 * (lattice.denominator / np.pi) ** 2
    with_fraction = lattice.members[lattice.labels[:, 0] % lattice.denominator != 0]
    width = 4 * lines.errors[with_fraction].min(initial=1) / SIGMAS  # ± two standard errors
    return bool(fractions * width < FALSE_ALARM)


def _is_accidental_fraction(lines: FittedLines, lattice: Lattice, n: int) -> bool:
    """Return whether the fraction p/q is more likely a basic frequency that happens to be near it.

    `n` is the number of points.
    """
    q, power = lattice.denominator, lines.strengths[lattice.members] ** 2
    has_fraction = lattice.labels[:, 0] % q != 0
    sure = is_surely_rational(lines, lattice)
    if lattice.rank != 1:
        return not sure
    # The islands of a chain lie apart, which makes a line with a fraction the strongest, or differ
    # in shape, which gives several such lines. So one weak line does not show a chain. The
    # exception is q = 2, where the sidebands of the line at 1/2 fold onto the other lines.
    if has_fraction.sum() == 1 and q > 2 and not (sure and has_fraction[np.argmax(power)]):
        return True
    # A large denominator with few harmonics suggests a frequency that was typed as a round number.
    return n // q < MIN_POINTS and _is_sparse(lattice)


def _is_sparse(lattice: Lattice) -> bool:
    """Return whether most multiples of the lattice's fraction 1/q occur in no label."""
    q, numerators = lattice.denominator, lattice.labels[:, 0]
    return q // 2 > 2 * (len(set(np.minimum(numerators % q, -numerators % q))) + 1)
