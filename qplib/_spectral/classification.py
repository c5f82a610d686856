"""Classify the motion that a series shows: circle, islands, periodic, torus or irregular.

Points that repeat to within rounding are periodic at once. Otherwise the lattice of the spectral
lines proposes a model: periodic for rank 0, a circle or a chain of islands for rank 1, and a torus
for a higher rank. The model is accepted if the residual is not chaotic, the strong lines are
steady and labelled, no unexplained peak rivals them, and the record is long enough to resolve the
model. If any of those tests fails, the motion is called irregular.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from .._data.points import Points, require_points
from .._engine.machine import one_blas_thread
from .._engine.messages import argument
from .aliases import alias_warning
from .basis import (
    FrequencyEstimate,
    basic_frequencies,
    circle_frequency,
    line_frequency,
)
from .channels import Channels
from .curve import InvariantCurve, find_undeclared_angles
from .line_table import MIN_POINTS, LineTable, is_surely_rational, tabulate_lines
from .lines import DEFAULT_SEARCH, MIN_TURNS, LineSearch
from .periodicity import Cycle, cycle_rotation, find_cycle
from .residual import ResidualKind, classify_residual
from .resonance import resonance
from .significance import MINOR_SHARE

Kind = Literal["circle", "islands", "periodic", "torus", "irregular"]

# Nearby points also diverge on a strange nonchaotic attractor, which has no positive Lyapunov
# exponent. The points alone do not distinguish it from chaos.
_DIVERGENT_REASONS = {
    "chaos": "chaos or a strange nonchaotic attractor: the past determines the residual, and "
    "nearby points diverge",
    "unresolved": "an unresolved resonance: nearby points drift apart, but remain correlated",
}

# The harmonics that may be the first to make MIN_TURNS turns, if the fundamental makes half a turn
# or more. A slower fundamental cannot be told from a trend.
_LOW_HARMONICS = np.arange(2, 2 * MIN_TURNS + 1)


class TooShortError(ValueError):
    """The series makes too few turns for its motion to be classified."""


@dataclass(frozen=True)
class Classification:
    """The `kind` of a motion, with the `reason` for that kind as a sentence for the user.

    Attributes
    ----------
    rate
        The rotation number. For a torus it is the strongest line, and for irregular motion the
        highest peak of the periodogram.
    table
        The lines behind the classification. It is None if the points repeat to within rounding.
    residual
        The kind of the residual, if a model made of spectral lines was accepted.
    period
        The period of a periodic orbit, or the number of islands in a chain. Otherwise it is 0.
    inner
        For a chain of q islands, the rotation number of every q-th point.
    notes
        Warnings for the user, other than those about aliases.
    """

    kind: Kind
    rate: FrequencyEstimate
    reason: str
    table: LineTable | None = None
    residual: ResidualKind | None = None
    period: int = 0
    inner: FrequencyEstimate | None = None
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `notes`, followed by a warning if the strongest line may be an alias."""
        if not self.table:
            return self.notes
        lines, first = self.table.lines, np.argsort(-self.table.sizes)[:1]
        columns = lines.fit.frequencies, lines.aliases, lines.errors
        alias = alias_warning(*(column[first] for column in columns))
        return (*self.notes, alias) if alias else self.notes


@one_blas_thread()
def classify(
    points: Points, steps: np.ndarray | None = None, search: LineSearch = DEFAULT_SEARCH
) -> Classification:
    """Classify finite (n, d) points that are one step apart, or lie at increasing integer steps."""
    channels = Channels(points, steps)
    cycle = find_cycle(channels)
    if cycle and (cycle.period > 1 or not cycle.after_transient):
        return _repeating(cycle)

    # Any cycle that remains is a fixed point after a transient. The orbit may have oscillated on
    # its way there, and the frequency of that oscillation is the more informative answer.
    require_points(points, MIN_POINTS)
    table = tabulate_lines(channels, search)
    try:
        result = _classify_table(table)
    except TooShortError:
        if not cycle:
            raise
        return _repeating(cycle)
    if result.kind != "irregular" and not table.lines.informative.all():
        # The points may repeat exactly, except in the coordinates that hold only noise.
        cycle = find_cycle(table.informative_channels)
        if cycle and cycle.period > 1:
            return _repeating(cycle)
    return _repeating(cycle) if cycle and result.kind == "irregular" else _with_notes(result, table)


@one_blas_thread()
def basis_of(
    points: Points,
    classification: Classification,
    count: int | None = None,
    search: LineSearch = DEFAULT_SEARCH,
) -> tuple[LineTable | None, dict[int, FrequencyEstimate]]:
    """Return the table of lines of classified points, and up to `count` `basic_frequencies`.

    Irregular motion has no basic frequencies, and a fixed point has no table either.
    """
    if classification.period == 1:
        return None, {}
    table = classification.table or tabulate_lines(Channels(points), search)
    if classification.kind == "irregular":
        return table, {}
    if table.lattice.generator_count <= 1:
        return table, {table.lattice.rank: classification.rate}
    return table, basic_frequencies(table, count)


