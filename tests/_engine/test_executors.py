import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from truth import kick, same, torus_grid

import qplib as qp
from qplib._scans import driver

SYSTEM = qp.Map(lambda x, y: (x + y, y + 1.4 * np.sin(x + y)), periods=[2 * np.pi] * 2)


@pytest.mark.parametrize("digits", [15, 30])
def test_threads_and_chunks_change_no_bit(monkeypatch, digits):
    starts, results = torus_grid(23), []
    for threads, chunk in ((1, 10_000), (2, 1), (3, 7), (5, 130)):
        monkeypatch.setenv("QPLIB_THREADS", str(threads))
        monkeypatch.setattr(driver, "_chunk_size", lambda *_, size=chunk: size)
        results.append(qp.chaos_test(SYSTEM, starts, kick, n=777, digits=digits))
    assert all(same(results[0], other) for other in results[1:])


def test_a_pool_of_processes():
    local = qp.chaos_test(SYSTEM, torus_grid(20), kick, n=500)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert same(qp.chaos_test(SYSTEM, torus_grid(20), kick, n=500, executor=pool), local)


def test_a_cluster_survives_the_death_of_a_worker(tmp_path):
    starts, flow = torus_grid(100), (qp.three_body(), [(-0.15, 0), (0.4, 0)], lambda q, p: q, 20)
    local = qp.chaos_test(SYSTEM, starts, kick)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim = psutil.Process(next(iter(client.run(os.getpid).values())))

        def kill_midway():
            while not list(tmp_path.glob("*.npz")):
                time.sleep(0.01)
            victim.kill()

        threading.Thread(target=kill_midway, daemon=True).start()
        assert same(qp.chaos_test(SYSTEM, starts, kick, executor=client, store=tmp_path), local)
        assert victim.pid not in client.run(os.getpid).values()
        assert same(qp.chaos_test(*flow, executor=client), qp.chaos_test(*flow))


def test_the_executor_is_never_flooded():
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
def test_ctrl_c_ends_a_run_of_days():
    program = (
        "import numpy as np, qplib as qp, signal; signal.signal(2, signal.default_int_handler);"
        "qp.chaos_test(qp.standard_map(1), qp.grid([(0, 1)] * 2, 99), np.add, n=10**10)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as process:
        assert b"left" in b"".join(process.stderr.read(1) for _ in range(120))  # the progress bar
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=120)[1]
