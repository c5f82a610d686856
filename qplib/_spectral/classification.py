"""What kind of motion a series shows, and why. Begin with `classify`, at the end of the file."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from .._data.points import Points, require_points
from .._engine.machine import one_blas_thread
from .basis import FrequencyEstimate, circle_rate, curve_rate, line_rate
from .channels import Channels
from .curve import cut_column
from .line_table import MIN_POINTS, LineTable, is_surely_rational, tabulate_lines
from .lines import DEFAULT_SEARCH, FEWEST_TURNS, Search
from .noise import NEAR
from .periodicity import cycle_rotation, find_late_period, find_period
from .residual import Remainder, find_remainder
from .resonance import resonance
from .significance import MINOR, detection_threshold

Kind = Literal["circle", "islands", "periodic", "torus", "irregular"]


class TooShortError(ValueError):
    """The series does not go round often enough to tell."""


@dataclass(frozen=True)
class Classification:
    """A `kind` of motion and its `rate`, with the `reason` and the `table` that it was read from.

    `period` is that of a periodic orbit, or the length of a chain. `notes` are warnings.
    Points that repeat to rounding need no table.
    """

    kind: Kind
    rate: FrequencyEstimate
    reason: str
    table: LineTable | None = None
    period: int = 0
    inner: FrequencyEstimate | None = None
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes, and one more if the strongest line may be an alias."""
        alias = self.table and self.table.lines.alias_note(np.argsort(-self.table.sizes)[:1])
        return (*self.notes, alias) if alias else self.notes


def _cycle_rate(channels: Channels, q: int, error: float) -> FrequencyEstimate:
    """The p/q of points that fall into q groups."""
    groups, firsts = np.unique(channels.steps % q, return_index=True)
    return curve_rate(channels.points[firsts], groups, cycle_rotation(channels, q), error)


def _repeating(channels: Channels, q: int, error: float) -> Classification:
    reason = f"the points repeat every {q} steps" if q > 1 else "the point stays where it is"
    return Classification("periodic", _cycle_rate(channels, q, error), reason, period=q)


def _irregular(table: LineTable, reason: str) -> Classification:
    """Its value is the highest peak, which earns none of its digits."""
    peak = table.lines.sampling.highest_peak(table.channels.series)
    return Classification(
        "irregular", FrequencyEstimate.of(Fraction(peak), 0.5, sense=0), reason, table
    )


def _torus(table: LineTable, evidence: str) -> Classification:
    count = table.lattice.rank + (table.lattice.denominator > 1)
    rate = line_rate(table, int(np.argmax(table.sizes)))
    return Classification("torus", rate, f"{count} frequencies give {evidence}", table)


def _circle(table: LineTable, remainder: Remainder, evidence: str) -> Classification:
    """One frequency is a circle, if the points go round it and fill it."""
    rate, n = circle_rate(table), table.channels.span
    folded = min(rate.value, 1 - rate.value)
    if folded * n < FEWEST_TURNS:
        return _irregular(table, "too few turns: the motion goes round less than twice")
    # On a few short arcs, a circle looks like a chain or a cycle. Only plain noise is no sign of
    # those; and at 1/2, a line cannot be told from its mirror image.
    ratio, _ = resonance(folded, n)
    unsteady = (table.lines.blurred | (table.lines.wander > MINOR)).any()
    signs = remainder == "higher harmonics" or unsteady or ratio.denominator == 2
    doubt = max(rate.error, table.lattice.errors[0])  # on arcs, a window's error is too hopeful
    if signs and ratio.denominator**2 <= n and abs(folded - ratio) <= doubt:
        reason = f"an unresolved resonance: the rotation cannot be told from {ratio}"
        arcs = "the points lie on a few arcs, which leaves the curve open; record more of them"
        return replace(_irregular(table, reason), notes=(arcs,))
    return Classification("circle", rate, f"one frequency gives {evidence}", table)


