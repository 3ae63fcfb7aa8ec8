"""What an LCHS grid makes of any equation's value, by dense matrices and with no gates."""

from collections.abc import Mapping

import torch

from ..circuits.encodings.ranked.encoding import RankedEncoding
from ..errors import ProblemError
from ..lchs.accuracy import STEP_SHARE
from ..lchs.grid import Nodes
from ..methods.quantum import Quantum
from .keeping import traced_sample
from .point import Point
from .tensors import tensor


def grid_errors(point: Point, grid: Nodes, tensors: Mapping[str, torch.Tensor]) -> torch.Tensor:
    """At each time, the sum over half of a grid less the product of exponents that it stands for.

    The exponents are those of the ``ranked`` circuit at ``Quantum``'s default tolerance.
    """
    encoding, errors = RankedEncoding(point.expansion, "auto"), []
    nudged = point.nudged(set(tensors) - {"time"}).expansion
    for column, time in enumerate(point.base.time.tolist()):
        if not time or (matrix := encoding.priced(time)) is None:
            errors.append(0 * (grid.nodes.sum() + grid.weights.real.sum()))
            continue
        choices = encoding.kept(matrix, nudged, STEP_SHARE * Quantum.tolerance)
        if (sample := traced_sample(point, choices, column, tensors)) is None:
            raise ProblemError(f"grid: no time steps were found for t = {time:g}. Use Quantum.")
        right, left = choices.states(sample)
        errors.append(left @ _difference(sample.exponents, grid) @ right)
    return torch.stack(errors)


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
