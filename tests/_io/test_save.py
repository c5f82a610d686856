"""`qp.save`, and reading its files back."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import gap, mp

import qplib as qp
from qplib._engine.arithmetic.precision import DOUBLE_DOUBLE_DTYPE

FIXTURE = Path(__file__).with_name("points_format_1.csv")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "points.csv"


def round_trip(path, points, *args, **options):
    qp.save(path, points)
    return qp.load(path, *args, **options)


@pytest.mark.parametrize("name", ["orbit.txt", "orbit.csv"])
@pytest.mark.parametrize("digits", [8, 15, 20, 30, 60, 1200])
def test_bit_for_bit(tmp_path, name, digits):
    orbit = qp.orbit(qp.standard_map(0.9), (3, 0.8), 200, digits)
    read = round_trip(tmp_path / name, orbit)
    assert read._values.tolist() == orbit._values.tolist()
    assert (read.digits, read.names, read.periods) == (digits, orbit.names, orbit.periods)
    table = np.loadtxt(tmp_path / name, delimiter="," if name.endswith("csv") else None)
    assert np.array_equal(table, orbit)
    if digits <= 60:
        assert repr(qp.rotation_number(read)) == repr(qp.rotation_number(orbit))


@given(high=st.floats(), fraction=st.floats(-0.24, 0.24))
def test_any_double_double(path, high, fraction):
    low = fraction * np.spacing(abs(high)) if abs(high) < 1e308 else 0.0
    points = qp.Points(np.array([[(high, low)]], DOUBLE_DOUBLE_DTYPE), 30)
    for read in (round_trip(path, points)._values, round_trip(path, [high])._values):
        assert np.array_equal(read.view(float).ravel(), [high, low][: read.itemsize // 8], True)


@given(
    names=st.lists(
        st.text() | st.sampled_from(["=1+1", "+a", "-b", "@c", "a,=b", "θ"]), min_size=1, max_size=3
    )
)
def test_names_cannot_become_spreadsheet_formulas(path, names):
    assert round_trip(path, pd.DataFrame([[-1.5] * len(names)], columns=names)).names == tuple(
        names
    )
    *header, _ = path.read_text(encoding="ascii").splitlines()
    cells = [cell for line in header for cell in re.split("[,;\t ]", line)]
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


def test_periods(path):
    periods = [None, 360, "1/3", qp.pi / 7, np.sqrt(qp.exact(2))]
    np.save(path.with_suffix(".npy"), np.ones((2, 5)))
    read = round_trip(path, qp.load(path.with_suffix(".npy"), periods=periods)).periods
    assert read[:4] == (None, 360, qp.exact("1/3"), qp.pi / 7)
    assert abs(float(read[4] ** 2 - 2)) < 1e-35


def test_times_gaps_grids_and_errors(path):
    dates = pd.to_datetime(["2003-01-01 05:00", "2003-01-01 06:00", "2003-01-01 09:20"])
    read = round_trip(path, pd.Series([1.5, np.nan, 2], dates, name="level"))
    assert np.array_equal(read.dates, dates) and np.isnan(read.T[0, 1])
    assert round_trip(path, read, time=False).times is None
    grid = qp.grid([(0, 1), (0, 1)], [3, 4])
    assert round_trip(path, grid)._values.tolist() == grid._values.tolist()
    observed = qp.observe(qp.fish(500), lambda x, y: (x + 1e9) - 1e9)
    assert qp.average(round_trip(path, observed)).error >= qp.average(observed).error


def test_columns_and_rows_of_a_saved_file(path):
    table = pd.DataFrame({"turn": [1, 1, 2, 2], "id": [1, 2, 1, 2], "x": [0.1, 0.2, 0.3, 0.4]})
    read = round_trip(path, table, where={"id": 2}, time="turn", periods=1)
    assert read.T.tolist() == [[0.2, 0.4]] and read.times.tolist() == [1, 2]
    assert read.periods == (1,) and round_trip(path, table, ["x", 0]).names == ("x", "turn")


def test_format_1_keeps_opening():
    points = qp.load(FIXTURE)
    assert (points.names, points.periods, points.digits) == (("θ", "=y"), (2 * qp.pi, None), 30)
    assert gap(points[0], [mp.pi, mp.mpf(1) / 3]) < 1e-31 and np.isnan(points.T[1, 1])
    assert points.dates.astype("M8[h]").astype(str).tolist() == [
        f"2003-01-01T0{h}" for h in (5, 6, 9)
    ]


def test_a_file_that_a_spreadsheet_saved_again(path):
    orbit = qp.orbit(qp.standard_map(0.9), (3, 0.8), 20, 15)
    qp.save(path, orbit)
    rows = [[*row, ""][:2] for row in csv.reader(path.read_text().splitlines())]
    rows = [row if row[0][0] == "#" else [x.replace(".", ",") for x in row] for row in rows]
    with path.open("w", encoding="utf-16", newline="") as file:
        file.write("sep=;\n")
        csv.writer(file, delimiter=";", quoting=csv.QUOTE_ALL).writerows(rows)
    assert np.array_equal(qp.load(path), orbit) and qp.load(path).periods == orbit.periods


def test_a_file_that_has_changed(path):
    qp.save(path, qp.fish(20))
    text = path.read_text()
    for cut, message in [
        (text[: text.rindex("\n", 0, -1) + 1], "now has 19"),
        (text[:-9], "cut short"),
    ]:
        path.write_text(cut)
        with pytest.warns(UserWarning, match=message):
            qp.load(path)
    for changed, message in [
        (text + "1\n", "line 27 has 1"),
        (text + "1,a\n", "line 27 has 'a'"),
        (text.replace("at 1", "at 2"), "format 2"),
    ]:
        path.write_text(changed)
        with pytest.raises(ValueError, match=message):
            qp.load(path)


def test_a_failed_save_loses_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    qp.save(path := tmp_path / "orbit.txt", qp.fish(5))
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space.*orbit.txt"):
        qp.save(path, qp.fish(9))
    assert len(qp.load(path)) == 5 and list(tmp_path.iterdir()) == [path]


def test_bad_input(tmp_path):
    with pytest.raises(TypeError, match="path comes first"):
        qp.save(qp.fish(5), tmp_path / "a.txt")
    with pytest.raises(ValueError, match="writes text"):
        qp.save(tmp_path / "a.npy", qp.fish(5))
    with pytest.raises(ValueError, match="not a regular file"):
        qp.save(tmp_path, qp.fish(5))
