"""Add the peaks of a fit's residual to its lines, round by round, until none is left.

This is generous on purpose, since a line's neighbours look like noise until they are fitted.
"""

import numpy as np

from .aliases import exchange
from .fit import Fit, fit_lines, squares
from .noise import background
from .sampling import Sampling, summit

FAINTEST = 1e-9
"""Relative to its channel, no fainter line is sought. Rounding the phase 2π·ρ·n to float64
makes lines of that size in a million points."""

_MOST_ROUNDS = 12
_DEPTH = 1e-3  # of a round: the strong lines come first, wherever they hide
_FEW_PEAKS = 8  # of white noise, these hold under half the power once there are 150 points
_PEAKS_A_LINE = 4  # are looked at, since most may be side lobes
_POINTS_A_LINE = 5  # a line has three unknowns, and the noise must be measured from the rest
_LEAK_MARGIN = 2  # a peak is no side lobe if it is twice what stronger ones can leak
_STRAY_PEAKS = 0.1  # of noise, that a round may try in vain


def _depth(sampling: Sampling) -> float:
    """How far below the highest peak a round reaches.

    A line that was taken for its alias leaves peaks of its own. They must not be fitted, since
    together they could stand in for it.
    """
    return float(sampling.leak(sampling.aliases).max(initial=0) / 2) or _DEPTH


def _peaks(
    sampling: Sampling, power: np.ndarray, allowed: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """The strongest `allowed` peaks that are not leaks of each other: frequencies, and powers."""
    total = power.sum(axis=0)
    padded = np.concatenate([total[1:2], total, total[-2:-1]])  # a spectrum mirrors at its ends
    places = np.flatnonzero((total > padded[:-2]) & (total >= padded[2:]) & allowed)
    places = places[np.argsort(-total[places])][: _PEAKS_A_LINE * most]
    places = places[total[places] >= _depth(sampling) ** 2 * total[places[:1]]]
    found = (places + summit(*(padded[places + shift] for shift in range(3)))) / sampling.size
    heights = np.sqrt(total[places])
    leaks = np.maximum(sampling.leak(found[:, None] - found), sampling.leak(found[:, None] + found))
    own = heights > _LEAK_MARGIN * np.tril(leaks * heights, -1).max(axis=1, initial=0)
    return found[own][:most], total[places[own]][:most]


def grow(
    sampling: Sampling, series: np.ndarray, fit: Fit, band: tuple[float, float], most: int
) -> Fit:
    """Add lines within a band, until it has `most` or no more are found."""
    in_band = (band[0] <= sampling.grid) & (sampling.grid <= band[1]) & (sampling.grid > 0)
    for _ in range(round(_MOST_ROUNDS * np.log(_DEPTH) / np.log(_depth(sampling)))):
        inside = int(np.sum((band[0] <= fit.frequencies) & (fit.frequencies <= band[1])))
        room = min(most - inside, len(sampling) // _POINTS_A_LINE - len(fit.frequencies))
        if room <= 0:
            break
        power = sampling.periodogram(fit.residual, sampling.taper)
        misfit = squares(sampling, fit.residual)
        noise = background(sampling, power) * np.log(len(sampling) / _STRAY_PEAKS)
        standing = (power > np.maximum(noise, FAINTEST**2)).any(axis=0)
        peaks, _ = _peaks(sampling, power, in_band & standing, room)
        crowded = not len(peaks)
        if crowded:
            # Lines so dense that they pass for the background still hold their power in few peaks.
            few = min(room, _FEW_PEAKS, len(sampling) // _POINTS_A_LINE**2 + 1)
            peaks, powers = _peaks(
                sampling, power, in_band & (power.max(axis=0) > FAINTEST**2), few
            )
            if powers.sum() / 2 * sampling.taper.sum() <= misfit / 2:
                break
        before, fit = fit, fit_lines(sampling, series, np.append(fit.frequencies, peaks))
        fit = exchange(sampling, series, fit)
        left = squares(sampling, fit.residual) / misfit
        if left >= (1 / 2 if crowded else 1):
            return before
        if left > 1 / 2 and len(fit.frequencies) <= len(before.frequencies):
            break  # the new lines merged with old ones
    return fit
