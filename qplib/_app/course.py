"""The commands that work on the lessons: `qplib figures`, `qplib experiments` and `qplib lab`.

A lesson is one of the numbered notebooks. While it runs, it saves its figures in an output folder,
and records there each *claim* of the paper that it has tested (see `qplib.lesson`). The *ledger*,
LEDGER.md, is the table of the claims of all the lessons.
"""

import json
import re
import shutil
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from typing import TypedDict
from urllib.parse import quote

from .running import run_lessons

# At the paper's size this lesson takes about an hour, so it has its own command, `experiments`.
LONG_LESSON = "11_how_far_to_trust_the_test"

_PACKAGE = Path(__file__).parent.parent
_LEDGER_HEADER = """# The ledger

Every figure and quantitative claim of Das et al., "Measuring quasiperiodicity", EPL 114, 40005
(2016), beside what qplib measures at size `{size}`. `qplib figures` generates this page from the
records in `claims/`, which the lessons write; each verdict is computed from the measurement.

| The paper says | We measure | Lesson | Verdict |
| --- | --- | --- | --- |
"""


class ClaimsFile(TypedDict):
    """The contents of claims/<lesson>.json. Each claim has the keys says, measured and verdict."""

    format: int
    lesson: str
    size: str
    claims: list[dict[str, str]]


def _course_folder(name: str) -> Path:
    """Return the folder "notebooks" or "figures" that comes with qplib.

    An installed wheel has these folders inside the package, and a checkout has them beside it.
    """
    inside = _PACKAGE / "_course" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def lessons() -> list[Path]:
    """Return the paths of the lessons' notebooks, in the order of their numbers."""
    return sorted(_course_folder("notebooks").glob("[0-9]*.ipynb"))


def _read_claims(folder: Path) -> list[ClaimsFile]:
    paths = sorted((folder / "claims").glob("*.json"))
    return [json.loads(path.read_text(encoding="utf-8")) for path in paths]


def prepare_folder(folder: Path, size: str) -> None:
    """Create an output folder. Refuse a quick run if the folder holds a run at the paper's size."""
    if size == "quick" and any(file["size"] == "paper" for file in _read_claims(folder)):
        raise ValueError(
            f"{folder} holds figures at the paper's size; give a quick run another folder"
        )
    folder.mkdir(parents=True, exist_ok=True)


def write_ledger(folder: Path) -> None:
    """Write LEDGER.md in an output folder, with one row for each claim recorded there."""
    files = _read_claims(folder)
    text = _LEDGER_HEADER.format(size=" and ".join(sorted({file["size"] for file in files})))
    for file in files:
        name = file["lesson"]
        number = re.match(r"[0-9]+(?=_|$)", name)
        link = f"[{int(number[0]) if number else name}](../notebooks/{quote(name)}.ipynb)"
        for claim in file["claims"]:
            row = [claim["says"], claim["measured"], link, claim["verdict"]]
            cells = (" ".join(str(entry).splitlines()).replace("|", r"\|") for entry in row)
            text += "| " + " | ".join(cells) + " |\n"
    (folder / "LEDGER.md").write_text(text, encoding="utf-8", newline="\n")


def make_figures(sources: list[Path], size: str, out: Path | None, **parameters: str) -> bool:
    """Run the notebooks in `sources`, rebuild the ledger, and return whether all succeeded.

    The notebooks save their figures and claims in `out`, and receive any further `parameters`.
    A notebook that fails is reported on the standard error, and does not stop the others.
    """
    out = (out or Path("figures" if size == "paper" else "figures-quick")).resolve()
    prepare_folder(out, size)
    print(f"Running {len(sources)} {'lessons' if len(sources) > 1 else 'lesson'}.", flush=True)
    failed = []
    with closing(run_lessons(sources, {"size": size, "out": str(out), **parameters})) as outcomes:
        for source, seconds, failure in outcomes:
            if failure:
                failed.append(source.name)
                print(f"qplib: {source.name} failed: {failure}", file=sys.stderr, flush=True)
            else:
                print(f"{source.name}: {seconds:.0f} s", flush=True)
    write_ledger(out)
    caveat = f". The figures and claims of {', '.join(sorted(failed))} are old or missing"
    print(f"The figures are in {out}{caveat if failed else ''}")
    return not failed


def _copy_course(folder: Path) -> None:
    """Copy the lessons, their figures and the ledger into `folder`, without overwriting a file."""
    figures = _course_folder("figures")
    for source in [*lessons(), *figures.glob("*.png"), *figures.glob("*.md")]:
        target = folder / source.parent.name / source.name
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)


def open_lab(folder: Path | None, options: list[str]) -> int:
    """Run JupyterLab on the lessons with these command-line options, and return its exit status.

    If the current directory is a checkout of qplib and no `folder` is given, the checkout's own
    notebooks are opened. Otherwise they are first copied to `folder`, by default qplib-course.
    """
    root, first_lesson = Path.cwd(), lessons()[0].name
    in_checkout = (root / "qplib").is_dir() and (root / "notebooks" / first_lesson).exists()
    if folder or not in_checkout:
        root = (folder or Path("qplib-course")).resolve()
        _copy_course(root)
    print(f"The lessons are in {root / 'notebooks'}", flush=True)
    first_page = f"--LabApp.default_url=/lab/tree/notebooks/{first_lesson}"
    # Ctrl-C reaches JupyterLab too, which asks whether to shut down. A KeyboardInterrupt here would
    # kill it first. The handler is not SIG_IGN, because JupyterLab would inherit that.
    previous = signal.signal(signal.SIGINT, lambda number, frame: None)
    try:
        return subprocess.call([sys.executable, "-m", "jupyterlab", first_page, *options], cwd=root)
    finally:
        signal.signal(signal.SIGINT, previous)
