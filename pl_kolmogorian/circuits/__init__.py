"""The parts of the quantum algorithm, as PennyLane operations for use in any QNode.

``BlockEncoding``, ``Walk``, ``HamiltonianSimulation``, ``LCHS`` and ``HadamardTest`` work on any
operator of your own. ``Slots`` stores the states of a quadratic SDE on qubits, and the operations
that take it encode that equation's generator, observable and start. The oracles, which ``Oracles``
collects, load the equation's coefficients. Every operation has the members of ``Template``.
"""

from . import arithmetic as arithmetic
from . import multiset as multiset
from .algorithms.block_encoding import BlockEncoding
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
    "BlockEncoding",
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
