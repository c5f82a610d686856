"""Find the lessons, make their figures, and hand them out."""

import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from .ledger import prepare_folder, write_ledger
from .running import run_lessons

LONG = "11_how_far_to_trust_the_test"
"""At the paper's size this lesson takes about an hour, so it has its own command."""
_PACKAGE = Path(__file__).parent.parent


def shipped(name: str) -> Path:
    """`notebooks` or `figures`: inside an installed wheel, or beside the package in a checkout."""
    inside = _PACKAGE / "_course" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def lessons() -> list[Path]:
    return sorted(shipped("notebooks").glob("[0-9]*.ipynb"))


def make_figures(sources: list[Path], size: str, out: Path | None, **parameters: str) -> bool:
    """Run lessons, which save their figures and claims in `out`, and rebuild the ledger there.

    A lesson that fails is reported, and the others go on. Tells whether all succeeded.
    """
    out = (out or Path("figures" if size == "paper" else "figures-quick")).resolve()
    prepare_folder(out, size)
    print(f"Running {len(sources)} lesson{'s' * (len(sources) > 1)}.", flush=True)
    failed = []
    with closing(run_lessons(sources, {"size": size, "out": str(out), **parameters})) as outcomes:
        for source, seconds, failure in outcomes:
            if failure:
                failed.append(source.name)
                print(f"qplib: {source.name} failed: {failure}", file=sys.stderr, flush=True)
            else:
                print(f"{source.name}: {seconds:.0f} s", flush=True)
    write_ledger(out)
    lacking = f". Those of {', '.join(sorted(failed))} are old or missing, as are their claims"
    print(f"The figures are in {out}{lacking if failed else ''}")
    return not failed


def lay_copy(folder: Path) -> Path:
    """Copy the lessons and their pictures into `folder`, leaving alone what is there already."""
    for source in [*lessons(), *shipped("figures").glob("*.png"), *shipped("figures").glob("*.md")]:
        target = folder / source.parent.name / source.name
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    return folder


def open_lab(folder: Path | None, options: list[str]) -> int:
    """Open JupyterLab on the checkout, if we are in it, or else on a working copy."""
    here = Path.cwd()
    checkout = (here / "qplib").is_dir() and (here / "notebooks" / lessons()[0].name).exists()
    root = here if checkout and not folder else lay_copy((folder or Path("qplib-course")).resolve())
    print(f"The lessons are in {root / 'notebooks'}", flush=True)
    first = f"--LabApp.default_url=/lab/tree/notebooks/{lessons()[0].name}"
    return subprocess.call([sys.executable, "-m", "jupyterlab", first, *options], cwd=root)
