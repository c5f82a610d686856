"""How often the true value lies within the reported error, for each function and each regime."""

import os
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np
from calibration import REGIMES
from calibration.trials import coverage, overestimate
from timing import report

FIRST_SEED = 100_000
"""No test uses these seeds, and no constant was chosen with them."""


def _one_thread():
    os.environ["QPLIB_THREADS"] = "1"


def _trials(index, seed):
    return REGIMES[index].trials(seed)


def calibration():
    """Print the trials, the share within the error, and the median ratio of error to true error."""
    with ProcessPoolExecutor(initializer=_one_thread) as pool:
        for index, regime in enumerate(REGIMES):
            seeds = range(FIRST_SEED, FIRST_SEED + regime.draws)
            trials = np.concatenate(list(pool.map(_trials, repeat(index), seeds)))
            figures = f"{len(trials)}, {coverage(trials):.2%}, {overestimate(trials):.3g}×"
            report(f"{regime}{' (easy)' * regime.easy}", figures, "at least 99%, aim 99.9%")
