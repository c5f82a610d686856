"""Stage 2: the fewest frequencies whose integer combinations give the lines.

Lines are taken strongest first. Each is a combination of the basis so far; or a multiple of it
is, which makes the basis finer; or it is a new basic frequency; or the data cannot tell.

Some combination comes as near as you like to any frequency, so a match must be weighed. The
N-th simplest gets the prior probability 1/N², and the *odds* for it are that prior over the
chance that a stray line would match as closely. So a line known to 1e-10 can be labelled at
order 1,000, and one known to 1e-4 only at order 15.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .lines import FittedLines
from .resonance import combinations, subharmonic_relations
from .sampling import distance_to_integer
from .significance import MINOR, SIGMAS

MOST_FREQUENCIES = 6

ODDS = 10
"""Odds above this decide for a relation: "strong" evidence on the scale of Jeffreys, Theory of
Probability (1961), appendix B. Odds from 1 up to this leave a line in doubt."""

Status = Literal["near an expected line", "in doubt", "new"]

MANY_LINES = 8  # more than a few harmonics of two frequencies make
_EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class Lattice:
    """Line `members[i]` has the frequency labels[i] · (1/q, *basis), where q is `denominator`.

    With no basis the motion is periodic. With one frequency it is a circle if q = 1, and
    otherwise a chain. With more it is a torus. `errors` are those of the basis.
    """

    denominator: int
    basis: np.ndarray
    errors: np.ndarray
    members: np.ndarray
    labels: np.ndarray

    @property
    def rank(self) -> int:
        return len(self.basis)

    def expected(self) -> np.ndarray:
        """Which of the `combinations` could be the sum of two labelled lines."""
        reach = 2 * np.abs(self.labels[:, 1:]).max(axis=0, initial=0)
        return (np.abs(combinations(self.rank)[0]) <= reach).all(axis=1)

    def is_resonant(self, span: int) -> bool:
        """Whether some expected lines lie within a bin of each other."""
        q, vectors = self.denominator, combinations(self.rank)[0][self.expected()][1:]
        return bool((distance_to_integer(q * vectors @ self.basis) * span < q).any())


def _solved(
    lines: FittedLines, denominator: int, members: np.ndarray, labels: np.ndarray
) -> Lattice:
    """The basis that fits the labelled lines best. Their errors may all pull one way."""
    errors = lines.errors[members]
    shares = np.linalg.pinv(labels[:, 1:] / errors[:, None], rcond=0)
    free = lines.fit.frequencies[members] - labels[:, 0] / denominator
    basis = shares @ (free / errors)
    basis += shares @ ((free - labels[:, 1:] @ basis) / errors)  # takes up the rounding
    return Lattice(denominator, basis, np.abs(shares).sum(axis=1) + _EPSILON, members, labels)


def _with_new_axis(lattice: Lattice) -> np.ndarray:
    """The labels, and one more for a line that is a basic frequency of its own."""
    labels = np.zeros(np.add(lattice.labels.shape, 1), int)
    labels[:-1, :-1], labels[-1, -1] = lattice.labels, 1
    return labels


def _founded(lines: FittedLines, lattice: Lattice, line: int) -> Lattice:
    """Add a line as one more basic frequency."""
    members = np.append(lattice.members, line)
    return _solved(lines, lattice.denominator, members, _with_new_axis(lattice))


def _labelled(lines: FittedLines, lattice: Lattice, line: int, label: np.ndarray) -> Lattice:
    """Add a line that is a combination of the basis."""
    members, labels = np.append(lattice.members, line), np.vstack([lattice.labels, label])
    if lines.errors[line] < np.abs(label[1:]) @ lattice.errors:  # it can improve the basis
        return _solved(lines, lattice.denominator, members, labels)
    return replace(lattice, members=members, labels=labels)


def _made_finer(lines: FittedLines, lattice: Lattice, line: int, relation: np.ndarray) -> Lattice:
    """Add a line for which relation · (1/q, *basis, line) = 0.

    Euclid's algorithm changes the basis until the relation holds only one of its frequencies.
    That one is then rational, and goes into the denominator.
    """
    labels, relation = _with_new_axis(lattice), relation // np.gcd.reduce(relation)
    whole, rest, free = relation[0], relation[1:], labels[:, 1:]
    while np.count_nonzero(rest) > 1:
        least = np.argmin(np.where(rest, np.abs(rest), np.inf))
        quotients = rest // rest[least]
        quotients[least] = 0
        rest -= quotients * rest[least]
        free -= np.outer(free[:, least], quotients)
    (last,) = np.flatnonzero(rest)
    factor = abs(int(rest[last]))
    rational = labels[:, 0] * factor - free[:, last] * whole * np.sign(rest[last])
    labels = np.column_stack([rational, np.delete(free, last, axis=1)])
    return _solved(lines, lattice.denominator * factor, np.append(lattice.members, line), labels)


def _odds(
    lines: FittedLines,
    lattice: Lattice,
    line: int,
    m: np.ndarray | int,
    k: np.ndarray,
    costs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For each relation m·line = k·basis + whole/q, of prior 1/cost: its odds, and its miss."""
    q = lattice.denominator
    misses = distance_to_integer(q * (m * lines.fit.frequencies[line] - k @ lattice.basis)) / (
        q * m
    )
    errors = lines.errors[line] + np.abs(k) @ lattice.errors / m
    return (misses <= errors) / (q * costs * 2 * (misses + errors / SIGMAS)), misses


