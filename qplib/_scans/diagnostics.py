"""Two ways in which a scan can mislead. Each is looked for on short orbits of a few cells."""

import math

import numpy as np

from .._engine.arithmetic.precision import FLOAT64, to_float64
from .._engine.messages import warn
from .._engine.tape.tape import RunningSums, compute
from .._engine.tracing.formula import Formula, tracers
from .._spectral.weights import read_exponent
from .._systems.map import Map
from .._systems.propagator import StepOutputs
from .cells import Cells
from .tangent_growth import TangentGrowth, tangent_propagator

_BUDGET = 2e7  # nanoseconds that a look may take, if the system is quick enough
_LOOK = 256  # steps in a look; a slow system gets an eighth of them
_FEW = 3  # cells, which are looked at however slow the system is
_HARMLESS_SHIFT = 2.5  # zeros; a shift that rounds to 3 carries chaos over the line at 6
_COLLAPSE_CELLS = 256
_LONGEST_CYCLE = 768  # that of the cat map on a grid of 512 × 512


def _spread(eligible: np.ndarray, most: int) -> np.ndarray:
    """The places of a few eligible cells, from the first to the last."""
    places = np.flatnonzero(eligible)
    return places[np.linspace(0, len(places) - 1, min(most, len(places))).astype(int)]


def _points(cells: Cells, places: np.ndarray, steps: int) -> np.ndarray:
    """The first points of these cells' orbits, as (step, orbit, coordinate), in range."""
    precision, itself = cells.precision, Formula.of(tracers(len(cells.system.names)))
    propagator = cells.system._propagator(
        lambda step: StepOutputs([], step.observe(itself)), precision, list(cells.varied)
    )
    starts, values = cells.rows(places)
    orbits = propagator.begin(starts, values, starts[:, :0], pause=lambda: None)
    return orbits.advance(precision.zeros((steps, 0)), RunningSums((len(places), 0), precision))


def warn_of_size(
    cells: Cells, observable: Formula, averages: np.ndarray, escaped: np.ndarray, most: int
) -> None:
    """`zeros` counts from the decimal point, so a very small or large f shifts it."""
    places = _spread(~escaped, _FEW)
    if not len(places):
        return
    affordable = int(_BUDGET / cells.system._step_cost(cells.precision))
    steps = min(max(affordable, _LOOK // 8), _LOOK, most)
    points, size = to_float64(_points(cells, places, steps)), len(cells.system.names)
    values = np.broadcast_to(
        to_float64(cells.rows(places)[1]), (*points.shape[:2], len(cells.varied))
    )
    formula = observable.with_params_as_inputs(list(cells.varied), size)

    def sizes(points: np.ndarray) -> np.ndarray:
        table = np.concatenate([points, values], axis=2).reshape(steps * len(places), -1)
        results = np.abs(compute(formula, FLOAT64, table))
        return np.nan_to_num(results, posinf=0).max(axis=1).reshape(steps, -1)

    # f is not small just because an orbit is, if an angle's period gives a scale to go by.
    periods = [float(period or 0) for period in cells.system.periods]
    turns = np.random.default_rng(0).random(points.shape) * periods
    on_orbit, mean = sizes(points), np.abs(to_float64(averages[places])).max()
    at_most = max(on_orbit.max(), sizes(points + turns).max(), mean)
    at_least = np.median(on_orbit[steps // 2 :].max(axis=0))  # a far start may have been forgotten
    if 0 < at_most < 10**-_HARMLESS_SHIFT:
        shift = f"about {at_most:.0e}, which adds {-math.log10(at_most):.0f} zeros to every score"
    elif at_least > 10**_HARMLESS_SHIFT:
        shift = (
            f"about {at_least:.0e}, which takes {math.log10(at_least):.0f} zeros off every score"
        )
    else:
        return
    warn(
        f"the size of f on these orbits is {shift}, so chaos no longer scores about 3. "
        "Scale f to a size near 1, or leave f out"
    )


def warn_of_collapse(cells: Cells, escaped: np.ndarray, most: int) -> None:
    """A rule such as 2x mod 1 shifts the start's bits out one by one, and brings in no others.

    The orbit then falls exactly onto an unstable cycle, which a true orbit all but never does.
    A start may be put on such a cycle on purpose, but not most of the starts of a scan.
    """
    system, precision = cells.system, cells.precision
    steps = min(2 * precision.bits + _LONGEST_CYCLE, most)
    if not isinstance(system, Map) or escaped.all():
        return
    affordable = int(_BUDGET / system._step_cost(precision) / steps)
    places = _spread(~escaped, min(max(affordable, _FEW), _COLLAPSE_CELLS))
    points = _points(cells, places, steps)

    def recurs(stretch: np.ndarray) -> np.ndarray:
        return (stretch[1 : _LONGEST_CYCLE + 1] == stretch[0]).all(axis=2).any(axis=0)

    cycling, begun_on = recurs(points[::-1]), recurs(points)
    crowded = begun_on.sum() > max(len(places) / 2, _FEW)
    fallen = cycling & (crowded | ~begun_on)
    if not fallen.any():
        return
    propagator = tangent_propagator(system, precision, list(cells.varied))
    job = TangentGrowth.of(system, propagator, _LOOK, read_exponent(1))
    found = job((points[-1, fallen], cells.rows(places[fallen])[1]), lambda steps: None)
    unstable = to_float64(found["exponents"])[:, 0] > found["errors"][:, 0]
    if unstable.any():
        start = to_float64(cells.rows(places[fallen][unstable])[0])[0]
        warn(
            f"binary arithmetic has collapsed the orbit from {tuple(start.tolist())}: within "
            f"{steps} steps it is exactly on an unstable cycle, and the result is that cycle's. "
            "A slope of 2, 4 or 8 uses up the start's bits; change it a little, as to 1.999999. "
            "If the slope is not the cause, avoid starts that are short binary fractions"
        )
