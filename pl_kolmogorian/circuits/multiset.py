"""The operations of the ``"multiset"`` encoding, which keeps its particles in sorted registers.

They follow the steps of the block-encoding theorem of Bravyi, Byrne, Zayats and Zhuk,
arXiv:2606.08349. Start from ``Multiset``, which each of them takes as its first argument.
"""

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
