"""The value at a point's times and its slopes, as ``Fock`` gives them."""

from collections.abc import Sequence

import numpy as np

from ...numerics.arrays import Array
from .point import Point
from .stencil import Stencil


class Curve:
    """Nothing is solved until it is read."""

    def __init__(self, point: Point) -> None:
        self.point = point

    @property
    def values(self) -> np.ndarray:
        return self.point.values

    @property
    def traced(self) -> Array:
        """``values``, with their gradient in the grid if there is one."""
        return self.values

    @property
    def errors(self) -> dict[str, np.ndarray]:
        """Those of a circuit, by source."""
        return {}

    def slopes(self, stencil: Stencil, columns: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The slopes at the times of these numbers, and their errors.

        A stencil in the time has only that time, and goes with one column.
        """
        slopes, closure = stencil.slope(lambda point: point.values), self.point.closure[columns]
        if stencil.coordinate.kind != "time":
            slopes = slopes[columns]
        return slopes, stencil.error(closure, self.values[columns] - closure, slopes)
