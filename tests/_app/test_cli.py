import json
import re
import signal
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from truth import GOLDEN, gap, tone

import qplib as qp
from qplib._app import course
from qplib._app.cli import main


@pytest.fixture
def analyze(capsys):
    def analyze(*arguments):
        assert main(["analyze", *map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return analyze


def test_a_40_digit_flower(tmp_path, analyze, capsys):
    path, picture = tmp_path / "flower.txt", tmp_path / "flower.png"
    path.write_text("".join(f"{x} {y}\n" for x, y in qp.flower(1000, 40)))
    report = analyze(path, "--plot", picture)
    assert report["kind"] == "circle" and gap(report["value"], GOLDEN) <= report["error"] < 1e-30
    assert report["zeros"] > 6 and picture.read_bytes().startswith(b"\x89PNG")
    assert main(["analyze", str(path)]) == 0
    text = capsys.readouterr().out
    assert "0.618033988749894848204586834365" in text and report["reason"] in text
    assert report["reason"].endswith("rounding") and report["misfit"] < 1e-9


def test_chaos_is_given_as_the_reason(tmp_path, analyze):
    orbit = qp.orbit(qp.Map(lambda x: 3.6 * x * (1 - x)), 0.4, 2000, 15)
    np.savetxt(tmp_path / "bands.txt", np.asarray(orbit))
    report = analyze(tmp_path / "bands.txt", "--plot", tmp_path / "bands.png")
    assert report["kind"] == "irregular" and report["reason"].startswith("chaos")


def test_options(tmp_path, analyze):
    path = tmp_path / "table.csv"
    angle = 360 * float(GOLDEN) * np.arange(600) % 360
    table = np.column_stack([np.arange(600), angle, tone(0.1 * 2**0.5, 600)])
    table[500:, 2] = np.nan
    np.savetxt(path, table, delimiter=",", header="turn,angle,$x")
    assert gap(analyze(path, "--columns", "angle", "--periods", "360")["value"], GOLDEN) < 1e-13
    both = analyze(path, "--rows", ":500", "--periods", "360,none", "--plot", tmp_path / "a.png")
    assert both["kind"] == "torus" and "row number" in both["warnings"][0]
    assert gap(sorted(f["folded"] for f in both["frequencies"]), [0.1 * 2**0.5, 1 - GOLDEN]) < 1e-13


def test_gaps_and_periods_in_the_unit_of_time(tmp_path, analyze, capsys):
    path, hours = tmp_path / "tide.csv", pd.date_range("2003-01-01", periods=900, freq="h")
    levels = pd.Series(tone(1 / 12.42, 900), hours, name="level")
    levels.drop(hours[100:121]).to_csv(path, date_format="%d-%b-%Y %H:%M:%S")
    report = analyze(path, "--plot", tmp_path / "tide.png")
    assert abs(report["time_period"] - 12.42 / 24) <= report["time_period_error"] < 1e-10
    assert (report["missing"], report["zeros"], len(report["warnings"])) == (21, None, 1)
    assert main(["analyze", str(path)]) == 0
    assert re.search(r"period 0\.5175.* days = 12\.42.* h", capsys.readouterr().out)


@pytest.mark.parametrize("rounded", [False, True], ids=["uneven", "mostly gaps"])
def test_lines_are_listed_for_uneven_times_or_many_gaps(tmp_path, analyze, capsys, rounded):
    days = np.sort(np.random.default_rng(0).uniform(0, 1000, 300))
    days = np.unique(days.round()) if rounded else days
    table = np.column_stack([2_450_000 + days, np.cos(2 * np.pi * days / 17.3).round(3)])
    np.savetxt(path := tmp_path / "star.txt", table, header="BJD flux")
    report = analyze(path, "--plot", tmp_path / "star.png")
    assert abs(report["lines"][0]["time_period"] - 17.3) <= report["lines"][0]["time_period_error"]
    assert (report["kind"] is None) == rounded
    assert main(["analyze", str(path), "--band", "0:0.2"]) == 0
    assert re.search(r"line 1:.*period 17\.[23].* in units of BJD", capsys.readouterr().out)


def test_times_that_leave_too_much_to_search_still_give_a_report(tmp_path, analyze):
    times = (np.random.default_rng(0).uniform(1, 20, (100, 1)).cumsum(0) + [0, 1e-5, 2e-5]).ravel()
    np.savetxt(path := tmp_path / "bursts.txt", np.column_stack([times, np.cos(times)]))
    report = analyze(path, "--plot", tmp_path / "bursts.png")
    (line,) = report["lines"]
    assert abs(line["frequency"] - 1 / (2 * np.pi)) <= line["error"] and line["steady"]
    assert report["band"][0] == 0 < 1 < report["band"][1] < 100
    report = analyze(path, "--band", "0:1e5")
    assert not report["lines"] and "give a --band" in report["warnings"][-1]


def test_rows_by_value(tmp_path, analyze, capsys):
    tunes = {"H 1": 0.1234, "H 2": 0.3217}
    rows = [
        f"{n},{name},{np.cos(2 * np.pi * q * n)}" for n in range(300) for name, q in tunes.items()
    ]
    (path := tmp_path / "track.csv").write_text("\n".join(["turn,bpm,x", *rows]))
    assert main(["analyze", str(path)]) == 1
    assert 'column 1 (bpm), as in --where "bpm=H 1"' in capsys.readouterr().err
    assert gap(analyze(path, "--where", "bpm=H 2")["value"], 0.3217) < 1e-14
    assert analyze(path, "--time", "none")["time"] is None


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, [], "No such file|cannot find"),
        ("1,5\n2,7\n", [], "--decimal"),
        ("1 2\n" * 30 + "nan nan\n" * 5, [], "lost at row 30.*--rows :30"),
        ("1 2\n3 4\n", [], "too short"),
        ("1 2\n" * 30, ["--columns", "7"], "no column 7"),
        ("1 2\n" * 30, ["--plot", "missing/folder/a.png"], "missing"),
    ],
)
def test_an_error_is_one_line(tmp_path, capsys, content, options, message):
    if content:
        (tmp_path / "file").write_text(content)
    assert main(["analyze", str(tmp_path / "file"), *options]) == 1
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1
    assert pytest.RaisesExc(match=message).matches(ValueError(error))