def _repeating(cycle: Cycle) -> Classification:
    """Return the classification of points that repeat to within rounding."""
    q = cycle.period
    reason = f"the points repeat every {q} steps" if q > 1 else "the point stays where it is"
    notes = ("the orbit is periodic only after a transient",) if cycle.after_transient else ()
    rate = _rational_rotation(cycle.channels, q, cycle.error)
    return Classification("periodic", rate, reason, period=q, notes=notes)


def _rational_rotation(channels: Channels, q: int, error: float) -> FrequencyEstimate:
    """Return the oriented rotation number p/q of points that visit q groups in turn."""
    groups, firsts = np.unique(channels.steps % q, return_index=True)
    rho = cycle_rotation(channels, q)
    sense = InvariantCurve(channels.points[firsts], rho, groups).orientation()
    return FrequencyEstimate.of(rho, error, sense)


def _classify_table(table: LineTable) -> Classification:
    """Return the kind of motion that the lattice proposes, or "irregular" if a test rejects it."""
    channels, lattice = table.channels, table.lattice
    if not len(lattice.members):
        _require_turns(channels)
    residual = classify_residual(table)
    if residual in _DIVERGENT_REASONS:
        return _irregular(table, _DIVERGENT_REASONS[residual])
    if not len(lattice.members):
        return _irregular(table, "noise, or too few turns: no steady line is significant")
    if residual == "unknown":
        reason = "too many gaps: too few consecutive steps remain to tell noise from chaos"
        return _irregular(table, reason)
    if rejection := _reason_to_reject(table):
        return _irregular(table, rejection)

    if q := table.period:
        # With a larger error in p/q, the q groups of points would have drifted into each other.
        rate = _rational_rotation(table.informative_channels, q, 1 / (q * channels.span))
        reason = f"multiples of 1/{q} give {_evidence(table, residual)}"
        return Classification("periodic", rate, reason, table, residual, q)
    if lattice.rank > 1:
        rate = line_frequency(table, int(np.argmax(table.sizes)))
        reason = f"{lattice.generator_count} frequencies give {_evidence(table, residual)}"
        return Classification("torus", rate, reason, table, residual)
    if lattice.denominator > 1:
        return _classify_chain(table, residual)
    return _classify_circle(table, residual)


def _evidence(table: LineTable, residual: ResidualKind) -> str:
    """Return the end of the reason for accepting a model, to follow "one frequency gives"."""
    count = len(table.lines.errors)
    labelled = f"{len(table.lattice.members)} of the {count} lines" if count > 1 else "the one line"
    return f"{labelled}, and the residual is {residual}"


def _irregular(table: LineTable, reason: str) -> Classification:
    """Return the classification "irregular", with the highest peak and the largest error, 0.5."""
    peak = table.lines.sampling.highest_peak(table.channels.series)
    rate = FrequencyEstimate.of(Fraction(peak), 0.5, sense=0)
    return Classification("irregular", rate, reason, table)


def _require_turns(channels: Channels) -> None:
    """Raise TooShortError if some channel is as smooth as a sinusoid with under MIN_TURNS turns."""
    intervals = np.diff(channels.steps)
    slopes = np.diff(channels.series) / intervals
    # For a sinusoid of unit variance, the second derivative has the standard deviation (2πf)².
    curvatures = (2 * np.diff(slopes) / (intervals[1:] + intervals[:-1])).std(axis=1)
    if curvatures.min() < (2 * np.pi * MIN_TURNS / channels.span) ** 2:
        raise TooShortError(
            "the series is too short: it makes under two turns. Record more of it; or, "
            "if a coordinate is an angle that keeps growing, "
            f"give its period in {argument('periods')}"
        )


def _reason_to_reject(table: LineTable) -> str | None:
    """Return the reason to reject the lattice if strong lines are unsteady or unlabelled."""
    lines, lattice = table.lines, table.lattice
    power = lines.strengths**2
    strongest = lattice.members[np.argmax(power[lattice.members])]
    if lines.skirt_shares[strongest] > MINOR_SHARE or has_unexplained_peak(table):
        return "noise or chaos: a strong peak is not a steady line, but drifts or fades"

    unlabelled = ~lines.slow  # slow lines belong to the trend, and need no label
    unlabelled[lattice.members] = False
    if lattice.rank > 1:
        # A torus may have more basic frequencies than were found, so count only the unlabelled
        # lines that are in the same cluster as the strongest line.
        clusters = lines.clusters()
        unlabelled &= clusters == clusters[np.argmax(power)]
    if power[unlabelled].sum() > MINOR_SHARE * power[lattice.members].sum():
        return "an unresolved resonance: strong lines are too close to tell apart, or to label"
    return None


