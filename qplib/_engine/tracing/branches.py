"""Trace a rule that has branches, by calling it once for each path through them.

When a rule tests a traced value, as in `if x < a`, Python needs True or False, but the answer
depends on the state. `PathExplorer` supplies an answer and records the test. It then calls the rule
again with other answers, depth first, until every path has been followed. The results of all paths
are merged into one expression by the operation where(test, a, b). This is symbolic execution.
"""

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

MAX_PATHS = 256
"""The largest number of paths through a rule, enough for eight independent `if` statements. It is
limited because the merged formula evaluates every path at every step of every orbit."""
MAX_DECISIONS = 100
"""The largest number of different tests on one path. It stops a loop such as `while x > 1`."""
_MAX_REPEATED_TESTS = 10_000
"""The largest number of tests on one path, counting repeats of the same test. It stops an endless
loop whose condition never changes."""


class NoReturnError(TraceError):
    """A rule returned None."""


def _parameter_names(value: Expr) -> set[str]:
    return {node.leaf for node in topological_order([value]) if node.op == "parameter"}


def _is_undefined_path(error: Exception) -> bool:
    """Return whether `error` means that the rule has no value on the current path.

    That is so if the user's code executed `raise`, failed an `assert`, returned None, or left a
    variable unassigned. Other errors, such as a misspelt name, come from the interpreter or from a
    library. They are mistakes in the rule, and must be reported.
    """
    if isinstance(error, NoReturnError | UnboundLocalError):
        return True
    innermost = error.__traceback__
    while innermost and innermost.tb_next:
        innermost = innermost.tb_next
    if innermost is None or is_library(innermost.tb_frame.f_globals):
        return False
    # `raise` and a failed `assert` both execute this bytecode instruction.
    return dis.opname[innermost.tb_frame.f_code.co_code[innermost.tb_lasti]] == "RAISE_VARARGS"


class PathExplorer:
    """Steers the calls of one rule through all its branches. Tracers find it in `trace_context`.

    A test that depends only on parameters is normally resolved from their current values. With
    `explore_parameters`, both of its branches are followed, as for a test on the state.
    """

    def __init__(self, call: Callable[[], list[Expr]], explore_parameters: bool) -> None:
        self._call = call
        self._explore_parameters = explore_parameters
        self._path_count = 0
        self._failures: list[Exception] = []
        self.met_complex = False
        """Whether the rule made a complex expression."""
        self.converted_state = False
        """Whether the rule tried to convert its state to a plain number, which raises an error."""
        self.converted_parameters: set[str] = set()
        """The names of the parameters that the rule converted to plain numbers."""
        self.branch_parameters: set[str] = set()
        """The names of the parameters whose values chose a branch."""

    def note_conversion(self, value: Expr) -> None:
        """Record that the rule tried to convert `value` to a plain Python number."""
        self.converted_parameters |= _parameter_names(value)
        self.converted_state |= not value.is_constant

    def may_resolve(self, constant: Expr) -> bool:
        """Return whether a branch on `constant` may be resolved from its current value."""
        names = _parameter_names(constant)
        if self._explore_parameters:
            return not names
        self.branch_parameters |= names
        return True

    def choose_branch(self, condition: Expr) -> bool:
        """Return the truth value of `condition` on the current path.

        Each new test takes the next planned answer, or True once the plan has run out. A test that
        has already occurred on this path gets the same answer as before.
        """
        # `apply` strips negations, so `condition` is `test` if `if_true` is 1, and else `not test`.
        test, if_true, _ = apply("where", condition, 1, 0).args
        self._test_count += 1
        key = Formula.of([test])
        if key not in self._answers:
            depth = len(self._tests)
            self._answers[key] = self._plan[depth] if depth < len(self._plan) else True
            self._tests.append(test)
        if len(self._tests) > MAX_DECISIONS or self._test_count > _MAX_REPEATED_TESTS:
            raise TraceError(
                f"it loops on its state, or makes over {MAX_DECISIONS} decisions in a row. Write "
                f"a reduction with %, give a loop a fixed length, or else {OWN_ORBIT_ADVICE}"
            )
        return self._answers[key] == bool(if_true.rational)

    def _follow(self, plan: list[bool]) -> tuple[list[Expr] | None, list[Expr]]:
        """Call the rule once, with `plan` as the answers to its first tests.

        Return the outputs, or None if the rule has no value on this path, and the tests it made.
        """
        self._path_count += 1
        if self._path_count > MAX_PATHS:
            raise TraceError(
                f"its branches make over {MAX_PATHS} paths, or it loops on its state. Write them "
                f"with np.where, np.minimum or np.maximum, which have no limit, or else "
                f"{OWN_ORBIT_ADVICE}"
            )
        self._plan = plan
        self._test_count = 0
        self._tests: list[Expr] = []
        self._answers: dict[Formula, bool] = {}
        token = trace_context.set(self)
        try:
            return self._call(), self._tests
        except Exception as error:
            if not _is_undefined_path(error):
                raise
            self._failures.append(error)
            return None, self._tests
        finally:
            trace_context.reset(token)

    def _explore(self, plan: list[bool]) -> list[Expr] | None:
        """Return the merged outputs of all the paths whose first answers are `plan`."""
        outputs, tests = self._follow(plan)
        # The tests beyond the plan were answered True. Try False for each, from the last backwards.
        for depth in reversed(range(len(plan), len(tests))):
            if_false = self._explore([*plan, *[True] * (depth - len(plan)), False])
            outputs = _merge(tests[depth], outputs, if_false)
        return outputs

    def outputs(self) -> list[Expr]:
        """Return the rule's outputs over all paths. They are NaN on a path that has no value.

        If no path has a value, raise the error from the first path.
        """
        outputs = self._explore([])
        if outputs is None:
            raise self._failures[0]
        return outputs


def _merge(
    test: Expr, if_true: list[Expr] | None, if_false: list[Expr] | None
) -> list[Expr] | None:
    """Merge the outputs of the two branches of `test`. None means that a branch has no value."""
    if if_true is None and if_false is None:
        return None
    undefined = [NAN] * len(if_true or if_false or ())
    if_true = undefined if if_true is None else if_true
    if_false = undefined if if_false is None else if_false
    if len(if_true) != len(if_false):
        raise TraceError(
            f"it returns {len(if_true)} values on one path, and {len(if_false)} on another"
        )
    return [apply("where", test, a, b) for a, b in zip(if_true, if_false, strict=True)]
