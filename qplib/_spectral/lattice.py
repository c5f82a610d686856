"""Stage 2: find the fewest basic frequencies whose integer combinations give the lines.

The frequencies k·basis, for integer vectors k, form a *lattice*, and k is the *label* of a line.
The number of basic frequencies is the *rank*. A frequency may also have a rational part p/q.

The lines are examined from the strongest to the weakest, and each has one of four outcomes:

- it is a combination of the basis found so far;
- a multiple of it is such a combination, so the basis is replaced by a finer one;
- it is a new basic frequency;
- the data cannot tell, and the line has no label.

Some combination lies arbitrarily close to any frequency, so a match must be weighed. The N-th
simplest combination is given the prior probability 1/N², whose inverse is called its *cost*. The
*odds* for the match are that prior, divided by the probability that an unrelated line would match
as closely. So a line known to 1e-10 can be labelled up to order 1,000, but a line known to 1e-4
only up to order 15.

A match also needs support from the amplitudes. Fourier coefficients decay with their order, so a
line of high order comes with many lines that are at least as strong. Without those, an exact match
is a coincidence: the frequency 0.249 is the 233rd harmonic of 0.353, as their decimals dictate.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .lines import FittedLines
from .resonance import combinations, subharmonic_relations
from .sampling import distance_to_integer
from .significance import MINOR_SHARE, SIGMAS

# The largest number of basic frequencies that is sought.
MAX_RANK = 6

# A relation is accepted at these odds or more, which are "strong" evidence on the scale of
# Jeffreys, Theory of Probability (1961), appendix B. At odds between 1 and this, it is ambiguous.
MIN_ODDS = 10

# A lattice with this many labelled lines is rich: it has more than the first few harmonics of two
# frequencies, and so probably has further lines of high order. This is an empirical choice.
MANY_LINES = 8

# In a rich lattice, a resonance can make a line visible whose label is a sum of this many others.
RESONANT_TERMS = 4

# With j lines at least as strong as a line, its label may have a complexity of up to j² times this
# number for each basic frequency. The square allows for spectra in which most orders are missing.
# The weaker of two lines may then be up to the 8th harmonic. This is an empirical choice.
_SUPPORTED_COMPLEXITY = 4.25

# The reasons why a line has no label.
Status = Literal["near an expected line", "ambiguous", "new"]


@dataclass(frozen=True)
class Lattice:
    """The basic frequencies, and the labels of the lines that are combinations of them.

    Line number `members[i]` has the frequency labels[i] · (1/q, *basis), where q is `denominator`.
    So column 0 of `labels` is the numerator of the rational part. `errors` belong to `basis`.

    Rank 0 means periodic motion. Rank 1 means an invariant circle if q = 1, and otherwise a chain
    of q islands. A higher rank means a torus.
    """

    denominator: int
    basis: np.ndarray
    errors: np.ndarray
    members: np.ndarray
    labels: np.ndarray

    @property
    def rank(self) -> int:
        return len(self.basis)

    @property
    def generator_count(self) -> int:
        """The number of basic frequencies, with the fraction 1/q counted as one if q > 1."""
        return self.rank + (self.denominator > 1)

    def expected(self, terms: int = 2) -> np.ndarray:
        """Return a mask of the `combinations` at which nonlinearity may be expected to put a line.

        These are the vectors that are small enough to be a sum of this many existing labels.
        """
        bounds = terms * np.abs(self.labels[:, 1:]).max(axis=0, initial=0)
        return (np.abs(combinations(self.rank)[0]) <= bounds).all(axis=1)

    def match(self, frequency: float, error: float, terms: int = 2) -> list[int] | None:
        """Return the simplest `expected` label with k ≠ 0 that is within the errors, if any is."""
        q, vectors = self.denominator, combinations(self.rank)[0][self.expected(terms)][1:]
        numerators = q * (frequency - vectors @ self.basis)
        matches = distance_to_integer(numerators) / q <= error + np.abs(vectors) @ self.errors
        return next(([round(numerators[i]), *vectors[i]] for i in np.flatnonzero(matches)), None)

    def spacings(self, span: int, terms: int = 2) -> np.ndarray:
        """Return the distances, in bins (1/span), from any line to its `expected` neighbours."""
        q, vectors = self.denominator, combinations(self.rank)[0][self.expected(terms)][1:]
        return distance_to_integer(q * vectors @ self.basis) * span / q


def find_lattice(
    lines: FittedLines, distinct: np.ndarray, max_denominator: int, max_cost: float = math.inf
) -> Lattice:
    """Return the lattice of the lines.

    Any line may get a label, but only those marked in `distinct` may extend the basis or make it
    finer. Rational parts are tried up to `max_denominator`, and relations up to `max_cost`.
    """
    lattice = Lattice(1, np.empty(0), np.empty(0), np.empty(0, int), np.empty((0, 1), int))
    strongest_first = np.argsort(-lines.strengths).tolist()
    while True:  # repeated, since a weaker line may resolve the ambiguity of a stronger one
        labelled = set(lattice.members)
        unlabelled: dict[int, Status] = {}
        for line in (line for line in strongest_first if line not in labelled):
            found = _find_relation(lines, lattice, line, max_denominator, max_cost)
            if isinstance(found, np.ndarray):
                if found[-1] == -1:
                    lattice = _add_combination(lines, lattice, line, found[:-1])
                elif distinct[line]:
                    lattice = _add_subharmonic(lines, lattice, line, found)
            elif distinct[line] and not lines.slow[line]:
                unlabelled[line] = found
                if (basic := _choose_basic_line(lines, lattice, line, unlabelled)) is not None:
                    lattice = _add_basic_line(lines, lattice, basic)
                    break
        if len(lattice.members) == len(labelled):
            if (basic := _choose_ambiguous_line(lines, lattice, unlabelled)) is None:
                return _without_redundancy(lines, _simplest_basis(lines, lattice))
            lattice = _add_basic_line(lines, lattice, basic)


def _find_relation(
    lines: FittedLines, lattice: Lattice, line: int, max_denominator: int, max_cost: float
) -> np.ndarray | Status:
    """Return an integer relation between a line and the lattice, or the reason that none is found.

    A relation is a vector (p, *k, −m) for which m·frequency = p/q + k·basis, where q is the
    lattice's denominator. The reason is "near an expected line" if the line nearly matches a likely
    combination, "ambiguous" if some relation has odds above 1, and otherwise "new".
    """
    q, frequency = lattice.denominator, lines.fit.frequencies[line]

    # A weaker line counts as a fraction of a line, in proportion to its amplitude.
    peers = np.minimum(lines.strengths / lines.strengths[line], 1).sum()
    max_complexity = _SUPPORTED_COMPLEXITY * max(lattice.rank, 1) * peers**2

    def relation(m: int, k: np.ndarray) -> np.ndarray:
        return np.array([round(q * (m * frequency - k @ lattice.basis)), *k, -m])

    def weigh(m: np.ndarray | int, k: np.ndarray, costs: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the odds and the mismatch in frequency of each relation, with the best p."""
        mismatches = distance_to_integer(q * (m * frequency - k @ lattice.basis)) / (q * m)
        errors = lines.errors[line] + np.abs(k) @ lattice.errors / m
        possible = (mismatches <= errors) & (costs <= max_cost)
        chances = q * (mismatches + errors / SIGMAS) / lines.sampling.max_frequency
        return possible / (costs * chances), mismatches

    # First try m = 1. The expected combinations share half of the prior, whatever their order.
    vectors, complexities = combinations(lattice.rank)
    expected = lattice.expected()
    costs = np.where(complexities <= max_complexity, complexities**2, np.inf)
    costs = np.where(expected, np.minimum(costs, 2 * expected.sum()), costs)
    odds, mismatches = weigh(1, vectors, costs)
    if lines.slow[line]:
        odds[0] = 0  # a slow line belongs to the trend, and must not get the label k = 0
    if odds.max() >= MIN_ODDS:
        return relation(1, vectors[np.argmax(odds)])
    # A blend of two lines can miss its combination by more than its error, up to its blend error.
    likely = expected | ((MIN_ODDS * q * 2 * mismatches < 1 / costs) & (costs <= max_cost))
    if odds[expected].any() or mismatches[likely].min() < lines.blend_errors[line]:
        return "near an expected line"

    # Then try m > 1, which would make the basis finer.
    multiples, vectors, costs, complexities = subharmonic_relations(
        lattice.rank, max_denominator // q
    )
    finer_odds = weigh(multiples, vectors, costs)[0] * (complexities <= max_complexity)
    # The stronger lines would then be harmonics of this one. That is the less likely, the weaker it
    # is; more so on a torus, which has weak lines everywhere.
    ratio = lines.strengths[line] / lines.strengths.max()
    amplitude_odds = ratio if lattice.rank > 1 else min(ratio / math.sqrt(MINOR_SHARE), 1)
    if amplitude_odds * finer_odds.max(initial=0) >= MIN_ODDS * max(odds.sum(), 1):
        best = np.argmax(finer_odds)
        return relation(multiples[best], vectors[best])
    return "ambiguous" if max(odds.max(), amplitude_odds * finer_odds.max(initial=0)) > 1 else "new"


