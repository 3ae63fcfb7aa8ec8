"""The ``ranked`` encoding: the reachable states numbered, and the generator's matrix as gates."""

from .layout import Ranked

__all__ = ["Ranked"]
