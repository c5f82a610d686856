"""Decide what kind of motion a series shows, and measure it."""

import dataclasses
from fractions import Fraction
from typing import Any

import numpy as np

from .._engine.blas import one_blas_thread
from .._numbers.points import Points, read_points
from .curve import Curve
from .repeats import cycle_rotation, find_period, is_one_ring
from .spectral.channels import Channels
from .spectral.harmonics import EXACT, Circle, best_circle, convergents, resonance, resonance_error
from .spectral.lines import Line, find_lines, lines_in_noise, off_integer, spectrum, stretch_for
from .spectral.refine import Tone, refine

LEAST_POINTS = 16


class TooShortError(ValueError):
    """The series does not go round often enough to tell."""


@dataclasses.dataclass(frozen=True)
class Motion:
    """`rho` runs counterclockwise if `oriented`, and is otherwise folded."""

    kind: str
    rho: Fraction
    error: float
    oriented: bool
    period: int = 0
    inner: "Motion | None" = None
    notes: tuple[str, ...] = ()


def _oriented(kind: str, points: Points, rho: Fraction, error: float, **more: Any) -> Motion:
    enough = max(2**16, int(4 / max(float(off_integer(float(rho))), 1e-9)))  # to go round
    sense = Curve(points[:enough], rho).sense()
    value = sense * rho % 1 if sense else min(rho % 1, -rho % 1)
    return Motion(kind, value, error, bool(sense), **more)


def line_motion(kind: str, channels: Channels, tone: Tone) -> Motion:
    """One line, signed by how it turns the angle or the pair of coordinates that it moves most."""
    sizes = np.where(channels.spread > 0, channels.spread, 1)
    pairs, plain, j = [], [], 0
    for period in channels.points.periods:
        a = tone.amplitudes[j : j + (1 if period is None else 2)]
        if period is None:
            plain.append(a[0] / sizes[j])
        else:
            first = 2 * np.pi * float(channels.points[0][len(plain)]) / float(period)
            middle = np.exp(1j * first) + complex(*channels.mean[j : j + 2])
            swings = abs(middle) > 0.3  # as opposed to going round
            plain.append(
                (middle.real * a[1] - middle.imag * a[0]) / sizes[j : j + 2].max() * swings
            )
            pairs += [] if swings else [(2 * a[0], 2 * a[1])]
        j += len(a)
    pairs += [(plain[i], plain[i + 1]) for i in range(0, len(plain) - 1, 2)]
    spins = [(x * np.conj(y)).imag for x, y in pairs]
    spin = max(spins, key=abs, default=0.0)
    oriented = bool(abs(spin) > 0.05 * max(np.abs(plain)) ** 2)
    value = -tone.frequency % 1 if oriented and spin < 0 else tone.frequency % 1
    return Motion(kind, value if oriented else min(value, 1 - value), tone.error, oriented)


