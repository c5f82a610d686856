"""Tools that the notebooks share: the size of a run, a plotting style, and checks of exercises.

A notebook creates one `Lesson`. Through it, the notebook chooses between quick and full-size
settings, saves its figures, checks a student's answers, and records which claims of the paper it
has reproduced.

Attributes
----------
ZEROS : dict
    The colour scale for the zeros of `qp.chaos_test`, as the keyword arguments `cmap`, `vmin` and
    `vmax` of Matplotlib's `imshow`, `pcolormesh` or `scatter`. It runs from dark blue at 2 zeros,
    where an orbit is chaotic, to red at 32, where its average has converged.

Examples
--------
>>> from matplotlib.figure import Figure
>>> from qplib.lesson import ZEROS
>>> image = Figure().add_subplot().imshow([[3, 30]], **ZEROS)
>>> image.get_clim()
(2.0, 32.0)
"""

from __future__ import annotations

import ast
import json
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
from IPython import get_ipython
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ._app.course import ClaimsFile, prepare_folder
from ._engine.files import write_atomically
from ._scans.scan_result import ZEROS_COLOURS

__all__ = ["ZEROS", "Lesson"]

ZEROS: dict[str, Any] = {"cmap": ZEROS_COLOURS, "vmin": 2, "vmax": 32}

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

T = TypeVar("T")


class Lesson:
    """One run of a notebook, which checks its exercises and saves its figures and claims.

    Creating a lesson also checks the notebook's parameters, and sets Matplotlib's `rcParams` to
    the style that all the notebooks share.

    Parameters
    ----------
    name : str
        The notebook's file name without its extension, such as "02_chaos_map". The ledger shows
        the number with which the name begins, or the whole name if it has no number.
    size : {"quick", "paper"}
        Whether the notebook runs small computations, suitable for a class, or the paper's own.
    out : str, optional
        The folder for the figures and claims. By default a quick run saves nothing, and a run at
        the paper's size saves in `figures`, or in `../figures` if the current directory is named
        `notebooks`.

    Methods
    -------
    pick
        Return the value that belongs to this run's size.
    check
        Print whether the answer to an exercise is right.
    save
        Save a figure as PNG and PDF.
    claim
        Print a claim of the paper beside our measurement, and record both for the ledger.

    Raises
    ------
    ValueError
        If `size` is unknown; if papermill was given a parameter that the notebook does not have;
        or if a quick run would overwrite the results of a run at the paper's size.

    Examples
    --------
    >>> from qplib.lesson import Lesson
    >>> lesson = Lesson("01_weighted_averages", "quick")
    >>> lesson.pick(quick=1000, paper=20_000)
    1000
    >>> lesson.check(0.618, (5**0.5 - 1) / 2, within=1e-3)
    Right.
    """

    def __init__(self, name: str, size: str, out: str | None = None) -> None:
        _refuse_unknown_parameters()
        if size not in ("quick", "paper"):
            raise ValueError(f"size must be 'quick' or 'paper', not {size!r}")
        self._name, self._size = name, size
        self._claims: list[dict[str, str]] = []
        self._out = Path(out) if out else None
        if size == "paper" and not out:
            self._out = Path("../figures" if Path.cwd().name == "notebooks" else "figures")
        if self._out:
            prepare_folder(self._out, size)
        matplotlib.rcParams.update(_STYLE)

    def pick(self, *, quick: T, paper: T) -> T:
        """Return the value that belongs to this run's size.

        Parameters
        ----------
        quick : object
            The value for a quick run.
        paper : object
            The value for a run at the paper's size.

        Returns
        -------
        object
            Either `quick` or `paper`.

        Examples
        --------
        >>> from qplib.lesson import Lesson
        >>> Lesson("02_chaos_map", "quick").pick(quick=100, paper=500)
        100
        """
        return paper if self._size == "paper" else quick

    def check(self, answer: object, expected: ArrayLike, within: float = 0, hint: str = "") -> None:
        """Print whether the answer to an exercise is right.

        A wrong or missing answer never raises an exception, so the rest of the notebook still runs.

        Parameters
        ----------
        answer : object
            The student's number or numbers, which may be results of qplib. An answer that is
            `...`, or a list or tuple that contains `...`, counts as not yet given.
        expected : float or array_like of float
            The right number or numbers. Their count and order matter, but not their shape.
        within : float, default 0
            The largest absolute difference that is accepted for each number.
        hint : str, optional
            Advice to print if the answer has the right count of numbers, but a wrong value.

        Examples
        --------
        >>> from qplib.lesson import Lesson
        >>> lesson = Lesson("01_weighted_averages", "quick")
        >>> lesson.check(..., 0.5)
        Not answered yet.
        >>> lesson.check(0.4, 0.5, within=0.01, hint="Average over a whole period.")
        Not right yet. Average over a whole period.
        >>> lesson.check(0.5, [0.5, 0])
        Not right yet. Give 2 numbers.
        """
        if _is_blank(answer):
            print("Not answered yet.")
            return
        wanted, given = np.array(expected, float).ravel(), _as_numbers(answer)
        if given is None or len(given) != len(wanted):
            count = "one number" if len(wanted) == 1 else f"{len(wanted)} numbers"
            print(f"Not right yet. Give {count}.")
        elif (abs(given - wanted) <= within).all():
            print("Right.")
        else:
            print(f"Not right yet. {hint}".strip())

    def save(self, figure: Figure, name: str) -> None:
        """Save a figure as PNG and PDF in the output folder, if this run has such a folder.

        Parameters
        ----------
        figure : matplotlib.figure.Figure
            The figure to save.
        name : str
            The name of the two files, without an extension.

        Examples
        --------
        >>> import os, tempfile
        >>> from matplotlib.figure import Figure
        >>> from qplib.lesson import Lesson
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Lesson("02_chaos_map", "quick", folder).save(Figure((1, 1)), "empty")
        ...     print(sorted(os.listdir(folder)))
        ['empty.pdf', 'empty.png']
        """
        if self._out:
            self._out.mkdir(parents=True, exist_ok=True)
            figure.savefig(self._out / f"{name}.png", dpi=150)
            figure.savefig(self._out / f"{name}.pdf", dpi=150, metadata={"CreationDate": None})

    def claim(self, says: str, measured: str, holds: bool | None, note: str = "") -> None:
        """Print a claim of the paper beside our measurement, and record both for the ledger.

        The ledger is the table of all the lessons' claims, which `qplib figures` writes to
        LEDGER.md. If this run has an output folder, the claim is recorded there, in
        claims/<name>.json. The verdict is printed only by a run at the paper's size.

        Parameters
        ----------
        says : str
            What the paper claims. A later claim with the same text replaces an earlier one.
        measured : str
            What this run measured.
        holds : bool or None
            Whether the measurement agrees with the claim. True gives the verdict "reproduced",
            False gives "differs", and None gives "the paper does not say enough".
        note : str, optional
            A remark to append to the verdict.

        Examples
        --------
        >>> from qplib.lesson import Lesson
        >>> lesson = Lesson("05_standard_map_circle", "quick")
        >>> lesson.claim("ρ ≈ 0.121.", "ρ = 0.12055.", abs(0.12055 - 0.121) < 5e-4)
        Paper:   ρ ≈ 0.121.
        Here:    ρ = 0.12055.
        """
        if holds is None:
            verdict = "the paper does not say enough"
        else:
            verdict = "reproduced" if holds else "differs"
        verdict += f": {note}" if note else ""
        print(f"Paper:   {says}\nHere:    {measured}")
        if self._size == "paper":
            print(f"Verdict: {verdict}")
        self._claims = [claim for claim in self._claims if claim["says"] != says]
        self._claims.append({"says": says, "measured": str(measured), "verdict": verdict})
        if self._out:
            contents = ClaimsFile(format=1, lesson=self._name, size=self._size, claims=self._claims)
            path = self._out / "claims" / f"{self._name}.json"
            path.parent.mkdir(parents=True, exist_ok=True)
            text = json.dumps(contents, indent=1, ensure_ascii=False) + "\n"
            write_atomically(path, text.encode())  # Another lesson may be reading this file.


