"""The one cost that is smooth in the moving frame."""

from typing import NoReturn

import torch

from ...errors import ProblemError
from ...lchs.kernels import error_bound

_STEADY_ONLY = ("queries", "shots", "readout_norm", "leak")


class GridCosts:
    """``grid_bound`` for half of a grid. The spread is held fixed in its derivatives."""

    def __init__(self, nodes: torch.Tensor, weights: torch.Tensor, spread: float) -> None:
        whole = torch.cat([-nodes, nodes]), torch.cat([weights.conj(), weights]) / 2
        self.grid_bound: torch.Tensor = error_bound(*whole, spread)

    def __getattr__(self, name: str) -> NoReturn:
        if name in _STEADY_ONLY:
            raise no_cost(name)
        raise AttributeError(name)


def no_cost(name: str) -> ProblemError:
    return ProblemError(
        f"{name}: in the moving frame a circuit is compiled anew for each value, so its only "
        "smooth cost is the grid_bound of Quantum. resources(layer.problem, layer.method) counts "
        "the rest."
    )
