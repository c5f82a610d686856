"""HDF5 and MATLAB files, and workbooks."""

import datetime
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from truth import tone

import qplib as qp
from qplib._io import columns, containers

STEPS = np.delete(np.arange(200), [50, 51])
X, Y = tone(0.1234, 200)[STEPS], tone(0.3217, 200)[STEPS]
DATES = [datetime.datetime(2003, 1, 1) + datetime.timedelta(hours=int(n)) for n in STEPS]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.fixture
def small_limit(monkeypatch):
    for module in (columns, containers):
        monkeypatch.setattr(module, "MAX_BYTES", 100_000)


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def test_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/time"], file["run/x"], file["both"] = STEPS / 4, X, np.column_stack([X, Y])
        file["rows"], file["version"] = np.array([X, Y]), 3
    with pytest.raises(ValueError, match=r"several arrays.*both \(198, 2\).*run/x \(198,\)"):
        qp.load(path)
    points = qp.load(path, "/run/x")
    assert np.array_equal(points.T[0], X) and np.array_equal(points.times, STEPS / 4)
    for selectors in ("both", ["rows[0]", "both[:, 1]"]):
        points = qp.load(path, selectors, time="run/time")
        assert np.array_equal(points.T, [X, Y]) and np.array_equal(points.times, STEPS / 4)


def test_an_hdf5_table_with_text_and_a_fill_value(path):
    kinds = [("date", h5py.string_dtype()), ("name", "S4"), ("x", "f8")]
    rows = [(str(date), name, x) for date, x in zip(DATES, X, strict=True) for name in ("a", "b")]
    with h5py.File(path, "w") as file:
        file["track"], file["counts"] = np.array(rows, kinds), np.array([4, -1, 8], "i2")
        file["counts"].attrs.update(_FillValue=-1, scale_factor=0.5)
    points = qp.load(path, "track/x", where={"track/name": "b"})
    assert np.array_equal(points.T[0], X) and np.allclose(points.times * 24, STEPS)
    assert np.array_equal(qp.load(path, "counts").T[0], [2, np.nan, 4], equal_nan=True)


def test_links_to_other_files_are_not_followed(path, tmp_path):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["x"] = X
    X.tofile(raw := tmp_path / "raw")
    layout = h5py.VirtualLayout(X.shape, float)
    layout[:] = h5py.VirtualSource(other, "x", X.shape)
    with h5py.File(path, "w") as file:
        file["linked"], file["group"] = h5py.ExternalLink(other, "x"), h5py.ExternalLink(other, "/")
        file["soft"] = h5py.SoftLink("/linked")
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("raw", X.shape, float, external=[(str(raw), 0, X.nbytes)])
    for name in ("linked", "group/x", "soft", "virtual", "raw"):
        with pytest.raises(ValueError, match="links are not followed"):
            qp.load(path, name)


