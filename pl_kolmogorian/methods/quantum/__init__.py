"""The quantum algorithm: its settings, its plan, its circuits, their run and their cost."""

from .method import Quantum

__all__ = ["Quantum"]
