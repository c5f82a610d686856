"""How much is left to chance. The tests of the verdict take their thresholds from here."""

import math
from statistics import NormalDist

import numpy as np

FALSE_ALARM = 1e-4
"""How often noise may pass any one test. A verdict rests on about ten, so it errs once in 1,000."""

ONE_SIDED = NormalDist().inv_cdf(1 - FALSE_ALARM)
"""The standard deviations, 3.7, by which a Gaussian exceeds its mean that rarely."""

SIGMAS = 5.0
"""Standard errors in an `error`: Student's t at FALSE_ALARM, for noise known from 20 numbers."""

MINOR = 0.02
"""The share of the power that a verdict may leave unexplained. This one is a definition, not a
rate: a line is steady if its phase keeps within 0.14 radians, in the root mean square."""


def detection_threshold(trials: float | np.ndarray, samples: float | np.ndarray) -> np.ndarray:
    """How far the highest of `trials` powers of noise rises above the mean of `samples` others.

    Each power is exponential, so the ratio exceeds z with probability (1 + z/samples)^−samples.
    Source: Fisher, Proc. R. Soc. A 125, 54 (1929).
    """
    return samples * np.expm1(np.log(trials / FALSE_ALARM) / samples)


def most_wins(rounds: int) -> float:
    """The most rounds that the worse of two forecasts wins by luck: the sign test."""
    return rounds / 2 + ONE_SIDED * math.sqrt(rounds) / 2
