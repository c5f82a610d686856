"""Warnings about three ways in which the result of a scan can mislead.

- The orbits are too short, so that their errors are wide.
- The observable of a chaos test is much larger or smaller than 1, which shifts its zeros: the
  number of decimal places to which the averages over the two halves of an orbit agree.
- Binary arithmetic has put an orbit exactly on an unstable cycle.

A scan keeps no trajectories. So the last two checks run a probe after the scan: they recompute
short orbits for a small sample of the cells, and inspect their points.
"""

import math
from collections.abc import Callable

import numpy as np

from .._engine.arithmetic.precision import FLOAT64, to_float64
from .._engine.messages import warn
from .._engine.tape.tape import RunningSums, compute
from .._engine.tracing.formula import Formula, tracers
from .._spectral.weights import read_exponent
from .._systems.map import Map
from .._systems.propagator import StepOutputs
from .cells import Cells
from .driver import ScanJob

# These four limits on the work of a probe are empirical choices.
_PROBE_NANOSECONDS = 2e7
"""The time that a probe may take. A slow system can exceed it, since a probe has a minimum size."""
_PROBE_STEPS = 256
"""The length of the orbits on which the size of the observable, or the stability of a cycle, is
measured. For the size, a slow system may take as few as an eighth of these steps."""
_MIN_PROBE_CELLS = 3
"""The number of cells that are probed however slow the system is."""
_MAX_PROBE_CELLS = 256
"""The largest number of cells that are probed for collapse onto a cycle."""

_MAX_ZEROS_SHIFT = 2.5
"""The size of the observable may shift the zeros by this much without a warning. A larger shift
rounds to 3, which would move a typical chaotic orbit, with 3 zeros, to the threshold of 6."""
_MAX_CYCLE_LENGTH = 768
"""The longest cycle that is detected. It is the period of the cat map on a grid of 512 × 512."""
MIN_WARNING_SHARE = 0.25
"""A fault of single cells causes a warning if it affects this share of a scan. Nearly every large
scan has some cells next to a separatrix, and their own errors mark them. The value is a
convention."""


def warn_of_short_orbits(too_short: np.ndarray, symptom: str, remedy: str = "Increase n") -> None:
    """Warn if many cells are `too_short`. `symptom` is a clause that says how this shows."""
    if too_short.size and too_short.mean() >= MIN_WARNING_SHARE:
        count = f"{too_short.sum()} of the {too_short.size} orbits are"
        warn(f"{count if too_short.size > 1 else 'the orbit is'} too short: {symptom}. {remedy}")


