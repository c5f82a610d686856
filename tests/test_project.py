"""The manual's examples, the layers, and the files that describe the install."""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib
import typing
from importlib.util import resolve_name
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import qplib as qp
from qplib import explore

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LAYERS = [
    *("_engine/tracing", "_engine/arithmetic", "_engine/tape", "_engine/taylor"),
    *("_data", "_systems", "_spectral", "_scans", "_methods", "_io", "_app"),
]
TESTED = {"sys_platform": "linux", "python_version": "3.11"}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert all((page.parent / link).exists() for link in re.findall(r"\]\(([^)#]+)", text))
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    code = "\n".join(block for block in blocks if not block.startswith("# Untried"))
    (tmp_path / "example.py").write_text(code, encoding="utf-8")
    command = [sys.executable, "-W", "error::UserWarning", "example.py"]
    windows_pipe = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run(command, cwd=tmp_path, env=windows_pipe, capture_output=True)
    assert run.returncode == 0, run.stderr.decode("cp1252")


def test_imports_point_down_the_layers():
    for rank, layer in enumerate(LAYERS[:-1]):
        for path in (ROOT / "qplib" / layer).rglob("*.py"):
            package = ".".join(path.relative_to(ROOT).parts[:-1])
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level:
                    target = resolve_name("." * node.level + (node.module or ""), package)
                    folder = target.removeprefix("qplib.").replace(".", "/")
                    assert not folder.startswith(tuple(LAYERS[rank + 1 :])), path


def test_every_public_name_is_used_by_a_lesson_and_documented():
    used = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("notebooks/*.ipynb"))
    manual = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    names = [f"qp.{name}" for name in qp.__all__] + [f"explore.{name}" for name in explore.__all__]
    assert [name for name in names if name not in used or name not in manual] == []


def test_the_pins_satisfy_the_project():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    extras = [text for extra in PROJECT["optional-dependencies"].values() for text in extra]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras):
        if wanted.name != "qplib" and (not wanted.marker or wanted.marker.evaluate(TESTED)):
            assert pins[canonicalize_name(wanted.name)] in wanted.specifier


@pytest.mark.skipif(not shutil.which("make") or sys.platform == "win32", reason="needs make and sh")
@pytest.mark.parametrize(("refusal", "installs"), [("never", 1), ("constraints.txt", 2)])
def test_the_pins_yield_where_they_cannot_be_installed(tmp_path, refusal, installs):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    python = tmp_path / ".venv" / "bin" / "python"
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\necho "$*" >> calls\ncase "$*" in *{refusal}*) exit 1; esac\n')
    python.chmod(0o755)
    subprocess.run(["make", "PYTHON=true", ".venv/base.done"], cwd=tmp_path, check=True)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert ["constraints.txt" in call for call in calls] == [True, False][:installs]


def test_the_conda_file_only_wraps_pip():
    python, pip, install = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert (python, pip) == ("python" + PROJECT["requires-python"], "pip")
    assert install == {"pip": ["--prefer-binary", "-e ."]}


def test_public_signatures_have_real_types():
    assert (ROOT / "qplib" / "py.typed").exists()
    public = [getattr(qp, name) for name in qp.__all__ if name != "pi"]
    rotation, fit = qp.rotation_number(qp.fish(300)), qp.conjugacy(qp.fish(300))
    for kind in [qp.Map, qp.Flow, qp.Points, type(qp.three_body()), type(rotation), type(fit)]:
        methods = inspect.getmembers(kind, callable)
        public += [method for name, method in methods if not name.startswith("_")]
    for function in public:
        hints = inspect.get_annotations(
            function.__init__ if isinstance(function, type) else function
        )
        assert hints and not {typing.Any, "Any"} & set(hints.values()), function
