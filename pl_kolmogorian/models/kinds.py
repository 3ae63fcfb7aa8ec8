"""What other folders may know of the models, beyond the functions that make them."""

from ._euler_bardina import EulerBardina
from ._flow import Flow, Velocity
from ._numbering import Consecutive, Numbering, WaveRates, WaveVectors
from ._ring import Ring
from ._thermal_flow import ThermalFlow

__all__ = [
    "Consecutive",
    "EulerBardina",
    "Flow",
    "Numbering",
    "Ring",
    "ThermalFlow",
    "Velocity",
    "WaveRates",
    "WaveVectors",
]
