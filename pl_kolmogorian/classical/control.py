"""The residual as a control variate: it takes from each path all that ``ψ`` foresees of it."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .readings import Readings
from .residual import Residual
from .stepping import Batch


class Control(NamedTuple):
    """A residual, the number of its observable, and whether it is used at each time."""

    residual: Residual
    observable: int
    is_used: np.ndarray


def read_with_residuals(
    batch: Batch,
    counts: np.ndarray,
    readings: Readings,
    controls: Sequence[Control],
    stop: threading.Event | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Run a batch. Returns the observables, and what each control adds to its own.

    Their shapes are ``(2, times, observables, paths)`` and ``(controls, 2, times, paths)``, with
    the paths before their twins, or 1 for 2 if there are none. What a control adds has mean 0.

    Raises:
        BlowUpError: a path or a twin left every bound.
    """
    both, paths = (batch.blocks, batch.twins)[: 1 + bool(len(batch.twins))], batch.paths
    plain = np.zeros((len(both), len(counts), readings.count, paths))
    added = np.zeros((len(controls), len(both), len(counts), paths))

    def add(nodes: tuple[int, int], trails: Sequence[np.ndarray]) -> None:
        for control, sums in zip(controls, added, strict=True):
            for side in range(len(both)):
                control.residual.add(nodes[side], 1 + side, trails[side], sums[side])

    def track(done: int, *trails: np.ndarray) -> None:
        add((done + 1, done + 2), trails)

    factors = readings.earlier(batch.blocks, paths) if readings.earlier else None
    add((0, 0), [each[None] for each in both])
    with np.errstate(over="ignore", invalid="ignore"):
        for number in batch.run(counts, stop, track=track if controls else None):
            if batch.twin_failure:
                raise batch.twin_failure
            for side in range(len(both)):
                plain[side, number] = readings(both[side], paths)
        if factors is not None:
            plain *= factors
        for control, sums in zip(controls, added, strict=True):
            if factors is not None:
                sums *= factors[control.observable]
            sums += control.residual.values[:, None]
    return plain, added
