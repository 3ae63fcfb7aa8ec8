"""Fit an equation to data, or tune the settings of its circuit.

This module is ``pl_kolmogorian.calibration``. ``fit``, ``fit_noise`` and ``fit_path`` find the
parameters or the noise that explain measurements. ``least_noise``, ``choose_cutoff`` and
``tune_grid`` trade the error of a circuit against its cost. Each function returns a
``Calibration``, which ``solve`` takes.
"""

from .fits import fit, fit_noise
from .path_fit import fit_path
from .tuning import choose_cutoff, least_noise, tune_grid

__all__ = ["choose_cutoff", "fit", "fit_noise", "fit_path", "least_noise", "tune_grid"]
