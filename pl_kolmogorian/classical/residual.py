"""What a truncated solution ``ψ`` leaves of the backward equation, where paths are.

By Itô's formula, along true paths and for any ``ψ``,

    v - E ψ(0, X(0)) = E [u - ψ(t)](X(t)) + E ∫ (∂_s ψ + f·∇ψ + ½ D : ∇∇ψ)(X(s)) ds.

The integrand is ``Π⊥ K ψ``. It comes from ``ψ``'s own derivatives, with no state beyond the basis.
"""

from typing import NamedTuple

import numpy as np

from ..fock.framed import Framed
from ..problem.equation import SDE
from . import kernels
from .terms import laid_out


class Points(NamedTuple):
    """``X``, ``f`` and the listed entries of ``D``, with a column for each path."""

    x: np.ndarray
    drift: np.ndarray
    spread: np.ndarray


class Fields:
    """Evaluates an equation on blocks of paths."""

    def __init__(self, sde: SDE) -> None:
        found = sde.coefficients
        self._clock = found.clock
        self._tables = [laid_out(each, sde.size) for each in (found.drift, found.spread)]

    def __call__(self, time: float, blocks: np.ndarray) -> Points:
        clock = self._clock(np.array([time]))
        found = [blocks[:, :-1], *(kernels.evaluate(*each, clock, blocks) for each in self._tables)]
        return Points(
            *(np.moveaxis(a, 0, 1).reshape(a.shape[1], len(a) * a.shape[2]) for a in found)
        )


class Residual:
    """The two terms above, for each of the problem's distinct times.

    Attributes:
        values: ``E ψ(0, X(0))``, the truncated value.
    """

    def __init__(self, framed: Framed, nodes: np.ndarray) -> None:
        self._framed, self._nodes, self._steps = framed, nodes, framed.steps
        self.values, self._states = framed.evolve(nodes)
        self._pairs = framed.frame.problem.sde.coefficients.spread_places.T
        self._parents, self._modes, occupations = framed.basis.ancestry
        self._shrink = np.maximum(occupations, 1)[:, None] ** -0.5

    def __call__(self, node: int, first: int, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The integrand for the times from number ``first`` on, and ``ψ`` for that first one."""
        framed, time, states = self._framed, self._nodes[node], self._states[node, :, first:]
        gaussian, scales = framed.frame.at(time), framed.scales
        velocity, widening = framed.frame.closure.motion(time, gaussian)
        areas, (i, j) = np.outer(scales, scales), self._pairs
        own, image = np.hsplit(
            self._plain(
                np.hstack([states, framed.product(time, states)]), gaussian.covariance / areas
            ),
            2,
        )
        slopes = self._steps.lowered(own).swapaxes(0, 1)
        curvatures = self._steps.lowered(slopes)
        # With -m'·∇ψ, this polynomial is ∂_s ψ.
        change = -image
        change[: curvatures.shape[1]] -= np.einsum("ij,isjc->sc", widening / areas / 2, curvatures)

        y = (points.x - gaussian.mean[:, None]) / scales[:, None]
        powers = self._powers(y)
        total = self._at(change, y, powers)
        total += _paired(slopes, powers, (points.drift - velocity[:, None]) / scales[:, None])
        spread = points.spread * (np.where(i == j, 0.5, 1.0) / areas[i, j])[:, None]
        total += _paired(curvatures[i, :, j].swapaxes(0, 1), powers, spread)
        is_due = time == framed.times[first]
        return total, self._at(own[:, :1], y, powers)[0] if is_due else np.empty(0)

    def _plain(self, states: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """From amplitudes of Wick products to those of ``y^n / √n!``: ``exp(-½ C : ∇∇)``."""
        total, term, lowered = states.copy(), states, self._steps.lowered
        for order in range(1, (len(self._steps.counts) + 1) // 2):
            second = lowered(lowered(term).swapaxes(0, 1))
            term = np.einsum("ij,isjc->sc", covariance / (-2 * order), second)
            total[: len(term)] += term
        return total

    def _powers(self, y: np.ndarray) -> np.ndarray:
        """``y^n / √n!`` for the states below the top layer."""
        layers = self._framed.basis.layers
        powers = np.ones((layers[-1].start, y.shape[1]))
        for layer in layers[1:-1]:
            np.multiply(powers[self._parents[layer]], y[self._modes[layer]], out=powers[layer])
            powers[layer] *= self._shrink[layer]
        return powers

    def _at(self, amplitudes: np.ndarray, y: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Polynomials on the paths. Each state is its parent times one more variable."""
        table = np.zeros((len(powers), len(y), amplitudes.shape[1]))
        table[self._parents[1:], self._modes[1:]] = (amplitudes * self._shrink)[1:]
        return amplitudes[0, :, None] + _paired(table, powers, y)


def _paired(table: np.ndarray, powers: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """``Σ table[s, i, c] powers[s, path] factors[i, path]``, by column ``c`` and path."""
    states, count, columns = table.shape
    inner = table.reshape(states, count * columns).T @ powers[:states]
    return np.einsum("icp,ip->cp", inner.reshape(count, columns, powers.shape[1]), factors)
