"""Convert a table of lines to the rows that `spectrum` reports, in the units of the data.

The rows are the fitted lines, followed by the broad peaks. A row is *steady* if it is one resolved
line of constant frequency and amplitude. The error of any other row covers the width of its peak.
"""

from dataclasses import dataclass

import numpy as np

from .basis import FrequencyEstimate, Label, labels_in_basis
from .broad_peaks import peak_width
from .line_table import LineTable
from .noise import line_noise
from .sampling import phasors
from .significance import MINOR_SHARE, SIGMAS
from .time_axis import TimeAxis

# The residual's spectrum is thinned to at most this many points for plotting.
_MAX_PLOTTED_POINTS = 4096
# The margin on the bound in `_beat_errors`, which two equal tones attain.
_BEAT_MARGIN = 1.5
# An envelope is fitted by a polynomial of degree 6, whose errors make about three oscillations in
# the record. They give a line false sidebands within this many bins.
_SIDEBAND_BINS = 3.5


@dataclass(frozen=True)
class Listing:
    """The lines and broad peaks of a series, in no particular order, and its trend.

    `aliases` and `maybe_slow` are as in `FittedLines`, and `sizes` as in `LineTable`. The other
    attributes are as in `Spectrum`.
    """

    frequencies: np.ndarray
    errors: np.ndarray
    amplitudes: np.ndarray
    labels: list[Label | None]
    steady: np.ndarray
    aliases: np.ndarray
    maybe_slow: np.ndarray
    sizes: np.ndarray
    trend: np.ndarray


def list_lines(table: LineTable, basis: dict[int, FrequencyEstimate], axis: TimeAxis) -> Listing:
    """Return the rows of a table, labelled in a basis, with time counted from the first row."""
    channels, lines, peaks = table.channels, table.lines, table.broad_peaks
    labels = labels_in_basis(table, basis)
    steady = _steady(table, np.array([label is not None for label in labels], bool))
    errors = np.maximum(table.allow_for_neighbours(lines.errors), table.min_errors)
    errors = np.maximum(errors, np.maximum(_widths(table, ~steady), _beat_errors(table)))
    if table.period and basis:
        # Quantised data that repeat exactly can still hide a drift of less than one count.
        errors = np.maximum(errors, min(estimate.error for estimate in basis.values()))

    # The fit counts time from the middle of its points, `origin` steps after the first row.
    origin = lines.sampling.middle + axis.start / axis.step
    origin += axis.steps[table.envelope.part.start] if table.envelope else 0
    level, slope = (channels.to_coordinates @ lines.fit.trend / [1, lines.sampling.span]).T
    frequencies = np.append(lines.fit.frequencies, peaks.frequencies)
    amplitudes = np.hstack([lines.fit.amplitudes, peaks.amplitudes])
    no_peaks = np.zeros(len(peaks.frequencies), bool)
    errors = np.append(errors, peaks.errors)
    if table.envelope and table.envelope.may_beat and len(errors):
        # A peak beside the strongest line may be only its sideband, so its error reaches that
        # line's.
        main = np.abs(amplitudes).max(axis=0).argmax()
        distances = np.abs(frequencies - frequencies[main])
        is_near = distances * lines.sampling.span < _SIDEBAND_BINS
        errors[is_near] = np.maximum(errors, distances + errors[main])[is_near]
    return Listing(
        frequencies=frequencies / axis.step,
        errors=(errors + frequencies * axis.relative_error) / axis.step,
        amplitudes=(channels.to_coordinates @ amplitudes * phasors(np.r_[origin], frequencies)).T,
        labels=labels + [None] * len(no_peaks),
        # A decay or a burst is not steady either, although its frequencies may be well defined.
        steady=np.append(steady & (table.envelope is None), no_peaks),
        aliases=np.append(lines.aliases, peaks.aliases) / axis.step,
        maybe_slow=np.append(lines.maybe_slow, no_peaks),
        sizes=table.sizes_of(amplitudes, np.hstack([lines.significant, peaks.significant])),
        trend=np.array([channels.coordinate_means + level - slope * origin, slope / axis.step]),
    )


