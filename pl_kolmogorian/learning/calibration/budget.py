"""The least noise ``q`` that a shot budget allows."""

import math
from dataclasses import replace

import numpy as np
import torch

from ...errors import ProblemError
from ...methods.calibration import Calibration
from ...methods.framing import steady_problem
from ...methods.quantum import Quantum
from ...numerics.storage import PathLike
from ...problem import checks
from ...problem.problem import Problem
from ..layer import QuietLayer
from .errors import total_error
from .steps import LONGEST, State, Step, Task, require_runnable, run, with_noise


def least_noise(
    problem: Problem,
    method: Quantum,
    shots: float,
    *,
    steps: int = 60,
    path: PathLike | None = None,
    progress: bool = False,
) -> Calibration:
    """The smallest ``q`` at which ``shots`` bring one standard error down to the tolerance.

    Less noise is nearer the noiseless equation, but the readout norm grows as ``exp(1/q)``. At a
    fixed cutoff the circuit pays only for the part of it that is kept, and the rest becomes
    truncation error. ``figures`` has its bound as ``"truncation"``, and ``"total_error"``, which
    adds the tolerance and one standard error. It warns if the bound exceeds the tolerance. No
    circuit runs.
    """
    checks.instance("method", method, Quantum, "Quantum(...), the method that takes shots")
    budget = math.log(checks.positive("shots", shots))
    require_runnable(steps, path)
    problem = steady_problem(problem, "This calibration")
    layer = QuietLayer(problem, method)
    # The readout norm is exp(100) here, far past any use.
    floor = float(np.sum(problem.sde.damping * problem.initial**2)) / 100
    if not floor:
        raise ProblemError("initial is 0, so the readout norm is 1 and shots set no least noise.")

    def advance(state: State) -> Step:
        log = torch.tensor(state["log_noise"], dtype=torch.float64, requires_grad=True)
        needed = layer.costs(noise=log.exp()).shots
        slope = torch.autograd.grad(needed.log(), log)[0].item()
        excess = math.log(needed.item()) - budget
        row = {"loss": abs(excess), "noise": log.exp().item(), "shots": needed.item()}
        # log(shots) is convex in log q, so Newton's method closes on the lower root.
        if slope < -1e-3:
            move = float(np.clip(-(excess + 1e-9) / slope, -LONGEST, LONGEST))
        elif excess > 0 and state["move"] > 0:
            raise ProblemError(
                f"shots: no noise is enough. About {min(row['shots'], state['shots']):.3g} shots "
                "are needed at best. Raise shots or the tolerance."
            )
        else:
            move = -LONGEST
        if state["log_noise"] + move < math.log(floor):
            raise ProblemError(
                f"shots set no least noise at this cutoff, down to {floor:.3g}, where the readout "
                "norm is exp(100). The truncation error is the limit: raise the cutoff."
            )
        converged = -1e-6 < excess <= 0
        state = {
            "log_noise": log.item() + move * (not converged),
            "move": move,
            "shots": row["shots"],
        }
        return Step(row, state, converged)

    def finish(state: State) -> tuple[float, dict[str, object]]:
        noise = math.exp(state["log_noise"])
        costs = layer.costs(noise=noise)
        return noise, {"shots": costs.shots.item(), "readout_norm": costs.readout_norm.item()}

    def audit(noise: float, _: State) -> dict[str, float | None]:
        return total_error(with_noise(problem, noise), replace(method, shots=max(int(shots), 2)))

    start = {"log_noise": math.log(max(problem.sde.noise, 3 * floor)), "move": 0.0}
    task = Task("noise", (problem, method, shots), start, advance, finish, audit)
    return run(task, steps, path, progress)
