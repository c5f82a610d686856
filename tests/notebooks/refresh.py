"""Run the lessons at the quick size, and save their outputs in place: `make notebooks`."""

import re
import tempfile
from pathlib import Path

import nbformat

from qplib._app.course import lessons
from qplib._app.running import run_notebook

PROGRESS_BAR = re.compile(r"gone, \S+ left|^\s*$")
KEPT_METADATA = ("tags", "jupyter")  # The key "jupyter" hides the code of an exercise's check.


def refresh(path):
    """Run a lesson, and save it without timings, progress bars or live widgets.

    Each explorer keeps its still picture.
    """
    with tempfile.TemporaryDirectory() as folder:
        run_notebook(path, Path(folder, path.name), {}, 600)
        notebook = nbformat.read(Path(folder, path.name), 4)
    notebook.metadata = nbformat.read(path, 4).metadata
    for cell in notebook.cells:
        cell.metadata = {key: cell.metadata[key] for key in KEPT_METADATA if cell.metadata.get(key)}
        if cell.cell_type == "code":
            cell.outputs = [o for o in cell.outputs if not PROGRESS_BAR.search(o.get("text", "-"))]
            for output in cell.outputs:
                output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for lesson in lessons():
        refresh(lesson)
        print(lesson.name)
