"""The ``multiset`` encoding: the paper's own, with the particles' modes in sorted registers."""

from .encodings.multiset.encoding import Multiset, MultisetDamping, MultisetDrift, MultisetGenerator
from .encodings.multiset.isometries import (
    BackwardTransition,
    ForwardTransition,
    LeftIsometry,
    RightIsometry,
)
from .encodings.multiset.states import MultisetObservable, MultisetReadout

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
