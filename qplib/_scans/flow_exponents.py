"""Exponents of a flow, for which each orbit gets its own interval between renormalisations.

Over too long an interval, the directions that shrink drown in the rounding of those that grow.
Orbits with the same interval run together.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._engine.arithmetic.precision import to_float64
from .._engine.tracing.expression import exact
from .._engine.tracing.formula import Formula
from .._systems.flow import Flow, stroboscopic_map
from .._systems.parameters import parameter
from .cells import Cells
from .driver import Arrays, Measure
from .orbit_sums import ProgressCallback, elementwise
from .tangent_growth import TangentGrowth, tangent_propagator

_INTERVAL = "the interval"  # it varies as a parameter does, under a name that none can have
_LEAST_COUNT = 256  # intervals in all, so that the weights are smooth
_PILOT = 16  # intervals that are tried before the whole run
_USABLE = 0.25  # the share of the digits that one interval's stretching may use up
_BLIND_CUT = 16  # the cut to the interval when the vectors overflow, and nothing is measured
_MOST_CUTS = 8  # after these, the errors must tell what is wrong


def _onward(report: ProgressCallback, before: float, steps: float) -> None:
    report(before + steps)


@dataclass(frozen=True)
class FlowTangentGrowth(Measure):
    """Exponents per unit of time. `n` and `transient` count intervals of at most one unit."""

    label = TangentGrowth.label
    flow: Flow
    varied: list[str]
    stretching: TangentGrowth
    duration: float
    settling: float
    step: float | None

    @classmethod
    def of(
        cls,
        cells: Cells,
        flow: Flow,
        duration: float,
        p: Formula,
        settling: float,
        step: float | None,
    ) -> "FlowTangentGrowth":
        system = stroboscopic_map(flow, parameter(_INTERVAL, exact(1)))
        propagator = tangent_propagator(system, cells.precision, [*cells.varied, _INTERVAL], True)
        n = math.ceil(duration / step) if step else max(math.ceil(duration), _LEAST_COUNT)
        transient = math.ceil(settling * n / duration)
        stretching = TangentGrowth.of(system, propagator, n, p, transient)
        varied = list(cells.varied)
        return cls(propagator, n, p, transient, flow, varied, stretching, duration, settling, step)

    def describe(self) -> dict[str, object]:
        times = {"duration": self.duration, "settling": self.settling, "step": self.step}
        return {**self.stretching.describe(), **times}

    def measure(self, starts: np.ndarray, values: np.ndarray, report: ProgressCallback) -> Arrays:
        if self.step:
            return self._attempt(starts, values, report, self.n)[0]
        counts, cuts = self._first_counts(starts, values), np.zeros(len(starts), int)
        results: Arrays = {}
        for pilot in (True, False):
            pending = np.ones(len(starts), bool)
            while pending.any():
                count = int(counts[pending].min())  # others may yet be cut to the larger counts
                rows = np.flatnonzero(pending & (counts == count))
                onward = partial(_onward, report, 0 if pilot else np.sum(~pending) * self.steps)
                found, factors = self._attempt(starts[rows], values[rows], onward, count, pilot)
                for name, part in found.items():
                    whole = np.empty((len(starts), *part.shape[1:]), part.dtype)
                    results.setdefault(name, whole)[rows] = part
                pending[rows] = (factors > 1) & (cuts[rows] < _MOST_CUTS)
                counts[rows] *= np.where(pending[rows], factors, 1)
                cuts[rows] += pending[rows]
        return results

    def _first_counts(self, starts: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A slow flow needs no interval shorter than its own time scale.

        The counts are rounded up to powers of two, so that many orbits share each.
        """
        time_scales = self.duration * self.flow._spectral_radii(starts, self.varied, values)
        counts = np.exp2(np.ceil(np.log2(np.maximum(time_scales, _LEAST_COUNT))))
        return np.minimum(counts, self.n)

    def _attempt(
        self,
        starts: np.ndarray,
        values: np.ndarray,
        report: ProgressCallback,
        count: int,
        pilot: bool = False,
    ) -> tuple[Arrays, np.ndarray]:
        """The results with `count` intervals in all, and the factors by which they are too long."""
        precision = self.precision
        interval = precision.array([[exact(self.duration) / count]]).repeat(len(starts), axis=0)
        transient = 0 if pilot else math.ceil(self.settling * count / self.duration)
        job = replace(self.stretching, n=_PILOT if pilot else count, transient=transient)
        results, shrinkage = job.with_shrinkage(
            starts, np.hstack([values, interval]), lambda steps: report(steps * self.n / count)
        )
        # The exponents' spread, and the volume's shrinking in bursts, depend on no units.
        per_interval = np.hstack([to_float64(results["exponents"]), np.zeros((len(starts), 1))])
        used = np.maximum(np.ptp(per_interval, axis=1), np.log(shrinkage[:, 0]))
        excess = used / (_USABLE * -math.log(precision.epsilon))
        # A shorter interval cannot save an orbit that is itself lost.
        blind = np.where(results["escaped"], 1, _BLIND_CUT)
        factors = np.where(excess < math.inf, np.ceil(excess), blind)

        times = np.broadcast_to(interval, results["exponents"].shape)
        (exponents,) = elementwise(np.divide, precision, results["exponents"], times)
        finite = np.isfinite(to_float64(results["exponents"]))  # −inf would divide to NaN
        results["exponents"][finite] = exponents[finite]
        results["errors"] /= to_float64(interval)
        return {**results, "step": to_float64(interval)[:, 0]}, factors