def _choose_basic_line(
    lines: FittedLines, lattice: Lattice, line: int, unlabelled: dict[int, Status]
) -> int | None:
    """Return the line to add to the basis after `line` has failed to get a label, or None.

    `unlabelled` holds the status of that line and of the stronger lines that have also failed.
    """
    power = lines.strengths**2
    if not len(lattice.members):
        return line
    if unlabelled[line] != "new" or lattice.rank == MAX_RANK:
        return None
    if power[line] < MINOR_SHARE * power.max():
        # A weak line may be a combination of high order, and so is not made basic, if a stronger
        # line has no label either, or if a rich lattice may explain it.
        explained = len(lattice.members) >= MANY_LINES and _may_be_resonant(lines, lattice, line)
        return None if explained or len(unlabelled) > 1 else line
    # Another basic frequency is needed in any case, so prefer a stronger, ambiguous line.
    return next(other for other, status in unlabelled.items() if status != "near an expected line")


def _may_be_resonant(lines: FittedLines, lattice: Lattice, line: int) -> bool:
    """Return whether a resonance of high order could have produced a line.

    The line may be a blend, or one combination. Or the basis itself may be locked in a resonance,
    about which the orbit oscillates.
    """
    combination = lattice.match(lines.fit.frequencies[line], lines.errors[line], RESONANT_TERMS)
    return bool(not lines.sharp[line] or combination or lattice.match(0, 0, RESONANT_TERMS))


