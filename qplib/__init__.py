"""Measure quasiperiodicity with weighted Birkhoff averages.

The methods follow S. Das et al., "Measuring quasiperiodicity", EPL 114, 40005 (2016). Each name
below has a docstring with examples, and the source of each method is one file in `_methods`.

Systems
    Map, Flow, return_map, stroboscopic_map, standard_map, three_body
Points and numbers
    orbit, grid, fish, flower, observe, load, save, Points, exact, pi
Methods for one series
    average, rotation_number, continuation, conjugacy, fourier, frequencies, spectrum
Methods for many orbits
    chaos_test, frequency_map, tunes, lyapunov

For the interactive figures, use `from qplib import explore`.

Examples
--------
>>> import qplib as qp
>>> points = qp.orbit(qp.standard_map(1), (qp.pi, 1.5), 5000)
>>> rotation = qp.rotation_number(points)
>>> print(rotation.kind, f"{rotation.folded:.12f}")
circle 0.120552721940
"""

from ._data.points import Points, grid
from ._engine.machine import warn_without_fma as _warn_without_fma
from ._engine.tracing.expression import exact, pi
from ._io.load import load
from ._io.save import save
from ._methods.average import average
from ._methods.chaos_test import chaos_test
from ._methods.conjugacy import conjugacy
from ._methods.continuation import continuation
from ._methods.fourier import fourier
from ._methods.frequencies import frequencies
from ._methods.frequency_map import frequency_map
from ._methods.lyapunov import lyapunov
from ._methods.observe import observe
from ._methods.rotation_number import rotation_number
from ._methods.spectrum import spectrum
from ._methods.tunes import tunes
from ._pickles import register_old_names as _register_old_names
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

_register_old_names()
_warn_without_fma()
