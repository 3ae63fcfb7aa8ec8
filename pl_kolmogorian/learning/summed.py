"""What an LCHS grid makes of any equation's value, by dense matrices and with no gates."""

import math
from collections.abc import Iterator, Mapping, Sequence

import torch

from ..circuits.encodings.kept import Sample
from ..circuits.encodings.ranked.encoding import RankedEncoding
from ..circuits.encodings.ranked.kept import KeptRanked
from ..lchs.accuracy import STEP_SHARE
from ..lchs.grid import Nodes
from ..methods.quantum import Quantum
from .keeping import traced_sample
from .point import Point
from .tensors import tensor


def grid_errors(point: Point, grid: Nodes, tensors: Mapping[str, torch.Tensor]) -> torch.Tensor:
    """At each time, the sum over half of a grid less the product that it stands for."""
    errors = [0 * (grid.nodes.sum() + grid.weights.real.sum())] * len(point.base.time)
    for column, choices, sample in _samples(point, tensors):
        right, left = choices.states(sample)
        errors[column] = left @ _difference(sample.exponents, grid) @ right
    return torch.stack(errors)


def demands(points: Sequence[Point]) -> tuple[float, float]:
    """``Costs.demands``, for these sums."""
    products = [own.product(sample) for point in points for _, own, sample in _samples(point, {})]
    spread = max((each.spread for each in products), default=0.0)
    return spread, min((Quantum.tolerance / p.amplification for p in products), default=math.inf)


def _samples(
    point: Point, tensors: Mapping[str, torch.Tensor]
) -> Iterator[tuple[int, KeptRanked, Sample]]:
    """For each time that has one, the steps of the ``ranked`` circuit at the default tolerance."""
    encoding = RankedEncoding(point.expansion, "auto")
    nudged = point.nudged(set(tensors) - {"time"}).expansion
    for column, time in enumerate(point.base.time.tolist()):
        if not time or (matrix := encoding.priced(time)) is None:
            continue
        choices = encoding.kept(matrix, nudged, STEP_SHARE * Quantum.tolerance)
        if (sample := traced_sample(point, choices, column, tensors)) is not None:
            yield column, choices, sample


def _difference(exponents: torch.Tensor, grid: Nodes) -> torch.Tensor:
    """``Re exp(Σ ω) Σ w Π exp(-iκ (ω - sym G) + antisym G) - Π exp(G)``."""
    symmetric, eye = (exponents + exponents.mT) / 2, torch.eye(exponents.shape[-1])
    tops = torch.linalg.eigvalsh(symmetric)[:, -1]
    dampings, nodes = tops[:, None, None] * eye - symmetric, tensor(grid.nodes)[:, None, None]
    terms, whole = eye.to(torch.complex128), tensor(eye)
    for exponent, even, damping in zip(exponents, symmetric, dampings, strict=True):
        terms = terms @ torch.linalg.matrix_exp(exponent - even - 1j * nodes * damping)
        whole = whole @ torch.linalg.matrix_exp(exponent)
    return tops.sum().exp() * (grid.weights[:, None, None] * terms).sum(0).real - whole
