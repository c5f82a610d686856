"""Keep the pickles of earlier releases readable.

A pickle names each class by its module, and each attribute by its name, as they were when the
pickle was written. If you move or rename a class that can occur in a result or a system, add its
old name to `_OLD_NAMES`. If you rename one of its attributes, add that to `_OLD_ATTRIBUTES`.
"""

import sys
from types import ModuleType

from ._data.number import NumberArray, _rebuild, complex_number
from ._data.points import Points
from ._data.times import Times
from ._engine.checks import TooLargeError
from ._engine.tracing.expression import ComplexExpr, Expr, TraceError, _Modulus
from ._engine.tracing.formula import Formula
from ._engine.tracing.operand import OperandArray
from ._engine.tracing.trace import Trace
from ._io.tokens import LimitError
from ._methods.chaos_test import ChaosTest
from ._methods.conjugacy import Conjugacy
from ._methods.continuation import Continuation
from ._methods.frequency_map import FrequencyMap
from ._methods.lyapunov import LyapunovExponents
from ._methods.rotation_number import Frequency, Rotation
from ._methods.spectrum import Spectrum
from ._spectral.classification import TooShortError
from ._spectral.curve import InvariantCurve
from ._spectral.fourier_series import FourierSeries, FourierSums
from ._systems.parameters import Group, Pack

_OLD_NAMES: dict[str, object] = {
    # Both releases.
    "_engine.formula.Formula": Formula,
    "_front.reading.tokens.LimitError": LimitError,
    "_numbers.expression.Expr": Expr,
    "_numbers.expression.TraceError": TraceError,
    "_numbers.points.Points": Points,
    "_numbers.precision.TooLargeError": TooLargeError,
    "_numbers.result.Numbers": NumberArray,
    "_numbers.result._rebuild": _rebuild,
    "_numbers.result.complex_number": complex_number,
    # Release 9212d6f.
    "_methods.chaos.ChaosTest": ChaosTest,
    "_methods.curve.Curve": InvariantCurve,
    "_methods.fourier.FourierSums": FourierSums,
    "_methods.lyapunov.Spectrum": LyapunovExponents,
    "_methods.motion.TooShortError": TooShortError,
    "_methods.rotation.Frequency": Frequency,
    "_methods.rotation.Rotation": Rotation,
    "_methods.series.Series": FourierSeries,
    # Release f803591.
    "_engine.parameters.Group": Group,
    "_engine.parameters.Pack": Pack,
    "_engine.trace.Trace": Trace,
    "_numbers.expression.ComplexExpr": ComplexExpr,
    "_numbers.expression._Modulus": _Modulus,
    "_numbers.operand.OperandArray": OperandArray,
    "_numbers.times.Times": Times,
    "_scans.chaos.ChaosTest": ChaosTest,
    "_scans.frequency_result.FrequencyMap": FrequencyMap,
    "_scans.lyapunov.Spectrum": LyapunovExponents,
    "_series.conjugacy.Conjugacy": Conjugacy,
    "_series.continuation.Continuation": Continuation,
    "_series.curve.Curve": InvariantCurve,
    "_series.fourier.FourierSums": FourierSums,
    "_series.fourier_series.Series": FourierSeries,
    "_series.rotation.Frequency": Frequency,
    "_series.rotation.Rotation": Rotation,
    "_series.spectrum.Spectrum": Spectrum,
    "_series.verdict.TooShortError": TooShortError,
}


_OLD_ATTRIBUTES: dict[type, dict[str, str]] = {
    Conjugacy: {
        "_g": "_angle_series",
        "_given": "_given_center",
        "_shape": "_curve_series",
        "_table": "_samples",
    },
    FourierSeries: {
        "count": "degree",
        "finished": "converged",
        "level": "noise",
        "misfit": "residual",
        "quality": "relative_residual",
        "reach": "resolved",
        "strong": "strongest",
        "terms": "coefficients",
    },
}


def _restore_attributes(instance: object, state: dict[str, object]) -> None:
    """Serve as `__setstate__`, and give the attributes from a pickle their current names."""
    renamed = _OLD_ATTRIBUTES[type(instance)]
    vars(instance).update({renamed.get(name, name): value for name, value in state.items()})


def register_old_names() -> None:
    """Bind each old name to its class, creating an empty module where the old one is gone."""
    for cls in _OLD_ATTRIBUTES:
        cls.__setstate__ = _restore_attributes  # type: ignore[attr-defined]
    for old_name, current in _OLD_NAMES.items():
        *path, attribute = old_name.split(".")
        module = "qplib"
        for part in path:
            module += f".{part}"
            sys.modules.setdefault(module, ModuleType(module))
        setattr(sys.modules[module], attribute, current)
