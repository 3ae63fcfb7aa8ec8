"""Whether paths that pass the edge of a root only overshoot it, or truly leave its domain.

A root is 0 past its edge. Where the true paths touch the edge and turn back, as those of a
square-root process do, a step overshoots by less the shorter it is. That bias is part of the
time-step error. Where they pass it, shorter steps go just as far, and the equation has no meaning.
"""

import contextlib
from collections.abc import Sequence

import numpy as np

from ..problem.text.functions import Functions
from .schemes import BlowUpError, left_domain
from .stepping import Batch, Stepper

_PATHS, _REFINEMENTS = 256, (1, 8, 64)
# An overshoot falls to this share with each refinement, or is below this share of its argument.
_FALLEN, _ROUNDING = 0.5, 1e-9
_SEED = np.random.SeedSequence(0, spawn_key=(7, 0))


def require_inside(
    stepper: Stepper, counts: np.ndarray, equation: Functions | None, read: Sequence[Functions]
) -> None:
    """Raise ``BlowUpError``, with the term's name, if paths leave the domain of a root.

    Args:
        read: those of the observables, which count only at the problem's times.
    """
    roots = [(each, k) for each in filter(None, (equation, *read)) for k in each.roots]
    suspects, last = np.ones(len(roots), bool), np.zeros(len(roots))
    for refinement in _REFINEMENTS:
        if not suspects.any():
            return
        depths, sizes = _depths(stepper, refinement * counts, roots, equation)
        suspects &= depths > np.maximum(_FALLEN * last, _ROUNDING * sizes)
        last = depths
    for n in np.flatnonzero(suspects):
        functions, k = roots[n]
        raise left_domain(functions.labels[k], "however short their steps are")


def _depths(
    stepper: Stepper,
    counts: np.ndarray,
    roots: list[tuple[Functions, int]],
    equation: Functions | None,
) -> np.ndarray:
    """How far below 0 each root's argument goes, and in a second row how large it gets."""
    found, batch = np.zeros((2, len(roots))), Batch(stepper, _PATHS, _SEED)

    def look(time: float, blocks: np.ndarray, is_read: bool = False) -> None:
        products, points = stepper.coefficients(time), blocks[:, :-1].swapaxes(0, 1)
        extended: dict[Functions, np.ndarray] = {}
        for n, (functions, k) in enumerate(roots):
            if functions is equation or is_read:
                if functions not in extended:
                    extended[functions] = functions.extend(points, products, is_clipped=True)
                base = functions.total(
                    functions.calls[k].arguments[0], extended[functions], products
                )
                found[:, n] = np.fmax(found[:, n], [-base.min(), np.abs(base).max()])

    look(0.0, batch.blocks)
    # The run itself will meet a blow-up again, and say so.
    with contextlib.suppress(BlowUpError):
        for number in batch.run(counts, watch=look):
            look(stepper.times[number], batch.blocks, is_read=True)
    return found
