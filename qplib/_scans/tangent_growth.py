"""The measure of `lyapunov`: carry tangent vectors along, and average their stretching."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from .._engine.arithmetic.precision import Precision, to_float64
from .._engine.tracing.expression import Expr, exact
from .._engine.tracing.formula import Formula
from .._spectral.weights import SUBWINDOW_ERROR_FACTOR, subwindows
from .._systems.propagator import Propagator, StepOutputs, TracedStep
from .._systems.system import System
from .driver import Arrays, Measure
from .orbit_sums import ProgressCallback, Walk, elementwise

_WINDOWS = 1 + len(subwindows(0))
_ROUNDINGS = 8  # that one step's Jacobian and orthogonalisation add to a vector, at most
_SEED_DEPTH = 110  # digits below the rounding; the seed's square must still be a normal float64


def _generic_frame(rank: int, size: int) -> np.ndarray:
    """Orthonormal rows that line up with no axis or diagonal, the same on every machine."""
    frame = (np.sqrt(np.arange(2.0, 2 + rank * size)) * 1e3 % 1 - 0.5).reshape(rank, size)
    for i, vector in enumerate(frame):
        for earlier in [*frame[:i]] * 2:
            vector -= (earlier * vector).sum() * earlier
        vector /= np.sqrt((vector * vector).sum())
    return frame


def _gram_schmidt(
    step: TracedStep, rank: int, precision: Precision, shrinkage: bool
) -> StepOutputs:
    """Push an orthonormal frame through the step, and make it orthonormal again.

    The terms are the logarithms of the stretching, in each window. The first window also has
    what `Stretching.measure` needs to judge them. A vanishing seed is added to each vector, so
    that one which a singular Jacobian has wiped out grows back.
    """
    frame = np.array(step.carried, dtype=object).reshape(rank, -1)
    images = np.array([step.push(list(vector)) for vector in frame], dtype=object)
    seed = exact(Fraction(1, 10 ** (precision.digits + _SEED_DEPTH)))
    vectors: list[np.ndarray] = []
    logs, inverses = [], []

    def orthogonal(vector: np.ndarray) -> np.ndarray:
        for earlier in vectors:
            vector = vector - (earlier @ vector) * earlier
        return vector

    for image, generic in zip(images, _generic_frame(*frame.shape), strict=True):
        # The second pass removes what rounding left of the first.
        vector = orthogonal(orthogonal(image) + seed * generic)
        length = np.sqrt(vector @ vector)
        logs.append(np.log(length))
        inverses.append(1 / length)
        vectors.append(vector * inverses[-1])
    norm = np.sqrt(images.ravel() @ images.ravel() + step.cancelled**2)
    checks: list[Expr] = [norm * x for x in inverses] + [seed * x for x in inverses]
    checks += [np.prod(np.array(inverses))] if shrinkage else []
    return StepOutputs([logs + checks] + [logs] * (_WINDOWS - 1), carried=list(np.ravel(vectors)))


def tangent_propagator(
    system: System, precision: Precision, varied: Sequence[str], shrinkage: bool = False
) -> Propagator:
    """With `shrinkage`, it also averages the factor by which a step shrinks volumes."""
    watch = partial(
        _gram_schmidt, rank=system._exponent_count, precision=precision, shrinkage=shrinkage
    )
    return system._propagator(
        watch, precision, varied, system._exponent_count * system._tangent_size
    )


@dataclass(frozen=True)
class TangentGrowth(Measure):
    """Exponents per step, largest first. One whose direction is wiped out is minus infinity."""

    label = "Lyapunov exponents"
    rank: int
    size: int

    @classmethod
    def of(
        cls, system: System, propagator: Propagator, n: int, p: Formula, transient: int = 0
    ) -> "TangentGrowth":
        return cls(propagator, n, p, transient, system._exponent_count, system._tangent_size)

    def describe(self) -> dict[str, object]:
        return {"measure": self.label}

    def measure(self, starts: np.ndarray, values: np.ndarray, report: ProgressCallback) -> Arrays:
        return self.with_shrinkage(starts, values, report)[0]

    def with_shrinkage(
        self, starts: np.ndarray, values: np.ndarray, report: ProgressCallback
    ) -> tuple[Arrays, np.ndarray]:
        """The results, and the mean factor by which volumes shrink, if the propagator has it."""
        precision, rank = self.precision, self.rank
        frames = np.tile(_generic_frame(rank, self.size).ravel(), (len(starts), 1))
        walk = Walk(self.propagator, starts, values, precision.array(frames), report)
        walk.skip(self.transient)
        whole = range(self.n)
        sums = walk.sums(whole, [whole, *subwindows(self.n)], self.p)
        (means,) = elementwise(np.divide, precision.working, *sums)
        ends = [rank, 2 * rank, 3 * rank, -(_WINDOWS - 1) * rank]
        exponents, drowning, seeded, shrinkage, shorter = np.hsplit(means, ends)

        (changes,) = elementwise(
            np.subtract, precision.working, shorter, np.tile(exponents, _WINDOWS - 1)
        )
        errors = SUBWINDOW_ERROR_FACTOR * np.abs(to_float64(changes)).reshape(
            len(starts), -1, rank
        ).max(axis=1)
        # A direction that shrinks much more than another grows drowns in the other's rounding.
        # Where that rounding is all that is left of it, it may shrink at any rate.
        drowned = _ROUNDINGS * walk.orbits.rounding[:, None] * to_float64(drowning)
        errors += np.where(drowned >= 1, np.inf, drowned)
        errors += self.sum_rounding * np.abs(to_float64(exponents))

        exponents, wiped_out = precision.array(exponents), to_float64(seeded) > precision.epsilon
        exponents[wiped_out], errors[wiped_out] = precision.array([-np.inf])[0], np.inf
        escaped = walk.failed() | (walk.escaped() & ~np.isfinite(errors).all(axis=1))
        exponents[escaped], errors[escaped] = precision.array([np.nan])[0], np.nan
        order = np.argsort(-to_float64(exponents), axis=1, kind="stable")
        exponents, errors = (np.take_along_axis(x, order, axis=1) for x in (exponents, errors))
        return {"exponents": exponents, "errors": errors, "escaped": escaped}, to_float64(shrinkage)
