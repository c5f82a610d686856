"""Text tables and NumPy files: notations, precision, columns and errors."""

import io
import pickle
import warnings
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import gap, mp

import qplib as qp
from qplib._io import columns

CLEAN = [[1.5, -2.25], [0.125, 4000.0], [-3.0, 0.5]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "table"

    def read(content, *args, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return qp.load(path, *args, **options)

    return read


def saved(save, *args, **arrays):
    file = io.BytesIO()
    save(file, *args, **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "1.5 -2.25\n.125 4e3\n-3 +0.5",
        "# made today\n# x y\n 1.5  -2.25 # first\n\n0.125\t4000\n% note\n-3. 0.5\n",
        "Run 12\n\nx,y\r\n1.5,-2.25\r\n,\r\n0.125,4000\r\n-3,0.5\r\n\x1a",
        "x;y;\r1,5;-2,25;\r0,125;4.000,0;\r-3;0,5;\r",
        'sep=,\n"x","y"\n"1,5","-2,25"\n"0,125","4000"\n"-3","0,5"\n',
        'x, y\n[mm], [mm]\n1.5, −2.25\n0.125, "4,000.0"\n-3, 0.5\n',
        "1.5D+00 -225.0d-2\n1.25Q-01 0.4+004\n-3.0 5.0-001\n",
        "1.5`50. -2.25`\n1.25*^-1 4.`20.*^3\n-3 0.5``30\n",
        "z\n(1.5-2.25j)\n (1.25e-1+4e+3j)\n-3+0.5i\n",
        "(1.5,-2.25)\n ( 1.25D-01, 4.0D+03 )\n(-3,0.5)\n",
        "x|y\n1.5|-2.25\n0.125|4000\n-3|0.5\n",
        "Größe µm\tÅ\n1,5\t-2,25\n0,125\t4000\n-3\t0,5\n".encode("cp1252"),
        *(
            "x y\n1.5 -2.25\n0.125 4000\n-3 0.5".encode(e)
            for e in ("utf-8-sig", "utf-16", "utf-16-be")
        ),
        saved(np.save, np.array(CLEAN)),
        saved(np.save, np.array(CLEAN) @ [1, 1j]),
        saved(np.savez, np.array(CLEAN)),
        saved(np.savez_compressed, x=np.array(CLEAN)[:, 0], y=np.array(CLEAN)[:, 1]),
    ],
    ids=lambda content: "",
)
def test_files_as_people_save_them(read, content):
    assert np.array_equal(read(content), CLEAN)


def test_every_digit_is_kept(read):
    points = read(f"0.1 {mp.nstr(mp.pi, 40)}\n3.14-114 1.5Q-4000\n")
    assert points.digits == 40 and gap(points[0], ["0.1", mp.pi]) < 1e-39
    assert [str(x) for x in points[1]] == ["3.14e-114", "1.5e-4000"]


def test_one_long_number_in_a_long_file(read):
    lines = [f"{x:.6f}" for x in np.random.default_rng(0).random(50_000)]
    assert read("\n".join(lines)).digits == 15
    lines[31_234] = mp.nstr(mp.e, 25)
    assert gap(read("\n".join(lines))[31_234][0], mp.e) < 1e-24
    lines[31_234] = "oops"
    with pytest.raises(ValueError, match="line 31235"):
        read("\n".join(lines))


@pytest.mark.parametrize("layout", ["%.18e", "%.17g"])
@pytest.mark.parametrize("rows", [10, 20_000])
def test_text_written_by_numpy_is_float64(read, layout, rows):
    table = np.random.default_rng(0).normal(size=(rows, 2))
    points = read(saved(np.savetxt, table, layout))
    assert points.digits == 15 and np.array_equal(points, table)


def test_columns(read):
    text = "a,b,c\n1.5,2,3\n4,5,6\n"
    assert np.array_equal(read(text, ["c", 0]), [[3, 1.5], [6, 4]]) and read(text, "b").names == (
        "b",
    )
    with pytest.raises(ValueError, match=r"no column 'd'.*0 \(a\)"):
        read(text, "d")
    archive = saved(np.savez, r=np.arange(400.0).reshape(2, 200) % 7, n=3)
    assert np.asarray(read(archive, "r[1]"))[0] == 200 % 7
    with pytest.raises(ValueError, match=r"r\[0\]"):
        read(archive)


@pytest.mark.parametrize("header", ["", "time,x\n", ",x\n"])
def test_a_time_column_is_not_a_coordinate(read, header):
    rows = [f"{n / 3:.3f},{np.cos(n):.5f}" for n in range(30)]
    with pytest.warns(UserWarning, match="looks like time") as caught:
        assert read(header + "\n".join(rows)).shape == (30, 1)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="1 of its 30 steps is missing.*row 12"):
        qp.spectrum(read(header + "\n".join(rows[:12] + rows[13:]), 1))


