"""The symmetrised damped Euler–Bardina flow on the two-dimensional torus."""

import math
from typing import Any

import numpy as np

from ..problem import checks, memory
from ..problem.observables import Linear
from ..problem.sde import QuadraticSDE

_BYTES_PER_PAIR = 900


class EulerBardina(QuadraticSDE):
    """The equation that ``euler_bardina`` returns.

    Attributes:
        wave_vectors: ``p_i``, shape ``(N, 2)``. They are sorted by length, then by components.
            Of ``p`` and ``-p``, the one whose first nonzero component is positive is kept.
    """

    def __init__(
        self, max_wavenumber: float, alpha: float, beta: float, damping: float, noise: float
    ) -> None:
        self.max_wavenumber = checks.positive("max_wavenumber", max_wavenumber)
        self.alpha = checks.nonnegative("alpha", alpha)
        self.beta = checks.nonnegative("beta", beta)
        damping, noise = checks.positive("damping", damping), checks.positive("noise", noise)
        reach = checks.integer("max_wavenumber", math.floor(self.max_wavenumber), least=1)
        modes = 157 * reach**2 // 100
        memory.require(
            _BYTES_PER_PAIR * modes**2,
            f"The tensor of about {memory.count(modes)} modes",
            "Lower max_wavenumber.",
        )
        self.wave_vectors = _wave_vectors(self.max_wavenumber)
        self.wave_vectors.setflags(write=False)
        entries = _coefficients(self.wave_vectors, self.alpha, self.beta)
        super().__init__(entries, damping, noise, size=len(self.wave_vectors))

    def velocity_at(self, point: Any, component: int, *, filtered: bool = False) -> Linear:
        """The observable ``V(point)[component]``, or that of the filtered velocity."""
        return Linear(self._modes(np.asarray(point, dtype=float), filtered)[:, component])

    def velocity(self, x: Any, points: Any, *, filtered: bool = False) -> np.ndarray:
        """The field of ``x`` at ``points`` ``(..., 2)``, shape ``x.shape[:-1] + points.shape``."""
        return np.tensordot(x, self._modes(np.asarray(points, dtype=float), filtered), (-1, -2))

    def _modes(self, points: np.ndarray, filtered: bool) -> np.ndarray:
        p = self.wave_vectors
        lengths = np.linalg.norm(p, axis=1, keepdims=True)
        scale = math.sqrt(2) / lengths / (1 + filtered * self.alpha * lengths**self.beta)
        return np.sin(2 * math.pi * points @ p.T)[..., None] * scale * p[:, ::-1] * [-1, 1]


def euler_bardina(
    max_wavenumber: float = 12,
    alpha: float = 1e-2,
    beta: float = 1.6,
    damping: float = 1e-4,
    noise: float = 2.5e-4,
) -> EulerBardina:
    """A filtered, damped, incompressible flow ``V = Σ X_i √2 sin(2π p_i·ξ) p_i⊥ / ‖p_i‖``.

    It keeps the wave vectors with ``‖p‖ <= max_wavenumber`` (the paper's ``Λ``), and filters
    with ``w(p) = 1 / (1 + alpha ‖p‖^beta)``. The defaults are the paper's experiment.

    >>> euler_bardina(max_wavenumber=2).wave_vectors.tolist()
    [[0, 1], [1, 0], [1, -1], [1, 1], [0, 2], [2, 0]]
    """
    return EulerBardina(max_wavenumber, alpha, beta, damping, noise)


def _wave_vectors(radius: float) -> np.ndarray:
    span = range(-math.floor(radius), math.floor(radius) + 1)
    kept = [(a, b) for a in span for b in span if (a, b) > (0, 0) and math.hypot(a, b) <= radius]
    return np.array(sorted(kept, key=lambda p: (p[0] ** 2 + p[1] ** 2, p)))


def _coefficients(p: np.ndarray, alpha: float, beta: float) -> dict[tuple[int, ...], float]:
    """The paper's ``c_ijk``, nonzero only where ``p_j ± p_k = ±p_i``."""
    size, offset = len(p), 2 * int(np.abs(p).max())
    mode_at = np.full((2 * offset + 1,) * 2, -1)
    for sign in (1, -1):
        mode_at[tuple((offset + sign * p).T)] = np.arange(size)
    squares = np.sum(p**2, axis=1)
    scale = 1 / (np.sqrt(squares) * (1 + alpha * squares ** (beta / 2)))
    j, k = np.indices((size, size)).reshape(2, -1)
    # In integers, so that the zeros are exact.
    coupling = (p[j, 0] * p[k, 1] - p[j, 1] * p[k, 0]) * (squares[j] - squares[k])
    entries: dict[tuple[int, ...], float] = {}
    for sign in (1, -1):
        i = mode_at[tuple((offset + p[j] + sign * p[k]).T)]
        values = sign * math.pi / math.sqrt(2) * coupling * scale[i] * scale[j] * scale[k]
        kept = (i >= 0) & (coupling != 0)
        keys = map(tuple, np.column_stack([i, j, k])[kept].tolist())
        entries.update(zip(keys, values[kept].tolist(), strict=True))
    return entries
