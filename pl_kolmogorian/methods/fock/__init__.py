"""The exact method on the truncated oscillators."""

from .method import Fock

__all__ = ["Fock"]