def live_part(channels: Channels) -> tuple[Channels, tuple[str, ...]]:
    """The series up to where it has died away, if it does, and a note that says so."""
    x, n = channels.rounded, len(channels)
    grid, power = spectrum(x[: stretch_for(x)])
    size = int(max(n // 40, 8, 2 / max(grid[np.argmax(power)], 8 / n)))
    if n < 4 * size:
        return channels, ()
    levels = np.sqrt(x[: n // size * size].reshape(-1, size, x.shape[1]).var(axis=1).sum(axis=1))
    levels = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(levels, 1, "edge"), 3), 1)
    quarters = [np.sqrt(np.mean(part**2)) for part in np.array_split(levels, 4)]
    steady = (np.diff(quarters) < 0).all() and quarters[3] < 0.7 * quarters[0]
    if not steady and levels[-(len(levels) // 4) :].max() > 0.3 * max(quarters):
        return channels, ()
    note = f"the signal decays, to {quarters[3] / max(quarters):.0%} of its amplitude"
    stop = (np.flatnonzero(levels > 0.15 * levels.max())[-1] + 1) * size
    if stop > n - 2 * size:
        return channels, (note,)
    stop = max(stop, min(n, 2 * LEAST_POINTS))
    return Channels(channels.points[:stop]), (f"{note}; only its first {stop} points were used",)


def _periodic(channels: Channels) -> Motion | None:
    points, notes = channels.points, tuple[str, ...]()
    found = find_period(channels)
    if not found and len(points) >= 4 * LEAST_POINTS:
        channels = Channels(points[len(points) // 2 :][-(2**16) :])
        found, notes = find_period(channels), ("the orbit is periodic only after a transient",)
    if not found:
        return None
    q, error = found
    rho = cycle_rotation(channels, q)
    return _oriented("periodic", channels.points[:q], rho, error, period=q, notes=notes)


def _islands(channels: Channels, frequency: Fraction, error: float) -> Motion | None:
    """The chain of which a line at a rational frequency is the sign."""
    near = convergents(frequency, len(channels) // LEAST_POINTS)
    ratio = next((c for c in near if abs(frequency - c) <= error), None)
    if ratio is None or ratio.denominator == 1:
        return None
    if ratio.denominator > 8 and ratio.denominator**2 * error > 0.01:
        return None  # any number is that near some such fraction
    try:
        inner = analyse(channels.points[:: ratio.denominator])
    except TooShortError:
        return None
    if inner.kind == "irregular" or inner.kind == "periodic" or inner.notes:
        return None
    q = ratio.denominator
    if inner.inner and is_one_ring(channels, q * inner.period):  # the line was a harmonic
        q, inner = q * inner.period, inner.inner
    rho = cycle_rotation(channels, q)
    return _oriented("islands", channels.points[:q], rho, 0.0, period=q, inner=inner)


def _faint_islands(channels: Channels, lines: list[Line], stretch: int) -> Motion | None:
    """A chain whose islands are wider than their spacing, so that its own line is the weaker."""
    for line in lines[1:6]:
        slack = 0.5 / stretch if line.frequency > 0.5 - 0.5 / stretch else line.tolerance
        chain = _islands(channels, Fraction(line.frequency), slack)
        if chain and chain.inner and chain.inner.kind == "circle" and chain.period <= 16:
            return chain
    return None


def _harmonic_number(circle: Circle, tone: Tone, frequency: float, error: float, low: int) -> int:
    """Which harmonic a line is, or 0. Past `low`, the match must be too close for chance."""
    k = np.arange(1, 20 * len(circle.amplitudes))
    rho = (tone.frequency + circle.whole) / circle.order
    slack = error + k * tone.error / circle.order + 1e-13
    close = np.abs(off_integer(k * float(rho)) - frequency) < slack
    return int(next(iter(k[close & ((k <= low) | (k * slack < 0.002))]), 0))


def _has_stray_line(
    channels: Channels, circle: Circle, tone: Tone, lines: list[Line], stretch: int
) -> bool:
    """Whether a steady line is no harmonic. Many harmonics can mimic one that is merely near."""
    for line in lines[1:6]:
        if _harmonic_number(circle, tone, line.frequency, 2 * line.tolerance, circle.used + 8):
            continue
        other = refine(channels, line.frequency, stretch, rough=True)
        error = max(other.error, 2 * line.tolerance)
        steady = (
            max(other.error * len(channels), abs(other.frequency - line.frequency) * stretch) < 0.1
        )
        if steady and not _harmonic_number(
            circle, tone, float(other.frequency), error, circle.used + 8
        ):
            return True
    return False


def _kind(channels: Channels, circle: Circle, tone: Tone, stretch: int, decays: bool) -> str:
    """Judge by what the best circle leaves: nothing, noise, more harmonics, or something else."""
    residual, n = circle.residual, len(channels)
    misfit = np.sqrt(np.mean(residual**2, axis=0))
    if tone.error * n > 10 or tone.frequency * n < 1.5:
        return "irregular"
    if misfit.max() < EXACT:
        return "circle" if tone.error * n < 1 or n == stretch else "irregular"
    frequency, amplitude, white = circle.leftover
    if white or misfit.max() < 1.2 * channels.coarseness:
        return "circle" if circle.amplitudes.max() > (1.6 + 15 / n) * amplitude else "irregular"
    power = spectrum(residual)[1]
    noisy = np.median(power) > 0.1 * power.mean() and misfit.min() < 0.5
    other = refine(channels, frequency, stretch, rough=True)
    steady = other.error * n < (2 if noisy or decays else 0.3)
    steady = steady and abs(other.frequency - frequency) * len(residual) < 1
    if steady and _harmonic_number(circle, tone, float(other.frequency), other.error, 0):
        return "circle"
    clear = circle.amplitudes.max() > (1 if decays else 4) * amplitude and tone.error * n < 2
    tail = circle.amplitudes[-max(len(circle.amplitudes) // 3, 1) :].max()
    unfinished = circle.used > 0.7 * len(circle.amplitudes) and tail > amplitude / 2
    if clear and unfinished and misfit.min() < 0.3:
        return "circle"
    if steady and tone.error * n < 2:
        return "torus"
    faint = misfit.max() < 1e-3 and tone.error * n < 1e-4
    drifts = frequency * len(residual) < 2 and misfit.max() < 0.3  # a trend, which no window passes
    return "circle" if clear and (decays or noisy or faint or drifts) else "irregular"


def lines_of(channels: Channels, most: int = 12) -> tuple[list[Line], int]:
    """The lines of a series and the stretch that they were found in. It must go round twice."""
    x = channels.rounded
    stretch = stretch_for(x)
    lines = find_lines(x[:stretch], most)
    if lines[0].frequency * len(x) < 2:
        bends = np.sqrt(np.mean(np.diff(x, 2, axis=0) ** 2, axis=0))
        if bends.min() < 200 / len(x) ** 2 + 1e-6:
            raise TooShortError(
                "the series is too short: it makes under two turns. Record more of it; or, "
                "if a coordinate is an angle that keeps growing, give its period in periods"
            )
    return lines, stretch


@one_blas_thread()
def analyse(points: Points) -> Motion:
    """What the finite, (n, d) `points` do."""
    channels = Channels(points)
    periodic = _periodic(channels) if len(points) >= 4 or not channels.rounded.size else None
    if periodic and not (periodic.notes and periodic.period == 1):
        return periodic
    read_points(points, least=LEAST_POINTS)
    channels, notes = live_part(channels)
    try:
        motion = _moving(channels, bool(notes))
    except TooShortError:
        if not periodic:
            raise
        return periodic
    if periodic and motion.kind == "irregular":
        return periodic
    return dataclasses.replace(motion, notes=notes + motion.notes)


def _circle(channels: Channels, circle: Circle, tone: Tone) -> Motion | None:
    """The better of the window's value and the fit's, unless the points leave the curve open."""
    n, rho = len(channels), (tone.frequency + circle.whole) / circle.order
    error = tone.error / circle.order + resonance_error(circle, rho, n, tone.error)
    _, leftover, white = circle.leftover
    ends = circle.used < 0.7 * len(circle.amplitudes)
    complete = (white or leftover < EXACT) and ends and circle.sound
    near = resonance(rho, n, 3)
    if near and near.denominator <= 2 * circle.used + 1:  # some harmonics are not resolved
        error = max(error, 3 * float(abs(circle.rho - rho)))
    near = resonance(rho, n, 1.3)
    if near and near.denominator <= 2 * circle.used + 1 and not complete:
        # Arcs of a circle, of a multiple of it and of a chain of islands all look alike.
        locked = abs(rho - near) < tone.error
        if near.denominator <= 16 or circle.order > 1 or locked:
            return None
    if complete and circle.rho_error < error / 10:
        rho, error = Fraction(circle.rho), circle.rho_error + channels.points._rounding * n**0.5
    return _oriented("circle", channels.points, rho, error)


def _moving(channels: Channels, decays: bool) -> Motion:
    lines, stretch = lines_of(channels)
    n, tone = len(channels), refine(channels, lines[0].frequency, stretch)
    chain = None if decays else _islands(channels, tone.frequency, min(tone.error, 0.1 / n))
    # A circle near a resonance, sampled every q-th point, can pass for a chain.
    if chain and chain.inner and not resonance(chain.inner.rho, n // chain.period, 0.3):
        return chain
    settled = channels.rounded[stretch // 8 if stretch >= 400 else 0 : stretch]  # past transients
    circle = best_circle(settled, float(tone.frequency), [] if decays else lines)
    kind, notes = _kind(channels, circle, tone, stretch, decays), tuple[str, ...]()
    exact = circle.leftover[1] < EXACT and circle.sound
    if kind != "torus" and not exact and tone.error * n < 0.3:
        kind = "torus" if _has_stray_line(channels, circle, tone, lines, stretch) else kind
    if kind == "circle" and decays:
        return line_motion(kind, channels, tone)
    if kind == "circle":
        if found := _circle(channels, circle, tone):
            return found
        notes = ("the points lie on a few arcs, which leaves the curve open; record more of them",)
    if chain := chain or (None if decays else _faint_islands(channels, lines, stretch)):
        return chain
    strong = [line for line in lines[1:] if line.amplitude > 1e-3 * lines[0].amplitude]
    if not decays and any(abs(tone.frequency - line.frequency) * n < 2.5 for line in strong):
        tone = dataclasses.replace(tone, error=max(tone.error, 0.9 / n))  # two lines run together
    if kind == "torus":
        return line_motion(kind, channels, tone)
    for count, kind in ((1, "circle"), (2, "torus")):  # measured data fit no model well
        steady = tone.error * n < count**2 and tone.frequency * n > 3
        if steady and lines_in_noise(settled, lines[:count]):
            return line_motion(kind, channels, tone)
    return dataclasses.replace(line_motion("irregular", channels, tone), error=0.5, notes=notes)
