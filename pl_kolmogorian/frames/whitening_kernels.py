"""The whitening transform's equation, compiled. Importing this loads Numba."""

from typing import NamedTuple

import numpy as np

from ..numerics.compiled import compiled, in_place
from ..numerics.integration import Path
from ..numerics.runge_kutta import NOW, PAUSE, SIZES, Solver, advance, interpolate
from .kernels import Sums, add_up


class WhiteningEquation(NamedTuple):
    """``S' = J S + ½ (E[D] + diag(floor)) S⁻ᵀ`` along a frame's ``path``.

    Attributes:
        sums, places: those of the frame's ``Closure``.
        sizes: what the error of each entry of ``S`` is relative to.
    """

    path: Path
    sums: Sums
    places: np.ndarray
    floor: np.ndarray
    sizes: np.ndarray


@compiled
def derive(equation: WhiteningEquation, time: float, flat: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out`` with the rows of ``S'``, where ``flat`` has those of ``S``."""
    (path, sums, places, floor, _), size = equation, len(equation.floor)
    values, gaussian = np.empty(len(path.places)), np.zeros(path.size)
    interpolate(path.times, path.pieces, time, values)
    for n in range(len(values)):
        gaussian[path.places[n]] = values[n]
    add_up(sums, size, time, gaussian)
    system = np.zeros((size, 2 * size))
    for i in range(size):
        system[i, size + i] = floor[i]
        for k in range(size):
            system[i, k], out[size * i + k] = flat[size * i + k], 0.0
    for n in range(len(places)):
        row, i, value = places[n, 0] - 1, places[n, 1], sums.out[n]
        if row >= size:
            system[row - size, size + i] += value
            system[i, row] += value
        elif row >= 0:
            for k in range(size):
                out[size * i + k] += value * flat[size * row + k]
    # A trial step that is too long for a fast rate throws every axis along that rate's direction.
    # The derivative is then not finite, and the solver takes a shorter one.
    _eliminate(system)
    for i in range(size):
        for k in range(size):
            out[size * i + k] += system[k, size + i] / 2


@in_place
def _eliminate(system: np.ndarray) -> None:
    """Take ``[A, B]`` to ``[1, A⁻¹ B]``, with the largest pivot of each column."""
    size, width = system.shape
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            if abs(system[row, column]) > abs(system[best, column]):
                best = row
        pivot = system[best, column]
        for k in range(column, width):
            scaled = system[best, k] / pivot
            system[best, k] = system[column, k]
            system[column, k] = scaled
        for row in range(size):
            factor = system[row, column]
            if row != column and factor != 0:
                for place in range(np.uint64(column), np.uint64(width)):
                    system[row, place] -= factor * system[column, place]


@compiled
def drive(equation: WhiteningEquation, solver: Solver) -> None:
    """Answer the solver's requests until it pauses."""
    while True:
        request = advance(solver)
        if request == PAUSE:
            return
        if request == SIZES:
            for n in range(len(equation.sizes)):
                solver.sizes[n] = equation.sizes[n]
        else:
            derive(equation, solver.marks[NOW], solver.point, solver.derivatives[request])