def _choose_ambiguous_line(
    lines: FittedLines, lattice: Lattice, unlabelled: dict[int, Status]
) -> int | None:
    """Return a strong ambiguous line to add to the basis as a last resort, or None.

    This is done only for a torus or for just two lines, where no harmonics suggest a circle.
    """
    power = lines.strengths**2
    two_lines = len(lattice.members) == len(unlabelled) == 1
    if two_lines or 1 < lattice.rank < MAX_RANK:
        for line, status in unlabelled.items():
            if status == "ambiguous" and power[line] > MINOR_SHARE * power.max():
                return line
    return None


def _fit_basis(
    lines: FittedLines, denominator: int, members: np.ndarray, labels: np.ndarray
) -> Lattice:
    """Return the lattice whose basis fits the labelled lines best, by weighted least squares."""
    errors = lines.errors[members]
    inverse = np.linalg.pinv(labels[:, 1:] / errors[:, None], rcond=0)
    targets = lines.fit.frequencies[members] - labels[:, 0] / denominator
    basis = inverse @ (targets / errors)
    basis += inverse @ ((targets - labels[:, 1:] @ basis) / errors)  # iterative refinement
    # Add the lines' errors linearly, because they may be perfectly correlated.
    basis_errors = np.abs(inverse).sum(axis=1) + np.finfo(float).eps
    return Lattice(denominator, basis, basis_errors, members, labels)


def _extended_labels(lattice: Lattice) -> np.ndarray:
    """Return the labels with a new column, and a new row for the basic line of that column."""
    labels = np.zeros(np.add(lattice.labels.shape, 1), int)
    labels[:-1, :-1] = lattice.labels
    labels[-1, -1] = 1
    return labels


def _add_basic_line(lines: FittedLines, lattice: Lattice, line: int) -> Lattice:
    members = np.append(lattice.members, line)
    return _fit_basis(lines, lattice.denominator, members, _extended_labels(lattice))


