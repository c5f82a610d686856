"""Saving the chunks of a scan in a store, and resuming from them."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from truth import MEASURES, kick, same, torus_grid

import qplib as qp
from qplib._scans.driver import ScanJob

SYSTEM, STARTS = qp.standard_map(1.4), torus_grid(48)
PROGRAM = """
import os, sys, numpy as np, qplib as qp
from qplib._scans.driver import ScanJob
work = ScanJob.__call__
def logged(self, chunk, progress):
    os.write(1, b"chunk\\n")
    return work(self, chunk, progress)
ScanJob.__call__ = logged
starts = qp.grid([(0, 2 * np.pi)] * 2, 200)
kick = lambda x, y: np.sin(x + y)
qp.chaos_test(qp.standard_map(1.4), starts, kick, 40_000, digits=15, store=sys.argv[1])
"""


def run(store, **changes):
    return qp.chaos_test(
        **{"system": SYSTEM, "starts": STARTS, "f": kick, "n": 500, **changes}, store=store
    )


@pytest.fixture
def computed(monkeypatch):
    """A list that receives the number of cells in each chunk that is computed."""
    calls, work = [], ScanJob.__call__
    monkeypatch.setattr(
        ScanJob, "__call__", lambda *args: calls.append(len(args[1][0])) or work(*args)
    )
    return calls


@pytest.mark.parametrize("digits", [15, 30, 40])
def test_a_finished_store_is_only_read(tmp_path, computed, digits):
    options = {"digits": digits, "starts": STARTS[20:22, :5], "n": 100, "max_n": 400}
    first = run(tmp_path, **options)
    computed.clear()
    again = run(tmp_path, **options)
    assert not computed and np.array_equal(first.zeros, again.zeros)
    assert [list(row) for row in first.averages] == [list(row) for row in again.averages]


def test_numpy_alone_reads_a_store(tmp_path):
    test, zeros = run(tmp_path), np.empty(48 * 48)
    for path in tmp_path.glob("*.npz"):
        with np.load(path, allow_pickle=False) as chunk:
            zeros[chunk["index"]] = -np.log10(chunk["gaps"].max(axis=1))
            assert np.array_equal(
                chunk["starts"]["hi"], np.reshape(STARTS, (-1, 2))[chunk["index"]]
            )
    assert np.array_equal(zeros, test.zeros.ravel())


def test_a_store_of_format_1_still_opens(tmp_path, computed):
    shutil.copytree(Path(__file__).parent / "store_format_1", tmp_path, dirs_exist_ok=True)
    section = qp.return_map(qp.Flow(lambda x, v: (v, -np.sin(x))), lambda x, v: x)
    test = run(tmp_path / "map", starts=[(3, 0.8), (0.1, 0.1)], n=2000)
    flow = run(tmp_path / "flow", system=section, starts=(0, 1), n=10)
    assert not computed and test.zeros[0] > 18 > test.zeros[1] and flow.zeros > 28


def test_a_store_of_format_1_resumes(tmp_path, computed):
    """A release with format 1 wrote this store, and two of its five chunks were deleted."""
    shutil.copytree(Path(__file__).parent / "store_format_1" / "half", tmp_path, dirs_exist_ok=True)
    resumed = run(tmp_path, starts=torus_grid(24))
    assert computed == [128, 64] and same(resumed, run(None, starts=torus_grid(24)))


def scan(method, store, **changes):
    options = {"params": {"r": [[0.5], [0.7]]}, "transient": 10, "digits": 30, **changes}
    return method(SYSTEM, [(3, 0.8), (2, 2.5)], 200, store=store, **options)


@pytest.mark.parametrize("name", MEASURES)
def test_a_store_of_format_2_still_opens(tmp_path, computed, name):
    folder = Path(__file__).parent / "store_format_2" / name.replace(" ", "_")
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    stored = scan(MEASURES[name], tmp_path)
    assert not computed and not stored.escaped.any()
    field = next(x for x in ("averages", "values", "exponents") if hasattr(stored, x))
    assert np.allclose(getattr(stored, field), getattr(scan(MEASURES[name], None), field), 0, 1e-12)


@pytest.mark.parametrize("method", MEASURES.values(), ids=MEASURES)
def test_every_method_is_read_back_and_guards_its_store(tmp_path, computed, method):
    first = scan(method, tmp_path, digits=40)
    computed.clear()
    assert same(scan(method, tmp_path, digits=40), first) and not computed
    for change in ({"params": {"r": [[0.5], [0.8]]}}, {"transient": 0}):
        with pytest.raises(ValueError, match=f"differs in its {next(iter(change))}"):
            scan(method, tmp_path, digits=40, **change)
    for other in set(MEASURES.values()) - {method}:
        with pytest.raises(ValueError, match="differs in its measure"):
            scan(other, tmp_path, digits=40)


@pytest.mark.parametrize("name", MEASURES)
def test_a_killed_scan_of_each_method_resumes(tmp_path, computed, name):
    program = f"""
