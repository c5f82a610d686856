"""The remarks that `qplib analyze` adds to its text report."""

import numpy as np
import pytest

from qplib._app.cli import main


@pytest.mark.parametrize("sigma", [0, 0.1])
def test_few_zeros_are_attributed_to_noise_only_in_noisy_data(tmp_path, capsys, sigma):
    noise = np.random.default_rng(0).normal(0, sigma, 1000)
    np.savetxt(tmp_path / "tone.txt", np.cos(0.9 * np.arange(1000)) + noise)
    assert main(["analyze", str(tmp_path / "tone.txt")]) == 0
    assert ("noise in the data limits the zeros" in capsys.readouterr().out) == (sigma > 0)


def test_the_lines_say_what_is_not_steady_and_what_was_searched(tmp_path, capsys):
    phase = np.random.default_rng(0).normal(0.9, 0.2, 2000).cumsum()
    np.savetxt(path := tmp_path / "wandering.txt", np.cos(phase))
    assert main(["analyze", str(path), "--band", "0:0.5"]) == 0
    assert "steps; not steady" in capsys.readouterr().out
    assert main(["analyze", str(path), "--band", "0.3:0.4"]) == 0
    assert "none from 0.3 to 0.4 turns per step" in capsys.readouterr().out