def _add_combination(lines: FittedLines, lattice: Lattice, line: int, label: np.ndarray) -> Lattice:
    """Return the lattice with a line added that is the combination `label` of the basis."""
    members, labels = np.append(lattice.members, line), np.vstack([lattice.labels, label])
    if lines.errors[line] < np.abs(label[1:]) @ lattice.errors:  # the line can improve the basis
        return _fit_basis(lines, lattice.denominator, members, labels)
    return replace(lattice, members=members, labels=labels)


def _add_subharmonic(
    lines: FittedLines, lattice: Lattice, line: int, relation: np.ndarray
) -> Lattice:
    """Return the lattice with a line added for which relation · (1/q, *basis, frequency) = 0.

    The line is first made an extra basic frequency. Euclid's algorithm then changes the basis
    until the relation involves only one basic frequency. That frequency is therefore rational, so
    it leaves the basis and enlarges the denominator instead.
    """
    labels = _extended_labels(lattice)
    relation = relation // np.gcd.reduce(relation)
    numerator, coefficients = relation[0], relation[1:]
    k = labels[:, 1:]
    while np.count_nonzero(coefficients) > 1:
        pivot = np.argmin(np.where(coefficients, np.abs(coefficients), np.inf))
        quotients = coefficients // coefficients[pivot]
        quotients[pivot] = 0
        coefficients -= quotients * coefficients[pivot]
        k -= np.outer(k[:, pivot], quotients)
    (last,) = np.flatnonzero(coefficients)
    factor = abs(int(coefficients[last]))
    numerators = labels[:, 0] * factor - k[:, last] * numerator * np.sign(coefficients[last])
    labels = np.column_stack([numerators, np.delete(k, last, axis=1)])
    return _fit_basis(lines, lattice.denominator * factor, np.append(lattice.members, line), labels)


def _without_redundancy(lines: FittedLines, lattice: Lattice) -> Lattice:
    """Return the lattice without any basic frequency that is an expected combination of the others.

    A line can be made basic before the weaker lines show which combinations are to be expected.
    """
    q, labels = lattice.denominator, lattice.labels
    for index in reversed(range(lattice.rank) if lattice.rank > 1 else ()):
        counts, other_columns = labels[:, index + 1], np.delete(labels, index + 1, axis=1)
        basis, errors = np.delete(lattice.basis, index), np.delete(lattice.errors, index)
        others = Lattice(q, basis, errors, lattice.members[counts == 0], other_columns[counts == 0])
        if label := others.match(lattice.basis[index], lattice.errors[index]):
            reduced = _fit_basis(lines, q, lattice.members, other_columns + np.outer(counts, label))
            return _without_redundancy(lines, _simplest_basis(lines, reduced))
    return lattice


def _simplest_basis(lines: FittedLines, lattice: Lattice) -> Lattice:
    """Return the same lattice in a basis that gives the strong lines labels of low order.

    A line whose label has ±1 in some column can replace the basic frequency of that column. Such
    exchanges are made greedily, while they lower the sum of the orders weighted by amplitude.
    """
    labels, strengths = lattice.labels, lines.strengths[lattice.members]

    def weighted_order(labels: np.ndarray) -> float:
        return strengths @ np.abs(labels[:, 1:]).sum(axis=1)

    def exchanged(row: int, column: int) -> np.ndarray:
        counts = labels[:, column] * labels[row, column]
        result = labels - np.outer(counts, labels[row])
        result[:, column] = counts
        return result

    for column in range(1, lattice.rank + 1):  # start from the strongest lines that can be basic
        rows = np.flatnonzero(np.abs(labels[:, column]) == 1)
        if len(rows):
            labels = exchanged(rows[np.argmax(strengths[rows])], column)
    while lattice.rank > 1:
        rows, columns = np.nonzero(np.abs(labels[:, 1:]) == 1)
        candidates = map(exchanged, rows.tolist(), (columns + 1).tolist())
        best = min(candidates, key=weighted_order, default=labels)
        if weighted_order(best) >= weighted_order(labels):
            break
        labels = best
    return _fit_basis(lines, lattice.denominator, lattice.members, labels)
