"""Text tables with times, gaps, footers and mixed rows."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from truth import tone

import qplib as qp

RHO = 2**0.5 / 10
HOURS = np.delete(np.arange(1200), np.r_[100:120, 700])
LEVELS = tone(RHO, 1200)[HOURS]
START = datetime.datetime(1975, 12, 6, 1)
MOMENTS = [START + datetime.timedelta(hours=int(hour)) for hour in HOURS]


@pytest.fixture
def read(tmp_path):
    def read(content, *args, **options):
        (tmp_path / "table").write_text(content, encoding="utf-8")
        return qp.load(tmp_path / "table", *args, **options)

    return read


def dated(spelling="%Y-%m-%d %H:%M", separator=",", moments=MOMENTS):
    rows = zip(moments, LEVELS.tolist(), strict=False)
    return "".join(f"{moment:{spelling}}{separator}{level}\n" for moment, level in rows)


@pytest.mark.parametrize("separator", [",", "\t", " "])
@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y/%m/%d %H:%M", "%d-%b-%Y %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S+01:00"),
        *("%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%y %H:%M", "%d %B %Y %H:%M"),
        *('"%b %d, %Y %H:%M"', "%a %b %d %H:%M:%S %Y", "%d%b%Y:%H:%M:%S", "%Y-%m-%d %H:%M UTC"),
        *("%Y%m%d%H", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%Y%m%d %H:%M", "%Y-%m-%d{0}%H:%M"),
        *("%Y{0}%m{0}%d{0}%H", "%Y{0}%m{0}%d{0}%H{0}%M", "%Y %m %d %H:%M"),
    ],
)
def test_dates_as_people_spell_them(read, spelling, separator):
    with warnings.catch_warnings(action="ignore"):
        points = read(dated(spelling.format(separator), separator), -1)
    assert np.array_equal(points.T[0], LEVELS) and np.allclose(points.times * 24, HOURS)
    assert points.dates[0] == START - datetime.timedelta(hours="+01" in spelling)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("date,time,level", "%d/%m/%Y,%H:%M"),
        ("year,month,day,hour,level", "%Y,%m,%d,%H"),
        ("date,hour,level", "%Y-%m-%d,%H"),
        ("time,level", "%Y/%m/%d %H:%M"),
        ("time,date,level", "%H:%M,%Y-%m-%d 00:00:00"),
        ("Date,Time,level", "%Y%m%d,%H%M"),
        ("YEAR,DOY,HR,level", "%Y,%j,%H"),
    ],
)
def test_gaps_in_dates_are_counted(read, header, spelling):
    points = read(f"{header}\n{dated(spelling)}")
    with pytest.warns(UserWarning, match="21 of its 1200 steps are missing, in 2 gaps") as caught:
        found = qp.rotation_number(points)
    assert len(caught) == 1 and points.names == ("level",)
    assert found.kind == "circle" and abs(found.value - RHO) <= found.error < 1e-12


@pytest.mark.parametrize(
    ("name", "spelling", "step"),
    [("date", "%Y%j", "D"), ("date", "%y%m%d", "D"), ("time", "%H%M%S", "s")],
)
def test_compact_dates_and_times_of_day(read, name, spelling, step):
    moments = pd.date_range("2020-10-01 12:00", periods=200, freq=step)
    points = read(f"{name},x\n" + dated(spelling, moments=moments))
    assert np.allclose(np.diff(points.times), pd.Timedelta(1, step) / pd.Timedelta(1, "D"))


def test_round_numbers_are_not_times_of_day(read):
    assert read("time,x\n" + "".join(f"{100 * n},1.5\n" for n in range(50)), "x").times[1] == 100


def test_durations(read):
    text = pd.Series(LEVELS, pd.to_timedelta(HOURS, "h"), name="x").to_csv()
    assert np.allclose(read(text).times * 24, HOURS)


@pytest.mark.parametrize("units", ["s,m", "[s],[m]", "TS,mV\n,Avg", "seconds,m/s"])
def test_units_do_not_replace_the_names(read, units):
    text = f"time,level\n{units}\n0,1.5\n1,2.5\n2,0.5\n"
    assert read(text, "level").names == read(text, units.split(",")[-1]).names == ("level",)


def test_rows_that_begin_like_comments(read):
    text = "x\n" + "1.5\n" * 20 + "{}\n2.5\n"
    assert len(read(text.format("#N/D"))) == len(read(text.format("####"), missing="####")) == 22
    with pytest.warns(UserWarning, match="line 22.*comment, but looks like a row"):
        read(text.format("# 7.5"))


def test_long_ids_are_matched_exactly(read):
    text = "id,x\n5853498713190525696,1.5\n5853498713190525697,2.5\n"
    assert read(text, where={"id": 5853498713190525697}).T.tolist() == [[2.5]]
    with pytest.raises(ValueError, match="no row has"):
        read(text, where={"id": 5853498713190525698})


def test_times_of_day_continue_past_midnight(read):
    assert np.allclose(read(dated("%H:%M:%S", moments=MOMENTS[:99])).times * 24, HOURS[:99] + 1)


def test_summer_time(read):
    cells = ["01:00 CEST", "02:00 CEST", "02:00 CET", "03:00 CET"]
    points = read("".join(f"31.10.2021 {cell};1,5\n" for cell in cells))
    assert np.allclose(points.times * 24, range(4))


def test_day_and_month_that_could_be_swapped(read):
    even, gappy = (dated("%d/%m/%Y %H:%M", moments=MOMENTS[:count]) for count in (100, 130))
    with pytest.warns(UserWarning, match="could be swapped.*read as dmy"):
        assert np.allclose(read(even).times * 24, HOURS[:100])
    with pytest.warns(UserWarning, match="could be swapped"):
        points = read(gappy)
    with pytest.raises(ValueError, match="could be swapped.*dates='dmy' or dates='mdy'"):
        qp.spectrum(points)
    assert np.allclose(read(gappy, dates="dmy").times * 24, HOURS[:130])
    with pytest.raises(
        ValueError, match="'13/12/1975 00:00' in column 0 is no date in the order mdy"
    ):
        read(dated("%d/%m/%Y %H:%M"), dates="mdy")


@pytest.mark.parametrize("header", ["", "t,x\n"])
@pytest.mark.parametrize(
    ("order", "message"),
    [(np.r_[0:51, 50:99], "repeat.*row 51"), (np.r_[0:50, 51, 50, 52:99], "backwards.*50 and 51")],
)
def test_times_that_repeat_or_run_backwards(read, header, order, message):
    text = header + "".join(f"{n / 8},{LEVELS[n]}\n" for n in order)
    with pytest.warns(UserWarning, match=message):
        points = read(text, 1)
    with pytest.raises(ValueError, match=f"{message}.*time=False"):
        qp.rotation_number(points)
    assert read(text, 1, time=False).times is None


@pytest.mark.parametrize("rows", [30, 12_000], ids=["short", "long"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "mark", ["NA", "n/a", "#N/A", "", "NaN", "#DIV/0!", "-nan(ind)", "-1.#IND00"]
)
def test_marks_for_a_gap(read, mark, separator, rows):
    table = np.random.default_rng(0).normal(size=(rows, 2))
    cells = [
        [repr(x).replace(".", "," if separator == ";" else ".") for x in row]
        for row in table.tolist()
    ]
    for row, column in [(0, 1), (7, 0), (rows - 9, 1)]:
        table[row, column], cells[row][column] = np.nan, mark
    points = read("\n".join(map(separator.join, [["x", "y"], *cells])))
    assert np.array_equal(points, table, equal_nan=True) and points.names == ("x", "y")


def test_what_windows_prints(read):
    points = read("1.5 -1.#IND00\n0.5 1.#INF00\n2.5 1.#QNAN0\n0.5 -1.#INF00\n1.5 3\n")
    assert np.array_equal(points.T[1], [np.nan, np.inf, np.nan, -np.inf, 3], equal_nan=True)


@pytest.mark.parametrize("mark", ["", "n/a"])
def test_a_gap_in_the_first_row(read, mark):
    text = (
        f"date,station,level\n2020-01-01,Brest,{mark}\n2020-01-02,Brest,1.5\n2020-01-03,Brest,2\n"
    )
    points = read(text, "level")
    assert np.array_equal(points.T[0], [np.nan, 1.5, 2], equal_nan=True)


@pytest.mark.parametrize("key", ["2020-01-0{}", "Brest"])
def test_a_mistyped_value_in_the_first_row_does_not_make_it_the_header(read, key):
    rows = [f"{key.format(day)},{cell}" for day, cell in enumerate(["about 1", 2.5, 3.5], 1)]
    with pytest.raises(ValueError, match="line 2 has 'about 1'"):
        read("\n".join(["key,level", *rows]))


@pytest.mark.parametrize("under", ["-,-", "---,---"])
def test_dashes_under_the_header_are_not_a_gap(read, under):
    points = read(f"x,y\n{under}\n1.5,2.5\n0.5,3.5\n")
    assert points.shape == (2, 2) and points.names == ("x", "y")


def test_a_padded_title_is_not_a_gap(read):
    assert len(read("Tide at Brest,\n" + dated())) == len(HOURS)


def test_a_long_gap_at_the_start_of_one_column(read):
    text = "x,y\n" + "0.5,NA\n0.25,NA\n" * 1500 + "1.5,2.5\n"
    assert np.asarray(read(text))[-1].tolist() == [1.5, 2.5]


def test_a_record_that_ends_in_gaps_is_lost(read):
    with pytest.raises(ValueError, match=r"lost at row 1179.*points\[:1179\]"):
        qp.spectrum(read(dated() + "1976-03-01 00:00,NA\n"))


def test_numbers_and_words_that_mark_a_gap(read):
    text = "x\n" + "1.5\n2.5\n-9999\n" + "0.5\n" * 20
    with pytest.warns(UserWarning, match="-9999 in 1 of its rows.*missing="):
        read(text)
    assert np.isnan(read(text + "MM\n1\n", missing=[-9999, "MM"]).T[0]).nonzero()[0].tolist() == [
        2,
        23,
    ]


@pytest.mark.parametrize(("row", "blank"), [("1.5\n", "\n"), ("1.5,2.5\n", ",\n")])
def test_blank_rows_may_be_gaps(read, row, blank):
    text = row * 10 + blank + row * 10 + blank
    with pytest.warns(UserWarning, match="1 blank row was passed over, from line 11"):
        assert len(read(text)) == 20
    assert np.isnan(read(text, missing="").T[0]).nonzero()[0].tolist() == [10]
    assert len(read((row + blank) * 20)) == 20


def test_the_empty_cell_that_pandas_writes(read):
    series = pd.Series([1.5, np.nan, 2.5], name="x")
    assert np.array_equal(read(series.to_csv(index=False)).T[0], series, equal_nan=True)


@pytest.mark.parametrize(
    "footer", ["Total,120449.351\n", ",120449.351\n", "\nSource: a gauge, 1976\nEnd of file\n"]
)
@pytest.mark.parametrize("times", ["dates", "numbers"])
def test_a_footer_is_left_out_with_a_warning(read, times, footer):
    rows = dated() if times == "dates" else "".join(map("{},{}\n".format, HOURS, LEVELS))
    with pytest.warns(UserWarning, match="footer"):
        assert np.array_equal(read("time,level\n" + rows + footer, "level").T[0], LEVELS)


@pytest.mark.parametrize(
    "rows",
    [dated(separator=",Brest,"), "".join(f"a,Brest,{x}\n" for x in LEVELS)],
    ids=["dated", "not"],
)
def test_a_total_under_a_column_of_text(read, rows):
    with pytest.warns(UserWarning, match="last row was left out as a footer.*Total"):
        assert len(read("key,station,level\n" + rows + "Total,,120449.351\n", "level")) == len(
            HOURS
        )


def test_the_header_that_pandas_writes(read):
    table = pd.DataFrame(np.asarray(qp.flower(50)))
    with pytest.warns(UserWarning, match="taken as a point.*skip=1"):
        read(table.to_csv(index=False))
    assert np.array_equal(read(table.to_csv(), ["0", "1"]), table)
    assert len(read("x,y\n,0\n1.5,2.5\n0.5,3.5\n")) == 3
    assert np.array_equal(read(table.set_axis(MOMENTS[:50]).rename_axis("date").to_csv()), table)


@pytest.mark.parametrize("layout", ["interleaved", "in blocks"])
@pytest.mark.parametrize("header", [True, False])
def test_two_particles(read, layout, header):
    tunes = {1: RHO, 2: 0.3217}
    parts = [
        pd.DataFrame({"turn": range(1, 301), "id": k, "x": tone(tunes[k], 300)}) for k in tunes
    ]
    table = pd.concat(parts).sort_values("turn" if layout == "interleaved" else "id", kind="stable")
    text, key = table.to_csv(index=False, header=header), "id" if header else 1
    with pytest.warns(UserWarning, match="select rows by"):
        mixed = read(text, 2)
    with pytest.raises(ValueError, match=rf"select rows by column 1.*where=\{{{key!r}: 1\}}"):
        qp.rotation_number(mixed)
    for k, tune in tunes.items():
        assert abs(qp.rotation_number(read(text, 2, where={key: k})).value - tune) < 1e-14
    with pytest.raises(ValueError, match="no row has 3 in column 1.*begin 1, 2"):
        read(text, where={key: 3})


def test_the_column_of_times_is_chosen_well(read):
    table = pd.DataFrame({"day": HOURS // 24, "t": HOURS / 4, "s": HOURS * 2, "x": LEVELS})
    assert np.array_equal(read(table.to_csv(), "x").times, HOURS / 4)
    assert np.array_equal(read(table.to_csv(), "x", time="s").times, HOURS * 2)
    years = pd.DataFrame({"year": 1900 + np.arange(400) // 4, "x": LEVELS[:400]})
    assert read(years.to_csv(index=False), "x").times is None


def test_dates_that_cannot_be_read_give_a_warning(read):
    with pytest.warns(UserWarning, match="no dates that qplib knows.*gaps would go unnoticed"):
        read("date,x\n" + dated("week %W day %w"), "x")
    with pytest.warns(UserWarning, match="row 3 of column 0 is no date"):
        read(dated().replace("1975-12-06 04:00", "1975-13-06 04:00"))


def test_a_tracking_table(data):
    path = data / "fodo_track.tfs"
    with pytest.warns(UserWarning, match=r"select rows by column 4 \(id\) and column 0 \(name\)"):
        assert qp.load(path, ["x", "y"]).shape == (18, 2)
    with pytest.warns(UserWarning, match=r"column 3 \(turn\) looks like time"):
        points = qp.load(path, where={"name": "BPM3", "id": 2})
    assert points.names == ("x", "y") and points.times.tolist() == [1, 2, 3]
    assert points.T[0].tolist() == [0.0009999999503, 0.0004142138307, -0.0009999998012]
