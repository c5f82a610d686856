"""The basic frequencies of motion on a torus."""

import functools
import itertools
from typing import Any

import numpy as np

from .._engine.blas import one_blas_thread
from .._numbers.notices import warn
from .._numbers.points import Points, read_points
from .._numbers.precision import whole_number
from .motion import LEAST_POINTS, analyse, line_motion, lines_of, live_part
from .repeats import find_period
from .rotation import Frequency, as_frequency
from .spectral.channels import Channels
from .spectral.lines import Line, off_integer
from .spectral.refine import refine

MOST = 3
_ORDERS = {1: 64, 2: 14, 3: 8, 4: 8}  # the highest sum of |k| tried, by the number of lines
_UNEXPLAINED = 20


@functools.cache
def _vectors(size: int, order: int) -> np.ndarray:
    """Integer vectors up to that order, lowest first."""
    every = np.array(list(itertools.product(range(-order, order + 1), repeat=size)))
    orders = np.abs(every).sum(axis=1)
    return every[np.argsort(orders, kind="stable")[: np.sum(orders <= order)]]


def _order(line: Line, basis: tuple[Line, ...], multiple: int, grain: float) -> int | None:
    """The least order of k with multiple·line = k·basis mod 1, unless that could be chance.

    All the lines of a periodic series are multiples of 1/period, which makes chance likelier.
    """
    vectors = _vectors(len(basis), _ORDERS[len(basis)])
    orders = np.abs(vectors).sum(axis=1)
    slack = multiple * line.tolerance + np.abs(vectors) @ [b.tolerance for b in basis]
    miss = off_integer(vectors @ [b.frequency for b in basis] - multiple * line.frequency)
    chance = multiple * np.arange(1, len(vectors) + 1) * np.maximum(2 * slack, grain)
    believed = (miss <= slack) & ((chance < 0.02 / multiple**2) | ((orders <= 3) & (multiple == 1)))
    return int(orders[np.argmax(believed)]) if believed.any() else None


def _is_new(line: Line, basis: tuple[Line, ...], grain: float) -> bool:
    multiples = range(1, 33 if len(basis) == 1 else 7)
    return not basis or all(_order(line, basis, m, grain) is None for m in multiples)


def _simplest(lines: list[Line], first: tuple[Line, ...], grain: float) -> tuple[Line, ...]:
    """Among the strong lines, the basis that gives the others the lowest orders."""

    def cost(basis: tuple[Line, ...]) -> float:
        orders = (_order(line, basis, 1, grain) for line in lines)
        return sum(
            line.amplitude * (_UNEXPLAINED / min(line.amplitude, 1) ** 0.9 if k is None else k)
            for line, k in zip(lines, orders, strict=True)
        )

    lines = [line for line in lines if not _is_new(line, first, grain)]
    bases = [
        basis
        for basis in itertools.combinations(lines[:8], len(first))
        if all(_is_new(basis[i], basis[:i], grain) for i in range(len(basis)))
    ]
    return min([first, *bases], key=cost)


def _steady(channels: Channels, lines: list[Line], stretch: int) -> list[Line]:
    """The lines that keep their frequency all along; none, if the strongest does not."""
    head, kept = Channels(channels.points[: 4 * stretch]), list[Line]()
    for line in lines:
        tone = refine(head, line.frequency, stretch, rough=True)
        stays = abs(tone.frequency - line.frequency) * stretch < 0.5
        apart = all(abs(tone.frequency - other.frequency) * stretch > 1 for other in kept)
        if tone.error * len(head) < 3 and stays and apart:
            kept.append(Line(line.frequency, line.amplitude, max(line.tolerance, tone.error)))
        elif not kept:
            break
    return kept


@one_blas_thread()
def basic_frequencies(points: Points, most: int) -> tuple[list[Frequency], tuple[str, ...]]:
    """As many as there are, up to `most`, and notes on what is doubtful."""
    channels = Channels(points)
    if not channels.rounded.size:
        return [], ()
    repeat = find_period(channels)
    grain = 0.2 / repeat[0] if repeat else 0.0
    channels, notes = live_part(channels)
    lines, stretch = lines_of(channels, 24)
    lines = _steady(channels, lines, stretch)
    basis: tuple[Line, ...] = ()
    for line in lines:
        if len(basis) < max(most, 2) and _is_new(line, basis, grain):
            basis += (line,)
    if not basis:
        return [], notes
    if len(basis) == 1:
        motion = analyse(points)
        return [as_frequency(motion, points.digits)] * (motion.kind != "irregular"), notes
    tones = [refine(channels, b.frequency, stretch) for b in _simplest(lines, basis, grain)[:most]]
    return [as_frequency(line_motion("torus", channels, t), points.digits) for t in tones], notes


def frequencies(points: Any, count: int = 2, *, periods: Any = None) -> tuple[Frequency, ...]:
    """The `count` basic frequencies of a series, strongest first; `count` is 1, 2 or 3.

    Each has `value`, `folded` and `error`, as a rotation number does. No harmonic or sum of
    the others is offered as a new one: if there are fewer than `count`, that is an error.
    Integer combinations of basic frequencies can serve as well as they do; those returned
    are the lines in terms of which the other lines have the lowest orders.
    """
    count = whole_number(count, "count", 1)
    if count > MOST:
        raise ValueError(f"count must be 1, 2 or 3, not {count}")
    found, notes = basic_frequencies(read_points(points, periods, LEAST_POINTS), count)
    if not found:
        raise ValueError("the series has no steady frequency: it is constant, or irregular")
    if len(found) < count:
        raise ValueError(
            f"the series shows only {len(found)} basic frequenc{'y' if len(found) == 1 else 'ies'} "
            f"({', '.join(str(f.value) for f in found)}); its other lines are harmonics, sums "
            f"or noise. Ask for count={len(found)}"
        )
    for note in notes:
        warn(note)
    return tuple(found)
