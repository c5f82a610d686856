"""Random trials that compare each reported error with the true error.

Importing this package fills `REGIMES`. `make bench ONLY=calibration` runs all the draws, and
`tests/test_calibration.py` runs a few of each.
"""

from calibration import orbits, scans, series
from calibration.trials import REGIMES

__all__ = ["REGIMES", "orbits", "scans", "series"]
