"""The residual as a control variate: it takes from each path all that ``ψ`` foresees of it."""

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..fock.expansion import SEGMENT
from .readings import Readings
from .residual import Part, Residual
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
) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Run a batch. Yields some times, the observables then, and what each control adds to its own.

    Their shapes are ``(2, times, observables, paths)`` and ``(controls, 2, times, paths)``, with
    the paths before their twins, or 1 for 2 if there are none. What a control adds has mean 0.

    Raises:
        BlowUpError: a path or a twin left every bound.
    """
    both, paths = (batch.blocks, batch.twins)[: 1 + bool(len(batch.twins))], batch.paths
    running: list[tuple[Part, np.ndarray]] = []

    def add(nodes: tuple[int, int], trails: Sequence[np.ndarray]) -> None:
        for part, sums in running:
            for side in range(len(both)):
                part.add(nodes[side], 1 + side, trails[side], sums[side])

    def track(done: int, *trails: np.ndarray) -> None:
        add((done + 1, done + 2), trails)

    factors = readings.earlier(batch.blocks, paths) if readings.earlier else None
    # What each control's basis for the later times has gathered so far.
    carried = [np.ones((len(both), 1, paths)) for _ in controls]
    run, node = batch.run(counts, stop, track=track if controls else None), 0
    for number, first in enumerate(range(0, len(counts), SEGMENT)):
        times = slice(first, first + (count := min(SEGMENT, len(counts) - first)))
        plain = np.zeros((len(both), count, readings.count, paths))
        added = np.zeros((len(controls), len(both), count, paths))
        parts = (control.residual.parts[number] for control in controls)
        running[:] = [(part, np.zeros((len(both), len(part.mix), paths))) for part in parts]
        add((node, node), [each[None] for each in both])
        with np.errstate(over="ignore", invalid="ignore"):
            for place, _ in zip(range(count), run, strict=False):
                if batch.twin_failure:
                    raise batch.twin_failure
                for side in range(len(both)):
                    plain[side, place] = readings(both[side], paths)
            if factors is not None:
                plain *= factors
            for n, (part, sums) in enumerate(running):
                if factors is not None:
                    sums *= factors[controls[n].observable]
                # Not by BLAS, whose last bits may depend on the cores.
                sums += np.einsum("ck,skp->scp", part.mix, carried[n])
                added[n], carried[n] = sums[:, :count], sums[:, count:]
        node += int(counts[times].sum())
        yield times, plain, added
        if stop is not None and stop.is_set():
            return
