"""Show a traced rule as mathematics."""

import operator
from collections.abc import Sequence
from typing import Any

from .._engine.formula import Formula


def latex(formula: Formula, names: Sequence[str], left: str) -> str | None:
    """One equation for each coordinate; `left` is a template for the left-hand sides."""
    if len(formula.steps) > 150:  # written out, shared subexpressions can grow exponentially
        return None
    import sympy

    symbols = [sympy.Symbol(name) for name in [*names, "t"]]
    renamed = {"div": operator.truediv, "abs": sympy.Abs, "mod": sympy.Mod}

    def visit(op: str, label: Any, *args: Any) -> Any:
        if op in ("input", "parameter"):
            return symbols[label] if op == "input" else sympy.Symbol(label)
        if op in ("number", "pi"):
            return sympy.pi if op == "pi" else sympy.Rational(*label.as_integer_ratio())
        return (renamed.get(op) or getattr(operator, op, None) or getattr(sympy, op))(*args)

    rows = [
        f"{left % sympy.latex(symbol)} {sympy.latex(value)}"
        for symbol, value in zip(symbols, formula.fold(visit), strict=False)
    ]
    return r"$\displaystyle\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$"
