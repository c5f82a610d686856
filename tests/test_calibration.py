"""A quick, seeded part of the calibration benchmark."""

import numpy as np
import pytest
from calibration import REGIMES
from calibration.trials import overestimate
from scipy.stats import binom


@pytest.mark.parametrize("regime", REGIMES, ids=str)
def test_the_truth_is_within_the_error(regime):
    trials = np.concatenate([regime.trials(seed) for seed in range(regime.quick_draws)])
    miss, error = trials.T
    # Errors that hold in 99% of trials would fail more often than this in 1 regime in 100.
    assert len(trials) and np.sum(~(miss <= error)) <= binom.isf(0.01, len(trials), 0.01)
    if regime.easy and miss.any():  # An error that is always huge would hold too.
        assert overestimate(trials) < 1e8
