"""Measure quasiperiodicity with weighted Birkhoff averages.

The methods follow Das, Dock, Saiki, Salgado-Flores, Sander, Wu and Yorke,
"Measuring quasiperiodicity", EPL 114, 40005 (2016).
"""

from ._front.reading.load import load
from ._front.reading.saved import save
from ._numbers.expression import exact, pi
from ._numbers.machine import warn_without_fma as _warn_without_fma
from ._numbers.points import Points, grid
from ._scans.chaos import chaos_test
from ._scans.frequency_map import frequency_map
from ._scans.lyapunov import lyapunov
from ._scans.tunes import tunes
from ._series.average import average
from ._series.conjugacy import conjugacy
from ._series.continuation import continuation
from ._series.fourier import fourier
from ._series.frequencies import frequencies
from ._series.observe import observe
from ._series.rotation import rotation_number
from ._series.spectrum import spectrum
from ._systems.catalogue import fish, flower, standard_map, three_body
from ._systems.flow import Flow, return_map, stroboscopic_map
from ._systems.map import Map
from ._systems.orbit import orbit

__version__ = "1.0.0"
__all__ = [
    "Flow",
    "Map",
    "Points",
    "average",
    "chaos_test",
    "conjugacy",
    "continuation",
    "exact",
    "fish",
    "flower",
    "fourier",
    "frequencies",
    "frequency_map",
    "grid",
    "load",
    "lyapunov",
    "observe",
    "orbit",
    "pi",
    "return_map",
    "rotation_number",
    "save",
    "spectrum",
    "standard_map",
    "stroboscopic_map",
    "three_body",
    "tunes",
]

_warn_without_fma()
