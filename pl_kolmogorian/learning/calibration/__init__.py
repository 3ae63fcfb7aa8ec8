"""Find parameters, the noise, the cutoff or the grid. This is ``pl_kolmogorian.calibration``.

Each function returns a ``Calibration``. Given ``path``, it saves there after every step, and a
run that was interrupted resumes. ``progress`` draws a bar on standard error.
"""

from .fits import fit, fit_noise
from .path_fit import fit_path
from .tuning import choose_cutoff, least_noise, tune_grid

__all__ = ["choose_cutoff", "fit", "fit_noise", "fit_path", "least_noise", "tune_grid"]
