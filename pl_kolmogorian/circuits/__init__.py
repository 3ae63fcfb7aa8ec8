"""PennyLane operations, from the oracles to the Hadamard test, for use in any QNode."""

from .amplitude import AmplifiedTest, GroverIterate
from .costs.operator import Cost
from .hadamard_test import HadamardTest
from .lchs import LCHS
from .oracle_sde import OracleSDE
from .oracles import Oracles
from .simulation import HamiltonianSimulation
from .slots import ObservableState, ReadoutState, Slots, SlotsDamping, SlotsDrift, SlotsGenerator
from .tables import (
    DampingRotation,
    DampingValues,
    DriftPositions,
    DriftValues,
    LinearValues,
    ObservableValues,
)
from .walk import Walk

__all__ = [
    "LCHS",
    "AmplifiedTest",
    "Cost",
    "DampingRotation",
    "DampingValues",
    "DriftPositions",
    "DriftValues",
    "GroverIterate",
    "HadamardTest",
    "HamiltonianSimulation",
    "LinearValues",
    "ObservableState",
    "ObservableValues",
    "OracleSDE",
    "Oracles",
    "ReadoutState",
    "Slots",
    "SlotsDamping",
    "SlotsDrift",
    "SlotsGenerator",
    "Walk",
]