def has_unexplained_peak(table: LineTable) -> bool:
    """Return whether a peak that is not a steady line rivals the lines on which the lattice rests.

    It does so if it has half the amplitude of the strongest labelled line. A torus also rests on
    the strongest line that needs a second basic frequency, which the peak must not exceed. A peak
    that is wide for its frequency may be a drift, and counts only if the lines are minor beside it.
    """
    strengths, vectors = table.lines.strengths[table.lattice.members], table.lattice.labels[:, 1:]
    if not len(strengths):
        return False
    limit = strengths.max() / 2
    if table.lattice.rank > 1 and not table.envelope:  # whose errors leave weak peaks of their own
        first = vectors[np.argmax(strengths * vectors.any(axis=1))]
        independent = (vectors @ first) ** 2 < (vectors**2).sum(axis=1) * (first @ first)
        limit = min(limit, strengths[independent].max())
    if 2 * table.lines.sampling.mean_squares(table.lines.fit.residual).sum() < limit**2:
        return False  # the whole residual is too weak to hold such a peak
    peaks = table.broad_peaks
    drift_limit = strengths.max() / MINOR_SHARE**0.5
    limits = np.where(peaks.errors < peaks.frequencies / 2, limit, drift_limit)
    return bool((peaks.strengths > limits).any())


def _classify_circle(table: LineTable, residual: ResidualKind) -> Classification:
    """Accept one basic frequency as a circle, if the points go round the circle and fill it."""
    rate, span = circle_frequency(table), table.channels.span
    folded = min(rate.value, 1 - rate.value)
    # The lattice treats a slow line as a trend, so it may rest on a harmonic of that line.
    lines = table.lines
    mismatches = np.abs(lines.fit.frequencies - float(folded) / _LOW_HARMONICS[:, None])
    is_fundamental = mismatches <= np.maximum(lines.errors, lines.blend_errors) + rate.error
    if folded * span < MIN_TURNS or (is_fundamental & lines.slow).any():
        return _irregular(
            table, "too few turns: the motion goes round less than twice; record more"
        )
    # Near a resonance p/q, the points lie on q short arcs, which could also belong to a chain of
    # islands or to a cycle. The circle is still accepted if its lines are steady and the residual
    # has no harmonics, except near 1/2, where a line cannot be told from its mirror image.
    ratio, _ = resonance(folded, span)
    unsteady = (lines.broadened | (lines.skirt_shares > MINOR_SHARE)).any()
    suspect = residual == "higher harmonics" or unsteady or ratio.denominator == 2
    error = max(rate.error, table.lattice.errors[0])  # on short arcs, the refined error is too low
    if suspect and ratio.denominator**2 <= span and abs(folded - ratio) <= error:
        reason = f"an unresolved resonance: the rotation cannot be told from {ratio}"
        note = "the points lie on a few arcs, which do not determine the curve; record more points"
        return replace(_irregular(table, reason), notes=(note,))
    reason = f"one frequency gives {_evidence(table, residual)}"
    return Classification("circle", rate, reason, table, residual)


def _classify_chain(table: LineTable, residual: ResidualKind) -> Classification:
    """Accept one frequency and a fraction p/q as islands, if every q-th point is on a circle."""
    channels, q = table.channels, table.lattice.denominator
    if not is_surely_rational(table.lines, table.lattice):
        return _irregular(table, f"an unresolved resonance: it may be {q} islands, or a torus")
    if len(channels) // q < MIN_POINTS:
        return _irregular(table, f"too few turns: it may be {q} islands, with few points on each")
    groups = channels.steps % q
    island = np.flatnonzero(groups == np.argmax(np.bincount(groups)))  # the best-sampled island
    try:
        inner = classify(channels.points[island], channels.steps[island] // q)
    except TooShortError:
        reason = f"too few turns: it may be {q} islands, with under two turns round each"
        return _irregular(table, reason)
    if inner.kind != "circle":
        reason = f"an unresolved resonance: it may be {q} islands, but one of them is not a circle"
        return _irregular(table, reason)
    rate = _rational_rotation(table.informative_channels, q, 0.0)
    reason = f"one frequency and the fraction 1/{q} give {_evidence(table, residual)}"
    return Classification("islands", rate, reason, table, residual, q, inner.rate)


def _with_notes(result: Classification, table: LineTable) -> Classification:
    """Add warnings about an envelope, and about an angle whose period was not given.

    Such an angle makes the sense of rotation unreliable, so the rotation number is then folded.
    """
    points, steps, lattice = table.channels.points, table.channels.steps, table.lattice
    rate, notes = result.rate, list(result.notes)
    if table.envelope and len(lattice.members):
        notes.append(table.envelope.warning)
    if result.kind in ("circle", "islands") and points.shape[1] > 1:
        columns = find_undeclared_angles(points, steps, lattice.basis[0], lattice.denominator)
        if column := np.intersect1d(columns, table.columns).tolist():
            rate = FrequencyEstimate.of(rate.value, rate.error, sense=0)
            notes.append(
                f"column {column[0]} jumps from end to end like an angle, so the value given is "
                f"the folded one. If it is an angle, give its period in {argument('periods')}"
            )
    return replace(result, rate=rate, notes=tuple(notes))
