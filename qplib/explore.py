"""Interactive figures, called explorers, for Jupyter notebooks.

To show an explorer, create it in the last line of a cell. Explorers do not change Matplotlib's
backend, and a saved notebook keeps a still picture of each.

=============  ================================================================================
`ChaosMap`     Order and chaos in any map, return map or stroboscopic map of two coordinates.
`Weights`      The convergence of a weighted average, depending on p, N and ρ.
`Embedding`    A cloud of three averages per orbit, which you can rotate.
`Center`       The lift of the fish or the flower, about a point that you click.
`Circle`       An invariant circle of the Standard Map, and its Fourier coefficients.
`ThreeBody`    The torus of an asteroid that you launch.
=============  ================================================================================

A program can operate an explorer too: set ``controls[name].value``, or call ``click(x, y)`` or the
chaos map's ``zoom(factor)``. The work runs in the background, and a new action cancels the work of
the last. Call ``wait()``, and then read the explorer's `message` and `figure`. In a notebook, read
them in the next cell, because they are updated only after the running cell has ended.

Examples
--------
>>> from qplib import explore
>>> explorer = explore.Weights()
>>> explorer.controls["length"].value = 2
>>> explorer.wait()
>>> explorer.message
'ρ = 0.61803, N = 100: the plain average has 2 zeros, and p = 1 has 5'
"""

from ._app.explorers.averages import Embedding, Weights
from ._app.explorers.chaos_map import ChaosMap
from ._app.explorers.circles import Center, Circle, ThreeBody

__all__ = ["Center", "ChaosMap", "Circle", "Embedding", "ThreeBody", "Weights"]
