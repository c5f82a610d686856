"""Whatever a release pickled still opens, holds the same values, and works. See write.py."""

import json
import pickle
import re
import runpy
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from matplotlib.figure import Figure

HERE = Path(__file__).parent
WRITE = runpy.run_path(str(HERE / "write.py"))
plain, questions = WRITE["plain"], WRITE["questions"]

# What an object holds is compared exactly. What it computes may be rounded otherwise by another
# processor or release, so it has these tolerances, relative to the larger of its size and 1.
TOLERANCES = {"wide": Fraction("1e-25"), "narrow": Fraction("1e-10")}

PICKLES, EXPECTED = {}, {}
for path in sorted(HERE.glob("results_*.pickle")):
    release = path.stem.removeprefix("results_")
    answers = json.loads((HERE / f"expected_{release}.json").read_text())
    for name, content in pickle.loads(path.read_bytes()).items():
        PICKLES[f"{name} of {release}"], EXPECTED[f"{name} of {release}"] = content, answers[name]

each_pickle = pytest.mark.parametrize("name", PICKLES)
# Some of the objects have long floats or faulty times on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def close(found, expected, tolerance):
    if isinstance(expected, list):
        return all(close(a, b, tolerance) for a, b in zip(found, expected, strict=True))
    if found == expected or not isinstance(expected, str):
        return found == expected
    return abs(Fraction(found) - Fraction(expected)) <= tolerance * max(abs(Fraction(expected)), 1)


def check(name, content):
    asked = questions(name.split("/")[0])
    for group, answers in EXPECTED[name].items():
        for label, expected in answers.items():
            found = plain(asked[group][label](pickle.loads(content)))
            if group == "stored":
                assert found == expected, label
            else:
                assert close(found, expected, TOLERANCES[group]), (label, found, expected)


def test_both_early_releases_are_here():
    assert {name.split()[-1] for name in PICKLES} >= {"9212d6f", "f803591"}
    assert all(EXPECTED.values())


@each_pickle
def test_it_says_what_its_release_said(name):
    check(name, PICKLES[name])


@each_pickle
def test_it_can_be_pickled_again(name):
    check(name, pickle.dumps(pickle.loads(PICKLES[name])))


@each_pickle
def test_it_has_what_later_releases_added(name):
    for group, asked in questions(name.split("/")[0]).items():
        for label in asked.keys() - EXPECTED[name].get(group, {}).keys():
            if label != "points":  # which only an orbit's error has
                asked[label](pickle.loads(PICKLES[name]))


@each_pickle
def test_it_shows_itself(name):
    item = pickle.loads(PICKLES[name])
    assert repr(item) and str(item)
    if hasattr(item, "reason"):
        assert isinstance(item.reason, str)
    if hasattr(item, "_repr_html_"):
        assert "<table" in item._repr_html_()
    if hasattr(item, "_repr_latex_"):
        assert isinstance(item._repr_latex_(), str | None)
    if hasattr(item, "plot"):
        ax = Figure().add_subplot()
        if hasattr(item, "escaped") and item.escaped.size == 1:
            with pytest.raises(ValueError):  # one start has no axis to draw over
                item.plot(ax)
        else:
            assert item.plot(ax).has_data()


@pytest.mark.parametrize(
    "name",
    [
        n
        for n in PICKLES
        if n.startswith(("points", "spectrum", "chaos", "frequency_map", "lyapunov"))
    ],
)
def test_it_goes_to_pandas(name):
    pytest.importorskip("pandas")
    assert not pickle.loads(PICKLES[name]).to_pandas().empty


@pytest.mark.parametrize("release", ["9212d6f", "f803591"])
def test_it_opens_before_qplib_is_imported(release):
    program = "import pickle, sys; pickle.loads(sys.stdin.buffer.read())"
    content = next(PICKLES[name] for name in PICKLES if re.match(f"points/.* of {release}", name))
    subprocess.run([sys.executable, "-c", program], input=content, check=True)