def _steady(table: LineTable, labelled: np.ndarray) -> np.ndarray:
    """Return a mask of the fitted lines that are resolved, and have a steady phase.

    A line is resolved if it holds nearly all the power of its cluster, or has a label.
    """
    lines = table.lines
    clusters, power = lines.clusters(), lines.strengths**2
    resolved = labelled | (power >= (1 - MINOR_SHARE) * np.bincount(clusters, power)[clusters])
    is_blend = table.min_errors > 0
    return np.asarray(resolved & ~is_blend & ~lines.slow & (lines.skirt_shares <= MINOR_SHARE))


def _widths(table: LineTable, chosen: np.ndarray) -> np.ndarray:
    """Return the widths of the peaks that the `chosen` lines form with the residual, or else 0."""
    lines, sampling, fit = table.lines, table.lines.sampling, table.lines.fit
    widths = np.zeros(len(chosen))
    if chosen.any():
        unsteady = fit.residual + sampling.synthesise(fit.amplitudes * chosen, fit.frequencies)
        power = sampling.periodogram(unsteady, sampling.fit_weights)
        for line in np.flatnonzero(chosen):
            total = power[lines.significant[:, line]].sum(axis=0)
            widths[line] = peak_width(sampling, total, fit.frequencies[line])
    return widths


def _beat_errors(table: LineTable) -> np.ndarray | float:
    """Return how far each line could be from the nearer of two tones, if its envelope is a beat.

    If z(t) is the sum of two complex tones, one of them lies within √|(log z)''| / 2π of the
    instantaneous frequency. The result is 0 unless that curvature is significant, so a line that
    decays exponentially keeps its precision.
    """
    if not (table.envelope and table.envelope.may_beat):
        return 0.0
    sampling, fit = table.lines.sampling, table.lines.fit
    weights, tau = sampling.fit_weights, sampling.centred_tau
    # The regression on this parabola, which is orthogonal to 1 and τ, gives a second derivative.
    parabola = (tau**2 - np.polyval(np.polyfit(tau, tau**2, 1, w=np.sqrt(weights)), tau)) / 2
    norm = weights @ parabola**2 / weights.sum()
    # To first order, log z is log(gain) plus the demodulated residual over the line's amplitude.
    # Lines without a label count as residual, since they may be sidebands from errors in the gain.
    sidebands = ~np.isin(np.arange(len(fit.frequencies)), table.lattice.members)
    residual = fit.residual + sampling.synthesise(fit.amplitudes * sidebands, fit.frequencies)
    strongest = np.argmax(np.abs(fit.scaled_amplitudes), axis=0), np.arange(len(fit.frequencies))
    amplitudes, kernel = fit.amplitudes[strongest], weights * parabola / (weights.sum() * norm)
    sums = sampling.fourier_sums(residual * kernel, fit.frequencies)[strongest]
    curvatures = kernel @ np.log(table.envelope.gain) + 2 * sums / amplitudes
    noise = np.sqrt(line_noise(sampling, fit)[1][strongest] / norm) / np.abs(amplitudes)
    errors = _BEAT_MARGIN * np.sqrt(np.abs(curvatures)) / (2 * np.pi * sampling.span)
    # A real and positive curvature is a decay that levels off. A beat would also bend the phase.
    evidence = np.hypot(np.minimum(curvatures.real, 0), curvatures.imag)
    return np.where(evidence > SIGMAS * noise, errors, 0)


def residual_spectrum(table: LineTable, step: float, band: tuple[float, float]) -> np.ndarray:
    """Return two rows for plotting: frequencies in a band, and the residual's amplitudes there.

    Both are in the units of the data, in which one step lasts the time `step`. Each plotted point
    is the maximum over a range of frequencies, so that thinning loses no peak.
    """
    sampling, scales = table.lines.sampling, table.channels.data_scales
    power = sampling.periodogram(table.lines.fit.residual, sampling.fit_weights)
    amplitudes = scales.max() * np.sqrt((scales / scales.max()) ** 2 @ power)
    grid = sampling.grid / step
    lowest = max(band[0], 1 / (sampling.span * step))  # fitting the trend empties the first bin
    inside = np.flatnonzero((lowest <= grid) & (grid <= band[1]))
    firsts = np.arange(0, len(inside), len(inside) // _MAX_PLOTTED_POINTS + 1)
    return np.array([grid[inside][firsts], np.maximum.reduceat(amplitudes[inside], firsts)])
