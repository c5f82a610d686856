"""Functions that the benchmarks share, to measure time and memory and to print results."""

import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock


def seconds(function, repeats=3, threads=1):
    """Return the shortest time, in seconds, of several calls of the function."""
    times = []
    with mock.patch.dict(os.environ, QPLIB_THREADS=str(threads)):
        for _ in range(repeats):
            began = time.perf_counter()
            function()
            times.append(time.perf_counter() - began)
    return min(times)


def in_new_process(code):
    """Run `code` in a new process. Return its seconds, without imports, and the peak MB used."""
    program = f"""
import resource, sys, time, numpy as np, qplib as qp
sys.path.insert(0, {str(Path(__file__).parent.parent)!r})
from truth import *
qp.chaos_test(qp.standard_map(1), (1, 1), kick, n=10)
began = time.perf_counter()
{code}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
peak /= 1e6 if sys.platform == "darwin" else 1e3
print(time.perf_counter() - began, peak)
"""
    # A direct child would inherit this process's peak memory, so a small launcher starts it.
    launcher = (
        "import subprocess, sys; sys.exit(subprocess.call([sys.executable, '-c', sys.argv[1]]))"
    )
    output = subprocess.check_output([sys.executable, "-c", launcher, program], text=True)
    *lines, last = output.splitlines()
    print(*lines, sep="\n", end="\n" * bool(lines))
    return map(float, last.split())


def report(label, value, target=""):
    print(f"{label:66}{value:>12}  {target}", flush=True)
