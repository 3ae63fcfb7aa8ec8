"""Rewriting circuits in the gates that a device has."""

from .transform import GATE_SETS, lower

__all__ = ["GATE_SETS", "lower"]
