"""What every notebook shares: its size, one style, the exercises' checks, and where results go."""

import ast
import json
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
from IPython import get_ipython
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ._app.course import prepare_folder
from ._engine.files import write_atomically
from ._scans.scan_result import ZEROS_COLOURS

__all__ = ["ZEROS", "Lesson"]

ZEROS: dict[str, Any] = {"cmap": ZEROS_COLOURS, "vmin": 2, "vmax": 32}
"""Colours for the chaos test: dark blue is chaotic, and red has converged."""

_STYLE: Any = {
    "figure.figsize": (6.4, 4),
    "figure.dpi": 80,
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.prop_cycle": "cycler(color=['0072B2', 'D55E00', '009E73', 'CC79A7', 'E69F00', '56B4E9'])",
    "legend.frameon": False,
    "lines.markersize": 4,
}


def _assigned(source: str) -> set[str]:
    names = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _refuse_unknown_parameters() -> None:
    """papermill only warns of a misspelt parameter. It puts its values in the second cell."""
    shell = get_ipython()
    cells = shell.user_ns.get("In", []) if shell else []
    if len(cells) > 2 and cells[2].startswith("# Parameters"):
        known = _assigned(cells[1])
        if unknown := _assigned(cells[2]) - known:
            raise ValueError(
                f"this notebook has no parameter {', '.join(sorted(unknown))}; "
                f"its parameters are {', '.join(sorted(known))}"
            )


def _is_blank(answer: object) -> bool:
    return any(map(_is_blank, answer)) if isinstance(answer, list | tuple) else answer is ...


def _fault(answer: Any, expected: ArrayLike, within: float) -> str | None:
    """What is wrong with an answer, if anything. It is empty if only the value is."""
    wanted = np.array(expected, float).ravel()
    form = "Give one number." if len(wanted) == 1 else f"Give {len(wanted)} numbers."
    try:
        given = np.array(answer, complex).ravel()
    except (TypeError, ValueError):
        return form
    if answer is None or len(given) != len(wanted):
        return form
    return None if (abs(given - wanted) <= within).all() else ""


_Value = TypeVar("_Value")


class Lesson:
    """One run of a notebook, at `size` "quick" or "paper".

    Figures and claims are saved in `out`. Without it, a run at the paper's size saves them in
    `figures`, and a quick run saves nothing. A quick run never overwrites the paper's.
    """

    def __init__(self, name: str, size: str, out: str | None = None) -> None:
        _refuse_unknown_parameters()
        if size not in ("quick", "paper"):
            raise ValueError(f"size must be 'quick' or 'paper', not {size!r}")
        self._name, self._size, self._claims = name, size, list[dict[str, str]]()
        self._out = Path(out) if out else None
        if size == "paper" and not out:
            self._out = Path("../figures" if Path.cwd().name == "notebooks" else "figures")
        if self._out:
            prepare_folder(self._out, size)
        matplotlib.rcParams.update(_STYLE)

    def pick(self, *, quick: _Value, paper: _Value) -> _Value:
        """The value for this run's size."""
        return paper if self._size == "paper" else quick

    def check(self, answer: object, expected: ArrayLike, within: float = 0, hint: str = "") -> None:
        """Tell a student whether an answer is right. It never raises, so the notebook runs on.

        `expected` is a number or numbers, to be met to `within`. An answer of `...` is a blank.
        """
        if _is_blank(answer):
            print("Not answered yet.")
        elif (fault := _fault(answer, expected, within)) is None:
            print("Right.")
        else:
            print(f"Not right yet. {fault or hint}".strip())

    def save(self, figure: Figure, name: str) -> None:
        """Save a figure as PNG and PDF."""
        if self._out:
            self._out.mkdir(parents=True, exist_ok=True)
            figure.savefig(self._out / f"{name}.png", dpi=150)
            figure.savefig(self._out / f"{name}.pdf", dpi=150, metadata={"CreationDate": None})

    def claim(self, says: str, measured: str, holds: bool | None, note: str = "") -> None:
        """Print a claim of the paper beside our measurement, and record it for the ledger.

        `holds` is None where the paper does not say enough to tell.
        """
        verdict = (
            "the paper does not say enough"
            if holds is None
            else "reproduced"
            if holds
            else "differs"
        )
        verdict += f": {note}" if note else ""
        print(f"Paper:   {says}\nHere:    {measured}")
        if self._size == "paper":
            print(f"Verdict: {verdict}")
        self._claims = [claim for claim in self._claims if claim["says"] != says]
        self._claims.append({"says": says, "measured": measured, "verdict": verdict})
        if self._out:
            record = {"format": 1, "lesson": self._name, "size": self._size, "claims": self._claims}
            path = self._out / "claims" / f"{self._name}.json"
            path.parent.mkdir(parents=True, exist_ok=True)
            text = json.dumps(record, indent=1, ensure_ascii=False) + "\n"
            write_atomically(path, text.encode())  # another lesson may be reading the records