def _relation(
    lines: FittedLines, lattice: Lattice, line: int, most_denominator: int, most_cost: float
) -> np.ndarray | Status:
    """The relation that a line is found to obey; or else how it stands to the lattice."""
    q, strengths = lattice.denominator, lines.fit.strengths

    def relation(m: int, k: np.ndarray) -> np.ndarray:
        whole = round(q * (m * lines.fit.frequencies[line] - k @ lattice.basis))
        return np.array([whole, *k, -m])

    # The expected combinations share half of the prior, however high their order.
    (vectors, places), expected = combinations(lattice.rank), lattice.expected()
    costs = np.where(expected, np.minimum(places**2, 2 * expected.sum()), places**2)
    odds, misses = _odds(lines, lattice, line, 1, vectors, costs)
    odds[costs > most_cost] = 0
    odds[0] *= not lines.slow[line]  # a slow line is no label of 0
    if odds.max() >= ODDS:
        return relation(1, vectors[np.argmax(odds)])
    # A line that hides another misses by more than its error.
    likely = expected | (ODDS * q * costs * 2 * misses < 1) & (costs <= most_cost)
    if odds[expected].any() or misses[likely].min() < lines.blends[line]:
        return "near an expected line"

    multiples, vectors, costs = subharmonic_relations(lattice.rank, most_denominator // q)
    finer = _odds(lines, lattice, line, multiples, vectors, costs)[0] * (costs <= most_cost)
    if lattice.rank > 1:  # a torus has weak lines everywhere, and few are fundamental
        finer *= strengths[line] / strengths.max()
    if finer.max(initial=0) >= ODDS * max(odds.sum(), 1):
        return relation(multiples[np.argmax(finer)], vectors[np.argmax(finer)])
    return "in doubt" if max(odds.max(), finer.max(initial=0)) > 1 else "new"


def _plainest(lines: FittedLines, lattice: Lattice) -> Lattice:
    """Exchange basic frequencies for lines, while that lowers the orders of the strong lines."""
    labels, strengths = lattice.labels, lines.fit.strengths[lattice.members]

    def cost(labels: np.ndarray) -> float:
        return strengths @ np.abs(labels[:, 1:]).sum(axis=1)

    def exchanged(row: int, column: int) -> np.ndarray:
        counts = labels[:, column] * labels[row, column]
        result = labels - np.outer(counts, labels[row])
        result[:, column] = counts
        return result

    for column in range(1, lattice.rank + 1):  # begin with the strongest lines that will do
        rows = np.flatnonzero(np.abs(labels[:, column]) == 1)
        if len(rows):
            labels = exchanged(rows[np.argmax(strengths[rows])], column)
    while lattice.rank > 1:
        rows, columns = np.nonzero(np.abs(labels[:, 1:]) == 1)
        best = min(map(exchanged, rows.tolist(), (columns + 1).tolist()), key=cost, default=labels)
        if cost(best) >= cost(labels):
            break
        labels = best
    return _solved(lines, lattice.denominator, lattice.members, labels)


def _founder(
    lines: FittedLines, lattice: Lattice, line: int, left: dict[int, Status]
) -> int | None:
    """The line that becomes a basic frequency, if any, given the stronger ones `left` so far."""
    power = lines.fit.strengths**2
    if not len(lattice.members):
        return line
    if left[line] != "new" or lattice.rank == MOST_FREQUENCIES:
        return None
    if power[line] < MINOR * power.max():
        # Strong lines decide. A minor line may be of high order if a stronger one has no label,
        # or if the lattice has many lines and this one is too vague to rule that out.
        crowd = len(lattice.members) >= MANY_LINES and not lines.sharp[line]
        return None if crowd or len(left) > 1 else line
    # One more frequency is needed in any case, so a stronger line in doubt has first claim.
    return next(other for other, status in left.items() if status != "near an expected line")


def _last_resort(lines: FittedLines, lattice: Lattice, left: dict[int, Status]) -> int | None:
    """A strong line that is still in doubt, if no other harmonic speaks for a circle."""
    power, two_tones = lines.fit.strengths**2, len(lattice.members) == len(left) == 1
    if two_tones or 1 < lattice.rank < MOST_FREQUENCIES:
        for line, status in left.items():
            if status == "in doubt" and power[line] > MINOR * power.max():
                return line
    return None


def find_lattice(
    lines: FittedLines, distinct: np.ndarray, most_denominator: int, most_cost: float = math.inf
) -> Lattice:
    """The lattice of the lines. Any may join it, but only `distinct` ones can change it."""
    lattice = Lattice(1, np.empty(0), np.empty(0), np.empty(0, int), np.empty((0, 1), int))
    strongest_first = np.argsort(-lines.fit.strengths).tolist()
    while True:  # again and again, since a later line may settle a doubt
        labelled, left = set(lattice.members), dict[int, Status]()
        for line in (line for line in strongest_first if line not in labelled):
            found = _relation(lines, lattice, line, most_denominator, most_cost)
            if isinstance(found, np.ndarray):
                if found[-1] == -1:
                    lattice = _labelled(lines, lattice, line, found[:-1])
                elif distinct[line]:
                    lattice = _made_finer(lines, lattice, line, found)
            elif distinct[line] and not lines.slow[line]:
                left[line] = found
                if (founder := _founder(lines, lattice, line, left)) is not None:
                    lattice = _founded(lines, lattice, founder)
                    break
        if len(lattice.members) == len(labelled):
            if (founder := _last_resort(lines, lattice, left)) is None:
                return _plainest(lines, lattice)
            lattice = _founded(lines, lattice, founder)
