"""The kernel cache, tried on the smallest kernel so that each compile is short."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np
from qplib._engine.kernel import add_rows
totals = np.zeros((1, 3))
add_rows(np.ones((5, 1), complex), totals)
print(totals[0, 0], sum(add_rows.stats.cache_hits.values()))
"""


def run(cache, prelude=""):
    environment = {**os.environ, "QPLIB_CACHE_DIR": str(cache)}
    return subprocess.check_output(
        [sys.executable, "-c", prelude + PROGRAM], env=environment, text=True
    ).split()


def test_a_second_process_loads_and_damage_costs_a_compile(tmp_path):
    assert run(tmp_path) == ["5.0", "0"]
    assert run(tmp_path) == ["5.0", "1"]
    (path,) = tmp_path.iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert run(tmp_path) == ["5.0", "0"]
    assert run(tmp_path) == ["5.0", "1"]


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path / "file" / "cache") == ["5.0", "0"]


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.ccallback, numba.core.caching as c; del c.NullCache",
        "from numba.core.compiler import CompileResult as R; del R._rebuild",
        "from numba.core.compiler import CompileResult as R; del R._reduce",
    ],
)
def test_other_internals_cost_only_the_cache(tmp_path, change):
    assert [run(tmp_path, change) for _ in range(2)] == [["5.0", "0"]] * 2
