"""Costs and calibrations outside the paper's conditions, against ``resources`` and ``solve``."""

import math
from dataclasses import replace

import pytest
import torch

import pl_kolmogorian as plk
from tests.learning.test_any_equation import checks, leaf  # noqa: F401
from tests.learning.test_plan_once import CUBIC, FRAMES, gradients

PROBLEM = plk.Problem(CUBIC, "x", [0.5], 0.5, 0.1)
FORCED = FRAMES["steady"][0]


@pytest.mark.usefixtures("checks")
@pytest.mark.parametrize(
    ("frame", "encoding"), [("moving", "ranked"), ("carleman", "ranked"), ("carleman", "slots")]
)
def test_costs_are_those_that_are_counted(frame, encoding):
    method = plk.Quantum(particles=3, frame=frame, encoding=encoding)
    costs = plk.KolmogorianLayer(PROBLEM, method, ()).costs(c=(c := leaf(0.5)))

    def counted(c):
        return plk.resources(replace(PROBLEM, sde=CUBIC.replace(parameters={"c": c})), method)

    assert costs.queries.item() == pytest.approx(counted(0.5).queries)
    assert 16 * costs.shots.item() == pytest.approx(counted(0.5).shots, rel=0.05)
    slope = math.log(counted(0.55).shots / counted(0.45).shots) / 0.1
    assert torch.autograd.grad(costs.shots.log(), c)[0].item() == pytest.approx(slope, rel=0.15)


def test_the_leak_is_the_truncation_error_and_a_soft_cutoff_lies_between_two():
    layer = plk.KolmogorianLayer(PROBLEM, plk.Fock(particles=4), ())
    errors = [plk.solve(PROBLEM, plk.Fock(n, frame="moving")).errors["truncation"] for n in (3, 4)]
    assert layer.costs().leak.item() == pytest.approx(errors[1])
    costs = layer.costs(cutoff=(cutoff := leaf(4.0)))
    assert costs.leak.item() == pytest.approx(sum(errors) / 2, rel=1e-3)
    assert torch.autograd.grad(costs.leak, cutoff, retain_graph=True)[0] < 0
    assert torch.autograd.grad(costs.queries, cutoff)[0] > 0


@pytest.mark.parametrize("price", [1e-8, 1e-3])
def test_the_cutoff_is_the_best_of_those_tried_by_hand(price):
    method, truth = plk.Fock(4, frame="moving"), plk.solve(PROBLEM, plk.Fock(9)).value

    def loss(n):
        queries = plk.resources(PROBLEM, plk.Quantum(n, frame="moving")).queries
        return abs(plk.solve(PROBLEM, replace(method, cutoff=n)).value - truth) + price * queries

    found = plk.calibration.choose_cutoff(PROBLEM, method, price, truth)
    assert found.figures["loss"] == pytest.approx(min(map(loss, range(1, 5))), rel=1e-3)
    assert abs(plk.solve(PROBLEM, method, found).value - truth) <= found.figures["total_error"]


def test_a_tuned_grid_serves_solve_and_costs_less():
    method = plk.Quantum(2, frame="steady", encoding="slots")
    found = plk.calibration.tune_grid(FORCED, method)
    own, tuned = (plk.resources(FORCED, replace(method, grid=g)) for g in ("fitted", found.value))
    assert tuned.total_queries < own.total_queries
    exact = plk.solve(FORCED, plk.Fock(2)).value
    assert plk.solve(FORCED, method, found).value == pytest.approx(exact, abs=method.tolerance)
    with pytest.raises(plk.ProblemError, match="no grid to tune"):
        plk.calibration.tune_grid(FORCED, replace(method, frame="moving"))


def test_the_least_noise(tmp_path):
    method = plk.Quantum(2, frame="steady")
    found = plk.calibration.least_noise(FORCED, method, 3e5)
    quieter = replace(FORCED, sde=FORCED.sde.replace(noise=found.value))
    assert plk.resources(quieter, method).shots / 16 == pytest.approx(3e5, rel=0.04)
    # In the moving frame, less noise takes no more shots.
    plk.calibration.least_noise(
        PROBLEM, plk.Quantum(3, 0.01), 3e5, path=(path := tmp_path / "q.json")
    )
    assert plk.Calibration.load(path).value == 0
    assert "$q$ = 0" in plk.plot(plk.Calibration.load(path)).get_suptitle()
    with pytest.raises(plk.ProblemError, match="no noise is enough"):
        plk.calibration.least_noise(FORCED, replace(method, frame="carleman"), 10)


@pytest.mark.usefixtures("checks")
def test_a_soft_cutoff_in_slots_is_that_of_fock():
    options = {"names": ("cutoff", "a"), "start": {"cutoff": 1.9}, "width": 0.3}
    exact, expected = gradients(FORCED, plk.Fock(2, frame="steady"), **options)
    method = plk.Quantum(2, frame="steady", encoding="slots")
    value, found = gradients(FORCED, method, **options)
    assert value == pytest.approx(exact, abs=1e-3)
    assert found == pytest.approx(expected, rel=5e-3)
    plain = plk.KolmogorianLayer(FORCED, method, (), width=0.3)(cutoff=1.9)
    assert plain.item() == pytest.approx(exact, abs=1e-3)


@pytest.mark.usefixtures("checks")
def test_a_grid_trains_through_slots():
    problem, particles = FRAMES["carleman"]
    method = plk.Quantum(particles, 1e-5, frame="carleman", encoding="slots")
    layer = plk.KolmogorianLayer(replace(problem, time=0.05), method, ())
    nodes, weights = leaf([0.0, 1.5]), [0.5 + 0.1j, 0.3]
    with pytest.warns(plk.ToleranceWarning):
        values = [layer(grid=(nodes + step, weights)) for step in (0, -0.05, 0.05)]
    (found,) = torch.autograd.grad(values[0], nodes)
    assert found.sum().item() == pytest.approx((values[2] - values[1]).item() / 0.1, rel=0.02)


@pytest.mark.usefixtures("checks")
def test_a_poor_grid_moves_fock_as_it_moves_the_circuit():
    problem, method = FRAMES["carleman"][0], plk.Quantum(3, frame="carleman")
    options = {"names": ("grid", "c"), "start": {"grid": ([0.5, 1.5], [0.5 + 0.1j, 0.3])}}
    with pytest.warns(plk.ToleranceWarning):
        value, found = gradients(problem, method, **options)
    summed, expected = gradients(problem, plk.Fock(3, frame="carleman"), **options)
    assert abs(summed - gradients(problem, plk.Fock(3, frame="carleman"), ("c",))[0]) > 0.005
    assert value == pytest.approx(summed, abs=1e-3)
    assert found == pytest.approx(expected, abs=2e-3)
