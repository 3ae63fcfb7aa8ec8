"""The ``multiset`` encoding: the paper's own, with the particles' modes in sorted registers."""

from .encodings.multiset.encodings import MultisetDamping, MultisetDrift, MultisetGenerator
from .encodings.multiset.isometries import LeftIsometry, RightIsometry
from .encodings.multiset.layout import Multiset
from .encodings.multiset.states import MultisetObservable, MultisetReadout
from .encodings.multiset.transitions import BackwardTransition, ForwardTransition

__all__ = [
    "BackwardTransition",
    "ForwardTransition",
    "LeftIsometry",
    "Multiset",
    "MultisetDamping",
    "MultisetDrift",
    "MultisetGenerator",
    "MultisetObservable",
    "MultisetReadout",
    "RightIsometry",
]
