"""Quantum simulation of noisy nonlinear dynamics with PennyLane.

The public names are those in ``__all__`` here, in ``models`` and in ``circuits``.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import models
from .backends.errors import ConsentError, DeviceError
from .files.problem_file import load_problem
from .files.results.stored import load_result, save_result
from .files.series import read_series
from .fock.kolmogorian import Kolmogorian
from .lchs.grid import Grid, lchs_grid
from .methods.active_modes import ActiveModes
from .methods.calibration import Calibration
from .methods.encodings import block_encoding
from .methods.fock import Fock
from .methods.monte_carlo import MonteCarlo
from .methods.qdrift import QDrift
from .methods.quantum import Quantum
from .methods.resources import Resources, resources
from .methods.solve import build, solve
from .plots.plot import plot
from .problem.errors import ProblemError, ToleranceWarning, TooLargeError, TruncationWarning
from .problem.observables import Linear, Monomial, Observable
from .problem.problem import Problem
from .problem.result import Result
from .problem.sde import QuadraticSDE

if TYPE_CHECKING:
    from . import circuits
    from .backends.lowering import lower
    from .learning import calibration
    from .learning.layer import KolmogorianLayer
    from .methods.program import Program

__version__ = "0.1.0"

__all__ = [
    "ActiveModes",
    "Calibration",
    "ConsentError",
    "DeviceError",
    "Fock",
    "Grid",
    "Kolmogorian",
    "KolmogorianLayer",
    "Linear",
    "Monomial",
    "MonteCarlo",
    "Observable",
    "Problem",
    "ProblemError",
    "Program",
    "QDrift",
    "QuadraticSDE",
    "Quantum",
    "Resources",
    "Result",
    "ToleranceWarning",
    "TooLargeError",
    "TruncationWarning",
    "block_encoding",
    "build",
    "calibration",
    "circuits",
    "lchs_grid",
    "load_problem",
    "load_result",
    "lower",
    "models",
    "plot",
    "read_series",
    "resources",
    "save_result",
    "solve",
]

# PennyLane and torch take seconds to import, so what needs them loads on first use.
_LAZY = {
    "KolmogorianLayer": ".learning.layer",
    "Program": ".methods.program",
    "lower": ".backends.lowering",
}
_LAZY_MODULES = {"calibration": ".learning.calibration", "circuits": ".circuits"}


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return importlib.import_module(_LAZY_MODULES[name], __name__)
    if name in _LAZY:
        return getattr(importlib.import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
