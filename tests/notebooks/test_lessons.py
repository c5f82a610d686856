"""Each lesson under papermill, with changed parameters, and with its exercises' answers."""

import json
import re

import nbformat
import numpy as np
import pytest
from papermill.exceptions import PapermillExecutionError

import qplib as qp
from qplib._app.course import lessons, write_ledger
from qplib._app.running import run_notebook
from qplib.lesson import Lesson

CHANGED_PARAMETERS = {
    "01": {"start": [3.1, 0.7]},
    "02": {"r": 0.9, "n": 4000},
    "03": {"n": 5000},
    "04": {"method": "continuation", "fish_center": [6.5, 3.5], "delays": 4, "p": 2},
    "05": {"y0": 1.0},
    "06": {"q1": -0.17},
    "07": {"r": 0.6},
    "08": {"cos_alpha": 0.22, "energy": 0.11},
    "10": {"step": 2},
}
EVERY_LESSON = pytest.mark.parametrize("lesson", lessons(), ids=lambda path: path.stem)


def tagged(cell, tag):
    return tag in cell.metadata.get("tags", ())


def answer(cell):
    """Return the code in a cell that holds an exercise's folded answer, or None for other cells."""
    found = re.match(r"<details>.*?```python\n(.*?)```", cell.source, re.DOTALL)
    return found and found[1]


def with_answers(cells):
    """Yield the cells, and after each exercise add its answer as code and a copy of its check."""
    for before, cell in zip([None, *cells], cells, strict=False):
        yield cell
        if answer(cell):
            yield nbformat.v4.new_code_cell(answer(cell), metadata={"tags": ["answer"]})
            yield nbformat.v4.new_code_cell(before.source, metadata={"tags": ["recheck"]})


def printed(notebook, tag):
    """Return the standard output of each cell that has this tag."""
    outputs = [cell.outputs for cell in notebook.cells if tagged(cell, tag)]
    return ["".join(o.text for o in each if o.get("name") == "stdout") for each in outputs]


@EVERY_LESSON
def test_with_changed_parameters_and_answers(lesson, tmp_path):
    notebook, changes = nbformat.read(lesson, 4), CHANGED_PARAMETERS.get(lesson.name[:2], {})
    if lesson.name[:2] == "09":
        np.savetxt(tmp_path / "mine.txt", np.cos(np.outer(np.arange(900), [1, 2**0.5])).sum(axis=1))
        changes = {"path": str(tmp_path / "mine.txt")}
    if lesson.name[:2] == "11":
        changes = {"store": str(tmp_path / "store")}
    notebook.cells = list(with_answers(notebook.cells))
    nbformat.write(notebook, tmp_path / "in.ipynb")
    out = tmp_path / "figures"
    run_notebook(tmp_path / "in.ipynb", tmp_path / "out.ipynb", {"out": str(out), **changes}, 600)
    pictures = {path.stem for path in out.glob("*.png")}
    assert pictures == {path.stem for path in out.glob("*.pdf")}
    assert pictures or lesson.name[:2] == "00"

    done = nbformat.read(tmp_path / "out.ipynb", 4)
    count = len(printed(done, "exercise"))
    assert printed(done, "check") == ["Not answered yet.\n"] * count
    assert printed(done, "recheck") == ["Right.\n"] * count and all(printed(done, "answer"))


@EVERY_LESSON
def test_the_shape_of_a_lesson(lesson):
    cells = nbformat.read(lesson, 4).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert code[0].metadata.tags == ["parameters"] and 'size = "quick"' in code[0].source
    assert any(tagged(cell, "nbval-check-output") for cell in code)
    assert all(cell.execution_count for cell in code) and lesson.stat().st_size < 10**6
    for cell in cells:
        if cell.cell_type == "markdown":
            links = re.findall(r"\]\(([^)]+\.(?:png|md|ipynb))\)", cell.source)
            assert all((lesson.parent / link).exists() for link in links)
        elif "explore." in cell.source:
            assert "image/png" in cell.outputs[-1].data


@EVERY_LESSON
def test_the_shape_of_the_exercises(lesson):
    cells = nbformat.read(lesson, 4).cells
    places = [i for i, cell in enumerate(cells) if tagged(cell, "exercise")]
    assert len(places) in (2, 3) and any("to think about" in cells[i - 1].source for i in places)
    for i in places:
        work, check, folded = cells[i : i + 3]
        assert "= ..." in work.source and answer(folded)
        assert tagged(check, "check") and check.metadata.jupyter.source_hidden
    assert not any("lesson.claim" in cell.source for cell in cells[: places[-1]])


@pytest.mark.parametrize(
    ("given", "expected", "message"),
    [
        (..., 1, "Not answered yet."),
        ((1, ...), (1, 2), "Not answered yet."),
        (1.05, 1, "Right."),
        (qp.rotation_number, 1, "Not right yet. Give one number."),
        (None, 1, "Not right yet. Give one number."),
        ("one", 1, "Not right yet. Give one number."),
        (1, (1, 1), "Not right yet. Give 2 numbers."),
        (np.array([[1, 2]]), (1, 2), "Right."),
        ((2, 1), (1, 2), "Not right yet. Think."),
        (1.2, 1, "Not right yet. Think."),
        (1 + 1j, 1, "Not right yet. Think."),
        (np.nan, 1, "Not right yet. Think."),
    ],
)
def test_what_a_check_says(given, expected, message, capsys):
    Lesson("00_tour", "quick").check(given, expected, within=0.1, hint="Think.")
    assert capsys.readouterr().out == message + "\n"


def test_a_check_takes_qplibs_results(capsys):
    rotation, lesson = qp.rotation_number(qp.fish(300)), Lesson("00_tour", "quick")
    for given in (rotation, rotation.value, [rotation.value]):
        lesson.check(given, 0.618, within=1e-3)
    assert capsys.readouterr().out == "Right.\n" * 3


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"sise": "paper"}, "no parameter sise"), ({"size": "big"}, "'quick' or")],
)
def test_a_bad_parameter_stops_the_run(tmp_path, parameters, message):
    with pytest.raises(PapermillExecutionError, match=message):
        run_notebook(lessons()[2], tmp_path / "out.ipynb", parameters, 600)


def test_a_quick_run_never_overwrites_the_papers_figures(tmp_path):
    Lesson("02_chaos_map", "paper", str(tmp_path)).claim("a | b", "c", False, "why")
    write_ledger(tmp_path)
    assert r"| a \| b | c | [2](../notebooks/02_chaos_map.ipynb) | differs: why |" in (
        tmp_path / "LEDGER.md"
    ).read_text(encoding="utf-8")
    with pytest.raises(ValueError, match="paper's size"):
        Lesson("02_chaos_map", "quick", str(tmp_path))


def test_the_committed_ledger_is_generated_and_complete(tmp_path):
    figures = lessons()[0].parent.parent / "figures"
    (tmp_path / "claims").mkdir()
    for path in figures.glob("claims/*.json"):
        assert json.loads(path.read_bytes())["size"] == "paper"
        (tmp_path / "claims" / path.name).write_bytes(path.read_bytes())
    write_ledger(tmp_path)
    ledger = (figures / "LEDGER.md").read_text(encoding="utf-8")
    assert ledger == (tmp_path / "LEDGER.md").read_text(encoding="utf-8")
    assert all(f"Fig. {k}:" in ledger for k in range(1, 6)) and "12,086" in ledger
