"""Call a rule once for each way through its branches, and merge what the calls return."""

import dis
from collections.abc import Callable

from .expression import (
    NAN,
    OWN_ORBIT_ADVICE,
    Expr,
    TraceError,
    apply,
    topological_order,
    trace_context,
)
from .formula import Formula
from .plain_python import is_library

MOST_PATHS = 256
"""Eight independent `if`s. Every orbit pays for every path, at each step."""
MOST_DECISIONS = 100
"""On one path. A loop on the state is stopped here."""
_MOST_ASKED = 10_000  # counting repeats, which stops a loop whose test never changes

Outputs = list[Expr]


class NoReturnError(TraceError):
    """A rule ended without a value."""


def _parameters(value: Expr) -> set[str]:
    return {node.leaf for node in topological_order([value]) if node.op == "parameter"}


def _gives_up(error: Exception) -> bool:
    """Whether the rule has no value on this path: it raised, asserted, or ran out of cases.

    A mistake, such as a misspelt name, is raised by the interpreter or by a library instead.
    """
    if isinstance(error, NoReturnError | UnboundLocalError):
        return True
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or is_library(last.tb_frame.f_globals):
        return False
    return dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


class Paths:
    """The `Tracer` for all the calls of one rule.

    A branch on parameters is taken as their values say, unless `both_ways` is set.
    """

    def __init__(self, call: Callable[[], Outputs], both_ways: bool) -> None:
        self._call, self._both_ways = call, both_ways
        self.met_complex = False
        self.was_refused = False
        """Whether the rule asked for its state as a plain number, and so got an error."""
        self.branched_on: set[str] = set()
        """The parameters whose values chose a branch."""
        self.made_plain: set[str] = set()
        """Those that the rule turned into Python's own numbers."""
        self._count = 0
        self._failures: list[Exception] = []

    def read(self, value: Expr) -> None:
        self.made_plain |= _parameters(value)
        self.was_refused |= not value.is_constant

    def settles(self, constant: Expr) -> bool:
        names = _parameters(constant)
        if self._both_ways:
            return not names
        self.branched_on |= names
        return True

    def decide(self, condition: Expr) -> bool:
        """Follow the plan, and past its end say yes. A test that comes again gets its answer."""
        test, if_true, _ = apply("where", condition, 1, 0).args  # less any negations
        self._decisions += 1
        key = Formula.of([test])
        if key not in self._answers:
            depth = len(self._tests)
            self._answers[key] = self._plan[depth] if depth < len(self._plan) else True
            self._tests.append(test)
        if len(self._tests) > MOST_DECISIONS or self._decisions > _MOST_ASKED:
            raise TraceError(
                f"it loops on its state, or makes over {MOST_DECISIONS} decisions in a row. Write "
                f"a reduction with %, give a loop a fixed length, or else {OWN_ORBIT_ADVICE}"
            )
        return self._answers[key] == bool(if_true.rational)

    def _follow(self, plan: list[bool]) -> tuple[Outputs | None, list[Expr]]:
        """The results on one path, or None if it has none; and the tests along it."""
        self._count += 1
        if self._count > MOST_PATHS:
            raise TraceError(
                f"its branches make over {MOST_PATHS} paths, or it loops on its state. Write them "
                f"with np.where, np.minimum or np.maximum, which have no limit, or else "
                f"{OWN_ORBIT_ADVICE}"
            )
        self._plan, self._decisions = plan, 0
        self._tests: list[Expr] = []
        self._answers: dict[Formula, bool] = {}
        token = trace_context.set(self)
        try:
            return self._call(), self._tests
        except Exception as error:
            if not _gives_up(error):
                raise
            self._failures.append(error)
            return None, self._tests
        finally:
            trace_context.reset(token)

    def _explore(self, plan: list[bool]) -> Outputs | None:
        """The merged results of all the paths that begin with these answers."""
        outputs, tests = self._follow(plan)
        for depth in reversed(range(len(plan), len(tests))):
            other = self._explore([*plan, *[True] * (depth - len(plan)), False])
            outputs = _merged(tests[depth], outputs, other)
        return outputs

    def outputs(self) -> Outputs:
        """The rule's results. They are NaN, and so the orbit is lost, where it gives up."""
        outputs = self._explore([])
        if outputs is None:
            raise self._failures[0]
        return outputs


def _merged(test: Expr, yes: Outputs | None, no: Outputs | None) -> Outputs | None:
    if yes is None and no is None:
        return None
    lost = [NAN] * len(yes or no or ())
    yes, no = lost if yes is None else yes, lost if no is None else no
    if len(yes) != len(no):
        raise TraceError(f"it returns {len(yes)} values on one path, and {len(no)} on another")
    return [apply("where", test, a, b) for a, b in zip(yes, no, strict=True)]
