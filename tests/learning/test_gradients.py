"""Gradients of the circuit and of ``Fock``, against finite differences."""

import logging
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
import torch
from hypothesis import given, settings

import pl_kolmogorian as plk
from tests import systems
from tests.reference import TRIAD, TRIAD_NOISE_DERIVATIVES

NAMES = ("noise", "time", "initial", "damping", "drift", "observable", "cutoff", "grid")
# Two terms, so that the observable has weights to trade, and a third mode that starts at 0.
MIXED = replace(TRIAD, observable=plk.Monomial({2: 1}) + 0.3 * plk.Monomial({0: 2}), time=0.5)


def gradient(layer):
    layer.zero_grad()
    layer().sum().backward()
    return torch.cat([each.grad.ravel() for each in layer.parameters()]).numpy()


def differences(layer, step=1e-5):
    slopes = []
    with torch.no_grad():
        for parameter in layer.parameters():
            for entry in parameter.view(-1):
                entry += step
                high = layer().sum()
                entry -= 2 * step
                slopes.append(float(high - layer().sum()) / (2 * step))
                entry += step
    return np.array(slopes)


def distance(found, exact):
    assert np.linalg.norm(exact) > 1e-4
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def twin(layer, problem, **limit):
    """The layer over ``Fock`` at the same parameters."""
    start = {name: getattr(layer, name) for name in layer.trainable}
    return plk.KolmogorianLayer(
        problem, plk.Fock(**limit), layer.trainable, start=start, width=layer.width
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_circuit_gives_the_finite_differences_of_fock(name):
    start = {"cutoff": 2.1} if name == "cutoff" else None
    method = plk.Quantum(cutoff=2, tolerance=1e-6)
    layer = plk.KolmogorianLayer(MIXED, method, (name,), start=start, width=0.3)
    assert distance(gradient(layer), differences(twin(layer, MIXED, cutoff=2))) < 1e-3


def test_unequal_rates_repeated_indices_and_a_linear_drift():
    sde = systems.random_sde(3, 3, linear=True)
    problem = plk.Problem(sde, plk.Linear([1.0, -0.5, 0.3]), [0.4, -0.3, 0.2], 0.15)
    method = plk.Quantum(particles=2, tolerance=1e-3, coherent=False)
    layer = plk.KolmogorianLayer(problem, method, ("noise", "damping", "drift"))
    assert distance(gradient(layer), differences(twin(layer, problem, particles=2))) < 1e-2


@pytest.mark.parametrize("cutoff", TRIAD_NOISE_DERIVATIVES)
@pytest.mark.parametrize("kind", [plk.Fock, lambda k: plk.Quantum(k, 1e-6)], ids=["fock", "gates"])
def test_the_triads_noise_derivatives(kind, cutoff):
    noise = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    plk.KolmogorianLayer(TRIAD, kind(cutoff), trainable=())(noise=noise).backward()
    assert noise.grad.item() == pytest.approx(TRIAD_NOISE_DERIVATIVES[cutoff], abs=2e-6)


@settings(max_examples=8)
@given(systems.problems())
def test_fock_is_differentiated_right_on_random_systems(problem):
    names = ("noise", "time", "initial", "damping", "drift", "observable")
    layer = plk.KolmogorianLayer(problem, plk.Fock(particles=3), names)
    assert layer().item() == pytest.approx(plk.solve(problem, plk.Fock(particles=3)).value)
    slopes, rng = gradient(layer), np.random.default_rng(0)
    start = torch.nn.utils.parameters_to_vector(layer.parameters()).detach()
    move, ends = 1e-5 * torch.tensor(rng.normal(size=len(start))), []
    for sign in (1, -1):
        # Through solve, which shares no evolution with the layer.
        torch.nn.utils.vector_to_parameters(start + sign * move, layer.parameters())
        ends.append(plk.solve(layer.problem, layer.method).value)
    assert slopes @ move.numpy() == pytest.approx((ends[0] - ends[1]) / 2, rel=1e-4, abs=1e-11)


def test_with_a_grid_fock_gives_the_lchs_sum():
    states = systems.kept_states(TRIAD.sde, cutoff=2)
    damping, drift = systems.dense_parts(TRIAD.sde, states)
    grid = plk.Grid([-1.0, 0.2, 1.5], [0.3 + 0.1j, 0.5, 0.2 - 0.3j], spread=1.0)
    shifted = damping - np.eye(len(states))
    terms = zip(grid.nodes, grid.weights, strict=True)
    total = sum(w * scipy.linalg.expm(drift - 1j * node * shifted) for node, w in terms) / np.e
    # ⟨z| at x = (0.5, 0.5, 0) reaches only the state (1, 1, 0), of amplitude 2 · 0.5 · 0.5.
    element = total[states.index((1, 1, 0)), states.index((0, 0, 1))]
    layer = plk.KolmogorianLayer(TRIAD, plk.Fock(cutoff=2), trainable=())
    assert layer(grid=grid).item() == pytest.approx(0.5 * np.sqrt(0.5) * element.real)


def test_the_soft_cutoff_sharpens_into_the_hard_one():
    layer = plk.KolmogorianLayer(TRIAD, plk.Fock(cutoff=4), trainable=(), width=0.01)
    for hard in (2, 3, 4):
        exact = plk.solve(TRIAD, plk.Fock(cutoff=hard)).value
        assert layer(cutoff=hard + 0.5).item() == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize(
    "problem",
    [replace(MIXED, initial=[0, 0, 0]), replace(MIXED, observable=plk.Linear([0.0, 0.0, 1.0]))],
    ids=["start", "weights"],
)
def test_zero_amplitudes_have_their_gradients(problem):
    layer = plk.KolmogorianLayer(problem, plk.Quantum(2, 1e-5), ("initial", "observable"))
    assert distance(gradient(layer), differences(twin(layer, problem, cutoff=2))) < 1e-2


@pytest.mark.parametrize(
    ("settings", "diff_method"),
    [
        ({"encoding": "ranked"}, "adjoint"),
        ({"encoding": "ranked", "device": "default.qubit"}, "backprop"),
        ({"encoding": "ranked", "coherent": False}, "parameter-shift"),
        ({"device": "default.qubit", "coherent": False, "particles": 1}, "backprop"),
    ],
)
def test_each_exact_method(settings, diff_method):
    particles = settings.pop("particles", 2)
    method = plk.Quantum(particles=particles, tolerance=2e-3, **settings)
    problem = replace(TRIAD, observable=plk.Linear([0.2, 0.0, 1.0]), time=0.3)
    layer = plk.KolmogorianLayer(problem, method, ("noise", "time"), diff_method=diff_method)
    exact = differences(twin(layer, problem, particles=particles))
    assert distance(gradient(layer), exact) < 5e-2


@pytest.mark.parametrize("diff_method", ["parameter-shift", "spsa"])
def test_with_shots_the_circuits_are_counted_before_they_run(diff_method, caplog):
    device = qp.device("lightning.qubit", seed=1)
    method = plk.Quantum(2, 1e-3, encoding="ranked", coherent=False, device=device, shots=200_000)
    layer = plk.KolmogorianLayer(
        TRIAD, replace(method, seed=1), diff_method=diff_method, spsa_step=0.3, spsa_directions=8
    )
    with qp.Tracker(device) as tracker:
        stated = layer.gradient_circuits()
        assert not tracker.totals
        with caplog.at_level(logging.WARNING):
            value = layer()
        before = tracker.totals["executions"]
        value.backward()
        assert tracker.totals["executions"] - before == stated
    assert (f"runs {stated} circuits" in caplog.text) == (stated >= 50)
    assert layer.log_noise.grad.item() == pytest.approx(TRIAD_NOISE_DERIVATIVES[2], abs=0.008)


@pytest.mark.parametrize(
    ("settings", "diff_method", "advice"),
    [
        ({}, "backprop", "on kolmogorian.sparse. Use adjoint or"),
        ({"shots": 100}, "adjoint", "with shots. Use parameter-shift or spsa"),
        ({}, "adjiont", "adjoint"),
    ],
)
def test_a_method_that_the_device_lacks_is_refused_at_once(settings, diff_method, advice):
    with pytest.raises(plk.ProblemError, match=advice):
        plk.KolmogorianLayer(TRIAD, plk.Quantum(2, **settings), diff_method=diff_method)


def test_fock_has_second_derivatives():
    layer = plk.KolmogorianLayer(TRIAD, plk.Fock(cutoff=3), ())
    point = [torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (0.7, 0.4)]
    assert torch.autograd.gradgradcheck(lambda q, t: layer(noise=q, time=t), point)


@pytest.mark.parametrize("diff_method", ["adjoint", "spsa"])
def test_a_circuit_refuses_second_derivatives(diff_method):
    layer = plk.KolmogorianLayer(TRIAD, plk.Quantum(cutoff=2), (), diff_method=diff_method)
    with pytest.raises(NotImplementedError, match="Fock"):
        torch.autograd.functional.hessian(lambda q: layer(noise=q), torch.tensor(0.7))


@pytest.mark.parametrize("encoding", ["slots", "ranked"])
@pytest.mark.parametrize("name", ["initial", "observable"])
def test_a_small_state_has_as_good_a_gradient_as_a_large_one(name, encoding):
    small = {"initial": [1e-6] * 3, "observable": 1e-6 * TRIAD.observable}[name]
    slopes = []
    for method in (plk.Fock(cutoff=2), plk.Quantum(2, 1e-6, encoding=encoding)):
        layer = plk.KolmogorianLayer(replace(TRIAD, **{name: small}), method, name)
        slopes.append(torch.autograd.grad(layer(), list(layer.parameters()))[0])
    np.testing.assert_allclose(*slopes, atol=1e-5)


def test_a_value_that_needs_no_circuit_has_a_gradient_of_zero():
    layer = plk.KolmogorianLayer(replace(TRIAD, time=90.0), plk.Quantum(cutoff=2), "time")
    layer().backward()
    assert layer.log_time.grad == 0


def test_lightning_keeps_double_precision_so_gradcheck_passes():
    layer = plk.KolmogorianLayer(replace(TRIAD, time=0.2), plk.Quantum(2, 1e-9), ())
    noise = torch.tensor(0.7, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda q: layer(noise=q), noise, atol=1e-6, rtol=0)
    assert torch.get_default_dtype() == torch.float32


@pytest.mark.parametrize(
    ("name", "start", "time"),
    [("cutoff", 2.5, 1.0), ("time", 0.0, 1.0), ("time", 8.0, 1.0), ("damping", 1.0, 8.0)],
)
def test_spsa_steps_within_the_distance_over_which_the_value_bends(name, start, time):
    cutoff = 2 if name == "cutoff" else 1
    problem = replace(TRIAD, observable=plk.Linear([0.1, 0, 1]), time=time)
    method = plk.Quantum(cutoff, 1e-7)
    layer = plk.KolmogorianLayer(problem, method, name, start={name: start}, diff_method="spsa")
    [exact] = gradient(twin(layer, problem, cutoff=cutoff))
    assert abs(exact) > 1e-6
    assert gradient(layer) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("encoding", ["slots", "ranked"])
def test_a_circuit_has_the_slope_of_a_time_at_zero(encoding):
    layer = plk.KolmogorianLayer(replace(TRIAD, time=0), plk.Quantum(2, encoding=encoding), "time")
    # At the start, z' = -2xy.
    assert gradient(layer) == pytest.approx(-0.5, rel=0.02)


def test_the_unit_of_time_does_not_change_a_ranked_layers_circuit():
    def layer(rate):
        sde = plk.models.triad(damping=rate, noise=rate, coefficients=rate * np.array([1, 1, -2]))
        method = plk.Quantum(particles=2, tolerance=1e-2, encoding="ranked")
        problem = replace(TRIAD, sde=sde, time=1 / rate)
        return plk.KolmogorianLayer(problem, method, "noise", diff_method="parameter-shift")

    assert layer(1e4).gradient_circuits() == layer(1.0).gradient_circuits()


def test_a_seeded_spsa_gradient_is_the_released_one():
    method = plk.Quantum(2, 3e-2, shots="auto", seed=1)
    problem = replace(TRIAD, time=0.4)
    layer = plk.KolmogorianLayer(problem, method, ("noise", "time"), diff_method="spsa")
    layer().backward()
    assert layer.log_noise.grad.item() == pytest.approx(0.07687794973924568, rel=1e-9)