import sys, numpy as np, qplib as qp
from truth import MEASURES, torus_grid
options = dict(digits=15, params={{"r": np.linspace(0, 1, 64)}}, store=sys.argv[1])
MEASURES[{name!r}](qp.standard_map(1.4), torus_grid(64), 8000, **options)
"""
    command, tests = [sys.executable, "-c", program, str(tmp_path)], Path(__file__).parent.parent
    with subprocess.Popen(command, cwd=tests, env={**os.environ, "QPLIB_THREADS": "1"}) as process:
        while process.poll() is None and not list(tmp_path.glob("*.npz")):
            time.sleep(0.002)
        process.kill()
    options = {"digits": 15, "params": {"r": np.linspace(0, 1, 64)}}
    resumed = MEASURES[name](SYSTEM, torus_grid(64), 8000, store=tmp_path, **options)
    assert 0 < sum(computed) < 64 * 64
    assert same(resumed, MEASURES[name](SYSTEM, torus_grid(64), 8000, **options))


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"system": qp.standard_map(1.5)}, "parameters: it has {'r': '1.4'}"),
        ({"system": qp.Map(lambda x, y, r: (y, r * x), {"r": 1.4})}, "rule"),
        ({"f": lambda x, y: np.cos(y)}, "observable"),
        ({"starts": STARTS[::-1]}, "starts"),
        ({"n": 501}, "n: it has 500"),
        ({"p": 2}, "p: it has 1"),
        ({"digits": 15}, "digits"),
    ],
)
def test_another_run_is_refused(tmp_path, change, name):
    run(tmp_path)
    with pytest.raises(ValueError, match=f"differs in its {name}"):
        run(tmp_path, **change)


def test_a_newer_or_damaged_manifest(tmp_path, computed):
    first, manifest = run(tmp_path), tmp_path / "run.json"
    manifest.write_text(json.dumps({"format": 3}))
    with pytest.raises(ValueError, match="upgrade"):
        run(tmp_path)
    manifest.write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        run(tmp_path)
    manifest.unlink()
    computed.clear()
    assert same(run(tmp_path), first) and not computed


def test_damaged_chunks_are_computed_again(tmp_path, computed):
    first = run(tmp_path)
    cut, flipped, misplaced, other, *_ = sorted(tmp_path.glob("*.npz"))
    cut.write_bytes(cut.read_bytes()[:-100])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    shutil.copyfile(other, misplaced)
    computed.clear()
    with pytest.warns(UserWarning, match="damaged"):
        assert same(run(tmp_path), first)
    assert len(computed) == 3


@pytest.mark.parametrize("digits", [15, 30, 40])
def test_another_range_of_undecided_cells_reuses_and_keeps_every_chunk(tmp_path, computed, digits):
    options = {"starts": torus_grid(6 if digits > 30 else 32), "n": 50, "max_n": 200}
    options["digits"] = digits
    ranges, done, files = [(3, 6), (2, 4), (0, 40), (4, 5)], set(), {}
    for undecided in ranges:
        fresh = run(None, undecided=undecided, **options)
        needed = {(n, cell) for n in (50, 100, 200) for cell in np.flatnonzero(fresh.n >= n)}
        computed.clear()
        resumed = run(tmp_path, undecided=undecided, **options)
        assert same(resumed, fresh) and np.array_equal(resumed.n, fresh.n)
        assert sum(computed) == len(needed - done)
        assert all(path.read_bytes() == content for path, content in files.items())
        done, files = done | needed, {path: path.read_bytes() for path in tmp_path.iterdir()}
    computed.clear()
    for undecided in ranges:
        run(tmp_path, undecided=undecided, **options)
    assert not computed


def test_damaged_chunks_of_two_ranges_are_reported_once(tmp_path):
    run(tmp_path, n=50, max_n=100, undecided=(3, 6))
    first = run(tmp_path, n=50, max_n=100, undecided=(2, 4))
    for path in tmp_path.glob("n100-*.npz"):
        path.write_bytes(b"")
    with pytest.warns(UserWarning, match="damaged"):
        assert same(run(tmp_path, n=50, max_n=100, undecided=(2, 4)), first)
    assert same(run(tmp_path, n=50, max_n=100, undecided=(2, 4)), first)


def test_a_full_disk_keeps_what_was_saved(tmp_path, monkeypatch):
    room = iter(range(3))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*intact"):
            run(tmp_path)
    assert len(list(tmp_path.iterdir())) == 3
    assert same(run(tmp_path), run(None))


def test_two_runs_share_a_store(tmp_path, computed):
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(run, [tmp_path] * 2))
    computed.clear()
    results.append(run(tmp_path))
    assert not computed and all(same(result, run(None)) for result in results)


def test_a_scan_that_is_killed_ten_times_gives_the_same_result(tmp_path):
    rng, environment = np.random.default_rng(6), {**os.environ, "QPLIB_THREADS": "2"}
    begun = 0
    for _ in range(10):
        command = [sys.executable, "-c", PROGRAM, str(tmp_path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
            process.stdout.readline()
            time.sleep(rng.uniform(0, 0.25))
            process.kill()
            begun += 1 + len(process.stdout.readlines())
    saved = len(list(tmp_path.glob("*.npz")))
    assert begun - saved <= 10 * 4  # at most two chunks per thread are unfinished
    options = {"starts": torus_grid(200), "n": 40_000, "digits": 15}
    assert same(run(tmp_path, **options), run(None, **options))


def test_a_store_of_format_2_gets_the_wider_errors(tmp_path, computed):
    """Its chunks hold errors that allow neither for a slow resonance nor for a finite growth."""
    folder = Path(__file__).parent / "store_format_2" / "frequency_map"
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        stored = scan(MEASURES["frequency map"], tmp_path)
    with np.load(tmp_path / "n200-000000.npz") as chunk:
        old = chunk["errors"].reshape(stored.errors.shape)
    assert not computed and (stored.errors >= old).all() and (stored.errors > old).any()
