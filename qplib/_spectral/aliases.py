"""Distinguish each line from its aliases.

A pattern in the sampling times gives each line false copies, its aliases, at fixed distances in
frequency. The highest peak need not be the true line, because noise and other lines add to the
aliases. So each line is tried at each of its aliases, with all the amplitudes fitted again. The
line is moved if it fits better there, and is reported as ambiguous if it fits about as well.

The effect of a move on the sum of squares is first predicted by linear least squares. For that,
an alias gets four columns in the design matrix: its cosine and sine, and both multiplied by the
time τ, which allows for a small shift of its frequency. Only promising moves are then checked by a
full fit.
"""

import numpy as np

from .fit import RIDGE, Fit, fit_lines, gram_blocks, normal_matrices, right_hand_sides
from .noise import BACKGROUND_BINS, LOCAL_BINS, line_noise
from .sampling import Sampling, distance_to_integer
from .significance import detection_threshold

# The most promising moves are tried first. After this many fail, the rest are assumed to fail too.
_MAX_FAILED_MOVES = 3
# A move is tried only if its predicted gain exceeds this share of `_noise_allowance`. An alias
# gains about that much on average merely by having four columns instead of two.
_MIN_PREDICTED_GAIN = 0.2
# To limit the work, `_best_pair` chooses from at most this many frequencies: a group of lines that
# are aliases of each other, followed by the aliases of the strongest of those lines.
_MAX_CANDIDATES = 48
# One call of `resolve_aliases` makes at most this many sweeps over the lines. It is called again
# whenever peaks are added to the fit.
_MAX_SWEEPS = 8


