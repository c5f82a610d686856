"""Show a traced rule as mathematics."""

import operator
from collections.abc import Sequence
from typing import Any

from .._engine.tracing.formula import Formula

_MOST_STEPS = 150  # written out, shared subexpressions can grow exponentially
_MOST_BRANCHES = 6  # and so does SymPy's work on nested cases


def latex(formula: Formula, names: Sequence[str], left: str) -> str | None:
    """One equation for each coordinate; `left` is a template for the left-hand sides."""
    branches = sum(op == "where" for op, _, _ in formula.steps)
    if len(formula.steps) > _MOST_STEPS or branches > _MOST_BRANCHES:
        return None
    import sympy

    symbols = [sympy.Symbol(name) for name in [*names, "t"]]

    def where(test: Any, yes: Any, no: Any) -> Any:
        return sympy.Piecewise((yes, sympy.Ne(test, 0)), (no, True))

    renamed = {
        **{"div": operator.truediv, "abs": sympy.Abs, "mod": sympy.Mod, "ceil": sympy.ceiling},
        **{op: sympy.Function(op) for op in ("expm1", "log1p", "log2", "log10", "cbrt", "rint")},
        "less": lambda a, b: sympy.Piecewise((1, a < b), (0, True)),
        "where": where,
    }

    def visit(op: str, label: Any, *args: Any) -> Any:
        if op in ("input", "parameter"):
            return symbols[label] if op == "input" else sympy.Symbol(label)
        if op in ("number", "pi"):
            return sympy.pi if op == "pi" else sympy.Rational(*label.as_integer_ratio())
        return (renamed.get(op) or getattr(operator, op, None) or getattr(sympy, op))(*args)

    try:
        values = formula.fold(visit)
    except TypeError:  # SymPy compares no NaN or infinity of ours
        return None
    rows = [
        f"{left % sympy.latex(symbol)} {sympy.latex(value)}"
        for symbol, value in zip(symbols, values, strict=False)
    ]
    return r"$\displaystyle\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$"
