"""Exponents of a flow, for which each orbit gets its own interval between renormalisations.

Over too long an interval, the directions that shrink drown in the rounding of those that grow.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._engine.formula import Formula
from .._engine.trace import parameter
from .._numbers.expression import exact
from .._numbers.precision import floats
from .._systems.flow import Flow, stroboscopic_map
from .cells import Cells
from .driver import Arrays, Measure
from .stretching import Stretching, tangent_follower
from .walk import Report, each

_INTERVAL = "the interval"  # it varies as a parameter does, under a name that none can have
_LEAST_COUNT = 256  # intervals in all, so that the weights are smooth
_PILOT = 16  # intervals that are tried before the whole run
_USABLE = 0.25  # the share of the digits that one interval's stretching may use up
_BLIND_CUT = 16  # the cut to the interval when the vectors overflow, and nothing is measured
_MOST_CUTS = 8  # after these, the errors must tell what is wrong


@dataclass(frozen=True)
class FlowStretching(Measure):
    """Exponents per unit of time. `n` and `transient` count intervals of at most one unit."""

    label = Stretching.label
    flow: Flow
    stretching: Stretching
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
    ) -> "FlowStretching":
        system = stroboscopic_map(flow, parameter(_INTERVAL, 1))
        follower = tangent_follower(system, cells.precision, [*cells.varied, _INTERVAL], True)
        n = math.ceil(duration / step) if step else max(math.ceil(duration), _LEAST_COUNT)
        transient = math.ceil(settling * n / duration)
        stretching = Stretching.of(system, follower, n, p, transient)
        return cls(follower, n, p, transient, flow, stretching, duration, settling, step)

    @property
    def group(self) -> int:
        return 1

    def describe(self) -> dict[str, object]:
        times = {"duration": self.duration, "settling": self.settling, "step": self.step}
        return {**self.stretching.describe(), **times}

    def measure(self, starts: np.ndarray, values: np.ndarray, report: Report) -> Arrays:
        if self.step:
            return self._attempt(starts, values, report, self.n)[0]
        # A slow flow needs no interval shorter than its own time scale.
        time_scales = self.duration * self.flow.fastest_rate(starts[0])
        count = max(math.ceil(min(self.n, time_scales)), _LEAST_COUNT)
        cuts = 0
        for pilot in (True, False):
            results, cut = self._attempt(starts, values, report, count, pilot)
            while cut > 1 and cuts < _MOST_CUTS:
                count, cuts = count * cut, cuts + 1
                results, cut = self._attempt(starts, values, report, count, pilot)
        return results

    def _attempt(
        self, start: np.ndarray, values: np.ndarray, report: Report, count: int, pilot: bool = False
    ) -> tuple[Arrays, int]:
        """The results with `count` intervals in all, and the factor by which they are too long."""
        precision = self.precision
        interval = precision.array([[exact(self.duration) / count]])
        transient = 0 if pilot else math.ceil(self.settling * count / self.duration)
        job = replace(self.stretching, n=_PILOT if pilot else count, transient=transient)
        results, shrinkage = job.with_shrinkage(
            start,
            np.hstack([values, interval]),
            lambda steps: report(0 if pilot else steps * self.n / count),
        )
        # The exponents' spread, and the volume's shrinking in bursts, depend on no units.
        per_interval = np.append(floats(results["exponents"]), 0)
        used = np.maximum(np.ptp(per_interval), np.log(shrinkage.item()))
        excess = used / (_USABLE * -math.log(precision.epsilon))
        if excess < math.inf:
            cut = math.ceil(excess)
        elif results["escaped"]:  # a shorter interval cannot save an orbit that is itself lost
            cut = 1
        else:
            cut = _BLIND_CUT

        times = np.broadcast_to(interval, results["exponents"].shape)
        (exponents,) = each(np.divide, precision, results["exponents"], times)
        finite = np.isfinite(floats(results["exponents"]))  # −inf would divide to NaN
        results["exponents"][finite] = exponents[finite]
        results["errors"] /= floats(interval)
        return {**results, "step": floats(interval)[0]}, cut
