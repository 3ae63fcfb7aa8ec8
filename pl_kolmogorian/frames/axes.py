"""Axes for a circuit: ``X = m + S Y``, with the Wick products of ``Y`` as its basis states.

The truncated value does not depend on ``S``, but the norms do. They are least where ``S Sᵀ``
follows the frame's covariance, by ``S' = J S + ½ E[D] S⁻ᵀ``. That fails where the covariance is
singular, as at an exact start or along a direction that contracts with no noise. So ``S`` starts
wider than the frame, and gains a little noise of its own.
"""

import numpy as np

from ..problem.covariance import root
from .frame import Frame
from .integration import dense, driver, steps

_TOLERANCE = 1e-11
_WHAT = "The circuit's axes"


class Axes:
    """``S`` from time 0 to ``end``.

    Args:
        margin, floor: the share of each variable's largest variance that is added at the start,
            and over the whole time.

    Attributes:
        edges: times between which the frame changes little.
    """

    def __init__(self, frame: Frame, end: float, margin: float, floor: float) -> None:
        self._frame, (mean, covariance) = frame, frame.at(0.0)
        widths = frame.widths(end)
        # A variable with no spread at all plays no part, whatever its scale.
        widths = np.where(widths > 0, widths, 1e-3 * min(widths[widths > 0], default=1.0))
        self._start = root(covariance + margin * np.diag(widths**2))
        self._floor, self.edges = floor * np.diag(widths**2) / (end or 1.0), np.zeros(1)
        self._path = None
        if end:
            drive = driver(self._slope, np.repeat(widths, len(mean)))
            stops = frame.problem.sde.clock.stops(frame.end)
            self._path = dense(_WHAT, steps(_WHAT, drive, self._start, (0, end), _TOLERANCE, stops))
            self.edges = self._path.times

    def at(self, time: float) -> np.ndarray:
        return self._start if self._path is None else self._path(time).reshape(self._start.shape)

    def turning(self, time: float) -> np.ndarray:
        """``S⁻¹ S'``."""
        axes = self.at(time)
        return np.linalg.solve(axes, self._slope(time, axes).reshape(axes.shape))

    def _slope(self, time: float, flat: np.ndarray) -> np.ndarray:
        axes = flat.reshape(self._start.shape)
        _, jacobian, spread = self._frame.closure.means(time, self._frame.at(time))
        return (jacobian @ axes + np.linalg.solve(axes, spread + self._floor).T / 2).ravel()
