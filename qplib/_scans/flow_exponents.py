"""Choose the renormalisation interval for the Lyapunov exponents of a flow.

Benettin's method is applied to the map that advances the flow by one interval. If the interval is
too long, the tangent directions that shrink are lost in the rounding errors of the directions that
grow. So each orbit gets its own interval, in three stages:

1. A first guess comes from the flow's fastest time scale at the initial condition.
2. A short pilot run measures the tangent growth, and the interval is subdivided if necessary.
3. The full run does the same, and is repeated if its interval proves to be too long.

The interval is always the duration divided by an integer, the count. Orbits with the same count
are integrated together.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._engine.arithmetic.precision import to_float64
from .._engine.tracing.expression import exact
from .._systems.flow import Flow
from .driver import ResultArrays, ScanJob, insert_results, offset_progress
from .orbit_sums import ProgressCallback, elementwise

# The values of these constants are empirical choices.
MIN_INTERVALS = 256
"""Unless the user sets the interval, a run has at least this many intervals, so that the weights
change smoothly from one interval to the next."""
_PILOT_INTERVALS = 16
"""The number of intervals in a pilot run."""
_MAX_DIGIT_LOSS = 0.25
"""The fraction of the working digits that the tangent growth over one interval may use up."""
_OVERFLOW_SUBDIVISION = 16
"""The interval is divided by this if the tangent growth is too extreme to be measured."""
_MAX_SUBDIVISIONS = 8
"""An orbit's interval is subdivided at most this many times. If it is then still too long,
the exponents are returned with correspondingly large errors."""


@dataclass(frozen=True)
class FlowLyapunovJob(ScanJob):
    """Computes the Lyapunov exponents of a flow, per unit of time.

    `per_interval` is the job for the map over one interval. It takes the interval as its last
    parameter, after the flow's own `varied` parameters. `duration` and `settling` are the user's
    `n` and `transient`, in units of time, and `step` is the user's interval, if any.

    The inherited `n` and `transient` count intervals of at most `step`, or else of at most one
    unit of time. Without `step`, an orbit's own count of intervals may differ from `n`, which
    limits only the first guess.
    """

    label = "Lyapunov exponents"
    per_interval: ScanJob
    flow: Flow
    varied: list[str]
    duration: float
    settling: float
    step: float | None

    def describe(self) -> dict[str, object]:
        times = {"duration": self.duration, "settling": self.settling, "step": self.step}
        return {**self.per_interval.describe(), **times}

    def run_group(
        self, starts: np.ndarray, params: np.ndarray, report: ProgressCallback
    ) -> ResultArrays:
        if self.step:
            return self._attempt(starts, params, report, self.n)[0]
        counts = self._initial_counts(starts, params)
        subdivisions = np.zeros(len(starts), int)
        results: ResultArrays = {}
        for pilot in (True, False):
            pending = np.ones(len(starts), bool)
            while pending.any():
                # The smallest count goes first, since its orbits may later join a larger count.
                count = int(counts[pending].min())
                rows = np.flatnonzero(pending & (counts == count))
                progress = offset_progress(report, 0 if pilot else np.sum(~pending) * self.steps)
                found, factors = self._attempt(starts[rows], params[rows], progress, count, pilot)
                insert_results(results, len(starts), rows, found)
                pending[rows] = (factors > 1) & (subdivisions[rows] < _MAX_SUBDIVISIONS)
                counts[rows] *= np.where(pending[rows], factors, 1)
                subdivisions[rows] += pending[rows]
        return results

    def _initial_counts(self, starts: np.ndarray, params: np.ndarray) -> np.ndarray:
        """Return a first guess at the number of intervals for each orbit, which is at most `n`.

        A slow flow needs no interval shorter than its fastest time scale, the reciprocal of the
        spectral radius of its Jacobian. The counts are rounded up to powers of two, so that many
        orbits have the same count.
        """
        time_scales = self.duration * self.flow._spectral_radii(starts, self.varied, params)
        counts = np.exp2(np.ceil(np.log2(np.maximum(time_scales, MIN_INTERVALS))))
        return np.minimum(counts, self.n)

    def _attempt(
        self,
        starts: np.ndarray,
        params: np.ndarray,
        report: ProgressCallback,
        count: int,
        pilot: bool = False,
    ) -> tuple[ResultArrays, np.ndarray]:
        """Run with the interval duration/count, and return the results and the subdivision factors.

        An orbit's factor is the integer by which its interval should be divided. A factor of 1 or
        less means that the interval is short enough.
        """
        precision = self.precision
        interval = precision.array([[exact(self.duration) / count]]).repeat(len(starts), axis=0)
        n = _PILOT_INTERVALS if pilot else count
        transient = 0 if pilot else math.ceil(self.settling * count / self.duration)
        job = replace(self.per_interval, n=n, transient=transient)
        results = job.run_group(
            starts, np.hstack([params, interval]), lambda steps: report(steps * self.n / count)
        )
        # The precision lost per interval, as a natural logarithm, is estimated in two ways: as the
        # length of the range that spans 0 and all the exponents, and from the mean contraction of
        # volumes, which is sensitive to short bursts. Neither depends on the coordinates' units.
        growth = np.hstack([to_float64(results["exponents"]), np.zeros((len(starts), 1))])
        loss = np.maximum(np.ptp(growth, axis=1), np.log(results.pop("contraction")))
        excess = loss / (_MAX_DIGIT_LOSS * -math.log(precision.epsilon))
        # If the orbit itself has escaped, a shorter interval cannot help.
        fallback = np.where(results["escaped"], 1, _OVERFLOW_SUBDIVISION)
        factors = np.where(excess < math.inf, np.ceil(excess), fallback)

        intervals = np.broadcast_to(interval, results["exponents"].shape)
        (per_time,) = elementwise(np.divide, precision, results["exponents"], intervals)
        finite = np.isfinite(to_float64(results["exponents"]))  # dividing −inf could give NaN
        results["exponents"][finite] = per_time[finite]
        results["errors"] /= to_float64(interval)
        return {**results, "step": to_float64(interval)[:, 0]}, factors