def resolve_aliases(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit:
    """Return the fit after moving lines to their aliases for as long as that improves it."""
    if not len(sampling.alias_offsets) or not len(fit.frequencies):
        return fit
    for _ in range(_MAX_SWEEPS):
        moved = _move_lines(sampling, series, fit) or _replace_group(sampling, series, fit)
        if moved is None or not len(moved.frequencies):
            break
        fit = moved
    return fit


def compare_aliases(sampling: Sampling, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequencies of the aliases and the loss at each, both as (line, alias).

    The *loss* is the predicted increase of the sum of squares if the line moves to that alias, in
    units of `_noise_allowance`. So a loss below 1 means that the alias fits as well as the line.
    It is infinite for an alias outside the searched range, or within half a bin of its line.
    """
    aliases = aliases_of(sampling, fit.frequencies)
    if not aliases.size:
        return aliases, aliases
    distinct = np.abs(aliases - fit.frequencies[:, None]) * sampling.span > 1 / 2
    increases = _predicted_increases(sampling, fit, aliases.clip(max=sampling.max_frequency))
    losses = increases / _noise_allowance(sampling, fit)[:, None]
    return aliases, np.where(distinct & (aliases <= sampling.max_frequency), losses, np.inf)


def summarise_rivals(
    sampling: Sampling, frequency: float, rivals: np.ndarray
) -> tuple[float, float, bool]:
    """Summarise the aliases that fit as well as a line, given in order of preference.

    Return the best of them (or NaN), the error that reaches one bin past the farthest, and whether
    the line may be the alias of a slow drift or of red noise.
    """
    if not len(rivals):
        return np.nan, 0.0, False
    counted = rivals[(rivals <= sampling.max_alias) | (frequency > sampling.max_alias)]
    error = (np.abs(counted - frequency) + 1 / sampling.span).max(initial=0)
    very_low = min(frequency, rivals.min()) * sampling.span < BACKGROUND_BINS
    return rivals[0], error, very_low and error > frequency / 2


def alias_warning(frequencies: np.ndarray, aliases: np.ndarray, errors: np.ndarray) -> str | None:
    """Return a warning about the first line with an alias that fits as well, or else None."""
    ambiguous = np.flatnonzero(~np.isnan(aliases))
    if not len(ambiguous):
        return None
    frequency, alias, error = (values[ambiguous[0]] for values in (frequencies, aliases, errors))
    distance = abs(alias - frequency)
    message = (
        f"at these times, the line at {frequency:.6g} has an alias about {distance:.3g} away, "
        f"at {alias:.6g}, that fits as well"
    )
    if len(ambiguous) > 1:
        message += f" (the same holds for {len(ambiguous) - 1} more of the lines)"
    if distance <= error:
        return f"{message}. Its error covers both"
    return (
        f"{message}. The alias is above the band or half the sampling rate, so the error does not "
        "cover it"
    )


def amplitude_inflation(sampling: Sampling, fit: Fit) -> np.ndarray:
    """Return the factor by which the aliases of other lines inflate each amplitude's variance."""
    if sampling.gapless:
        return np.ones(len(fit.frequencies))
    gram = normal_matrices(sampling, np.append(0, fit.frequencies))[0]
    factors = np.abs(np.diag(np.linalg.inv(gram)) * np.diag(gram))
    return factors[2:].reshape(-1, 2).mean(axis=1)


def aliases_of(sampling: Sampling, frequencies: np.ndarray) -> np.ndarray:
    """Return the folded frequencies of the strong aliases, with the shape (line, alias)."""
    offsets = sampling.alias_offsets
    aliases = frequencies[:, None] + np.concatenate([offsets, -offsets])
    return distance_to_integer(aliases) if sampling.integer_times else np.abs(aliases)


def _noise_allowance(sampling: Sampling, fit: Fit) -> np.ndarray:
    """Return, for each line, the largest gain in the sum of squares that noise can give an alias.

    Noise exceeds this allowance only with the false-alarm probability.
    """
    noise = np.maximum(*line_noise(sampling, fit)) / fit.noise**2
    shares = np.abs(fit.scaled_amplitudes) ** 2 / fit.signal_to_noise**2
    # Add the channels' noise as amplitudes, because it may be perfectly correlated.
    level = (np.sqrt(shares * noise).sum(axis=0)) ** 2
    return level * sampling.fit_weights.sum() / 2 * detection_threshold(1, 2 * LOCAL_BINS)


def _predicted_increases(sampling: Sampling, fit: Fit, aliases: np.ndarray) -> np.ndarray:
    """Return the increase in the sum of squares if a line moves to an alias, as (line, alias)."""
    frequencies = np.append(0, fit.frequencies)
    weighted = fit.scaled_residual * sampling.fit_weights
    weighted = np.vstack([weighted, weighted * sampling.tau])
    inverse = np.linalg.inv(normal_matrices(sampling, frequencies)[0])
    ridge = RIDGE * sampling.fit_weights.sum()

    increases = np.empty(aliases.shape)
    for line, candidates in enumerate(aliases):
        # The inner products of each alias's four columns with themselves (`own`), with the columns
        # of the fit (`cross`), and with the residual (`rhs`).
        count = len(candidates)
        gram, gram_tau, gram_tau2 = gram_blocks(sampling, candidates, candidates)
        own = np.block([[gram, gram_tau], [gram_tau, gram_tau2]])
        gram, gram_tau, gram_tau2 = gram_blocks(sampling, frequencies, candidates[:, None])
        cross = np.concatenate([gram, gram_tau], axis=3)
        cross[:, 0, 1] = np.concatenate([gram_tau[:, 0, 0], gram_tau2[:, 0, 0]], axis=1)
        cross = cross.reshape(count, -1, 4)
        sums = np.ascontiguousarray(sampling.fourier_sums(weighted, candidates)).view(float)
        rhs = sums.reshape(2, -1, count, 2).transpose(2, 0, 3, 1).reshape(count, 4, -1)

        # Adding the alias to the fit lowers the sum of squares by rhs·added.
        coupling = inverse @ cross
        alias_covariance = np.linalg.inv(own - cross.mT @ coupling + ridge * np.eye(4))
        added = alias_covariance @ rhs
        # Removing the line then raises it by aᵀC⁻¹a, where a is the amplitude that the line has
        # in the enlarged fit, and C is the covariance matrix of that amplitude.
        rows = slice(2 * line + 2, 2 * line + 4)
        amplitude, coupling = fit.scaled_amplitudes[:, line], coupling[:, rows]
        remaining = np.array([amplitude.real, amplitude.imag]) - coupling @ added
        covariance = inverse[rows, rows] + coupling @ alias_covariance @ coupling.mT
        removal = (remaining * np.linalg.solve(covariance, remaining)).sum(axis=(1, 2))
        increases[line] = removal - (rhs * added).sum(axis=(1, 2))
    return increases


def _gain(sampling: Sampling, before: Fit, after: Fit) -> float:
    """Return the decrease in the sum of squares, with the channels weighted as in `before`."""
    squares_after = sampling.sum_of_squares(after.residual / before.noise)
    return sampling.sum_of_squares(before.scaled_residual) - squares_after


def _move_lines(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit | None:
    """Return an improved fit with some lines moved to their aliases, or None if no move helps."""
    aliases, losses = compare_aliases(sampling, fit)
    allowance = _noise_allowance(sampling, fit)
    # Frequencies below the Nyquist frequency are preferred. A move from below it to above it must
    # gain one `_noise_allowance`, and the opposite move may lose as much.
    above = fit.frequencies > sampling.nyquist
    penalties = (aliases > sampling.nyquist).astype(int) - above[:, None]
    losses = losses + penalties
    best, failures = fit, 0
    for line in np.argsort(losses.min(axis=1)):
        alias = np.argmin(losses[line])
        if losses[line, alias] > -_MIN_PREDICTED_GAIN or failures == _MAX_FAILED_MOVES:
            break
        # Earlier moves have reordered the lines, so identify this line by its frequency.
        others = best.frequencies[np.argsort(np.abs(best.frequencies - fit.frequencies[line]))[1:]]
        moved = fit_lines(sampling, series, np.append(others, aliases[line, alias]), best)
        gain = _gain(sampling, fit, moved) - _gain(sampling, fit, best)
        if gain > penalties[line, alias] * allowance[line]:
            best = moved
        else:
            failures += 1
    return None if best is fit else best


def _replace_group(sampling: Sampling, series: np.ndarray, fit: Fit) -> Fit | None:
    """Return an improved fit with two lines in place of a group of mutual aliases, or None.

    If two true lines have aliases in common, the shared aliases are the highest peaks. A fit that
    begins with those peaks cannot be mended by moving one line at a time.
    """
    allowance = _noise_allowance(sampling, fit)
    for group in _alias_groups(sampling, fit)[:_MAX_FAILED_MOVES]:
        # Swapping two lines for two others must gain one noise allowance. Replacing a larger
        # group may lose one allowance for each line that it saves.
        needed = allowance[group].min() * (1 if len(group) == 2 else 2 - len(group))
        pair, predicted_gain = _best_pair(sampling, fit, group)
        # The prediction is only approximate, so it cannot compete with the fit of a large group.
        if predicted_gain > needed or len(group) > 2:
            guesses = np.append(np.delete(fit.frequencies, group), pair)
            moved = fit_lines(sampling, series, guesses, fit)
            if _gain(sampling, fit, moved) > needed:
                return moved
    return None


def _alias_groups(sampling: Sampling, fit: Fit) -> list[np.ndarray]:
    """Return the groups of lines that lie within a bin of each other's aliases, strongest first."""
    from scipy.sparse.csgraph import connected_components

    distances = np.abs(aliases_of(sampling, fit.frequencies)[:, :, None] - fit.frequencies)
    _, numbers = connected_components((distances * sampling.span < 1).any(axis=1), directed=False)
    groups = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    return sorted((g for g in groups if len(g) > 1), key=lambda g: -fit.signal_to_noise[g].max())


def _best_pair(sampling: Sampling, fit: Fit, group: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the two frequencies that best replace a group of lines, and the predicted gain.

    The candidates are the lines of the group and their aliases.
    """
    members = fit.frequencies[group[np.argsort(-fit.signal_to_noise[group])]]
    candidates = np.append(members, aliases_of(sampling, members))
    highest = min(sampling.max_frequency, max(sampling.nyquist, members.max()))
    candidates = candidates[candidates <= highest]
    repeated = np.tril(sampling.close_pairs(candidates, 1 / 2), -1).any(axis=1)
    candidates = candidates[~repeated][:_MAX_CANDIDATES]
    count = len(candidates)
    if count < 2:
        return candidates, -np.inf

    # Build the normal equations for the residual with the group's lines put back. The trend and
    # the other lines have the first `kept` columns, and each candidate has four more.
    frequencies = np.concatenate([[0], np.delete(fit.frequencies, group), candidates])
    gram, gram_tau, gram_tau2 = normal_matrices(sampling, frequencies)
    target = sampling.synthesise(fit.scaled_amplitudes[:, group], fit.frequencies[group])
    target += fit.scaled_residual
    weighted = np.vstack([target, target * sampling.tau]) * sampling.fit_weights
    rhs, rhs_tau = right_hand_sides(sampling, weighted, frequencies)
    kept = len(gram) - 2 * count
    full = np.block([[gram, gram_tau[:, kept:]], [gram_tau[:, kept:].T, gram_tau2[kept:, kept:]]])
    rhs = np.hstack([rhs, rhs_tau[:, kept:]]).T

    # Eliminate the kept columns (a Schur complement), and then solve for every pair of candidates.
    coupling = np.linalg.solve(full[:kept, :kept], full[:kept, kept:]).T
    reduced = full[kept:, kept:] - coupling @ full[:kept, kept:]
    reduced += RIDGE * gram[0, 0] * np.eye(len(reduced))
    reduced_rhs = rhs[kept:] - coupling @ rhs[:kept]
    kept_gain = (rhs[:kept] * np.linalg.solve(full[:kept, :kept], rhs[:kept])).sum()
    columns = 2 * np.arange(count)[:, None] + [0, 1, 2 * count, 2 * count + 1]
    pairs = np.transpose(np.triu_indices(count, 1))
    chosen = columns[pairs].reshape(len(pairs), 8)
    solved = np.linalg.solve(reduced[chosen[:, :, None], chosen[:, None]], reduced_rhs[chosen])
    gains = (solved * reduced_rhs[chosen]).sum(axis=(1, 2)) + kept_gain
    gains += sampling.sum_of_squares(fit.scaled_residual) - sampling.sum_of_squares(target)
    return candidates[pairs[np.argmax(gains)]], gains.max()
