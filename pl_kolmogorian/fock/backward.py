"""The backward equation ``-dψ/ds = K(s) ψ``, compiled. Importing this loads Numba."""

import math
from typing import NamedTuple

import numpy as np

from ..frames.integration import Driver
from ..frames.moments import Sums, add_up
from ..frames.path import Path
from ..frames.stepping import NOW, PAUSE, SIZES, Solver, advance, interpolate
from ..problem.compiled import in_place
from .ladder import Coordinates, Ladder, Product, apply


class _Gaussian(NamedTuple):
    """The frame at one time: what its path gives, the whole vector, and its operators."""

    values: np.ndarray
    whole: np.ndarray
    scales: np.ndarray
    creators: np.ndarray
    annihilators: np.ndarray


def backward(
    generator: Ladder, path: Path, scales: np.ndarray, softness: np.ndarray, states: np.ndarray
) -> Driver:
    """The driver of one solve from the columns of ``states``, in axes along the variables."""
    coordinates = Coordinates.scaled(np.zeros((len(scales),) * 2), scales)
    gaussian = _Gaussian(np.empty(len(path.places)), np.zeros(path.size), scales, *coordinates)
    sums, product = generator.terms.sums(), generator.product(states.shape[1])
    floors = 1e-6 * np.abs(states).max(axis=0) + 1e-300
    return lambda solver: _drive(solver, path, gaussian, sums, product, softness, floors)


@in_place
def _drive(
    solver: Solver,
    path: Path,
    gaussian: _Gaussian,
    sums: Sums,
    product: Product,
    softness: np.ndarray,
    floors: np.ndarray,
) -> None:
    values, whole, scales, creators, annihilators = gaussian
    size, count, columns = len(scales), len(softness), len(floors)
    while True:
        request = advance(solver)
        if request == PAUSE:
            return
        if request == SIZES:
            # The solver takes the mean square over the states, and few of them may matter.
            for c in range(columns):
                largest = floors[c]
                for s in range(1, count):
                    entry = abs(solver.state[s * columns + c])
                    largest = entry if entry > largest else largest
                for s in range(count):
                    solver.sizes[s * columns + c] = largest / math.sqrt(count)
            continue
        interpolate(path.times, path.pieces, solver.marks[NOW], values)
        for n in range(len(values)):
            whole[path.places[n]] = values[n]
        for i in range(size):
            for k in range(size):
                annihilators[size + i, k] = whole[size * (i + 1) + k] / scales[k]
        add_up(sums, size, solver.marks[NOW], whole)
        for c in range(columns):
            for s in range(count):
                product.lowered[s, c] = softness[s] * solver.point[s * columns + c]
        apply(product, sums.out, creators, annihilators)
        for c in range(columns):
            for s in range(count):
                solver.slopes[request, s * columns + c] = -softness[s] * product.gathered[s, c]
