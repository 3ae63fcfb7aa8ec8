"""The differentiable costs, against the circuits that are built and against exact states."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
import torch

import pl_kolmogorian as plk
from tests import systems
from tests.reference import CASES, TRIAD

COSTS = ("queries", "shots", "readout_norm", "grid_bound", "leak")


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_queries_and_shots_are_those_of_the_program(name, tolerance):
    problem, method = CASES[name].problem, plk.Quantum(3, tolerance)
    costs, program = plk.KolmogorianLayer(problem, method).costs(), plk.build(problem, method)
    assert costs.queries.item() == pytest.approx(program.queries, abs=1.5)
    assert costs.shots.item() == pytest.approx(
        (program.operations[0].alpha / tolerance) ** 2, rel=0.1
    )


def test_the_readout_norm_and_the_grids_bound():
    grid = plk.lchs_grid(2.0, 1e-3)
    costs = plk.KolmogorianLayer(TRIAD, plk.Quantum(3)).costs(noise=0.25, grid=grid)
    assert costs.readout_norm.item() == pytest.approx(np.exp(0.5 / 0.25))
    assert costs.grid_bound.item() == pytest.approx(grid.error_bound, rel=1e-3)


@pytest.mark.parametrize("cutoff", [2, 3, 4])
def test_the_leak_bounds_the_distance_from_the_uncut_state(cutoff):
    def evolved(limit):
        states = systems.kept_states(TRIAD.sde, cutoff=limit)
        damping, drift = systems.dense_parts(TRIAD.sde, states)
        column = scipy.linalg.expm(drift - damping)[:, states.index((0, 0, 1))]
        return dict(zip(states, np.sqrt(0.5) * column, strict=True))

    cut, whole = evolved(cutoff), evolved(8)
    distance = np.linalg.norm([value - cut.get(m, 0) for m, value in whole.items()])
    leak = plk.KolmogorianLayer(TRIAD, plk.Fock(cutoff)).costs().leak.item()
    assert distance < leak < 5 * distance


@pytest.mark.parametrize("cost", COSTS)
def test_each_has_the_slope_of_its_values(cost):
    layer = plk.KolmogorianLayer(replace(TRIAD, time=[0.5, 1]), plk.Quantum(3), trainable=())
    grid = plk.lchs_grid(2.0, 1e-2)

    def value(scale):
        return getattr(
            layer.costs(noise=scale, damping=scale**2, cutoff=3 * scale, grid=grid), cost
        )

    scale = torch.tensor(1.1, dtype=torch.float64, requires_grad=True)
    [slope] = torch.autograd.grad(value(scale), scale)
    assert slope != 0
    assert slope.item() == pytest.approx((value(1.1001) - value(1.0999)).item() / 2e-4, rel=1e-3)


def test_an_exact_grid_has_a_finite_slope_and_no_queries():
    layer = plk.KolmogorianLayer(replace(TRIAD, time=0), plk.Fock(cutoff=2), ("grid",))
    layer.costs().grid_bound.backward()
    assert layer.raw_weights.grad.isfinite().all()
    assert layer.costs().queries == 0
