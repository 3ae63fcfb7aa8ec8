"""The LCHS grid with the least queries × shots."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize

from ...lchs.budget import GRID_SHARE
from ...lchs.grid import Grid, lchs_grid, real_half
from ...methods.calibration import Calibration
from ...methods.quantum import Quantum
from ...problem import checks
from ...problem.errors import ProblemError
from ...problem.problem import Problem
from ...problem.storage import PathLike
from ..layer import KolmogorianLayer
from .steps import State, Step, Task, run

# Each step keeps this share of the nodes, until few enough are left.
_KEPT = 0.7
# Iterations of the optimiser in a step that thins the grid, and in one that does not.
_THINNING, _POLISHING = 12, 80


def tune_grid(
    problem: Problem,
    method: Quantum,
    nodes: int = 10,
    start: str | Grid = "low-somma",
    *,
    steps: int = 40,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """Thin a grid to ``nodes`` nodes, and move them and their weights to cut queries × shots.

    The grid's ``error_bound`` stays within the method's tolerance, and within less where the
    problem's norms ask for it. Only bounds and costs enter, never the answer, and no circuit runs.

    Args:
        nodes: the most nodes, counting ``κ`` and ``-κ`` as two.
        start: a grid, or the name of a kernel.
    """
    checks.instance("method", method, Quantum, "Quantum(...), the method that has a grid")
    fewest = checks.integer("nodes", nodes, least=2) // 2
    layer = KolmogorianLayer(problem, replace(method, grid="fitted"), trainable=())
    spread = layer._truncation.spread(float(np.max(problem.time)))
    # The polynomial needs the rest of the tolerance.
    target = method.tolerance * min(1.0, GRID_SHARE / layer.costs()._scales.max().item())
    first = start if isinstance(start, Grid) else lchs_grid(spread, target, start)

    def measure(flat: torch.Tensor) -> dict[str, torch.Tensor]:
        where, real, imaginary = flat.reshape(3, -1)
        costs = layer.costs(grid=(where, torch.complex(real, imaginary)))
        return {"queries": costs.queries, "shots": costs.shots, "bound": costs.grid_bound}

    def figures(flat: Any) -> dict[str, float]:
        parts = {name: part.item() for name, part in measure(torch.tensor(np.array(flat))).items()}
        return {"loss": parts["queries"] * parts["shots"], "nodes": len(flat) // 3 * 2, **parts}

    def advance(state: State) -> Step:
        flat = np.array(state["grid"])
        thinning = len(flat) // 3 > fewest
        if thinning:
            flat = _resampled(flat, max(fewest, math.floor(_KEPT * len(flat) / 3)))
        # Far from the last count there is nothing to gain by more than a rough fit.
        iterations = _THINNING if len(flat) // 3 > fewest else _POLISHING
        flat = _descend(measure, flat, target, iterations)
        row = figures(flat)
        settled = not thinning and abs(row["loss"] / state["loss"] - 1) < 5e-3
        return Step(row, {"grid": flat.tolist(), "loss": row["loss"]}, settled)

    def finish(state: State) -> tuple[Grid, dict[str, Any]]:
        where, real, imaginary = np.reshape(state["grid"], (3, -1))
        grid = Grid._from_half(where, real + 1j * imaginary, spread)
        if grid.error_bound > target:
            raise ProblemError(
                f"nodes: {len(grid.nodes)} nodes reach a bound of {grid.error_bound:.2g}, and "
                f"{target:.2g} is needed. Allow more nodes or steps, or raise the tolerance."
            )
        before = {**figures(initial), "nodes": len(first.nodes)}
        return grid, {**figures(state["grid"]), "start": before}

    half, weights = real_half(first.nodes, first.weights)
    initial = np.concatenate([half, weights.real, weights.imag]).tolist()
    begin = {"grid": initial, "loss": figures(initial)["loss"]}
    task = Task("grid", (problem, method, fewest, initial), begin, advance, finish)
    return run(task, steps, path, progress)


def _resampled(flat: np.ndarray, count: int) -> np.ndarray:
    """``count`` even nodes over the weight that matters, each with the weight of its own cell."""
    where, real, imaginary = flat.reshape(3, -1)
    order = np.argsort(np.abs(where))
    weights = (real + 1j * np.where(where < 0, -imaginary, imaginary))[order]
    where = np.abs(where)[order]
    edges = np.concatenate([[0], (where[1:] + where[:-1]) / 2, [1.5 * where[-1] - where[-2] / 2]])
    # Coarser than this, the sum would repeat itself within a few units of t·A.
    new = np.linspace(0, min(edges[-1], 1.1 * count), count + 1)
    summed = np.diff(np.interp(new, edges, np.concatenate([[0], np.cumsum(weights)])))
    return np.concatenate([(new[1:] + new[:-1]) / 2, summed.real, summed.imag])


def _descend(measure: Any, flat: np.ndarray, target: float, iterations: int) -> np.ndarray:
    """Minimise log(queries × shots) with the bound held under ``target``, by SLSQP."""
    last: dict[bytes, list[tuple[float, np.ndarray]]] = {}

    def both(point: np.ndarray) -> list[tuple[float, np.ndarray]]:
        if point.tobytes() not in last:
            last.clear()
            numbers = torch.tensor(point, requires_grad=True)
            parts = measure(numbers)
            cost, room = (parts["queries"] * parts["shots"]).log(), -(parts["bound"] / target).log()
            last[point.tobytes()] = [
                (each.item(), torch.autograd.grad(each, numbers, retain_graph=True)[0].numpy())
                for each in (cost, room - 0.01)
            ]
        return last[point.tobytes()]

    count = len(flat) // 3
    reach = 2 * np.abs(flat[:count]).max() + 10
    found = minimize(
        lambda point: both(point)[0],
        flat,
        jac=True,
        method="SLSQP",
        bounds=[(-reach, reach)] * count + [(-3, 3)] * (2 * count),
        constraints={"type": "ineq", "fun": lambda p: both(p)[1][0], "jac": lambda p: both(p)[1][1]},
        options={"maxiter": iterations, "ftol": 1e-5},
    )
    return np.asarray(found.x)