def test_a_huge_dataset_is_refused_unread(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", (10**9,), "i1", chunks=(1000,), compression="gzip")
    with pytest.raises(ValueError, match="past the limit of 2 GiB"):
        qp.load(path)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab(tmp_path, options):
    savemat(path := tmp_path / "run.mat", {"t": STEPS * 1.0, "z": X + 1j * Y}, **options)
    with pytest.raises(ValueError, match=r"several arrays.*t \(198,\), z \(198,\)"):
        qp.load(path)
    points = qp.load(path, "z")
    assert np.array_equal(points.T, [X, Y]) and np.array_equal(points.times, STEPS)


def test_an_npz_has_its_times_beside_it_unless_they_are_pickled(tmp_path):
    np.savez(path := tmp_path / "run.npz", time=np.array(DATES, "M8[s]"), x=X)
    assert qp.load(path, "x").dates.tolist() == DATES
    np.savez(path, time=np.array(DATES), x=X)
    assert qp.load(path, "x").times is None


def test_a_matlab_structure(path):
    savemat(path, {"run": {"time": STEPS, "x": X, "note": "calm"}}, appendmat=False)
    assert np.array_equal(qp.load(path, "run.x").times, STEPS)


def test_matlab_7_3_is_hdf5_transposed(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["orbit"] = np.array([X, Y])
        file["orbit"].attrs["MATLAB_class"] = b"double"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(qp.load(path).T, [X, Y])


@pytest.mark.parametrize(
    "write",
    [
        lambda path, x: savemat(path, {"x": x}, False, do_compression=True),
        lambda path, x: savemat(path, {"s": {"x": x}}, False, do_compression=True),
        lambda path, x: write_workbook(path, data=x.reshape(-1, 4).tolist()),
        lambda path, x: np.savez_compressed(path.open("wb", 0), *np.split(x, 4)),
    ],
    ids=["mat", "structure", "workbook", "npz"],
)
def test_the_limit_covers_what_a_file_expands_to(path, small_limit, write):
    write(path, np.zeros(20_000))
    assert path.stat().st_size < 100_000
    with pytest.raises(ValueError, match="(size of|expands to).*past the limit"):
        qp.load(path)


def test_the_limit_covers_the_array_of_times(path, small_limit):
    with h5py.File(path, "w") as file:
        file["x"] = X
        file.create_dataset("time", X.shape, "S1000", compression="gzip")
    with pytest.raises(ValueError, match="size of x, time is past the limit"):
        qp.load(path, "x")


def test_a_workbook_with_a_title_a_margin_gaps_and_a_total(path):
    rows = [[None, date, x] for date, x in zip(DATES, X.round(9).tolist(), strict=True)]
    rows[5][2], rows[9][2], rows[11][2] = None, "#N/A", "n/a"
    top, bottom = [[None, "Gauge at Brest"], [], [None, "date", "level %"]], [[None, "Total", 9.5]]
    write_workbook(path, notes=[["Read me"]], data=top + rows + bottom)
    with pytest.warns(UserWarning, match="footer"):
        points = qp.load(path)
    expected = np.where(np.isin(np.arange(198), [5, 9, 11]), np.nan, X.round(9))
    assert np.array_equal(points.T[0], expected, equal_nan=True) and points.names == ("level %",)
    assert np.allclose(points.times * 24, STEPS)


def test_a_workbook_with_the_date_and_the_time_apart(path):
    rows = [[date.date(), date.time(), 1.5] for date in DATES if date.day != 4]
    write_workbook(path, data=[["Date", "Time", "x"], *rows])
    assert qp.load(path).dates.tolist() == [date for date in DATES if date.day != 4]


def test_sheets(path):
    write_workbook(path, one=[[1.234], [2.345]], two=[["x"], ["1,5"], ["2,5"]])
    with pytest.raises(ValueError, match="several sheets.*'one', 'two'"):
        qp.load(path)
    assert qp.load(path, sheet="one").T.tolist() == [[1.234, 2.345]]
    assert qp.load(path, sheet=2).T.tolist() == [[1.5, 2.5]]
    with pytest.raises(ValueError, match="no sheet 'three'"):
        qp.load(path, sheet="three")


def test_formulas_are_not_computed(path):
    write_workbook(path, data=[["=1+1"], ["='[other.xlsx]a'!A1"]])
    with pytest.raises(ValueError, match="formulas"):
        qp.load(path)


def test_unsupported_containers_are_identified(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(ValueError, match="zip file with no arrays or sheets"):
        qp.load(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(100))
    with pytest.raises(ValueError, match=r"\.xls"):
        qp.load(path)


@settings(max_examples=20)
@given(share=st.floats(0.05, 0.95), kind=st.sampled_from(["h5", "mat", "xlsx"]))
def test_a_container_that_is_cut_short(tmp_path_factory, share, kind):
    path = tmp_path_factory.mktemp("cut") / f"file.{kind}"
    if kind == "h5":
        with h5py.File(path, "w") as file:
            file["x"] = X
    elif kind == "mat":
        savemat(path, {"x": X}, do_compression=True)
    else:
        write_workbook(path, data=X[:, None].tolist())
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="cannot read"):
        qp.load(path)


def test_the_tide_in_matlab(data):
    with pytest.raises(ValueError, match=r"t \(8760,\), h \(8760,\)"):
        qp.load(data / "honolulu_2010.mat")
    text, binary = qp.load(data / "honolulu_2010.asc", 1), qp.load(data / "honolulu_2010.mat", "h")
    assert np.array_equal(text, binary)
    for points in (text, binary):
        lines = qp.spectrum(points)
        assert abs(lines.frequencies[0] - 24 / 12.4206012) <= lines.errors[0]


def test_hdf5_without_its_reader(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = np.arange(9.0)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ValueError, match="pip install h5py"):
        qp.load(tmp_path / "a.h5")
