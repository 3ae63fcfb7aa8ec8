"""The manual's table of features against frames and encodings: each cell is run."""

from dataclasses import replace
from pathlib import Path

import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.methods.framing import FRAMES
from tests.learning.test_any_equation import checks, leaf  # noqa: F401
from tests.learning.test_plan_once import gradients
from tests.reference import TRIAD

pytestmark = [
    pytest.mark.usefixtures("checks"),
    pytest.mark.filterwarnings("ignore:The .* has not settled", "ignore:The truncation error at"),
]

FORCED = plk.SDE({"x": "0.2 - a*x"}, parameters={"a": 1.0}, noise=0.5)
CUBIC = plk.SDE({"x": "-x - a*x^3"}, parameters={"a": 1.0}, noise=0.5)
# None meets the paper's conditions. The moving frame needs more before a circuit has work to do.
LINEAR = plk.Problem(FORCED, "x", [0.4], 0.1, 0.25), 1
PROBLEMS = dict.fromkeys(FRAMES, LINEAR) | {
    "moving": (plk.Problem(CUBIC, plk.Correlation("x", "x"), [0.4], 0.02, 0.1), 1)
}
TOLERANCE = 2e-3


def table():
    text = (Path(__file__).parents[2] / "docs/reference/training.md").read_text()
    lines = text.partition("## What works where")[2].partition("\n## ")[0].splitlines()
    head, _, *rows = (
        [cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines if line[:1] == "|"
    )
    return {row[0]: dict(zip(head[1:], row[1:], strict=True)) for row in rows}


def trains(*names):
    def run(problem, method):
        if "a" in names and problem is TRIAD:
            problem = LINEAR[0]
        value, found = gradients(problem, method, names)
        assert found.any()
        if isinstance(method, plk.Quantum):
            fock = plk.Fock(particles=method.particles, frame=method.frame)
            assert value == pytest.approx(gradients(problem, fock, names)[0], abs=2 * TOLERANCE)

    return run


def costs(problem, method):
    found = plk.KolmogorianLayer(problem, method, ()).costs(time=(time := leaf(problem.time)))
    assert min(found.shots, found.readout_norm, found.grid_bound) > 0
    assert torch.autograd.grad(found.queries + found.shots, time)[0] != 0


def cutoff(problem, method):
    reference = plk.KolmogorianLayer(problem, plk.Fock(particles=4), ())().item()
    found = plk.calibration.choose_cutoff(problem, method, 1e-9, reference, steps=1)
    assert found.figures["error"] < 0.02


def grid(problem, method):
    found = plk.calibration.tune_grid(problem, method, start="fitted", steps=1)
    assert plk.resources(problem, replace(method, grid=found.value)).circuits == 1


def noise(problem, method):
    if method.frame == "steady" and problem is not TRIAD:
        # One particle keeps too little of the readout norm to set a limit.
        problem, method = replace(problem, observable="x^2"), replace(method, particles=2)
    shots = 1e5 if method.frame == "steady" else 1e6
    assert plk.calibration.least_noise(problem, method, shots).figures["shots"] <= shots


def transformed(problem, method):
    layer, time = plk.KolmogorianLayer(problem, method, ()), leaf(problem.time)
    (expected,) = torch.autograd.grad(layer(time=time), time)
    found = torch.func.vmap(torch.func.grad(lambda t: layer(time=t)))(time.detach()[None])
    assert found.item() == pytest.approx(expected.item())


def compiled(problem, method):
    layer = plk.KolmogorianLayer(problem, method, ())
    assert torch.compile(layer, backend="eager")().item() == pytest.approx(layer().item())


def second(problem, method):
    layer = plk.KolmogorianLayer(problem, method, ())
    assert torch.autograd.functional.hessian(lambda t: layer(time=t), leaf(problem.time)) != 0


FEATURES = {
    "Train a named parameter": trains("a"),
    "Train the noise, time, start and observable": trains("noise", "time", "initial", "observable"),
    "Train a soft cutoff": trains("cutoff"),
    "Train the grid": trains("grid"),
    "costs()": costs,
    "choose_cutoff": cutoff,
    "tune_grid": grid,
    "least_noise": noise,
    "torch.func": transformed,
    "torch.compile": compiled,
    "Second derivatives": second,
}


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("column", ["Fock", "ranked", "slots", "multiset"])
def test_each_cell(column, frame):
    problem, particles = (TRIAD, 2) if column == "multiset" else PROBLEMS[frame]
    method = plk.Fock(particles=particles, frame=frame)
    if column != "Fock":
        method = plk.Quantum(None, TOLERANCE, particles=particles, frame=frame, encoding=column)
    rows = table()
    assert list(rows) == list(FEATURES)
    for feature, run in FEATURES.items():
        if rows[feature][column] in ("all", frame):
            run(problem, method)
            continue
        with pytest.raises((plk.ProblemError, NotImplementedError)) as refusal:
            run(problem, method)
        assert column == "multiset" or "paper" not in str(refusal.value)
