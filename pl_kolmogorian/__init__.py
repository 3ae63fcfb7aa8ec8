"""Quantum simulation of noisy nonlinear dynamics with PennyLane.

The public names are those in ``__all__`` here, and in ``models``, ``calibration``, ``circuits``,
``circuits.arithmetic`` and ``circuits.multiset``.
"""

import importlib
from typing import TYPE_CHECKING

from . import released as _released  # noqa: F401
from .problem.version import __version__ as __version__

# Each name loads on first use: PennyLane and torch take seconds to import, and the command line
# cannot catch a Ctrl-C until this file has run.
_NAMES = {
    "ActiveModes": ".methods.active_modes",
    "Calibration": ".methods.calibration",
    "ConsentError": ".backends.service",
    "Correlation": ".problem.observables",
    "Density": ".methods.density",
    "DeviceError": ".backends.service",
    "Fock": ".methods.fock",
    "Grid": ".lchs.grid",
    "Kolmogorian": ".fock.kolmogorian",
    "KolmogorianLayer": ".learning.layer",
    "Linear": ".problem.observables",
    "Monomial": ".problem.observables",
    "MonteCarlo": ".methods.monte_carlo",
    "Observable": ".problem.observables",
    "Paths": ".methods.paths",
    "Problem": ".problem.problem",
    "ProblemError": ".errors",
    "Program": ".methods.quantum.program",
    "QDrift": ".methods.qdrift",
    "QuadraticSDE": ".problem.sde",
    "Quantum": ".methods.quantum",
    "Resources": ".methods.quantum.resources",
    "Result": ".problem.result",
    "SDE": ".problem.equation",
    "ToleranceWarning": ".errors",
    "TooLargeError": ".errors",
    "TruncationWarning": ".errors",
    "block_encoding": ".methods.quantum.encodings",
    "build": ".methods.solve",
    "density": ".methods.density",
    "lchs_grid": ".lchs.grid",
    "load_problem": ".files.problem_file",
    "load_result": ".files.results",
    "lower": ".backends.lowering",
    "paths": ".methods.paths",
    "plot": ".plots.plot",
    "read_path": ".files.recorded",
    "read_series": ".files.series",
    "resources": ".methods.solve",
    "save_result": ".files.results",
    "solve": ".methods.solve",
}
_MODULES = {"calibration": ".learning.calibration", "circuits": ".circuits", "models": ".models"}

__all__ = sorted([*_NAMES, *_MODULES])

if TYPE_CHECKING:
    from . import circuits as circuits
    from . import models as models
    from .backends.lowering import lower as lower
    from .backends.service import ConsentError as ConsentError
    from .backends.service import DeviceError as DeviceError
    from .errors import ProblemError as ProblemError
    from .errors import ToleranceWarning as ToleranceWarning
    from .errors import TooLargeError as TooLargeError
    from .errors import TruncationWarning as TruncationWarning
    from .files.problem_file import load_problem as load_problem
    from .files.recorded import read_path as read_path
    from .files.results import load_result as load_result
    from .files.results import save_result as save_result
    from .files.series import read_series as read_series
    from .fock.kolmogorian import Kolmogorian as Kolmogorian
    from .lchs.grid import Grid as Grid
    from .lchs.grid import lchs_grid as lchs_grid
    from .learning import calibration as calibration
    from .learning.layer import KolmogorianLayer as KolmogorianLayer
    from .methods.active_modes import ActiveModes as ActiveModes
    from .methods.calibration import Calibration as Calibration
    from .methods.density import Density as Density
    from .methods.density import density as density
    from .methods.fock import Fock as Fock
    from .methods.monte_carlo import MonteCarlo as MonteCarlo
    from .methods.paths import Paths as Paths
    from .methods.paths import paths as paths
    from .methods.qdrift import QDrift as QDrift
    from .methods.quantum import Quantum as Quantum
    from .methods.quantum.encodings import block_encoding as block_encoding
    from .methods.quantum.program import Program as Program
    from .methods.quantum.resources import Resources as Resources
    from .methods.solve import build as build
    from .methods.solve import resources as resources
    from .methods.solve import solve as solve
    from .plots.plot import plot as plot
    from .problem.equation import SDE as SDE
    from .problem.observables import Correlation as Correlation
    from .problem.observables import Linear as Linear
    from .problem.observables import Monomial as Monomial
    from .problem.observables import Observable as Observable
    from .problem.problem import Problem as Problem
    from .problem.result import Result as Result
    from .problem.sde import QuadraticSDE as QuadraticSDE
else:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            found = importlib.import_module(_MODULES[name], __name__)
        elif name in _NAMES:
            found = getattr(importlib.import_module(_NAMES[name], __name__), name)
        else:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = found
        return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
