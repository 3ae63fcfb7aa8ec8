"""Calibrations that trade error against cost: the least noise, the cutoff and the LCHS grid.

Each states the error of the value that ``solve`` will give under it.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from ...errors import ProblemError, warn
from ...fock.bounds import LooseBoundWarning, warn_if_loose
from ...lchs.accuracy import GRID_SHARE, ROUGHEST
from ...lchs.grid import Grid, lchs_grid, real_half
from ...lchs.kernels import least_squares
from ...methods.calibration import Calibration, noise_rate, with_numbers
from ...methods.fock import Fock
from ...methods.framing import AUTO, chosen
from ...methods.quantum import Quantum
from ...methods.truncated import Truncated
from ...numerics.storage import PathLike
from ...problem import checks
from ...problem.checks import ConditionError
from ...problem.problem import Problem
from ...problem.scales import recentred
from ..costs import Costs
from ..layer import QuietLayer
from ..quantities import kept_levels
from ..tensors import tensor
from ..watch import bounded
from .steps import LONGEST, State, Step, Task, posed, require_runnable, run

# The default reference has this many more particles than the method's basis.
_MORE_PARTICLES = 4
_NODES = 10
# Each step keeps this share of the nodes, until few enough are left.
_KEPT = 0.6
# Iterations of the optimiser in a step that thins the grid, and in one that does not.
_THINNING, _POLISHING = 15, 40
# The planner's costs move in small jumps. So its shots, and their noise, are met to this share.
_SLACK = 0.02


def least_noise(
    problem: Problem,
    method: Quantum,
    shots: float,
    *,
    steps: int = 60,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """Find the smallest noise rate ``q`` at which a given number of shots meets the tolerance.

    Use it when the noise is only a means to approach a deterministic equation. Less noise is nearer
    to that equation, but in the steady frame it costs more shots, because the measured signal is
    divided by the readout norm ``exp(Σ λ_i x_i² / q)``. At a fixed cutoff the circuit pays only for
    the part of that norm which is kept, and the rest becomes truncation error. There is a warning
    if that error exceeds the tolerance. No circuit runs.

    If the variables have different noise rates, ``q`` is the largest. The moving and the Carleman
    frame have no such readout norm, and the result is 0 if the shots suffice with no noise at all.

    Args:
        problem: the problem, whose own noise is where the search starts.
        method: the ``Quantum`` whose cutoff and tolerance apply.
        shots: the number of shots that you can afford. They must bring one standard error down to
            the method's tolerance.
        steps: the most steps that the search may take.
        path: a JSON file in which the search is saved after every step. If the search is
            interrupted, the same call resumes from that file.
        progress: whether to draw a progress bar on standard error.

    Returns:
        A ``Calibration`` whose ``value`` is ``q``. Its ``figures`` hold the ``"shots"`` and the
        ``"readout_norm"`` at that noise, the ``"truncation"`` error, and the ``"total_error"``,
        which adds the tolerance and one standard error to that.

    Raises:
        ProblemError: no noise is enough for so few shots, or the shots set no lower limit at this
            cutoff.

    Example:
        At the noise that is found, the circuit needs just the shots that were allowed.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> method = plk.Quantum(cutoff=4, tolerance=0.01)
        >>> found = plk.calibration.least_noise(problem, method, shots=10_000)
        >>> round(found.value, 1), round(found.figures["shots"])
        (0.4, 10000)
    """
    checks.instance("method", method, Quantum, "Quantum(...), the method that takes shots")
    budget = math.log(checks.positive("shots", shots))
    require_runnable(steps, path)
    problem, is_papers = posed(problem, method)
    layer, rate = _layer(problem, method), noise_rate(problem.sde) or 1.0
    floor, aim, slack = 1e-9 * rate, _SLACK / 2, _SLACK
    if is_papers:
        # The readout norm is exp(100) here, far past any use.
        floor = float(np.sum(problem.sde.damping * problem.initial**2)) / 100
        aim, slack = 1e-9, 1e-6
    if not floor:
        raise ProblemError("initial is 0, so the readout norm is 1 and shots set no least noise.")

    def costs_at(noise: torch.Tensor) -> Costs:
        # The frame that solve takes may change with the noise.
        own = layer if is_papers else _layer(with_numbers(problem, {}, noise.item()), method)
        return own.costs(noise=noise)

    @functools.cache
    def with_no_noise() -> float:
        """The shots. They are infinite in a frame that needs noise."""
        with contextlib.suppress(ProblemError):
            return math.inf if is_papers else costs_at(tensor(0.0)).shots.item()
        return math.inf

    def advance(state: State) -> Step:
        log = torch.tensor(state["log_noise"], dtype=torch.float64, requires_grad=True)
        try:
            needed = costs_at(log.exp()).shots
        except ConditionError:
            if state["move"] >= 0:
                raise
            # The noise has fallen until the readout norm overflows.
            last = state["shots"]
            raise _no_least_noise(log.exp().item(), last if last > shots else None) from None
        row = {"noise": log.exp().item(), "shots": needed.item()}
        if with_no_noise() <= shots:
            return Step({"loss": 0.0, **row}, {"log_noise": None}, True)
        needed = needed.clamp(min=1e-300)
        derivative = torch.autograd.grad(needed.log(), log)[0].item()
        excess = math.log(needed.item()) - budget
        # log(shots) is convex in log q, so Newton's method closes on the lower root.
        if derivative < -1e-3:
            move = float(np.clip(-(excess + aim) / derivative, -LONGEST, LONGEST))
        elif excess > 0 and state["move"] > 0:
            raise ProblemError(
                f"shots: no noise is enough. About {min(row['shots'], state['shots']):.3g} shots "
                "are needed at best. Raise shots or the tolerance."
            )
        elif excess > 0 and with_no_noise() < row["shots"]:
            raise _no_least_noise(0.0, with_no_noise())
        else:
            move = -LONGEST
        if state["log_noise"] + move < math.log(floor):
            raise _no_least_noise(floor, row["shots"] if excess > 0 else None)
        converged, ends = -slack < excess <= 0, {}
        if not is_papers:
            # Newton's method could cross a jump back and forth, so a bracket closes on that.
            ends = {end: state[end] for end in ("short", "enough") if end in state}
            ends["short" if excess > 0 else "enough"] = here = log.item()
            low, high = ends.get("short", math.inf), ends.get("enough", -math.inf)
            if 0 < high - low < _SLACK:
                converged, move = excess <= 0, high - here
            elif low < high and not low < here + move < high:
                move = (low + high) / 2 - here
        state = {
            "log_noise": log.item() + move * (not converged),
            "move": move,
            "shots": row["shots"],
        }
        return Step({"loss": abs(excess), **row}, state | ends, converged)

    def finish(state: State) -> tuple[float, dict[str, object]]:
        noise = 0.0 if state["log_noise"] is None else math.exp(state["log_noise"])
        costs = costs_at(tensor(noise))
        figures = {"shots": costs.shots.item(), "readout_norm": costs.readout_norm.item()}
        return noise, {**figures, **({} if noise else {"budget": float(shots)})}

    def audit(noise: float, _: State) -> dict[str, float | None]:
        return _total_error(
            with_numbers(problem, {}, noise), replace(method, shots=max(int(shots), 2))
        )

    start = {"log_noise": math.log(max(rate, 3 * floor)), "move": 0.0}
    task = Task("noise", (problem, method, shots), start, advance, finish, audit)
    return run(task, steps, path, progress)


def _no_least_noise(floor: float, needed: float | None) -> ProblemError:
    """``needed`` is the shots at the ``floor``, if they are more than there are."""
    if needed is not None:
        return ProblemError(
            f"shots: no noise is enough. About {needed:.3g} shots are needed even at a noise of "
            f"{floor:.3g}. Raise shots or the tolerance."
        )
    return ProblemError(
        f"shots set no least noise at this cutoff, down to {floor:.3g}, where the cutoff drops "
        "nearly all of the readout norm. The truncation error is the limit: raise the cutoff."
    )


def choose_cutoff(
    problem: Problem,
    method: Fock | Quantum,
    price: float,
    reference: ArrayLike | torch.Tensor | None = None,
    *,
    steps: int = 200,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """Choose the cutoff that best trades the truncation error against the depth of the circuit.

    The search minimises

        error + price · queries,

    where a query is one use of the block encoding. It follows the gradient of this loss with a
    smooth cutoff, downwards from the method's own cutoff, and stops at the first minimum. The
    neighbouring sharp cutoffs are then compared by the same loss. Unless the equation is quadratic
    and divergence-free, the loss may have several minima, so every lower cutoff is compared.

    Args:
        problem: the problem to solve.
        method: a ``Fock`` or a ``Quantum``, whose cutoff is the largest that is considered.
        price: the error that you would accept to save one query.
        reference: the true value at each of the problem's times. The error is the root mean square
            distance from it. By default it comes from ``Fock`` with four more particles, and there
            is a warning if that is itself too uncertain to choose by.
        steps: the most steps that the search may take.
        path: a JSON file in which the search is saved after every step. If the search is
            interrupted, the same call resumes from that file.
        progress: whether to draw a progress bar on standard error.

    Returns:
        A ``Calibration`` whose ``value`` is the cutoff. Its ``figures`` hold the ``"queries"``, the
        ``"error"`` against the reference, the ``"truncation"`` error against the true value, and
        the ``"total_error"``, which adds the circuit's errors to that.

    Example:
        The triad's error falls from 0.017 at cutoff 2 to below 0.001 at cutoff 3. At this price,
        the queries of cutoff 4 cost more than they gain.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> found = plk.calibration.choose_cutoff(problem, plk.Fock(cutoff=4), price=5e-4)
        >>> found.value, found.figures["error"] < 1e-3
        (3.0, True)
    """
    price = checks.nonnegative("price", price)
    require_runnable(steps, path)
    problem = posed(problem, method)[0]
    layer = _layer(problem, method, runs=True)
    truncation = layer.truncation
    levels = kept_levels(truncation)
    if not len(levels):
        raise ProblemError("cutoff keeps no state. Give the largest cutoff to consider.")
    larger = Fock(particles=truncation.particles + _MORE_PARTICLES) if reference is None else None
    if larger is not None:
        larger = larger if layer.is_papers else replace(larger, frame=_best_frame(problem, larger))
        reference = QuietLayer(problem, larger)()
    truth = torch.tensor(checks.finite_array("reference", reference))
    if truth.shape != np.shape(problem.time):
        raise ProblemError("reference must be one number for each of the problem's times.")
    gap = max(np.diff(levels, prepend=0).min(), truncation.lowest / 8)
    layer.soften_readout(gap / 8)
    hard: dict[int, dict[str, float]] = {}

    def measure(model: QuietLayer, **overrides: torch.Tensor) -> dict[str, torch.Tensor]:
        error = (model(**overrides) - truth).norm() / truth.numel() ** 0.5
        queries = model.costs(**overrides).queries
        return {"loss": error + price * queries, "error": error, "queries": queries}

    def at_level(n: int) -> dict[str, float]:
        if n not in hard:
            model = _layer(problem, replace(method, cutoff=levels[n], particles=None), runs=True)
            hard[n] = {name: part.item() for name, part in measure(model).items()}
        return hard[n]

    def from_level(n: int) -> State:
        top = float(levels[n] + gap / 4)
        return {"cutoff": top, "top": top, "stride": float(gap / 3), "sign": 0.0, "level": n}

    def advance(state: State) -> Step:
        cutoff = torch.tensor(state["cutoff"], dtype=torch.float64, requires_grad=True)
        parts = measure(layer, cutoff=cutoff)
        row = {"cutoff": state["cutoff"], **{name: part.item() for name, part in parts.items()}}
        # Between levels the loss is nearly flat, so only the gradient's sign is of use (Rprop).
        sign = -float(np.sign(torch.autograd.grad(parts["loss"], cutoff)[0].item()))
        stride = state["stride"] / (2 if sign * state["sign"] < 0 else 1)
        moved = float(np.clip(state["cutoff"] + sign * stride, levels[0] + gap / 4, state["top"]))
        if not abs(moved - state["cutoff"]) < gap / 10:
            return Step(row, {**state, "cutoff": moved, "stride": stride, "sign": sign}, False)
        n = int(np.abs(levels - moved).argmin())
        lower = range(n)[-1:] if layer.is_papers else range(n)
        if (best := min([*lower, n], key=lambda level: at_level(level)["loss"])) < n:
            return Step(row, from_level(best), False)
        return Step(row, {**state, "cutoff": moved, "level": n}, True)

    def finish(state: State) -> tuple[float, dict[str, object]]:
        return float(levels[state["level"]]), {**at_level(state["level"])}

    def audit(cutoff: float, _: State) -> dict[str, float | None]:
        figures = _total_error(problem, replace(method, cutoff=cutoff, particles=None), traded=True)
        if larger is not None and figures["truncation"] is not None:
            _check_reference(problem, larger, figures["truncation"], price)
        return figures

    inputs = (problem, method, price, truth.numpy())
    task = Task("cutoff", inputs, from_level(len(levels) - 1), advance, finish, audit)
    return run(task, steps, path, progress)


def _check_reference(problem: Problem, larger: Fock, truncation: float, price: float) -> None:
    """An error that is worth less than a query, or is small beside the chosen one, is harmless."""
    is_papers = posed(problem, larger)[1]
    bounds = (
        bounded(problem, larger).bounds if is_papers else _solved(problem, larger).answer.errors
    )
    if bounds is None or bounds.max() > max(price, truncation / 10, 1e-10):
        size = "unknown" if bounds is None else f"{bounds.max():.2g}"
        warn(
            f"The truncation bound of the reference, at {larger.particles} particles, is {size}. "
            "Another cutoff may be better. Raise cutoff or particles, or give a reference.",
            LooseBoundWarning,
        )


def tune_grid(
    problem: Problem,
    method: Quantum,
    nodes: int | None = None,
    start: str | Grid = "low-somma",
    *,
    steps: int = 40,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """Tune the nodes and weights of a circuit's ``Grid`` to lower the product of queries and shots.

    The grid writes the decaying evolution as a weighted sum of unitary ones. Its largest node sets
    the number of queries, and the sum of its weights sets the number of shots. The search first
    thins the grid, and then moves the nodes and the weights, while the grid's ``error_bound`` stays
    small enough for the method's tolerance. It uses only bounds and costs, and never the answer. No
    circuit runs.

    Args:
        problem: the problem that the grid is for.
        method: the ``Quantum`` whose cutoff and tolerance apply.
        nodes: the most nodes that may remain, where ``κ`` and ``-κ`` count as two. By default it is
            10. Unless the equation is quadratic and divergence-free, the default rises to what the
            ``"fitted"`` grid needs.
        start: the grid to start from, as a ``Grid`` or as the name of a kernel of ``lchs_grid``.
        steps: the most steps that the search may take.
        path: a JSON file in which the search is saved after every step. If the search is
            interrupted, the same call resumes from that file.
        progress: whether to draw a progress bar on standard error.

    Returns:
        A ``Calibration`` whose ``value`` is the ``Grid``. Its ``figures`` hold the grid's
        ``"nodes"``, ``"queries"``, ``"shots"`` and ``"bound"``, and under ``"start"`` the same for
        the first grid. They also hold the ``"truncation"`` error, which no grid can lower, and the
        ``"total_error"``. There is a warning if the truncation error exceeds the tolerance.

    Raises:
        ProblemError: so few nodes cannot meet the tolerance, or the problem needs no circuit.

    Example:
        Six tuned nodes meet the tolerance with under half the queries of the 77 in the closed form.

        >>> import pl_kolmogorian as plk
        >>> problem = plk.Problem(plk.models.triad(), "z", initial=[0.5, 0.5, 0], time=1.0)
        >>> method = plk.Quantum(cutoff=3, tolerance=0.01)
        >>> found = plk.calibration.tune_grid(problem, method, nodes=6)
        >>> before, after = found.figures["start"], found.figures
        >>> before["nodes"], after["nodes"]
        (77, 6)
        >>> after["queries"] < before["queries"] / 2, found.value.error_bound <= 0.01
        (True, True)
    """
    checks.instance("method", method, Quantum, "Quantum(...), the method that has a grid")
    nodes = None if nodes is None else checks.integer("nodes", nodes, least=2)
    require_runnable(steps, path)
    problem, is_papers = posed(problem, method)
    layer = _layer(problem, replace(method, grid="fitted"))
    spread, allowed = layer.costs().demands()
    if math.isinf(allowed):
        raise ProblemError(
            "There is no grid to tune, since no circuit adds to the closure at these settings. "
            "solve gives the value with none, and says why."
        )
    # The polynomial needs the rest of the tolerance.
    target = min(method.tolerance if is_papers else ROUGHEST, GRID_SHARE * allowed)
    if nodes is None:
        # A product of many exponents can be far wider than the paper's one.
        nodes = _NODES if is_papers else max(_NODES, len(lchs_grid(spread, target).nodes) + 1)
    fewest = nodes // 2
    first = start if isinstance(start, Grid) else lchs_grid(spread, target, start)

    def measure(where: torch.Tensor, weights: torch.Tensor) -> dict[str, torch.Tensor]:
        costs = layer.costs(grid=(where, weights))
        parts = {"queries": costs.queries, "shots": costs.shots, "bound": costs.grid_bound}
        # A circuit of phases alone makes no query, and still takes shots.
        return {"loss": (costs.queries if costs.queries else 1) * costs.shots, **parts}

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
        return _total_error(problem, replace(method, grid=grid))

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


def _solved(problem: Problem, method: Fock | Quantum) -> Truncated:
    """The problem in the frame that ``solve`` takes."""
    if isinstance(method, Fock):
        return chosen(recentred(problem)[0], method.frame, method.cutoff, method.particles)
    from ...methods.quantum.planner import Planner  # Loads PennyLane.

    return Planner(problem, method).found


def _best_frame(problem: Problem, method: Fock) -> str:
    """A stationary law that is no Gaussian has no frame. The layer refuses it by name."""
    found = _solved(problem, method)
    return AUTO if found.problem.is_stationary else found.frame.name


def _layer(problem: Problem, method: Fock | Quantum, runs: bool = False) -> QuietLayer:
    """In the frame and with the costs of ``solve``. Unless it ``runs``, it needs no device."""
    if posed(problem, method)[1]:
        return QuietLayer(problem, method)
    limit: dict[str, Any] = {"cutoff": method.cutoff, "particles": method.particles}
    if isinstance(method, Fock):
        frame = _best_frame(problem, method)
        return QuietLayer(problem, Fock(**limit, frame=frame), Quantum(**limit, frame=frame))
    from ...methods.quantum.planner import Planner  # Loads PennyLane.

    planner = Planner(problem, method)
    found = planner.found
    own = replace(method, frame=found.frame.name, encoding=planner.name)
    if runs and found.truncation.fastest > found.truncation.lowest:
        raise ProblemError(
            "method: with unequal rates in the steady frame, a circuit takes a soft cutoff only "
            "for a mean from a given start. Choose this cutoff with Fock, or in frame='moving'."
        )
    return QuietLayer(problem, own if runs else Fock(**limit, frame=own.frame), own)


def _total_error(
    problem: Problem, method: Fock | Quantum, *, traded: bool = False
) -> dict[str, float | None]:
    """The figures ``truncation`` and ``total_error``, at the worst time. None is unknown.

    The total is the truncation bound, the circuit's tolerance and one standard error of its shots.

    Args:
        traded: the truncation error was chosen, so it may exceed the tolerance with no warning.
    """
    if posed(problem, method)[1]:
        warn_if_loose(problem, solution := bounded(problem, method))
        errors, kind = solution.bounds, "bound"
    else:
        (found := _solved(problem, method)).warn()
        errors, kind = found.answer.errors, "error"
    if errors is None:
        return {"truncation": None, "total_error": None}
    total = truncation = float(errors.max())
    if isinstance(method, Quantum):
        total += method.tolerance + _standard_error(problem, method)
        if truncation > method.tolerance and not traded:
            warn(
                f"The truncation {kind} at noise {noise_rate(problem.sde):.3g} is "
                f"{truncation:.2g}, or {truncation / method.tolerance:.2g} times the tolerance, so "
                f"the value may be {total:.2g} from the true one. Raise cutoff or particles, and "
                "calibrate again.",
                LooseBoundWarning,
            )
    return {"truncation": truncation, "total_error": total}


def _standard_error(problem: Problem, method: Quantum) -> float:
    from ...methods.quantum.run import with_shots  # Loads PennyLane.

    shots = with_shots(method).shots
    if not isinstance(shots, int):
        # There are none, or they are chosen to fit within the tolerance.
        return 0.0
    needed = _layer(problem, replace(method, shots=shots)).costs().shots.item()
    return method.tolerance * math.sqrt(needed / shots)
