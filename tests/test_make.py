"""The Makefile and .ci/run, in a temporary folder, with scripts in place of Python and pip."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or not (shutil.which("make") and shutil.which("bash")),
    reason="needs make and bash",
)

# Like the real `venv`, this one keeps an interpreter that is already in the environment.
FAKE_PYTHON = """#!/bin/sh
case "$*" in
-V) echo "Python 3.{minor}.0" ;;
-c*) exec "{real}" -c "import sys; sys.version_info = (3, {minor}, 0); $2" ;;
"-m venv"*)
    case "$*" in *--clear*) rm -r .venv ;; esac
    mkdir -p .venv/bin && touch .venv/pyvenv.cfg
    [ -e .venv/bin/python ] || cp "$0" .venv/bin/python ;;
*) echo "3.{minor} $*" >> calls
    case "$*" in *constraints.txt*) exit {pinned_status} ;; esac ;;
esac
"""


@pytest.fixture
def project(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt", ".ci/run"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    return tmp_path


def write_script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


def fake_python(path, minor, pinned_status=0):
    text = FAKE_PYTHON.format(minor=minor, real=sys.executable, pinned_status=pinned_status)
    write_script(path, text)


def run(project, *command):
    """Run a command with the fake programs first on the path, and no settings of an outer make."""
    path = os.pathsep.join([str(project / "bin"), os.environ["PATH"]])
    return subprocess.run(command, cwd=project, env={"PATH": path}, capture_output=True, text=True)


@pytest.mark.parametrize("target", [".venv/base.done", "test-oldest"])
def test_an_old_python_is_named_as_the_cause(project, target):
    required = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    version = required["requires-python"].removeprefix(">=")
    fake_python(project / "bin" / "python3", int(version.split(".")[1]) - 1)
    made = run(project, "make", target)
    assert made.returncode and f"needs Python {version}" in made.stderr
    assert "pinned" not in made.stdout and not (project / ".venv").exists()


@pytest.mark.parametrize(("existing", "kept"), [(9, False), (13, False), (11, True)])
def test_an_environment_of_another_python_is_replaced(project, existing, kept):
    fake_python(project / "bin" / "python3", 9)
    fake_python(project / "bin" / "newer", 11)
    fake_python(project / ".venv" / "bin" / "python", existing)
    for name in ("pyvenv.cfg", "package"):
        (project / ".venv" / name).touch()
    assert run(project, "make", ".venv/base.done").returncode
    assert run(project, "make", "PYTHON=newer", ".venv/base.done").returncode == 0
    assert (project / "calls").read_text().startswith("3.11 -m pip install")
    assert (project / ".venv" / "package").exists() == kept


@pytest.mark.parametrize("made_before", [False, True])
def test_ci_stops_if_the_pins_cannot_be_installed(project, made_before):
    fake_python(project / "bin" / "python3", 11, pinned_status=1)
    write_script(project / "bin" / "chromium", "#!/bin/sh\n")  # so that apt-get is not called
    if made_before:  # a plain make falls back on other versions
        assert run(project, "make", ".venv/peers.done", ".venv/test.done").returncode == 0
        (project / "calls").unlink()
    assert run(project, "bash", ".ci/run").returncode
    (call,) = (project / "calls").read_text().splitlines()
    assert "pip install" in call and "constraints.txt" in call
