"""Results that were pickled with release 1.0.0 look for their classes under these names."""

import sys

from ._scans import chaos, lyapunov
from ._series import conjugacy, continuation, curve, fourier, fourier_series, rotation

sys.modules.update(
    {
        f"{__name__}.chaos": chaos,
        f"{__name__}.conjugacy": conjugacy,
        f"{__name__}.continuation": continuation,
        f"{__name__}.curve": curve,
        f"{__name__}.fourier": fourier,
        f"{__name__}.lyapunov": lyapunov,
        f"{__name__}.rotation": rotation,
        f"{__name__}.series": fourier_series,
    }
)
