"""The ``slots`` encoding: one index register for each particle, in no order."""

from .encodings import SlotsDamping, SlotsDrift, SlotsGenerator
from .layout import Slots
from .states import ObservableState, ReadoutState

__all__ = [
    "ObservableState",
    "ReadoutState",
    "Slots",
    "SlotsDamping",
    "SlotsDrift",
    "SlotsGenerator",
]
