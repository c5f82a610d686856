"""Tell a line from its aliases.

A pattern in the times gives each line false copies, at fixed distances. The highest peak need not
be the true one, since other lines and noise add to the copies. So each line is tried at the places
of its copies, with all the amplitudes fitted again. It moves if it fits better there, and is in
doubt if it fits as well.
"""

from dataclasses import dataclass

import numpy as np

from .fit import RIDGE, Fit, fit_lines, normal_matrices, overlaps, squares
from .noise import NEAR, line_noise
from .sampling import Sampling, distance_to_integer
from .significance import detection_threshold

_MOST_TRIES = 3  # of the moves that promise most, before the rest are taken to fail too
_WORTH_TRYING = 0.2  # of what noise may give: the mean that a copy gains by its two spare columns
_MOST_PLACES = 48  # for a pair of lines: the copies of three
_MOST_SWEEPS = 8  # over all the lines. The next round of peaks brings as many again


@dataclass(frozen=True)
class Rivals:
    """For each line and each of its copies: the copy's frequency, and how much worse it fits.

    A `loss` of 1 is the least that noise does not explain. A copy that is not sought loses all.
    """

    places: np.ndarray
    losses: np.ndarray


def _losses(sampling: Sampling, fit: Fit, places: np.ndarray) -> np.ndarray:
    """How much the sum of squares would grow if a line moved to one of its `places`.

    A copy has four columns: its cosine and sine, and those times τ, which let it shift a little.
    """
    frequencies = np.append(0, fit.frequencies)
    weighted = fit.residual * sampling.taper
    weighted = np.vstack([weighted, weighted * sampling.tau])
    inverse = np.linalg.inv(normal_matrices(sampling, frequencies)[0])
    ridge = RIDGE * sampling.taper.sum()

    losses = np.empty(places.shape)
    for line, copies in enumerate(places):
        plain, mixed, timed = overlaps(sampling, copies, copies)
        own = np.block([[plain, mixed], [mixed, timed]])
        plain, mixed, timed = overlaps(sampling, frequencies, copies[:, None])
        shared = np.concatenate([plain, mixed], axis=3)
        shared[:, 0, 1] = np.concatenate([mixed[:, 0, 0], timed[:, 0, 0]], axis=1)
        shared = shared.reshape(len(copies), -1, 4)
        sums = np.ascontiguousarray(sampling.sums(weighted, copies)).view(float)
        pull = sums.reshape(2, -1, len(copies), 2).transpose(2, 0, 3, 1).reshape(len(copies), 4, -1)

        # Add the copy to the fit, and then take the line out.
        absorbed = inverse @ shared
        spread = np.linalg.inv(own - shared.mT @ absorbed + ridge * np.eye(4))
        added, rows = spread @ pull, slice(2 * line + 2, 2 * line + 4)
        amplitude = fit.amplitudes[:, line]
        left = np.array([amplitude.real, amplitude.imag]) - absorbed[:, rows] @ added
        variance = inverse[rows, rows] + absorbed[:, rows] @ spread @ absorbed[:, rows].mT
        cost = (left * np.linalg.solve(variance, left)).sum(axis=(1, 2))
        losses[line] = cost - (pull * added).sum(axis=(1, 2))
    return losses


def _chance(sampling: Sampling, fit: Fit) -> np.ndarray:
    """For each line, the most by which noise may make a false copy fit better than the true one."""
    noise = np.maximum(*line_noise(sampling, fit))
    shares = np.abs(fit.amplitudes) ** 2 / fit.strengths**2
    level = (np.sqrt(shares * noise).sum(axis=0)) ** 2  # the channels' noise may be the same
    return level * sampling.taper.sum() / 2 * detection_threshold(1, 2 * NEAR)


def entanglement(sampling: Sampling, fit: Fit) -> np.ndarray:
    """The factor by which the copies of other lines raise the variance of each amplitude."""
    if sampling.unbroken:
        return np.ones(len(fit.frequencies))
    plain = normal_matrices(sampling, np.append(0, fit.frequencies))[0]
    factors = np.abs(np.diag(np.linalg.inv(plain)) * np.diag(plain))
    return factors[2:].reshape(-1, 2).mean(axis=1)


def _copies(sampling: Sampling, frequencies: np.ndarray) -> np.ndarray:
    places = frequencies[:, None] + np.concatenate([sampling.aliases, -sampling.aliases])
    return distance_to_integer(places) if sampling.on_steps else np.abs(places)


def find_rivals(sampling: Sampling, fit: Fit) -> Rivals:
    places = _copies(sampling, fit.frequencies)
    if not places.size:
        return Rivals(places, places)
    apart = np.abs(places - fit.frequencies[:, None]) * sampling.span > 1 / 2
    losses = _losses(sampling, fit, places.clip(max=sampling.top)) / _chance(sampling, fit)[:, None]
    return Rivals(places, np.where(apart & (places <= sampling.top), losses, np.inf))