def test_dates_and_dead_columns(read):
    text = "day,x,y\n" + "".join(f"2020-01-0{day},{day % 3}.5,nan\n" for day in (1, 2, 3, 5, 6))
    with pytest.warns(UserWarning, match="dead"):
        points = read(text)
    assert points.times.tolist() == [0, 1, 2, 4, 5]
    with pytest.raises(ValueError, match=r"column 1 \(y\) is all NaN"):
        qp.rotation_number(points)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 2\n3 4\n5\n6 7\n", "line 3.*1 values"),
        ("1\n3 4\n5 6\n6 7\n", "line 1.*skip=1"),
        ("x,y\n1.5,2\n3,oops\n5,6\n", "line 3 has 'oops'"),
        ("oops 2\n3 4\n5 6\n", "line 1 has 'oops'"),
        ("x\ty\nabout 1\t2\n3\t4\n5\t6\n", "line 2"),
        ("1 2\nend\n3 4\n5 6\n7 8\n", "line 1|line 2"),
        ("1,5\n2,7\n3,1\n", "ambiguous.*decimal=','.*delimiter=','"),
        ("1,234\t5\n2,345\t6\n", "ambiguous"),
        ("", "no table"),
        ("only words\n", "no table"),
        (b"\x89PNG\r\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
        ("1 " * 60_000, "limit of 100000 characters"),
        ("1\n" + "3" * 2000, "limit of 1000 digits"),
        ("1\n1e99999999", "exponent"),
        (pickle.dumps([1.0, 2.0]), "binary"),
        (saved(np.save, np.array([{}], object)), "pickled"),
        (saved(np.save, np.ones(100))[:-8], "cannot read"),
        (saved(np.savez, np.ones(100))[:-30], "damaged"),
    ],
    ids=lambda value: "",
)
def test_errors_name_their_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_keyword_or_a_header_settles_an_ambiguous_comma(read):
    for one in (read("1,5\n2,7\n", decimal=","), read("x\n1,5\n2,7\n")):
        assert np.array_equal(one, [[1.5], [2.7]])
    for two in (read("1,5\n2,7\n", delimiter=","), read("x,y\n1,5\n2,7\n")):
        assert np.array_equal(two, [[1, 5], [2, 7]])


def test_a_huge_file_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(columns, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="limit"):
        read("1 2\n3 4\n5 6\n")


NUMBERS = st.builds(
    lambda digits, exponent: Decimal(f"{digits}e{exponent}"),
    st.integers(-(10**45), 10**45) | st.integers(-999, 999),
    st.integers(-150, 150),
)


@given(
    rows=st.integers(1, 4).flatmap(
        lambda d: st.lists(st.tuples(*[NUMBERS] * d), min_size=1, max_size=7)
    ),
    marks=st.sampled_from([" .", "\t.", ",.", ";.", "|.", ";,", "\t,", " ,"]),
    exponent=st.sampled_from(["e", "E", "D", "Q", "*^"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    top=st.sampled_from([[], ["Messwerte für µ"], ["# a comment, with 2 numbers: 1"]]),
)
def test_what_is_written_reads_back_exactly(read, rows, marks, exponent, encoding, newline, top):
    def spell(number):
        return f"{number:.{len(number.as_tuple().digits)}e}".replace("e", exponent).replace(
            ".", marks[1]
        )

    lines = [
        *top,
        marks[0].join("abcd"[: len(rows[0])]),
        *(marks[0].join(map(spell, r)) for r in rows),
    ]
    points = read(newline.join(lines).encode(encoding))
    assert points.names == tuple("abcd"[: len(rows[0])]) and len(points) == len(rows)
    for point, row in zip(points, rows, strict=True):
        for value, true in zip(point, row, strict=True):
            assert Decimal(f"{value:.{len(true.as_tuple().digits) - 1}e}") == true


@settings(max_examples=600)
@given(
    st.binary(max_size=80)
    | st.text('0123456789.,;e-+ \t\n"#ja()', max_size=60).map(str.encode)
    | st.tuples(
        st.sampled_from([saved(np.save, CLEAN), saved(np.savez, CLEAN)]),
        st.integers(0, 400),
        st.binary(max_size=3),
    ).map(lambda t: t[0][: t[1]] + t[2] + t[0][t[1] + len(t[2]) :])
)
def test_any_bytes_give_a_result_or_a_clear_error(read, content):
    with warnings.catch_warnings(action="ignore"):
        try:
            assert len(read(content)) > 0
        except ValueError as error:
            assert str(error).startswith("cannot read")
