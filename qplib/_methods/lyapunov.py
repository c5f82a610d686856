"""Lyapunov exponents, as weighted averages of the local stretching."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engine.formula import inputs
from .._engine.tape import Tape
from .._numbers.precision import Precision, floats, require_memory, whole_number
from .._numbers.result import Number
from .._series.average import mean_with_error
from .._series.weights import read_p, require_weight
from .._systems.flow import Flow, stroboscopic_map
from .._systems.orbit import OrbitError, launch, pieces
from .._systems.system import System, prepare


@dataclass(frozen=True)
class Spectrum:
    """The result of `lyapunov`: `exponents`, largest first, and their `errors`."""

    exponents: tuple[Number, ...]
    errors: tuple[float, ...]


def _gram_schmidt(size: int, rank: int, precision: Precision) -> Tape:
    """Carries `rank` orthonormal vectors through a stream of Jacobians; records log stretches."""
    every = np.array(inputs(size * (rank + size)), dtype=object)
    frame, jacobian = every[: rank * size].reshape(rank, size), every[rank * size :]
    vectors: list[Any] = []
    stretches = []
    for old in frame:
        vector = jacobian.reshape(size, size) @ old
        for earlier in vectors * 2:  # the second pass removes what rounding left of the first
            vector = vector - (earlier @ vector) * earlier
        length = np.sqrt(vector @ vector)
        vectors.append(vector / length)
        stretches.append(np.log(length))
    return Tape(precision, update=list(np.ravel(vectors)), records=stretches, loads=size * size)


def lyapunov(
    system: System | Flow, start: Any, n: int, digits: int = 30, *, p: Any = 1
) -> Spectrum:
    """All Lyapunov exponents of an orbit, in natural logarithms per step, with their errors.

    A `Flow` is followed for `n` units of time, and its exponents are per unit of time. Those
    of a return map are per return, and leave out the direction along the flow. `p` chooses
    the weights, and `p=0` is the usual plain average.

    Tangent vectors are carried by the exact derivative of the rule and orthonormalised at
    each step (Benettin's method); the logarithms of their stretching are then averaged.
    """
    if isinstance(system, Flow):
        system = stroboscopic_map(system, 1)
    precision = prepare(system, digits)
    n, exponent, rank = whole_number(n, "n", 8), read_p(p), system._rank
    require_weight(n, exponent)
    if not rank:
        raise ValueError("the section of a one-dimensional flow is a point, with no exponents")
    require_memory(3 * n * rank * precision.item_size, f"exponents over {n} steps")
    run = launch(system, start, precision)
    stretches, loss, tape = precision.zeros((n, rank)), np.zeros(rank), None
    for piece in pieces(system, n, precision, "Lyapunov exponents"):
        jacobians = run.take_jacobians(piece.stop - piece.start)
        count, size, _ = jacobians.shape
        if tape is None:
            tape = _gram_schmidt(size, rank, precision)
            generic = np.sqrt(np.arange(2.0, 2 + rank * size)) * 1e3 % 1 - 0.5
            frame = precision.array(generic[None])
            tape.run(frame, 1, source=precision.array(np.eye(size).reshape(1, 1, -1)))
        stretches[piece] = tape.run(frame, count, source=jacobians.reshape(count, 1, -1))[:, 0]
        norms = np.abs(floats(jacobians)).max(axis=(1, 2)) * size
        logs = floats(stretches[piece])
        if not np.isfinite(logs).all():
            step = int(np.argmin(np.isfinite(logs).all(axis=1)))
            cause = (
                "a direction shrinks to nothing there. Either an exponent is minus infinity, "
                "or it takes more digits, or a shorter step, to follow"
            )
            cause = cause if norms[step] < 1e100 else "it escaped, or turned NaN"
            raise OrbitError(
                f"the orbit fails at step {piece.start + step}: {run.failure or cause}"
            )
        # A direction that shrinks much more than another grows drowns in the other's rounding.
        loss += np.exp(np.minimum(np.log(norms)[:, None] - logs, 300)).sum(axis=0)
    means, errors = mean_with_error(stretches, exponent, precision)
    errors += 8 * run.rounding * loss / n
    order = np.argsort(-floats(means), kind="stable")
    exponents = tuple(Number.of(means[i], precision.digits, errors[i]) for i in order)
    return Spectrum(exponents, tuple(exponent.error for exponent in exponents))
