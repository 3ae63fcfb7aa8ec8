"""Grids from published kernels ``g``, with ``w_n = h_n g(κ_n)``."""

import math

import numpy as np

from .bound import error_bound

_BETA = 0.8
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)


def low_somma(spread: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Low and Somma's closed form (arXiv:2508.19238) at ``c = 1``, the paper's choice.

    Half of the tolerance goes to the kernel and its tails, and half to the even spacing.
    """
    count, reach = low_somma_spacing(spread, tolerance)
    nodes = reach / count * np.arange(-count, count + 1)
    return nodes, reach / count * low_somma_kernel(nodes, reach)


def low_somma_spacing(spread: float, tolerance: float) -> tuple[int, float]:
    """The number of nodes above 0, and the last of them, which is their ``2γ²``."""
    reach = 2 * (1 + math.log((1 + 1 / (2 * math.pi)) / (tolerance / 2)))
    longest = math.pi / (spread / 2 + 3 / 2 + math.log(64 / (15 * tolerance / 2)))
    return math.ceil(reach / longest), reach


def low_somma_kernel(nodes: np.ndarray, reach: float) -> np.ndarray:
    return np.exp(1 - 1j * nodes - (nodes**2 + 1) / (2 * reach)) / (math.pi * (1 + nodes**2))


def an_childs_lin(spread: float, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """An, Childs and Lin's kernel (arXiv:2312.03916) at ``β = 0.8``, on Gauss panels.

    The range grows, and the panels shrink, until the bound meets the tolerance.
    """
    # The kernel falls as exp(-cos(βπ/2) κ^β); start short of where that reaches the tolerance.
    reach = 0.5 * (math.log(1 / tolerance) / math.cos(_BETA * math.pi / 2)) ** (1 / _BETA) + 1
    longest = 16 / (spread + 2)
    for _ in range(30):
        # The pole at -i and the branch point at i ask for short panels near 0.
        edges = [0.0]
        while edges[-1] < reach:
            edges.append(edges[-1] + min(longest, max(edges[-1], min(1.0, longest / 2))))
        half = np.diff(edges)[:, None] / 2
        right = (np.array(edges[:-1])[:, None] + half * (1 + _GAUSS_POINTS)).ravel()
        lengths = (half * _GAUSS_WEIGHTS).ravel()
        nodes = np.concatenate([-right[::-1], right])
        kernel = np.exp(2**_BETA - (1 + 1j * nodes) ** _BETA) / (2 * math.pi * (1 - 1j * nodes))
        weights = np.concatenate([lengths[::-1], lengths]) * kernel
        if error_bound(nodes, weights, spread) <= tolerance:
            break
        reach, longest = 1.15 * reach, longest / 1.05
    return nodes, weights
