"""The LCHS grid with the least queries × shots."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy.optimize import minimize

from ...errors import ProblemError
from ...lchs.accuracy import GRID_SHARE
from ...lchs.grid import Grid, lchs_grid, real_half
from ...lchs.kernels import least_squares
from ...methods.calibration import Calibration
from ...methods.framing import steady_problem
from ...methods.quantum import Quantum
from ...numerics.storage import PathLike
from ...problem import checks
from ...problem.problem import Problem
from ..layer import QuietLayer
from .errors import total_error
from .steps import State, Step, Task, require_runnable, run

# Each step keeps this share of the nodes, until few enough are left.
_KEPT = 0.6
# Iterations of the optimiser in a step that thins the grid, and in one that does not.
_THINNING, _POLISHING = 15, 40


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
    ``figures`` has the ``"truncation"`` bound, which no grid lowers, and the ``"total_error"``. It
    warns if that bound exceeds the tolerance.

    Args:
        nodes: the most nodes, counting ``κ`` and ``-κ`` as two.
        start: a grid, or the name of a kernel.
    """
    checks.instance("method", method, Quantum, "Quantum(...), the method that has a grid")
    fewest = checks.integer("nodes", nodes, least=2) // 2
    require_runnable(steps, path)
    problem = steady_problem(problem, "This calibration")
    layer = QuietLayer(problem, replace(method, grid="fitted"))
    spread = layer.truncation.spread(float(np.max(problem.time)))
    # The polynomial needs the rest of the tolerance.
    target = method.tolerance * min(1.0, GRID_SHARE / layer.costs().largest_scale())
    first = start if isinstance(start, Grid) else lchs_grid(spread, target, start)

    def measure(where: torch.Tensor, weights: torch.Tensor) -> dict[str, torch.Tensor]:
        costs = layer.costs(grid=(where, weights))
        parts = {"queries": costs.queries, "shots": costs.shots, "bound": costs.grid_bound}
        return {"loss": costs.queries * costs.shots, **parts}

    def figures(grid: Grid) -> dict[str, float]:
        parts = measure(*map(torch.tensor, real_half(grid.nodes, grid.weights)))
        return {"nodes": len(grid.nodes), **{name: part.item() for name, part in parts.items()}}

    def advance(state: State) -> Step:
        where = np.array(state["nodes"])
        thinning = len(where) > fewest
        if thinning:
            count = max(fewest, math.floor(_KEPT * len(where)))
            # Any coarser, and the sum would repeat itself too soon after the spread.
            spacing = min(where.max() / (count - 0.5), 2 * math.pi / (spread + 3))
            where = spacing * (np.arange(count) + 0.5)
        last = len(where) <= fewest
        # Until the last count the nodes only stretch together, which is enough to go on from.
        moves = np.eye(len(where)) if last else where[:, None] / where.max()

        def grid_at(point: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
            moved = torch.tensor(where) + torch.tensor(moves) @ point[1:]
            return moved, _weights(moved, spread, target**2 * torch.exp(point[0]))

        begin = np.concatenate([[state["ridge"]], np.zeros(moves.shape[1])])
        iterations = _POLISHING if last else _THINNING
        point = _descend(lambda point: measure(*grid_at(point)), begin, target, iterations)
        where, weights = (part.numpy() for part in grid_at(torch.tensor(point)))
        grid = Grid.from_half(where, weights, spread)
        row = figures(grid)
        settled = not thinning and abs(row["loss"] / state["loss"] - 1) < 0.01
        state = {"nodes": np.sort(np.abs(where)).tolist(), "ridge": point[0], "loss": row["loss"]}
        return Step(row, {**state, "grid": grid.as_json()}, settled)

    def finish(state: State) -> tuple[Grid, dict[str, object]]:
        grid = Grid.from_json(state["grid"])
        if grid.error_bound > target:
            raise ProblemError(
                f"nodes: {len(grid.nodes)} nodes reach a bound of {grid.error_bound:.2g}, and "
                f"{target:.2g} is needed. Allow more nodes or steps, or raise the tolerance."
            )
        return grid, {**figures(grid), "start": figures(first)}

    def audit(grid: Grid, _: State) -> dict[str, float | None]:
        return total_error(problem, replace(method, grid=grid))

    half = real_half(first.nodes, first.weights)[0].tolist()
    begin = {"nodes": half, "ridge": 0.0, "loss": figures(first)["loss"]}
    task = Task("grid", (problem, method, fewest, first), begin, advance, finish, audit)
    return run(task, steps, path, progress)


def _weights(nodes: torch.Tensor, spread: float, ridge: torch.Tensor) -> torch.Tensor:
    """The weights that minimise the squared bound plus ``ridge · Σ|w|``, nearly.

    Left free, the weights would make the descent as ill-conditioned as this least squares is.
    """
    columns, target = least_squares(nodes, spread)
    target = torch.cat([target, target.new_zeros(2 * len(nodes))])
    sizes = torch.ones_like(nodes)
    for _ in range(3):
        # Reweighting turns the ridge's Σ|w|² towards Σ|w|.
        q, r = torch.linalg.qr(torch.cat([columns, torch.diag((ridge / sizes).sqrt().repeat(2))]))
        parts = torch.linalg.solve_triangular(r, (target @ q)[:, None], upper=True).reshape(2, -1)
        sizes = parts.norm(dim=0) + 1e-9
    return torch.complex(*parts)


def _descend(
    measure: Callable[[torch.Tensor], dict[str, torch.Tensor]],
    start: np.ndarray,
    target: float,
    iterations: int,
) -> np.ndarray:
    """Minimise log(queries × shots) with the bound held under ``target``, by SLSQP."""

    @functools.lru_cache(maxsize=1)
    def both(*point: float) -> list[tuple[float, np.ndarray]]:
        numbers = torch.tensor(point, dtype=torch.float64, requires_grad=True)
        parts = measure(numbers)
        return [
            (each.item(), torch.autograd.grad(each, numbers, retain_graph=True)[0].numpy())
            for each in (parts["loss"].log(), -(parts["bound"] / target).log() - 0.01)
        ]

    # A node that moved further would pass its neighbour. The next step can go on.
    reach = 0.3 if len(start) > 2 else 3.0
    room = {"type": "ineq", "fun": lambda p: both(*p)[1][0], "jac": lambda p: both(*p)[1][1]}
    found = minimize(
        lambda point: both(*point)[0],
        start,
        jac=True,
        method="SLSQP",
        bounds=[(-10, 10)] + [(-reach, reach)] * (len(start) - 1),
        constraints=room,
        options={"maxiter": iterations, "ftol": 1e-4},
    )
    return np.asarray(found.x)
