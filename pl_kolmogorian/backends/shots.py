"""Runs of shots, and the variance that they leave."""

from collections.abc import Sequence

from .service import Sample


def pieces(shots: int | None, least: int, most: int | None) -> list[int | None]:
    """``shots`` as runs that a machine takes. There are more in all only to reach ``least``."""
    if shots is None:
        return [None]
    count = -(-shots // (most or shots))
    size, larger = divmod(shots, count)
    return [max(size + (number < larger), least) for number in range(count)]


def pooled(samples: Sequence[Sample]) -> tuple[float, float]:
    """The mean of several runs of one circuit, and its variance."""
    shots = sum(count or 0 for _, count in samples)
    if not shots:
        return samples[0][0], 0.0
    total = sum(mean * (count or 0) for mean, count in samples)
    # One more outcome of each sign keeps a unanimous sample from claiming no error.
    return total / shots, (1 - (total / (shots + 2)) ** 2) / shots
