"""The truncation error, from what two truncated evolutions leak over the cutoff.

``ψ`` evolves from the observable under ``K``, and ``φ`` from the readout state under its transpose.
With the leaks ``r = Π⊥ C ψ`` and ``r' = Π⊥ C φ``, and the error ``e`` of ``φ``, Duhamel gives

    v - v_k = ⟨e(t), Π⊥ ψ(0)⟩ + ∫ ⟨e(t - s), r(s)⟩ ds.

Everything here is in units of ``exp(-λ_min t)``. docs/errors.md derives both bounds.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.krylov import Trajectory

# The extra dampings ν t that are tried.
_SHIFTS = np.array([0, 0.5, 1, 2, 3, 4, 6, 8, 12, 16])[:, None]


class Side(NamedTuple):
    """An evolution, and the norm of the part of its start that lies beyond the cutoff."""

    path: Trajectory
    tail: float

    def until(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """The edges up to ``time``, and ``∫ ‖r‖²`` between them."""
        cells = int(np.searchsorted(self.path.edges, time))
        return self.path.edges[: cells + 1], self.path.leaks[:cells]


def residual_bound(forward: Side, backward: Side, gap: float, time: float) -> float:
    """The lesser bound at ``time``. Leaked states are damped at ``λ_min + gap`` or faster."""
    if not time:
        return forward.tail * backward.tail
    (edges, leaks), (back_edges, back_leaks) = forward.until(time), backward.until(time)
    # By the Cauchy–Schwarz inequality, no less than ∫ ‖r‖ on each cell.
    lost, back_lost = np.sqrt(np.diff(edges) * leaks), np.sqrt(np.diff(back_edges) * back_leaks)
    error = backward.tail + np.append(0, np.cumsum(back_lost))
    by_norms = forward.tail * error[-1]
    by_norms += lost @ error[np.searchsorted(back_edges, time - edges[:-1])]

    rates = 2 * (gap + _SHIFTS[:, 0] / time)
    with np.errstate(divide="ignore", invalid="ignore"):
        first = np.exp(-2 * _SHIFTS * (edges[:-1] / time)) @ leaks / rates
        second = np.exp(-2 * _SHIFTS * (back_edges[:-1] / time)) @ back_leaks / rates
        ends = np.sqrt(first + forward.tail**2) * np.sqrt(second + backward.tail**2)
        by_energy = np.exp(_SHIFTS[:, 0]) * (np.sqrt(first) * np.sqrt(second) + ends)
    stepping = backward.path.errors[len(back_leaks)] * (forward.tail + lost.sum())
    return float(np.nanmin(np.append(by_energy, by_norms)) + stepping)
