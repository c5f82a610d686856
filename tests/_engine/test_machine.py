"""Behaviour on other computers, simulated: containers, old processors, and Windows."""

import os
import subprocess
import sys

import pytest

import qplib as qp
from qplib._engine import files, machine


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def write_cgroup_files(membership, limits):
        (tmp_path / "cgroup").write_text(membership)
        for name, limit in limits.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{limit}\n")

    monkeypatch.setattr(machine, "_CGROUP_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    machine.memory_limit.cache_clear()
    yield write_cgroup_files
    machine.memory_limit.cache_clear()


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/\n", {"memory.max": 10**8}),
        ("0::/job/step\n", {"job/memory.max": 10**8, "job/step/memory.max": "max"}),
        ("5:cpu:/a\n4:memory:/docker/b\n", {"memory/memory.limit_in_bytes": 10**8}),
        ("4:cpu,memory:/a:b\n", {"memory/a:b/memory.limit_in_bytes": 10**8}),
    ][: 3 if sys.platform == "win32" else 4],
)
def test_the_memory_limit_of_a_container_is_enforced(cgroups, membership, limits):
    cgroups(membership, limits)
    with pytest.raises(MemoryError, match=r"allows 0\.1 GB"):
        qp.orbit(qp.standard_map(1), (1, 1), 10**7)


@pytest.mark.parametrize("membership", ["0::/\n", "4:memory:/\n", "nonsense", ""])
def test_without_a_cgroup_limit_the_physical_memory_is_the_limit(cgroups, membership):
    cgroups(membership, {"memory.max": "max", "memory/memory.limit_in_bytes": 2**63 - 4096})
    assert machine.memory_limit() == machine.psutil.virtual_memory().total


@pytest.mark.parametrize(
    ("processor", "fma", "count"), [("AMD64", False, 1), ("x86_64", True, 0), ("arm64", False, 0)]
)
def test_one_warning_without_fma(processor, fma, count):
    program = f"""
import platform, llvmlite.binding, numba, gmpy2
platform.machine = lambda: {processor!r}
features = llvmlite.binding.get_host_cpu_features()
features["fma"] = {fma}
llvmlite.binding.get_host_cpu_features = lambda: features
import qplib
import qplib.lesson
"""
    run = subprocess.run([sys.executable, "-W", "always", "-c", program], capture_output=True)
    assert run.returncode == 0 and run.stderr.count(b"no fused multiply-add") == count


@pytest.mark.parametrize(("refusals", "kept"), [(3, b"new"), (100, b"old")])
def test_a_refused_rename_is_tried_again(tmp_path, monkeypatch, refusals, kept):
    path, pauses, replace = tmp_path / "file", [], os.replace

    def held_open(*names):
        if len(pauses) < refusals:
            raise PermissionError("Access is denied")
        replace(*names)

    path.write_bytes(b"old")
    monkeypatch.setattr(files.os, "replace", held_open)
    monkeypatch.setattr(files.time, "sleep", pauses.append)
    if kept == b"old":
        with pytest.raises(PermissionError):
            files.write_atomically(path, b"new")
    else:
        files.write_atomically(path, b"new")
    assert path.read_bytes() == kept and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("encoding", "rho"), [("cp1252", "rho"), ("utf-8", "ρ")])
def test_results_print_in_an_encoding_without_greek_letters(encoding, rho):
    program = """
import qplib as qp
points = qp.fish(300)
x, y = points.T
print(qp.rotation_number(points), [qp.tunes(x, y)], qp.tunes([x, x], [y, y]), qp.spectrum(x))
print(qp.grid([(0, 1)] * 2, 2), qp.lyapunov(qp.standard_map(1), (1, 1), 100), qp.conjugacy(points))
"""
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    assert printed.decode(encoding).startswith(f"<circle: {rho} = 0.6180339887")