def _move_lines(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit | None:
    """A better fit, with some lines at copies. Above `sampling.fold`, it must be surely better."""
    rivals, chance = find_rivals(sampling, fit), _chance(sampling, fit)
    rises = 1 * (rivals.places > sampling.fold) - (fit.frequencies > sampling.fold)[:, None]
    losses, best, failures = rivals.losses + rises, fit, 0
    for line in np.argsort(losses.min(axis=1)):
        copy = np.argmin(losses[line])
        if losses[line, copy] > -_WORTH_TRYING or failures == _MOST_TRIES:
            break
        others = best.frequencies[np.argsort(np.abs(best.frequencies - fit.frequencies[line]))[1:]]
        moved = fit_lines(sampling, series, np.append(others, rivals.places[line, copy]))
        if _gain(sampling, best, moved) > rises[line, copy] * chance[line]:
            best = moved
        else:
            failures += 1
    return None if best is fit else best


def _gain(sampling: Sampling, before: Fit, after: Fit) -> float:
    return squares(sampling, before.residual) - squares(sampling, after.residual)


def _families(sampling: Sampling, fit: Fit) -> list[np.ndarray]:
    """The groups of lines that lie at each other's copies, the strongest group first."""
    from scipy.sparse.csgraph import connected_components

    misses = np.abs(_copies(sampling, fit.frequencies)[:, :, None] - fit.frequencies)
    _, numbers = connected_components((misses * sampling.span < 1).any(axis=1), directed=False)
    groups = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    return sorted((g for g in groups if len(g) > 1), key=lambda g: -fit.strengths[g].max())


def _best_pair(sampling: Sampling, fit: Fit, family: np.ndarray) -> tuple[np.ndarray, float]:
    """The two places, among a family and its copies, that stand in for it best, and their gain."""
    members = fit.frequencies[family[np.argsort(-fit.strengths[family])]]
    places = np.append(members, _copies(sampling, members))
    places = places[places <= min(sampling.top, max(sampling.fold, members.max()))]
    places = places[~np.tril(sampling.within(places, 1 / 2), -1).any(axis=1)][:_MOST_PLACES]
    if len(places) < 2:
        return places, -np.inf
    frequencies = np.concatenate([[0], np.delete(fit.frequencies, family), places])
    plain, mixed, timed = normal_matrices(sampling, frequencies)
    freed = fit.residual + sampling.synthesise(fit.amplitudes[:, family], fit.frequencies[family])
    sums = sampling.sums(np.vstack([freed, freed * sampling.tau]) * sampling.taper, frequencies)
    pull, timed_pull = np.split(np.ascontiguousarray(sums).view(float), 2)
    pull[:, 1] = timed_pull[:, 0]

    # The other lines take up what they can. The places keep four columns each, as in `_losses`.
    kept = len(plain) - 2 * len(places)
    whole = np.block([[plain, mixed[:, kept:]], [mixed[:, kept:].T, timed[kept:, kept:]]])
    pulls = np.hstack([pull, timed_pull[:, kept:]]).T
    absorbed = np.linalg.solve(whole[:kept, :kept], whole[:kept, kept:]).T
    normal = whole[kept:, kept:] - absorbed @ whole[:kept, kept:]
    normal += RIDGE * plain[0, 0] * np.eye(len(normal))
    others, pulls = pulls[:kept], pulls[kept:] - absorbed @ pulls[:kept]
    taken = np.linalg.solve(whole[:kept, :kept], others)
    columns = 2 * np.arange(len(places))[:, None] + [0, 1, 2 * len(places), 2 * len(places) + 1]
    pairs = np.transpose(np.triu_indices(len(places), 1))
    chosen = columns[pairs].reshape(len(pairs), 8)
    solved = np.linalg.solve(normal[chosen[:, :, None], chosen[:, None]], pulls[chosen])
    gains = (solved * pulls[chosen]).sum(axis=(1, 2)) + (others * taken).sum()
    gains += squares(sampling, fit.residual) - squares(sampling, freed)
    return places[pairs[np.argmax(gains)]], gains.max()


def _move_family(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit | None:
    """A better fit, with two lines in place of a family.

    Where two true lines share their copies, the copies between them stand highest, and no
    single move leads away from those.
    """
    chance = _chance(sampling, fit)
    for family in _families(sampling, fit)[:_MOST_TRIES]:
        # A line saved is worth what noise can give one. A mere swap must be surely better.
        needed = chance[family].min() * (1 if len(family) == 2 else 2 - len(family))
        pair, promise = _best_pair(sampling, fit, family)
        if promise > needed:
            moved = fit_lines(sampling, series, np.append(np.delete(fit.frequencies, family), pair))
            if _gain(sampling, fit, moved) > needed:
                return moved
    return None


def exchange(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit:
    """Move lines to their copies, while that improves the fit."""
    for _ in range(_MOST_SWEEPS if len(sampling.aliases) and len(fit.frequencies) else 0):
        moved = _move_lines(sampling, series, fit) or _move_family(sampling, series, fit)
        if moved is None or not len(moved.frequencies):
            break
        fit = moved
    return fit
