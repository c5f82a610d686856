"""Follow orbits of a flow: each is integrated alone, and its steps stream into a measure's tape."""

import abc
from collections.abc import Callable, Sequence

import numpy as np

from .._engine.formula import inputs
from .._engine.tape import Tape, Totals
from .._numbers.expression import Expr
from .._numbers.precision import Precision
from .follow import Follower, Orbits, Step, Watch
from .system import Run, System


class FlowRun(Run):
    """An orbit that can tell more of each step than where it ends."""

    @property
    @abc.abstractmethod
    def point(self) -> np.ndarray:
        """Where the orbit is now."""

    @abc.abstractmethod
    def steps(self, count: int, jacobians: bool) -> np.ndarray:
        """A row for each step: its point, its advance and, if asked, its Jacobian by rows."""


class FlowFollower(Follower):
    """`launch(start, values)` begins an orbit. The tape's state is `values`, then `carried`."""

    def __init__(
        self,
        system: System,
        launch: Callable[[np.ndarray, np.ndarray], FlowRun],
        watch: Watch,
        precision: Precision,
        varied: Sequence[str],
        carried: int,
    ) -> None:
        size, tangent, kept = len(system.names), system.tangent_size, len(varied) + carried
        every = inputs(kept + 2 * size + tangent**2)
        values, point = every[: len(varied)], every[kept : kept + size]
        jacobian = np.array(every[kept + 2 * size :], dtype=object).reshape(tangent, tangent)
        self.jacobians = False  # they are costly, so they are made only if the measure asks

        def push(vector: Sequence[Expr]) -> list[Expr]:
            self.jacobians = True
            return list(jacobian @ np.array(vector, dtype=object))

        step = Step(
            point=point,
            advance=every[kept + size : kept + 2 * size],
            observe=lambda observable: observable.freeing(varied, size)(*point, *values),
            push=push,
            carried=every[len(varied) : kept],
        )
        sums, records, next_carried = watch(step)
        loads = 2 * size + self.jacobians * tangent**2
        update = [*values, *next_carried]
        self.tape = Tape(precision, update=update, sums=sums, records=records, loads=loads)
        self.launch, self.lanes = launch, 1
        self.step_cost = system.step_cost(precision) * (2 + tangent if self.jacobians else 1)

    def begin(self, starts: np.ndarray, values: np.ndarray, carried: np.ndarray) -> Orbits:
        runs = [self.launch(start, row) for start, row in zip(starts, values, strict=True)]
        return _FlowOrbits(self, runs, np.concatenate([values, carried], axis=1))


class _FlowOrbits(Orbits):
    def __init__(self, follower: FlowFollower, runs: list[FlowRun], state: np.ndarray) -> None:
        self._follower, self._runs, self._state = follower, runs, np.ascontiguousarray(state)

    def skip(self, count: int) -> None:
        for run in self._runs:
            run.steps(count, jacobians=False)

    def advance(self, weights: np.ndarray, totals: Totals) -> np.ndarray:
        count, follower = len(weights), self._follower
        source = np.stack([run.steps(count, follower.jacobians) for run in self._runs], axis=1)
        return follower.tape.run(self._state, count, source=source, weights=weights, totals=totals)

    @property
    def points(self) -> np.ndarray:
        return np.stack([run.point for run in self._runs])

    @property
    def rounding(self) -> np.ndarray:
        return np.array([run.rounding for run in self._runs])
