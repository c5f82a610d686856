"""The lessons' live explorers. Make one as the last line of a cell, in JupyterLab."""

from ._app.explorers.averages import Embedding, Weights
from ._app.explorers.chaos_map import ChaosMap
from ._app.explorers.circles import Center, Circle, ThreeBody

__all__ = ["Center", "ChaosMap", "Circle", "Embedding", "ThreeBody", "Weights"]