def _refuse_unknown_parameters() -> None:
    """Raise ValueError if papermill was given a parameter that the notebook does not define.

    papermill itself only warns of a misspelt parameter. It assigns the given values in a new cell,
    which begins with "# Parameters" and runs directly after the notebook's own parameters cell.
    """
    shell = get_ipython()
    cells = shell.user_ns.get("In", []) if shell else []  # IPython numbers its inputs from 1.
    if len(cells) > 2 and cells[2].startswith("# Parameters"):
        known = _assigned_names(cells[1])
        if unknown := _assigned_names(cells[2]) - known:
            raise ValueError(
                f"this notebook has no parameter {', '.join(sorted(unknown))}; "
                f"its parameters are {', '.join(sorted(known))}"
            )


def _assigned_names(source: str) -> set[str]:
    """Return the names of the variables to which this Python code assigns."""
    names = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _is_blank(answer: object) -> bool:
    """Return whether an answer is, or contains, the placeholder `...` of an unsolved exercise."""
    return any(map(_is_blank, answer)) if isinstance(answer, list | tuple) else answer is ...


def _as_numbers(answer: object) -> np.ndarray | None:
    """Return an answer as a flat complex array, or None if it does not consist of numbers."""
    try:
        return None if answer is None else np.array(answer, complex).ravel()
    except (TypeError, ValueError, OverflowError):
        return None
