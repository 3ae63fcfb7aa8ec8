"""What the rings that are typed site by site share."""

from collections.abc import Iterator

from ..numerics import memory
from ..problem import checks

_BYTES_PER_SITE = 20_000


def neighbours(size: int) -> Iterator[tuple[int, int, int]]:
    """Each site of a ring, between the one before it and the one after."""
    size = checks.integer("size", size, least=1)
    memory.require(size * _BYTES_PER_SITE, f"A ring of {memory.count(size)} sites", "Lower size.")
    return (((i - 1) % size, i, (i + 1) % size) for i in range(size))
