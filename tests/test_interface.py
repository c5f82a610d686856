"""What a user sees of the package in Jupyter: docstrings, signatures and tab completion."""

import doctest
import importlib
import inspect
import re
import typing
from pathlib import Path

import numpy as np
import pytest

import qplib as qp
from qplib import explore
from qplib.lesson import Lesson

MAX_SIGNATURE_LENGTH = 400  # characters, which Shift-Tab shows without scrolling

PUBLIC = {name: getattr(qp, name) for name in qp.__all__ if name != "pi"}
PUBLIC |= {name: getattr(explore, name) for name in explore.__all__} | {"Lesson": Lesson}

PACKAGE = Path(qp.__file__).parent
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]

MAP, TONE = qp.standard_map(1), np.cos(0.9 * np.arange(200))
OBJECTS = {
    "Map": lambda: MAP,
    "Flow": lambda: qp.three_body().flow,
    "three_body": qp.three_body,
    "Points": lambda: qp.fish(10),
    "exact": lambda: qp.pi,
    "average": lambda: qp.average(TONE),
    "fourier": lambda: qp.fourier(TONE, 0.25, [1])[0],
    "rotation_number": lambda: qp.rotation_number(TONE),
    "frequencies": lambda: qp.frequencies(TONE, 1)[0],
    "continuation": lambda: qp.continuation(qp.fish(300)),
    "conjugacy": lambda: qp.conjugacy(qp.fish(300)),
    "spectrum": lambda: qp.spectrum(TONE),
    "chaos_test": lambda: qp.chaos_test(MAP, [(3, 1)], n=50),
    "chaos_test averages": lambda: qp.chaos_test(MAP, [(3, 1)], n=50).averages,
    "frequency_map": lambda: qp.frequency_map(MAP, [(3, 1)], 50, ["x"]),
    "lyapunov": lambda: qp.lyapunov(MAP, (3, 1), 50),
}


def section(item, title):
    """The text of one section of a docstring in NumPy's format, or "" if there is none."""
    pattern = rf"^{title}\n-+\n(.*?)(?=^[A-Z][\w ]+\n-+\n|\Z)"
    found = re.search(pattern, inspect.getdoc(item) or "", re.DOTALL | re.MULTILINE)
    return found.group(1) if found else ""


def entries(item, title):
    """The names that a section lists, such as x and y for the line `x, y : float`."""
    lines = re.findall(r"^(\S.*?)(?: : .*|\(.*\))?$", section(item, title), re.MULTILINE)
    return [name.strip("*") for line in lines for name in line.split(", ")]


def check_signature(function):
    signature = inspect.signature(function)
    arguments = [name for name in signature.parameters if name != "self"]
    assert entries(function, "Parameters") == arguments, function
    assert len(str(signature)) <= MAX_SIGNATURE_LENGTH, function
    assert not re.search(r"qplib\._|\bAny\b", str(signature)), function
    hints = typing.get_type_hints(function.__init__) if isinstance(function, type) else arguments
    assert set(arguments) <= set(hints), function


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_explains_its_arguments_and_has_an_example(name):
    item = PUBLIC[name]
    assert ">>>" in section(item, "Examples")
    if item is not qp.Points:  # whose constructor is private
        check_signature(item)
    if not isinstance(item, type) and item is not qp.save:
        assert section(item, "Returns")


@pytest.mark.parametrize("name", OBJECTS)
def test_tab_completion_shows_only_documented_names(name):
    item = OBJECTS[name]()
    listed = entries(type(item), "Attributes") + entries(type(item), "Methods")
    assert {name for name in dir(item) if not name.startswith("_")} == set(listed)
    for method in (getattr(item, name) for name in listed):
        if inspect.ismethod(method) and method.__module__.startswith("qplib"):
            check_signature(method)


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # With empty globals, an example has to make its own imports, as a user would.
    result = doctest.testmod(importlib.import_module(module), globs={})
    assert result.attempted and not result.failed
