"""The basic frequencies of quasiperiodic motion on a torus.

Motion on a d-dimensional torus has the form

    x_n = Σ_k a_k·exp(2πi·(k·ω)·n),

where k runs over the integer vectors of length d, and ω = (ω_1, ..., ω_d) holds the basic
frequencies. Every line of the spectrum is therefore an integer combination k·ω mod 1. The method
fits the lines, searches them for integer relations, and refines the fewest frequencies that
generate them. The basis is not unique: any integer matrix of determinant ±1 gives another.
"""

from __future__ import annotations

from .._data.points import PeriodsLike, SeriesLike
from .._data.record import read_record
from .._engine.checks import read_integer
from .._engine.messages import warn
from .._spectral.classification import basis_of, classify
from .._spectral.lattice import MAX_RANK
from .._spectral.line_table import MIN_POINTS
from .rotation_number import Frequency, as_frequency


def frequencies(
    points: SeriesLike, count: int = 2, *, periods: PeriodsLike = None
) -> tuple[Frequency, ...]:
    """Return the basic frequencies of a series, strongest first.

    Parameters
    ----------
    points : Points or array_like
        An orbit, an (n, d) table with one point per row, a real or complex series, or a pandas
        Series or DataFrame, with at least 16 points. Gaps are allowed, as in `rotation_number`.
    count : int, default 2
        The number of basic frequencies to return, from 1 to 6.
    periods : number or sequence, optional
        The period of each coordinate that is an angle, and None for each other coordinate. By
        default the points' own periods are used; an orbit has those of its system.

    Returns
    -------
    tuple of Frequency
        `count` frequencies in turns per step, each with `value`, `folded`, `error` and `oriented`.

    Raises
    ------
    ValueError
        If the motion is irregular, or has fewer than `count` basic frequencies. A harmonic or a
        sum of the others is never returned as a further frequency.

    Warns
    -----
    UserWarning
        If the record has gaps or uneven times, if the signal decays, grows or is a burst, or if an
        alias fits as well as the strongest line.

    See Also
    --------
    spectrum : All the lines, each labelled as a combination of the basic frequencies.
    rotation_number : One frequency, and the kind of motion.

    Notes
    -----
    Every line of quasiperiodic motion lies at k_1·ω_1 + ... + k_d·ω_d mod 1, for integers k. Other
    integer combinations of the ω can serve as a basis equally well. Those returned are the strong
    lines in terms of which the other lines have the lowest orders Σ|k|. The fraction p/q of a chain
    of islands counts as one of the basic frequencies.

    Examples
    --------
    The second strongest line of this series is a harmonic of the first, so it is not basic.

    >>> import numpy as np
    >>> import qplib as qp
    >>> n = np.arange(2000)
    >>> u, v = np.exp(2j * np.pi * (2**0.5 - 1) * n), np.exp(2j * np.pi * (3**0.5 - 1) * n)
    >>> [f"{f:.12f}" for f in qp.frequencies(u + 0.5 * u**2 + 0.2 * v + 0.1 * u * v)]
    ['0.414213562373', '0.732050807569']
    """
    count = read_integer(count, "count", 1)
    if count > MAX_RANK:
        raise ValueError(f"count must be at most {MAX_RANK}, not {count}")
    series, steps = read_record(points, periods, min_points=MIN_POINTS).across_gaps()

    classification = classify(series, steps)
    _, basis = basis_of(series, classification, count)
    found = tuple(as_frequency(estimate, series.digits) for estimate in basis.values())

    _require_count(found, count, classification.reason)
    for message in classification.warnings:
        warn(message)
    return found


def _require_count(found: tuple[Frequency, ...], count: int, reason: str) -> None:
    """Check that `count` frequencies were found. `reason` explains the kind of motion."""
    if not found:
        raise ValueError(f"the series has no steady frequency ({reason})")
    if len(found) < count:
        noun = "frequency" if len(found) == 1 else "frequencies"
        raise ValueError(
            f"the series shows only {len(found)} basic {noun} "
            f"({', '.join(str(f.value) for f in found)}); its other lines are harmonics or sums, "
            f"or too near one or too faint to tell. Ask for count={len(found)}"
        )
