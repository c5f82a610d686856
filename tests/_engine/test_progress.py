"""Progress reports in a file, in a terminal and in Jupyter, on a simulated clock."""

import io
import sys

import pytest
import tqdm.std
from ipykernel.iostream import OutStream

from qplib._engine.messages import progress_bar

SECONDS = 3600


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    """The standard error of a kernel, which is not a tty, without the kernel's sockets."""

    __class__ = OutStream


@pytest.fixture
def run_for_an_hour(monkeypatch):
    def run(stream, shown=True):
        now = [0]
        monkeypatch.setattr(tqdm.std, "time", lambda: now[0])
        monkeypatch.setattr(sys, "stderr", stream)
        with progress_bar(SECONDS, "orbit", shown) as bar:
            for _ in range(SECONDS):
                now[0] += 1
                bar.update(1)

    return run


def test_a_file_gets_a_few_plain_lines(run_for_an_hour, tmp_path):
    with open(tmp_path / "log", "w", newline="") as log:
        run_for_an_hour(log)
    text = (tmp_path / "log").read_bytes().decode("ascii")
    assert "\r" not in text and text.endswith("orbit:  57%, 34:08 gone, 25:52 left\n")
    assert len(text.splitlines()) == 11  # after 2, 4, 8, ..., 2048 seconds


@pytest.mark.parametrize("kind", [Terminal, Cell])
def test_a_terminal_and_jupyter_keep_the_bar(run_for_an_hour, kind):
    run_for_an_hour(stream := kind())
    assert "\rorbit:  50%, 30:00 gone, 30:00 left |" in stream.getvalue()
    assert "\n" not in stream.getvalue()


def test_no_progress_is_written_unasked_or_without_a_stream(run_for_an_hour):
    run_for_an_hour(stream := io.StringIO(), shown=False)
    run_for_an_hour(None)
    assert not stream.getvalue()
