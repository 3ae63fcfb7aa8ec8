"""``kolmogorian.sparse``: a simulator whose cost follows the nonzero amplitudes, not the wires."""

from .device import SparseDevice
from .state import SparseState

__all__ = ["SparseDevice", "SparseState"]
