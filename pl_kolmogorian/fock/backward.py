"""The backward equation ``-dψ/ds = K(s) ψ`` and its adjoint. Importing this loads Numba."""

import math
from typing import NamedTuple

import numpy as np

from ..frames.moments import Sums, add_up
from ..numerics.compiled import in_place
from ..numerics.integration import Driver, Path
from ..numerics.runge_kutta import NOW, PAUSE, SIZES, Solver, advance, interpolate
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
    return _driver(generator, path, scales, softness, states, False)


def forward(
    generator: Ladder, path: Path, scales: np.ndarray, softness: np.ndarray, states: np.ndarray
) -> Driver:
    """The same for the adjoint ``dρ/ds = K(s)ᵀ ρ``, which keeps ``ρ·ψ`` constant."""
    return _driver(generator, path, scales, softness, states, True)


def _driver(
    generator: Ladder,
    path: Path,
    scales: np.ndarray,
    softness: np.ndarray,
    states: np.ndarray,
    is_adjoint: bool,
) -> Driver:
    coordinates = Coordinates.scaled(np.zeros((len(scales),) * 2), scales)
    gaussian = _Gaussian(np.empty(len(path.places)), np.zeros(path.size), scales, *coordinates)
    sums, product = generator.terms.sums(), generator.product(states.shape[1])
    product = product.transposed() if is_adjoint else product
    floors = 1e-6 * np.abs(states).max(axis=0) + 1e-300
    return lambda solver: _drive(
        solver, path, gaussian, sums, product, softness, floors, is_adjoint
    )


@in_place
def _drive(
    solver: Solver,
    path: Path,
    gaussian: _Gaussian,
    sums: Sums,
    product: Product,
    softness: np.ndarray,
    floors: np.ndarray,
    is_adjoint: bool,
) -> None:
    values, whole, scales, creators, annihilators = gaussian
    raising = annihilators if is_adjoint else creators
    lowering, sign = (creators, 1.0) if is_adjoint else (annihilators, -1.0)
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
        apply(product, sums.out, raising, lowering)
        for c in range(columns):
            for s in range(count):
                slope = sign * softness[s] * product.gathered[s, c]
                solver.derivatives[request, s * columns + c] = slope
