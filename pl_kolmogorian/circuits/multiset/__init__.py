"""The ``multiset`` encoding: the paper's own, with the particles' modes in sorted registers."""

from .encodings import MultisetDamping, MultisetDrift, MultisetGenerator
from .isometries import LeftIsometry, RightIsometry
from .layout import Multiset
from .states import MultisetObservable, MultisetReadout
from .transitions import BackwardTransition, ForwardTransition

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
