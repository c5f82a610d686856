"""One chunk of the chaos test: the averages over two halves of each orbit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._engine.formula import Formula
from .._engine.kernel import BLOCK, PAIR_LANES
from .._engine.tape import Totals, compute, formula_tape
from .._numbers.precision import Precision, floats
from .._series.weights import weights
from .._systems.map import Map
from .._systems.system import System

_PIECE = 2**15
_BEAT = 1e8  # nanoseconds of work between two looks at whether to stop


@dataclass(frozen=True)
class Halves:
    """The work to do for any starts. It is plain data, so any worker can be sent it."""

    system: System
    observable: Formula
    n: int
    p: Formula
    precision: Precision
    bound: float

    def __call__(self, starts: np.ndarray, pulse: Callable[[float], None]) -> dict[str, np.ndarray]:
        fused = isinstance(self.system, Map) and self.precision.compiled
        size = 2 * PAIR_LANES if fused else 1
        groups = [starts[first : first + size] for first in range(0, len(starts), size)]
        advance = self._fused() if fused else self._stepwise()
        results = []
        for number, group in enumerate(groups):
            done = 2.0 * self.n * size * number
            results.append(self._sums(group, advance, lambda more, done=done: pulse(done + more)))
        first, second, weight, last = (np.concatenate(part) for part in zip(*results, strict=True))
        return self._verdict(starts, first, second, weight, last)

    def _fused(self) -> Callable[..., Callable[..., np.ndarray]]:
        """The map and the sums on one tape, which shares their common parts."""
        assert isinstance(self.system, Map)
        tape = self.system._tape(self.precision, self.observable)

        def begin(starts: np.ndarray) -> Callable[..., np.ndarray]:
            state = starts.copy()

            def advance(w: np.ndarray, totals: Totals) -> np.ndarray:
                tape.run(state, len(w), weights=w[:, None], totals=totals)
                return state

            return advance

        return begin

    def _stepwise(self) -> Callable[..., Callable[..., np.ndarray]]:
        """Any system, one orbit at a time."""
        tape = formula_tape(
            lambda *row: [row[-1] * value for value in self.observable(*row)],
            len(self.system.names) + 1,
            self.precision,
        )

        def begin(starts: np.ndarray) -> Callable[..., np.ndarray]:
            run = self.system._start(starts, self.precision)

            def advance(w: np.ndarray, totals: Totals) -> np.ndarray:
                points = run.take(len(w))[:, 0]
                totals.add(tape.apply(np.concatenate([points, w[:, None]], axis=1))[:, None])
                return points[-1:]

            return advance

        return begin

    def _sums(
        self, starts: np.ndarray, begin: Callable[..., Callable[..., np.ndarray]], pulse: Callable
    ) -> tuple[np.ndarray, ...]:
        advance, last = begin(starts), starts
        cost = self.system._cost(self.precision)
        # The stride must not depend on the chunk, or the rounding would.
        stride = int(_BEAT / cost / (2 * PAIR_LANES if cost < 1000 else 1))
        stride = min(_PIECE, stride // BLOCK * BLOCK or max(stride, 1))
        shape = (len(starts), len(self.observable.outputs))
        halves = [Totals(shape, self.precision) for _ in range(2)]
        weight = Totals((1,), self.precision)
        for half, totals in enumerate(halves):
            for first in range(0, self.n, stride):
                pulse(len(starts) * (half * self.n + first))
                if not np.isfinite(floats(last)).all(axis=1).any():
                    break
                w = weights(self.n, self.p, self.precision, first, min(first + stride, self.n))
                last = advance(w, totals)
                if not half:
                    weight.add(w[:, None])
        return *(totals.values() for totals in halves), weight.values().repeat(len(starts)), last

    def _verdict(self, starts: np.ndarray, *sums: np.ndarray) -> dict[str, np.ndarray]:
        first, second, weight, last = sums
        columns = first.reshape(-1), second.reshape(-1), weight.repeat(first.shape[1])
        working = self.precision.working
        both = compute(lambda a, b, w: (a / w, (a - b) / w), working, *columns)
        averages = self.precision.array(both[:, 0].reshape(first.shape))
        limit = self.bound * np.fmax(np.abs(floats(starts)).max(axis=1), 1)
        size, gap = np.abs(floats(averages)), np.abs(floats(both[:, 1])).reshape(first.shape)
        escaped = ~((np.abs(floats(last)).max(axis=1) < limit) & np.isfinite(gap).all(axis=1))
        gap = np.maximum(gap, 10.0 ** -min(self.precision.ceiling, 300) * np.fmax(size, 1))
        gap[escaped], averages[escaped] = np.nan, self.precision.array([np.nan])[0]
        return {"averages": averages, "gaps": gap, "escaped": escaped}
