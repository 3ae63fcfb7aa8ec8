"""Find parameters, the noise, the cutoff or the grid. This is ``pl_kolmogorian.calibration``.

Each function returns a ``Calibration``. Given ``path``, it saves there after every step, and a
run that was interrupted resumes. ``progress`` draws a bar on standard error.
"""

from .budget import least_noise
from .cutoff import choose_cutoff
from .grid import tune_grid
from .noise import fit_noise
from .parameters import fit

__all__ = ["choose_cutoff", "fit", "fit_noise", "least_noise", "tune_grid"]
