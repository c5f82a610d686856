"""The ledger of the claims that lessons record."""

import matplotlib
import pytest

from qplib._app.course import write_ledger
from qplib._data.number import Number
from qplib.lesson import Lesson


def last_row(folder, name, says, measured):
    with matplotlib.rc_context():
        Lesson(name, "quick", str(folder)).claim(says, measured, True)
    write_ledger(folder)
    return (folder / "LEDGER.md").read_text(encoding="utf-8").splitlines()[-1]


@pytest.mark.parametrize(
    ("name", "link"),
    [
        ("02_chaos_map", "[2](../notebooks/02_chaos_map.ipynb)"),
        ("my_map", "[my_map](../notebooks/my_map.ipynb)"),
        ("3body", "[3body](../notebooks/3body.ipynb)"),
        ("100_maps", "[100](../notebooks/100_maps.ipynb)"),
        ("my map (2)", "[my map (2)](../notebooks/my%20map%20%282%29.ipynb)"),
    ],
)
def test_a_lesson_of_any_name_gets_a_row(tmp_path, name, link):
    assert (
        last_row(tmp_path, name, "It turns.", "Yes.")
        == f"| It turns. | Yes. | {link} | reproduced |"
    )


@pytest.mark.parametrize("measured", [0.25, Number.of(0.25, 15, 0.004)])
def test_a_claim_of_two_lines_with_a_bare_number_is_one_row(tmp_path, measured):
    row = last_row(tmp_path, "my_map", "|ρ| is\nsmall.", measured)
    assert row.startswith(r"| \|ρ\| is small. | 0.25 | [my_map]")