@pytest.mark.parametrize(
    ("content", "in_python", "as_flag"),
    [
        ("1,5\n2,7\n", "with decimal=',' or", "with --decimal ',' or"),
        ("1\n3 4\n5 6\n6 7\n", "pass skip=1", "pass --skip 1"),
        ("x,y\n1.5,2\n3,oops\n5,6\n", "name it in missing", "name it in --missing"),
        ("turn,id,x\n" + "1,1,.5\n1,2,.7\n2,1,.1\n2,2,.3\n", "where={'id': 1}", "--where id=1"),
        ("t,x\n1,.5\n2,.7\n2,.1\n3,.3\n", "pass time=False", "pass --time none"),
    ],
)
def test_advice_names_flags_only_on_the_command_line(tmp_path, capsys, content, in_python, as_flag):
    (path := tmp_path / "file").write_text(content)
    assert main(["analyze", str(path)]) == 1
    assert as_flag in capsys.readouterr().err
    with (
        warnings.catch_warnings(action="error", category=UserWarning),
        pytest.raises((ValueError, UserWarning), match=re.escape(in_python)),
    ):
        qp.load(path, -1)


@pytest.mark.parametrize(
    "text", ["run with missing rows", "skip=2  time=False", "tides in periods", "give a band 2"]
)
def test_file_names_and_cells_are_quoted_unchanged(tmp_path, capsys, text):
    assert main(["analyze", str(path := tmp_path / text)]) == 1
    assert text in capsys.readouterr().err
    path.write_text(f"x,y\n1.5,2\n3,{text}\n5,6\n")
    assert main(["analyze", str(path)]) == 1
    assert f"cannot read {path}: line 3 has {text!r}" in capsys.readouterr().err


def test_lab_copies_the_lessons_and_keeps_edits(tmp_path, monkeypatch):
    opened = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(course.subprocess, "call", lambda *a, cwd: opened.append(cwd) or 0)
    assert main(["lab", "--no-browser"]) == 0
    tour, other, *_ = sorted(opened[0].glob("notebooks/*.ipynb"))
    tour.write_text("mine")
    other.unlink()
    assert main(["lab"]) == 0
    assert tour.read_text() == "mine" and other.exists() and opened[0].parent == tmp_path.resolve()


FAKE_LAB = """
import os, signal, sys, time
signal.signal(signal.SIGINT, lambda *_: print("Shut down?", flush=True))
os.killpg(0, signal.SIGINT)  # as a terminal does for Ctrl-C
time.sleep(1)  # the user thinks, for longer than `subprocess` waits before it kills
sys.exit(7)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_leaves_the_decision_to_jupyterlab(tmp_path):
    (tmp_path / "jupyterlab.py").write_text(FAKE_LAB)
    command = [sys.executable, "-m", "qplib", "lab", "--dir", str(tmp_path)]
    run = subprocess.run(command, capture_output=True, text=True, start_new_session=True)
    assert run.returncode == 7 and "Shut down?" in run.stdout and not run.stderr


def test_lab_survives_ctrl_c_and_then_restores_its_handler(tmp_path, monkeypatch):
    monkeypatch.setattr(
        course.subprocess, "call", lambda *a, cwd: signal.raise_signal(signal.SIGINT) or 7
    )
    assert main(["lab", "--dir", str(tmp_path)]) == 7
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_stellarator_field_lines(data):
    path = data / "spectre_poincare.npz"
    for volume in range(3):
        for line, iota in enumerate(np.load(path)[f"iota_vol{volume}"]):
            points = qp.load(path, [f"sec_{c}_vol{volume}[{line}]" for c in "RZ"])
            rotation = qp.rotation_number(points)
            assert rotation.kind == "circle" and abs(5 * (1 - rotation.value) - iota) < 1e-4
            first, second = qp.rotation_number(points[:500]), qp.rotation_number(points[500:])
            assert gap(first.value, second.value) < 2e-9


@pytest.mark.parametrize(
    ("name", "tunes", "within", "report"),
    [
        ("lhc_doros_1L1B1.dat", [0.269988, 0.321986], 2e-6, "decays"),
        ("sps_5bpms.dat", [0.12, 0.12, 0.17, 0.17], 5e-4, "column 4 (BPH.31808.H) is all NaN"),
    ],
)
def test_measured_beams(data, analyze, name, tunes, within, report):
    whole = analyze(data / name)
    assert any(report in warning for warning in whole["warnings"])
    assert gap(sorted(f["folded"] for f in whole["frequencies"][:2]), sorted(set(tunes))) < within
    for column, tune in enumerate(tunes):
        alone = analyze(data / name, "--columns", column)
        assert alone["kind"] != "irregular" and gap(alone["folded"], tune) < within


def test_a_measured_tide(data, analyze):
    report = analyze(data / "honolulu_2010.asc")
    assert report["kind"] == "torus" and report["reason"].endswith("noise")
    for found, hours in zip(report["frequencies"], (12.4206012, 23.9344721), strict=False):
        assert abs(found["time_period"] - hours / 24) <= found["time_period_error"]
        assert gap(found["folded"], 1 / hours) <= found["error"]
