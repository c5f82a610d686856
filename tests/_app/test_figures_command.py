"""`qplib figures` on small lessons that succeed, raise, crash or hang."""

import signal
import subprocess
import sys
import time

import nbformat
import psutil
import pytest

PROGRAM = """
import sys
from pathlib import Path
from qplib._app import cli, course
course.lessons = lambda: sorted(Path().glob("*.ipynb"))
sys.exit(cli.main(["figures", "--size", "quick", "--out", "made"]))
"""
WORKS = "from qplib.lesson import Lesson\nLesson('{}', size, out).claim('It works.', 'Yes.', True)"
HANGS = "import os, time\nopen(f'kernel-{os.getpid()}', 'w').close()\ntime.sleep(600)"


def start_figures(folder, *cells):
    """Write one lesson for each piece of code, and start `qplib figures` on these lessons."""
    for number, code in enumerate(cells):
        first = nbformat.v4.new_code_cell("size = out = None", metadata={"tags": ["parameters"]})
        cell = nbformat.v4.new_code_cell(code.replace("{}", f"0{number}"))
        kernel = {"name": "python3", "language": "python", "display_name": "Python"}
        notebook = nbformat.v4.new_notebook(cells=[first, cell], metadata={"kernelspec": kernel})
        nbformat.write(notebook, folder / f"0{number}.ipynb")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=folder, **pipes)


def test_each_failure_is_one_line_and_does_not_stop_the_other_lessons(tmp_path):
    run = start_figures(
        tmp_path, "import os\nos._exit(9)", "raise ValueError('no\\ngood')", WORKS, WORKS
    )
    printed, errors = run.communicate(timeout=300)
    assert run.returncode == 1
    assert sorted(errors.splitlines()) == [
        "qplib: 00.ipynb failed: its kernel died, which most often means that memory ran out",
        "qplib: 01.ipynb failed: ValueError in cell 3: no good",
    ]
    assert "00.ipynb, 01.ipynb are old or missing" in printed
    assert (tmp_path / "made" / "LEDGER.md").read_text(encoding="utf-8").count("It works.") == 2


def test_a_clean_run_reports_no_error(tmp_path):
    run = start_figures(tmp_path, WORKS)
    assert run.communicate(timeout=300)[1] == "" and run.returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="one process cannot send another a Ctrl-C")
@pytest.mark.parametrize("lessons", [1, 3])
def test_ctrl_c_is_one_line_and_leaves_no_kernel(tmp_path, lessons):
    run = start_figures(tmp_path, *[HANGS] * lessons)
    while not list(tmp_path.glob("kernel-*")) and run.poll() is None:
        time.sleep(0.1)
    kernels = psutil.Process(run.pid).children(recursive=True)
    run.send_signal(signal.SIGINT)
    assert run.communicate(timeout=120)[1] == "qplib: stopped by Ctrl-C\n"
    assert run.returncode == 130 and kernels and not psutil.wait_procs(kernels, 10)[1]
