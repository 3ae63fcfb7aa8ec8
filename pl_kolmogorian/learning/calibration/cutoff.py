"""The cutoff ``k`` that best trades error against queries."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import ArrayLike

from ...errors import ProblemError, warn
from ...fock.bounds import LooseBoundWarning
from ...methods.calibration import Calibration
from ...methods.fock import Fock
from ...methods.framing import steady_problem
from ...methods.quantum import Quantum
from ...numerics.storage import PathLike
from ...problem import checks
from ...problem.problem import Problem
from ..bounds import bounded
from ..layer import QuietLayer
from ..settled import kept_levels
from .errors import total_error
from .steps import State, Step, Task, require_runnable, run

# The default reference has this many more particles than the method's basis.
_MORE_PARTICLES = 4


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
    """Descend on ``error + price · queries`` with a soft cutoff, and round to a hard one.

    The descent starts at the method's own cutoff, the largest that is considered, and finds the
    first minimum below it. Where it comes to rest, the nearest level is kept or dropped by the
    same loss at the two hard cutoffs. If it is dropped, the descent goes on.

    ``figures["error"]`` is the distance from the reference. ``"truncation"`` bounds that from the
    true value, and ``"total_error"`` adds the circuit's errors. It warns if the default reference
    is itself too uncertain to choose by.

    Args:
        price: the error that one query is worth.
        reference: the true value at each of the problem's times. The error is the root mean
            square distance from it. By default it comes from ``Fock`` with four more particles.
    """
    price = checks.nonnegative("price", price)
    require_runnable(steps, path)
    problem = steady_problem(problem, "This calibration")
    layer = QuietLayer(problem, method)
    truncation = layer.truncation
    levels = kept_levels(truncation)
    if not len(levels):
        raise ProblemError("cutoff keeps no state. Give the largest cutoff to consider.")
    larger = Fock(particles=truncation.particles + _MORE_PARTICLES) if reference is None else None
    if larger is not None:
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
            model = QuietLayer(problem, replace(method, cutoff=levels[n], particles=None))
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
        if n and at_level(n - 1)["loss"] <= at_level(n)["loss"]:
            return Step(row, from_level(n - 1), False)
        return Step(row, {**state, "cutoff": moved, "level": n}, True)

    def finish(state: State) -> tuple[float, dict[str, object]]:
        return float(levels[state["level"]]), {**at_level(state["level"])}

    def audit(cutoff: float, _: State) -> dict[str, float | None]:
        chosen = replace(method, cutoff=cutoff, particles=None)
        figures = total_error(problem, chosen, traded=True)
        if larger is not None and figures["truncation"] is not None:
            _check_reference(problem, larger, figures["truncation"], price)
        return figures

    inputs = (problem, method, price, truth.numpy())
    task = Task("cutoff", inputs, from_level(len(levels) - 1), advance, finish, audit)
    return run(task, steps, path, progress)


def _check_reference(problem: Problem, larger: Fock, truncation: float, price: float) -> None:
    """An error that is worth less than a query, or is small beside the chosen one, is harmless."""
    bounds = bounded(problem, larger).bounds
    if bounds is None or bounds.max() > max(price, truncation / 10, 1e-10):
        size = "unknown" if bounds is None else f"{bounds.max():.2g}"
        warn(
            f"The truncation bound of the reference, at {larger.particles} particles, is {size}. "
            "Another cutoff may be better. Raise cutoff or particles, or give a reference.",
            LooseBoundWarning,
        )
