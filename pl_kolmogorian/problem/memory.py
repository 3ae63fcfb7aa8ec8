"""Refuse work that would not fit, before it starts."""

import math
from pathlib import Path

import psutil

from .errors import TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> int:
    """Bytes that this process can still take."""
    free = psutil.virtual_memory().available
    for name in _CONTAINER_LIMITS:
        try:
            free = min(free, int(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return int(free)


def require(needed: int, what: str, way_out: str) -> None:
    """Raise ``TooLargeError`` unless ``needed`` bytes are free."""
    if needed > 2**24 and needed > (free := available()):
        raise TooLargeError(f"{what} needs {_bytes(needed)}, and {_bytes(free)} is free. {way_out}")


def count(number: int) -> str:
    """A count for a message, however large."""
    return f"{number:,}" if number < 10**15 else f"1e{math.floor(math.log10(number))}"


def _bytes(number: int) -> str:
    for power, unit in enumerate(("MiB", "GiB", "TiB", "PiB"), start=2):
        if number < 1024 ** (power + 1):
            return f"{number / 1024**power:.1f} {unit}"
    return f"{count(number)} bytes"
