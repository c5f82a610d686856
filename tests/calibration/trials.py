"""The registry of the calibration trials, and their scoring.

A *regime* is a family of random problems for one function. Its `draw` takes a random generator,
calls the function, and returns one row (miss, error) for each number that it checks. The *miss* is
the distance from the true value, and the *error* is what the function reported, or one unit in the
last digit that it printed. A draw may return no rows, for example if its orbit proved chaotic.
"""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Regime:
    function: str
    name: str
    draw: Callable
    draws: int  # the number of draws in the benchmark
    quick_draws: int  # the number of draws in the tests
    easy: bool

    def __str__(self):
        return f"{self.function}: {self.name}"

    def trials(self, seed):
        """Return the rows (miss, error) of one draw."""
        rng = np.random.default_rng([zlib.crc32(str(self).encode()), seed])
        with warnings.catch_warnings(action="ignore"):
            return np.reshape(np.array(self.draw(rng), float), (-1, 2))


REGIMES = []


def regime(function, name, draws, quick_draws, easy=False):
    """Register the decorated function as the `draw` of a regime."""

    def register(draw):
        REGIMES.append(Regime(function, name, draw, draws, quick_draws, easy))
        return draw

    return register


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def coverage(trials):
    """Return the share of the trials whose true value is within the error. NaN is a failure."""
    miss, error = trials.T
    return np.mean(miss <= error)


def overestimate(trials):
    """Return the median ratio of the error to the miss, over the trials that missed at all."""
    miss, error = trials[trials[:, 0] > 0].T
    return np.median(error / miss)
