"""PennyLane operations, from the oracles to the Hadamard test, for use in any QNode."""

from . import arithmetic as arithmetic
from . import multiset as multiset
from .algorithms.hadamard_test import AmplifiedTest, GroverIterate, HadamardTest
from .algorithms.lchs import LCHS
from .algorithms.simulation import HamiltonianSimulation, Walk
from .encodings.slots.block_encodings import SlotsDamping, SlotsDrift, SlotsGenerator
from .encodings.slots.encoding import Slots
from .encodings.slots.states import ObservableState, ReadoutState
from .gates.costs import Cost
from .oracles.equation import Oracles, OracleSDE
from .oracles.tables import (
    DampingRotation,
    DampingValues,
    DriftPositions,
    DriftValues,
    LinearValues,
    ObservableValues,
)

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
