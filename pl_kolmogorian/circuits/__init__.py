"""PennyLane operations, from the oracles to the Hadamard test, for use in any QNode."""

from .costs.operator import Cost
from .hadamard_test import HadamardTest
from .lchs import LCHS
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
    "Cost",
    "DampingRotation",
    "DampingValues",
    "DriftPositions",
    "DriftValues",
    "HadamardTest",
    "HamiltonianSimulation",
    "LinearValues",
    "ObservableState",
    "ObservableValues",
    "Oracles",
    "ReadoutState",
    "Slots",
    "SlotsDamping",
    "SlotsDrift",
    "SlotsGenerator",
    "Walk",
]
