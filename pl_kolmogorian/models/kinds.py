"""What other folders may know of the models, beyond the functions that make them."""

from ._euler_bardina import EulerBardina
from ._flow import Flow, Velocity
from ._numbering import Consecutive, Numbering, WaveVectors
from ._ring import Ring

__all__ = ["Consecutive", "EulerBardina", "Flow", "Numbering", "Ring", "Velocity", "WaveVectors"]
