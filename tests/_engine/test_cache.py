"""The kernel cache, tried on the smallest kernel so that each compile is short."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import qplib as qp
from qplib._engine.arithmetic import jit

PROGRAM = """
import numpy as np
from qplib._engine.tape.kernel import add_rows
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


@pytest.fixture
def probe(tmp_path):
    """Calls a kernel that lies in a new folder of a copy of the package.

    The kernel adds two constants from files that never mention Numba, one of them two imports away.
    """
    package = tmp_path / "qplib"
    shutil.copytree(Path(qp.__file__).parent, package)
    (package / "elsewhere").mkdir()
    sources = {
        "far.py": "FAR = 1",
        "unrelated.py": "",
        "elsewhere/__init__.py": "",
        "elsewhere/near.py": "from qplib.far import FAR\nNEAR = 10",
        "elsewhere/probe.py": f"from {jit.__name__} import kernel\nfrom . import near\n"
        "@kernel\ndef total(): return near.NEAR + near.FAR",
    }
    for name, text in sources.items():
        (package / name).write_text(text)

    def call(after_import=""):
        program = f"from qplib.elsewhere.probe import total\n{after_import}\n"
        program += "print(total(), sum(total.stats.cache_hits.values()))"
        environment = {**os.environ, "QPLIB_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", program]
        output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)
        value, hits = map(int, output.split())
        return value, "loaded" if hits else "compiled"

    return call


def test_the_key_covers_every_file_that_a_kernel_imports(probe, tmp_path):
    assert probe() == (11, "compiled")
    (tmp_path / "qplib" / "unrelated.py").write_text("CHANGED = True")
    assert probe() == (11, "loaded")
    (tmp_path / "qplib" / "far.py").write_text("FAR = 2")
    assert probe() == (12, "compiled")


def test_an_edit_after_the_import_stores_no_stale_code(probe):
    assert probe("open('qplib/far.py', 'w').write('FAR = 2')") == (11, "compiled")
    assert probe() == (12, "compiled")
