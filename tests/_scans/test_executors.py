"""Running the chunks of a scan on threads, on processes and on a Dask cluster."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from truth import MEASURES, kick, nap, same, torus_grid

import qplib as qp
from qplib._scans import driver
from qplib._scans.executors import run_chunks

SYSTEM = qp.Map(lambda x, y: (x + y, y + 1.4 * np.sin(x + y)), periods=[2 * np.pi] * 2)


EVERY_METHOD = pytest.mark.parametrize("method", MEASURES.values(), ids=MEASURES)
KICKS = {"r": np.linspace(0.5, 1.5, 23)}
# With no address, Dask would take port 8787, which the manual's example may be using in parallel.
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@EVERY_METHOD
@pytest.mark.parametrize("digits", [15, 30])
def test_threads_and_chunks_change_no_bit(monkeypatch, method, digits):
    starts, results = torus_grid(23), []
    for threads, chunk in ((1, 10_000), (2, 1), (3, 7), (5, 130)):
        monkeypatch.setenv("QPLIB_THREADS", str(threads))
        monkeypatch.setattr(driver, "_chunk_size", lambda *_, size=chunk: size)
        options = {"digits": digits, "params": KICKS, "transient": 5}
        results.append(method(qp.standard_map(1), starts, 777, **options))
    assert all(same(results[0], other) for other in results[1:])


def test_a_pool_of_processes():
    flow = qp.Flow(lambda x, v, r: (v, -r * np.sin(x)), {"r": 1}, (2 * np.pi, None))
    calls = [
        partial(method, system, starts, n, params=KICKS)
        for method in MEASURES.values()
        for system, starts, n in (
            (qp.standard_map(1), torus_grid(23), 500),
            (qp.stroboscopic_map(flow, 1), (0, 1), 32),
        )
    ]
    calls.append(partial(qp.lyapunov, flow, [(0, 1), (0, 3)], 10))
    calls.append(partial(qp.chaos_test, SYSTEM, torus_grid(20), kick, n=500))
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert all(same(call(executor=pool), call()) for call in calls)


@pytest.fixture(params=["number", "source", "older"])
def other_qplib(request, tmp_path, monkeypatch):
    """Processes that are spawned from now on import another qplib."""
    copy = tmp_path / "qplib"
    if request.param == "older":
        copy.mkdir()
    else:
        shutil.copytree(Path(qp.__file__).parent, copy)
    with (copy / "__init__.py").open("a", encoding="utf-8") as file:
        file.write("# an edit" if request.param == "source" else '__version__ = "0.9"')
    monkeypatch.syspath_prepend(tmp_path)


def test_a_worker_with_another_version_is_refused(other_qplib, tmp_path):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        LocalCluster(n_workers=1, **LOCAL) as cluster,
        Client(cluster) as client,
    ):
        for executor in (pool, client):
            with pytest.raises(ValueError, match="a worker has .*version.* install the same"):
                qp.chaos_test(SYSTEM, (1, 1), kick, 50, executor=executor, store=tmp_path / "store")
    assert not list(tmp_path.glob("store/*.npz"))


class Stop(Exception):
    """Ends a scan as soon as a test has seen what it needs."""


def test_chunks_are_long_enough_for_a_thousand_cores():
    class Peeking(Executor):
        def submit(self, task):
            (starts, _), _ = task.call.args
            raise Stop(len(starts) * task.call.func.steps)

    with pytest.raises(Stop) as steps:
        qp.chaos_test(SYSTEM, torus_grid(2000), kick, n=10**6, executor=Peeking())
    # A chunk should last 30 s at 10 ns per step, and there should be a chunk for every core.
    assert 3e9 < steps.value.args[0] < 8e12 / 1500


def test_an_adaptive_cluster_grows_to_its_maximum():
    with LocalCluster(n_workers=0, **LOCAL) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=3, interval="100 ms")

        def stop_when_full(done):
            if len(client.nthreads()) == 3:
                raise Stop

        chunks = ((number, 0.4) for number in range(300))
        with pytest.raises(Stop):
            list(run_chunks(nap, chunks, client, report=stop_when_full, seconds=0.4))


def test_a_cluster_survives_the_death_of_a_worker(tmp_path):
    starts, flow = torus_grid(100), (qp.three_body(), [(-0.15, 0), (0.4, 0)], lambda q, p: q, 20)
    local = qp.chaos_test(SYSTEM, starts, kick)
    with LocalCluster(n_workers=2, **LOCAL) as cluster, Client(cluster) as client:
        victim = psutil.Process(next(iter(client.run(os.getpid).values())))

        def kill_midway():
            while not list(tmp_path.glob("*.npz")):
                time.sleep(0.01)
            victim.kill()

        threading.Thread(target=kill_midway, daemon=True).start()
        assert same(qp.chaos_test(SYSTEM, starts, kick, executor=client, store=tmp_path), local)
        assert victim.pid not in client.run(os.getpid).values()
        assert same(qp.chaos_test(*flow, executor=client), qp.chaos_test(*flow))


def test_an_executor_holds_at_most_two_chunks_per_worker():
    class Counting(ThreadPoolExecutor):
        most, futures = 0, ()

        def submit(self, *args):
            self.futures = [f for f in self.futures if not f.done()] + [super().submit(*args)]
            self.most = max(self.most, len(self.futures))
            return self.futures[-1]

    with Counting(1) as pool:
        qp.chaos_test(SYSTEM, torus_grid(300), kick, n=50, executor=pool)
    assert 1 <= pool.most <= 2


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGINT to send")
@pytest.mark.parametrize(
    "call",
    [
        "chaos_test(system, starts, np.add, n=10**10)",
        "frequency_map(system, starts, 10**10)",
        "lyapunov(system, starts, 100, transient=10**10)",
    ],
)
def test_ctrl_c_ends_a_run_of_days(call):
    program = (
        "import numpy as np, qplib as qp, signal; signal.signal(2, signal.default_int_handler);"
        f"system, starts = qp.standard_map(1), qp.grid([(0, 1)] * 2, 99); qp.{call}"
    )
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as process:
        assert b"left" in process.stderr.readline()  # the first report of progress
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=120)[1]