def _chain(table: LineTable, evidence: str) -> Classification:
    """One frequency and a rational part are a chain, if every q-th point does lie on a circle."""
    channels, lattice, q = table.channels, table.lattice, table.lattice.denominator
    if not is_surely_rational(table.lines, lattice):
        return _irregular(table, f"an unresolved resonance: it may be {q} islands, or a torus")
    groups = channels.steps % q
    island = np.flatnonzero(groups == np.argmax(np.bincount(groups)))  # the one with most points
    if len(channels) // q < MIN_POINTS:
        return _irregular(table, f"too few turns: it may be {q} islands, with few points on each")
    try:
        inner = classify(channels.points[island], channels.steps[island] // q)
    except TooShortError:
        return _irregular(table, f"too few turns: it may be {q} islands, each hardly gone round")
    if inner.kind != "circle":
        reason = f"an unresolved resonance: it may be {q} islands, but one of them is no circle"
        return _irregular(table, reason)
    reason = f"one frequency and the fraction 1/{q} give {evidence}"
    return Classification("islands", _cycle_rate(channels, q, 0.0), reason, table, q, inner.rate)


def _require_turns(channels: Channels) -> None:
    """Refuse a series with a channel as smooth as a wave that makes under two turns."""
    strides = np.diff(channels.steps)
    slopes = np.diff(channels.series) / strides
    bends = (2 * np.diff(slopes) / (strides[1:] + strides[:-1])).std(axis=1)
    if bends.min() < (2 * np.pi * FEWEST_TURNS / channels.span) ** 2:
        raise TooShortError(
            "the series is too short: it makes under two turns. Record more of it; or, "
            "if a coordinate is an angle that keeps growing, give its period in periods"
        )


def _has_hump(table: LineTable) -> bool:
    """Whether the residual has a peak half as high as the strongest line, red noise aside."""
    sampling, fit = table.lines.sampling, table.lines.fit
    power = sampling.periodogram(fit.residual, sampling.taper).sum(axis=0)
    peak = int(np.argmax(power))
    bins = sampling.grid[peak] * sampling.span
    if bins < 2 * NEAR or power[peak] < (fit.strengths[table.lattice.members].max() / 2) ** 2:
        return False
    return bool(power[peak] > np.median(power[:peak]) / np.log(2) * detection_threshold(bins, bins))


def _objection(table: LineTable) -> str | None:
    """Why the lattice has not earned its kind, although it leaves no sign of chaos."""
    lines, lattice = table.lines, table.lattice
    power = lines.fit.strengths**2
    strongest = lattice.members[np.argmax(power[lattice.members])]
    if lines.wander[strongest] > MINOR or _has_hump(table):
        return "noise or chaos: a strong peak is not a steady line, but drifts or fades"

    stray = ~lines.slow  # slower lines are a trend
    stray[lattice.members] = False
    if lattice.rank > 1:  # a torus may have more frequencies than its lines can show
        stray &= lines.clusters() == lines.clusters()[np.argmax(power)]
    if power[stray].sum() > MINOR * power[lattice.members].sum():
        return "an unresolved resonance: strong lines are too close to tell apart, or to label"
    return None


def _read(table: LineTable) -> Classification:
    """The kind that the lattice proposes, if what it leaves allows that."""
    channels, lines, lattice = table.channels, table.lines, table.lattice
    if not len(lattice.members):
        _require_turns(channels)
    remainder = find_remainder(table)
    if remainder == "chaos":
        reason = "chaos: the past determines what the lines leave, and near points part"
        return _irregular(table, reason)
    if not len(lattice.members):
        return _irregular(table, "noise, or too few turns: no steady line stands out")
    if remainder == "unknown":
        return _irregular(
            table, "too many gaps: few steps in a row are left to tell noise from chaos"
        )
    if objection := _objection(table):
        return _irregular(table, objection)

    count = len(lines.errors)
    labelled = f"{len(lattice.members)} of the {count} lines" if count > 1 else "the one line"
    evidence = f"{labelled}, and what is left is {remainder}"
    if q := table.period:
        error = 1 / (q * channels.span)  # with any more, the q groups of points would have met
        reason = f"multiples of 1/{q} give {evidence}"
        return Classification("periodic", _cycle_rate(channels, q, error), reason, table, q)
    if lattice.rank > 1:
        return _torus(table, evidence)
    if lattice.denominator > 1:
        return _chain(table, evidence)
    return _circle(table, remainder, evidence)


def _with_notes(verdict: Classification, table: LineTable) -> Classification:
    """Add what the user should be warned of."""
    points, lattice = table.channels.points, table.lattice
    rate, notes = verdict.rate, list(verdict.notes)
    if table.envelope and len(lattice.members):
        notes.append(table.envelope.note)
    if verdict.kind in ("circle", "islands") and points.shape[1] > 1:
        column = cut_column(points, table.channels.steps, lattice.basis[0], lattice.denominator)
        if column is not None:
            rate = FrequencyEstimate.of(rate.value, rate.error, sense=0)
            notes.append(
                f"column {column} jumps from end to end like an angle, so the value given is the "
                "folded one. If it is an angle, give its period in periods"
            )
    return replace(verdict, rate=rate, notes=tuple(notes))


@one_blas_thread()
def classify(
    points: Points, steps: np.ndarray | None = None, search: Search = DEFAULT_SEARCH
) -> Classification:
    """The verdict on finite (n, d) points, one step apart or at these rising whole `steps`."""
    channels = Channels(points, steps)
    if repeat := find_period(channels):
        return _repeating(channels, *repeat)
    settled = None
    if late := find_late_period(channels):
        settled = replace(
            _repeating(*late), notes=("the orbit is periodic only after a transient",)
        )
        if settled.period > 1:
            return settled

    # An orbit that comes to rest may have rung at a frequency first, which says more.
    require_points(points, MIN_POINTS)
    table = tabulate_lines(channels, search)
    try:
        verdict = _read(table)
    except TooShortError:
        if not settled:
            raise
        return settled
    return settled if settled and verdict.kind == "irregular" else _with_notes(verdict, table)
