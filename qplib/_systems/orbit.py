"""Single orbits."""

import math
from collections.abc import Iterator

import numpy as np

from .._data.points import Points, PointsLike, read_initial_conditions
from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.checks import read_integer, require_memory
from .._engine.messages import progress_bar, warn
from .._engine.tracing.formula import Periods
from .system import ACCURACY_LOSS_ROUNDINGS, System, check_system


class OrbitError(ValueError):
    """An orbit could not go on. `points` holds those found before that."""

    def __init__(self, message: str, points: Points | None = None) -> None:
        super().__init__(message)
        self.points = points


def read_start(system: System, start: PointsLike, precision: Precision) -> np.ndarray:
    system._warn_of_long_floats(precision)
    starts = read_initial_conditions(start, len(system.names), precision)
    if starts.size != len(system.names):
        raise ValueError(f"expected one start ({', '.join(system.names)}), not {starts.shape}")
    if not np.isfinite(to_float64(starts)).all():
        raise ValueError("the start must be finite, but holds NaN or infinity")
    return starts.reshape(-1)


def pieces(system: System, n: int, precision: Precision) -> Iterator[slice]:
    """Stretches of an orbit that are short enough for Ctrl-C to get through."""
    size = max(1, min(2**16, int(1e8 / system._step_cost(precision))))
    with progress_bar(n, "orbit") as bar:
        for first in range(0, n, size):
            yield slice(first, min(first + size, n))
            bar.update(min(size, n - first))


def _into_range(values: np.ndarray, periods: Periods, precision: Precision) -> None:
    """Mend the rare angle that the kernel left a hair outside [0, period)."""
    for j, period in enumerate(periods):
        if period is None:
            continue
        rough, fine = to_float64(values[:, j]), Precision(precision.digits + 31)
        rows = np.flatnonzero((rough < 0) | (rough >= float(period)))
        with fine.context():
            turn = period.value(fine.bits)
            angles = fine.array(values[rows, j]) % turn
            angles[angles > turn * (1 - 2 * fine.array([precision.epsilon])[0])] *= 0
        values[rows, j] = precision.array(angles)


def digits_left(rounding: float, precision: Precision) -> int:
    """The digits that hold after a step erred by `rounding`. A loss gets a warning."""
    if not rounding > ACCURACY_LOSS_ROUNDINGS * precision.epsilon:
        return precision.digits
    digits = max(1, min(precision.digits, math.floor(-math.log10(rounding))))
    warn(
        f"accuracy was lost: the conserved quantity changed by {rounding:.0e} in one step, "
        f"as it does in a close pass. About {digits} digits hold; ask for more to make up"
    )
    return digits


def orbit(system: System, start: PointsLike, n: int, digits: int = 30) -> Points:
    """The first `n` points of an orbit, of which the first is `start`.

    `digits` chooses the arithmetic: float64 up to 15, double-double up to 30, then MPFR.
    Each step is right to that many digits; rounding then grows as any other change of the
    start would, slowly on a regular orbit and exponentially on a chaotic one.

    An orbit that cannot go on raises a `ValueError` whose `points` are those found so far.
    """
    precision = check_system(system, digits)
    n, dimension = read_integer(n, "n", 1), len(system.names)
    require_memory(n * dimension * precision.item_size, f"an orbit of {n} points")
    first = read_start(system, start, precision)
    run = system._run(first, precision)
    values, found = precision.zeros((n, dimension)), n
    for piece in pieces(system, n, precision):
        values[piece] = run.take(piece.stop - piece.start)
        finite = np.isfinite(to_float64(values[piece])).all(axis=1)
        if not finite.all():
            found = piece.start + int(np.argmin(finite))
            break
    values[0] = first  # as given, not reduced
    _into_range(values[1:found], system.periods, precision)
    digits = digits_left(run.rounding, precision)
    points = Points(values[:found], digits, system.periods, system.names, run.rounding)
    if found < n:
        cause = run.failure or "it escaped to infinity, or left the domain of the rule (NaN)"
        raise OrbitError(
            f"the orbit ends at step {found}: {cause}. "
            f"The {found} points found so far are in this error's .points",
            points,
        )
    return points