def warn_of_observable_size(
    cells: Cells, observable: Formula, averages: np.ndarray, escaped: np.ndarray, max_steps: int
) -> bool:
    """Warn, and return True, if f is so small or so large that it shifts the chaos test's zeros.

    Zeros are counted from the decimal point, so multiplying f by 10⁻ᵏ adds k zeros to every cell.
    """
    sample = _sample_cells(~escaped, _MIN_PROBE_CELLS)
    if not len(sample):
        return False
    affordable = int(_PROBE_NANOSECONDS / cells.system._step_cost(cells.precision))
    steps = min(max(affordable, _PROBE_STEPS // 8), _PROBE_STEPS, max_steps)
    points = to_float64(_orbit_points(cells, sample, steps))
    params = to_float64(cells.inputs(sample)[1])
    params = np.broadcast_to(params, (steps, *params.shape))
    formula = observable.with_params_as_inputs(list(cells.varied), len(cells.system.names))

    def magnitudes(points: np.ndarray) -> np.ndarray:
        """Return the largest component of |f| at each point, with the shape (step, orbit)."""
        table = np.concatenate([points, params], axis=2).reshape(steps * len(sample), -1)
        results = np.abs(compute(formula, FLOAT64, table))
        return np.nan_to_num(results, posinf=0).max(axis=1).reshape(steps, -1)

    # f may be small on an orbit only because the orbit is small. So f is also evaluated with
    # each angle shifted by a random fraction of its period, and must be small there too.
    periods = [float(period or 0) for period in cells.system.periods]
    shifts = np.random.default_rng(0).random(points.shape) * periods
    on_orbit = magnitudes(points)
    largest_average = np.abs(to_float64(averages[sample])).max()
    largest = max(on_orbit.max(), magnitudes(points + shifts).max(), largest_average)
    # f may be large only until the orbit reaches its attractor, so the first half is left out.
    typical = np.median(on_orbit[steps // 2 :].max(axis=0))
    if 0 < largest < 10**-_MAX_ZEROS_SHIFT:
        effect = f"{largest:.0e}, which adds {-math.log10(largest):.0f} zeros to"
    elif typical > 10**_MAX_ZEROS_SHIFT:
        effect = f"{typical:.0e}, which takes {math.log10(typical):.0f} zeros off"
    else:
        return False
    warn(
        f"the size of f on these orbits is about {effect} every result, so a chaotic orbit no "
        "longer has about 3 zeros. Scale f to a size near 1, or leave f out"
    )
    return True


def warn_of_collapse(
    cells: Cells, escaped: np.ndarray, max_steps: int, lyapunov_job: Callable[..., ScanJob]
) -> bool:
    """Warn, and return True, if binary arithmetic has put an orbit exactly on an unstable cycle.

    A rule such as 2x mod 1 discards one bit of the initial condition per step, and brings in no
    new bits. The computed orbit then lands exactly on an unstable cycle, which a true orbit almost
    never does. An orbit that begins on such a cycle may have been put there on purpose, so it
    causes a warning only if most of the probed orbits begin on cycles.

    `lyapunov_job` is the function of that name in `_methods.lyapunov`, which this layer cannot
    import. It is used to decide whether a cycle is unstable.
    """
    system, precision = cells.system, cells.precision
    if not isinstance(system, Map) or escaped.all():
        return False
    steps = min(2 * precision.bits + _MAX_CYCLE_LENGTH, max_steps)
    affordable = int(_PROBE_NANOSECONDS / system._step_cost(precision) / steps)
    sample = _sample_cells(~escaped, min(max(affordable, _MIN_PROBE_CELLS), _MAX_PROBE_CELLS))
    points = _orbit_points(cells, sample, steps)

    def first_point_recurs(orbits: np.ndarray) -> np.ndarray:
        return (orbits[1 : _MAX_CYCLE_LENGTH + 1] == orbits[0]).all(axis=2).any(axis=0)

    begins_on_cycle, ends_on_cycle = first_point_recurs(points), first_point_recurs(points[::-1])
    most_begin_on_cycles = begins_on_cycle.sum() > max(len(sample) / 2, _MIN_PROBE_CELLS)
    suspect = ends_on_cycle & (most_begin_on_cycles | ~begins_on_cycle)
    if not suspect.any():
        return False
    starts, params = cells.inputs(sample[suspect])
    job = lyapunov_job(system, precision, list(cells.varied), _PROBE_STEPS, read_exponent(1))
    results = job((points[-1, suspect], params), lambda steps: None)
    unstable = to_float64(results["exponents"])[:, 0] > results["errors"][:, 0]
    if unstable.any():
        start = to_float64(starts[unstable])[0]
        warn(
            f"binary arithmetic has collapsed the orbit from {tuple(start.tolist())}: within "
            f"{steps} steps it is exactly on an unstable cycle, and the result describes that "
            "cycle. A slope of 2, 4 or 8 discards bits of the initial condition at every step; "
            "change the slope a little, for example to 1.999999. If the slope is not the cause, "
            "avoid initial conditions that are short binary fractions"
        )
    return bool(unstable.any())


def _sample_cells(eligible: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of up to `count` cells, spread evenly over the eligible cells."""
    indices = np.flatnonzero(eligible)
    return indices[np.linspace(0, len(indices) - 1, min(count, len(indices))).astype(int)]


def _orbit_points(cells: Cells, indices: np.ndarray, steps: int) -> np.ndarray:
    """Return the first points of these cells' orbits, with the shape (step, orbit, coordinate).

    Angles are reduced modulo their periods, as they are for an observable.
    """
    precision = cells.precision
    identity = Formula.of(tracers(len(cells.system.names)))
    propagator = cells.propagator(lambda step: StepOutputs([], step.observe(identity)))
    starts, params = cells.inputs(indices)
    orbits = propagator.begin(starts, params, starts[:, :0], lambda: None)
    return orbits.advance(precision.zeros((steps, 0)), RunningSums((len(indices), 0), precision))
