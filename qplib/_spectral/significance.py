"""Significance thresholds for the statistical tests of the line search and the classification.

The thresholds follow from one false-alarm probability: the probability that pure noise passes a
test.
"""

import math
from statistics import NormalDist

import numpy as np

# The false-alarm probability of any one test. A classification rests on about ten tests, so noise
# misleads it about once in 1,000 series.
FALSE_ALARM = 1e-4

# The error of a fitted frequency is this many standard errors. That is roughly the quantile of
# Student's t at FALSE_ALARM, when the noise level is estimated from 20 values.
SIGMAS = 5.0

# The share of the power that a classification may leave unexplained. This is a definition, and
# does not follow from FALSE_ALARM. It means, for example, that a line counts as steady if the
# root mean square of its phase fluctuations is below √0.02 = 0.14 radians.
MINOR_SHARE = 0.02

# A Gaussian exceeds its mean by this many standard deviations (3.7) with probability FALSE_ALARM.
_GAUSSIAN_QUANTILE = NormalDist().inv_cdf(1 - FALSE_ALARM)


def detection_threshold(trials: float | np.ndarray, samples: float | np.ndarray) -> np.ndarray:
    """Return the ratio of a peak's power to the noise level above which the peak is significant.

    The peak is the highest of `trials` periodogram values, and the noise level is the mean of
    `samples` other values. For noise, each value is exponentially distributed, so one ratio
    exceeds z with probability (1 + z/samples)^−samples. The threshold is the z at which that
    probability is FALSE_ALARM/trials. Source: Fisher, Proc. R. Soc. A 125, 54 (1929).
    """
    return samples * np.expm1(np.log(trials / FALSE_ALARM) / samples)


def sign_test_threshold(trials: int) -> float:
    """Return how many of `trials` comparisons a forecast must win to be significantly better.

    This is the one-sided sign test, with the normal approximation to the binomial distribution.
    """
    return trials / 2 + _GAUSSIAN_QUANTILE * math.sqrt(trials) / 2
