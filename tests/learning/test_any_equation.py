"""The layer in the moving frame: its values are ``solve``'s, and its gradients their slopes."""

import copy
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.methods.quantum.planner import Planner
from tests.reference import TRIAD

SDE = plk.SDE(
    {"x": "r*x - x^2"}, parameters={"r": 1.0, "s": 0.3}, noise=0.01, diffusion={"x": "s*x"}
)
PROBLEM = plk.Problem(SDE, "x", [0.5], time=1.0)
FOCK, QUANTUM = plk.Fock(particles=3), plk.Quantum(particles=3, tolerance=1e-3)
AT = {"r": 1.0, "s": 0.3, "noise": 0.01, "time": 1.0, "initial": [0.5], "observable": [1.0]}


def leaf(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def gradient(layer, name, value):
    return torch.autograd.grad(layer(**{name: (given := leaf(value))}), given)[0].item()


def difference(layer, name, value, step=1e-3):
    low, high = (layer(**{name: np.add(value, move)}).item() for move in (-step, step))
    return (high - low) / (2 * step)


def backward_equation(r=1.0, s=0.3, noise=0.01, time=1.0, initial=(0.5,), observable=(1.0,)):
    """The mean of ``x`` by Chebyshev collocation, in torch, so its slopes are exact.

    It shares nothing with the library. No path nears the ends, where the drift points inwards and
    the noise is left out.
    """
    orders = np.arange(41)
    x = 1.55 + 1.45 * np.cos(np.pi * orders / orders[-1])
    weights = (-1.0) ** orders * np.where(orders % orders[-1], 1, 0.5)
    slope = weights / weights[:, None] / (x[:, None] - x + np.eye(len(x)))
    slope -= np.diag(slope.sum(axis=1))
    x, weights, slope, inside = map(torch.tensor, (x, weights, slope, orders % orders[-1] > 0))
    spread = inside * (noise + (s * x) ** 2) / 2
    generator = (r * x - x**2)[:, None] * slope + spread[:, None] * (slope @ slope)
    means = torch.linalg.matrix_exp(time * generator) @ (observable[0] * x)
    shares = weights / (initial[0] - x)
    return shares @ means / shares.sum()


@pytest.fixture(scope="module")
def fock():
    return plk.KolmogorianLayer(PROBLEM, FOCK, trainable=())


@pytest.fixture(scope="module")
def circuit():
    return plk.KolmogorianLayer(PROBLEM, QUANTUM, trainable=())


@pytest.fixture
def checks(monkeypatch):
    """The points that the watch would check, with no paths run."""
    seen = []
    monkeypatch.setattr(
        "pl_kolmogorian.learning.expanded.Truncated.warn", lambda found: seen.append(found)
    )
    return seen


@pytest.mark.parametrize(("name", "value"), AT.items())
def test_gradients_are_those_of_the_backward_equation(fock, circuit, checks, name, value):
    exact = gradient(backward_equation, name, value)
    converged = plk.KolmogorianLayer(PROBLEM, plk.Fock(particles=8), trainable=())
    assert gradient(converged, name, value) == pytest.approx(exact, rel=1e-4)
    # Three particles leave a truncation error, which the circuit shares.
    truncated = gradient(fock, name, value)
    assert truncated == pytest.approx(exact, rel=1e-2)
    assert truncated == pytest.approx(difference(fock, name, value), rel=1e-4)
    assert gradient(circuit, name, value) == pytest.approx(truncated, rel=1e-2)


def test_gates_and_differences_agree_on_the_soft_cutoffs_slope(fock, circuit, checks):
    expected = difference(fock, "cutoff", 3.05)
    assert gradient(fock, "cutoff", 3.05) == pytest.approx(expected, rel=1e-4)
    assert gradient(circuit, "cutoff", 3.05) == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("name", ["r", "s"])
def test_gates_supply_what_the_closure_misses(checks, name):
    problem = replace(PROBLEM, observable="x^2")
    fock, closure, circuit = (
        plk.KolmogorianLayer(problem, method, trainable=())
        for method in (FOCK, plk.Fock(particles=2), replace(QUANTUM, tolerance=1e-5))
    )
    classical = gradient(closure, name, AT[name])
    rest = difference(fock, name, AT[name]) - classical
    assert abs(rest) > 1e-4
    assert gradient(circuit, name, AT[name]) - classical == pytest.approx(rest, rel=1e-2)


@pytest.mark.parametrize("rate", [1e-7, 1.0, 1e7])
@pytest.mark.parametrize("force", [0.0, 1e-13])
def test_a_linear_equation_at_any_scale(rate, force):
    sde = plk.SDE({"x": "a*(f - x)"}, parameters={"a": rate, "f": force}, noise=rate)
    layer = plk.KolmogorianLayer(plk.Problem(sde, "x", [2], 1 / rate), FOCK, ("a", "f", "time"))
    layer().backward()
    assert layer.parameter_a.grad.item() == pytest.approx(-2 / math.e / rate, rel=1e-5)
    assert layer.parameter_f.grad.item() == pytest.approx(1 - 1 / math.e, rel=1e-5)


@pytest.mark.parametrize("method", [FOCK, QUANTUM], ids=["fock", "circuit"])
def test_one_sided_slopes_at_no_noise_and_no_time(checks, method):
    problem = plk.Problem(plk.SDE({"x": "-x"}), "x^2", [1.0], time=1.0)
    layer = plk.KolmogorianLayer(problem, method, trainable=())
    assert gradient(layer, "noise", 0.0) == pytest.approx((1 - math.exp(-2)) / 2, rel=1e-2)
    layer = plk.KolmogorianLayer(replace(PROBLEM, initial_variance=0.04), method, trainable=())
    assert gradient(layer, "time", 0.0) == pytest.approx(0.5 - 0.25 - 0.04, rel=1e-2)


@pytest.mark.parametrize("method", [FOCK, QUANTUM], ids=["fock", "circuit"])
def test_a_stationary_correlation(checks, method):
    sde = plk.SDE({"v": "-g*v"}, parameters={"g": 0.5}, noise=10)
    problem = plk.Problem(sde, plk.Correlation("v", "v"), "stationary", time=1.0)
    layer = plk.KolmogorianLayer(problem, method, trainable=("g", "noise"))
    (value := layer()).backward()
    exact = 10 * math.exp(-0.5)
    assert value.item() == pytest.approx(exact, abs=1e-3)
    assert layer.parameter_g.grad.item() == pytest.approx(-3 * exact, rel=1e-2)
    assert layer.log_noise.grad.item() == pytest.approx(exact, rel=1e-2)
    assert layer.problem.is_stationary
    with pytest.raises(plk.ProblemError, match="stationary law, so initial cannot"):
        layer([1.0])


def test_batches_and_dtype(fock, checks):
    starts, times = leaf([[[0.4]], [[0.6]]]), leaf([1.0, 0.3, 1.0])
    value = fock(starts, time=times)
    assert value.shape == (2, 1, 3)
    (value[1, 0, 1] + 2 * value[0, 0, 2]).backward()
    one = plk.KolmogorianLayer(replace(PROBLEM, initial=[0.6], time=0.3), FOCK, trainable=())
    assert value[1, 0, 1].item() == pytest.approx(one().item(), abs=1e-9)
    assert starts.grad[1].item() == pytest.approx(difference(one, "initial", [0.6]), rel=1e-4)
    assert starts.grad[0].item() == pytest.approx(2 * difference(fock, "initial", [0.4]), rel=1e-4)
    assert times.grad[:2].tolist() == pytest.approx([0, difference(one, "time", 0.3)], rel=1e-4)
    assert fock(r=torch.tensor(1.1)).dtype == torch.float32


def test_training_finds_a_parameter_and_keeps_its_state(fock, checks):
    target, before = fock(r=1.4).item(), len(checks)
    layer = plk.KolmogorianLayer(PROBLEM, FOCK, trainable=("r",))
    optimiser = torch.optim.SGD(layer.parameters(), lr=1.5)
    for _ in range(25):
        optimiser.zero_grad()
        ((layer() - target) ** 2).backward()
        optimiser.step()
    assert layer.r.item() == pytest.approx(1.4, abs=1e-3)
    assert 2 <= len(checks) - before <= 4
    assert layer.problem.sde.parameters == {"r": layer.r.item(), "s": layer.s.item()}
    assert plk.solve(layer.problem, layer.method).value == pytest.approx(layer().item(), abs=1e-12)
    fresh = plk.KolmogorianLayer(PROBLEM, FOCK, trainable=("r",))
    fresh.load_state_dict(layer.state_dict())
    for other in (fresh, copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))):
        assert other().item() == layer().item()


def test_errors_and_shots(fock, circuit, checks):
    gap = abs(circuit().item() - fock().item())
    assert gap <= sum(circuit.errors.values()).item() <= QUANTUM.tolerance
    assert circuit.gradient_circuits(r=leaf(1.0), time=leaf([0.5, 1.0])) == 0
    sampled = plk.KolmogorianLayer(PROBLEM, replace(QUANTUM, shots="auto", seed=0), ("s",))
    assert sampled.gradient_circuits(time=leaf([0.5, 1.0])) == 4
    (value := sampled()).backward()
    assert 0 < sampled.errors["sampling"].item() <= QUANTUM.tolerance / 4
    assert value.item() == pytest.approx(fock().item(), abs=1.5 * QUANTUM.tolerance)
    assert sampled.parameter_s.grad.item() == pytest.approx(difference(fock, "s", 0.3), abs=5e-3)


def test_a_trained_grid(fock, checks):
    layer = plk.KolmogorianLayer(PROBLEM, QUANTUM, trainable=("grid",))
    (value := layer()).backward()
    assert value.item() == pytest.approx(fock().item(), abs=QUANTUM.tolerance)
    assert layer.costs().grid_bound.item() == pytest.approx(layer.grid.error_bound, rel=0.05)
    assert plk.solve(layer.problem, layer.method).value == pytest.approx(value.item(), abs=1e-3)
    nodes, weights = layer.raw_nodes.detach(), torch.view_as_complex(layer.raw_weights.detach())
    with pytest.warns(plk.ToleranceWarning), torch.no_grad():
        heavier = layer(grid=(nodes, 11 * weights))
    # The value is linear in the weights, and the closure has none.
    rest = value.item() - plk.solve(PROBLEM, FOCK).closure
    assert (layer.raw_weights.grad * layer.raw_weights).sum().item() == pytest.approx(
        rest, rel=1e-6
    )
    assert (heavier - value).item() == pytest.approx(10 * rest, abs=1e-3)


def test_parameters_keep_names_that_the_layer_uses():
    numbers = {"damping": 2.0, "training": 1.0, "time": 3.0, "initial": 0.5, "noise": 0.1}
    sde = plk.SDE({"x": "training*time*initial - damping*x"}, parameters=numbers, noise="2*noise")
    layer = plk.KolmogorianLayer(plk.Problem(sde, "x", [0], 20.0), FOCK, (*numbers, "time_"))
    assert (layer.training, layer.quantity("training").item()) == (True, 1.0)
    assert (layer.time.item(), layer.time_.item()) == (3.0, pytest.approx(20))
    assert layer.eval()([0.3], initial=2.0, training=3.0).item() == pytest.approx(9)
    with torch.no_grad():
        layer.parameter_noise += 0.1
    assert layer.noise_.item() == pytest.approx(0.4)
    with pytest.raises(AttributeError, match="cannot be assigned"):
        layer.damping = 1.0


def test_the_papers_problems_move_only_when_asked(checks):
    sde = plk.SDE({"x": "-a*x"}, parameters={"a": 1.0}, noise=1.0)
    problem = plk.Problem(sde, "x", [1.0], time=1.0)
    with pytest.raises(plk.ProblemError, match="frame='moving'"):
        plk.KolmogorianLayer(problem, FOCK)(a=2.0)
    assert plk.KolmogorianLayer(problem, FOCK, "a")(a=2.0).item() == pytest.approx(math.exp(-2))
    moving = plk.KolmogorianLayer(TRIAD, plk.Fock(particles=5, frame="moving"))
    steady = plk.KolmogorianLayer(TRIAD, plk.Fock(particles=8))
    (moving() + steady()).backward()
    assert moving.log_noise.grad.item() == pytest.approx(steady.log_noise.grad.item(), rel=0.02)


def test_a_failed_frame_is_warned_of():
    sde = plk.SDE({"x": "a*x - x^3"}, parameters={"a": -1.0}, noise=0.1)
    layer = plk.KolmogorianLayer(plk.Problem(sde, "x^2", [0.0], 3.0), FOCK, ("a",))
    with pytest.warns(plk.TruncationWarning, match="moving frame has failed"):
        layer(a=2.0)


def test_strain_is_checked_when_no_credit_is_left(checks):
    sde = plk.SDE({"x": "a*x - x^3"}, parameters={"a": -1.0}, noise=0.1)
    layer = plk.KolmogorianLayer(plk.Problem(sde, "x^2", [0.0], 3.0), plk.Fock(particles=4), ())
    for a in np.geomspace(2, 40, 8):
        layer(a=-a)
    assert len(checks) == 5
    layer(a=2.0)
    assert len(checks) == 6


@pytest.mark.parametrize(
    ("problem", "method", "options", "message"),
    [
        (PROBLEM, FOCK, {"trainable": ("q",)}, "'r', 's', 'noise'"),
        (PROBLEM, FOCK, {"trainable": ("drift",)}, "paper's conditions"),
        (PROBLEM, FOCK, {"trainable": ("r",), "start": {"r": [1, 2]}}, "r must be one number"),
        (PROBLEM, replace(FOCK, frame="steady"), {}, "frame='steady' does not apply"),
        (PROBLEM, replace(QUANTUM, encoding="multiset"), {}, "paper's conditions"),
        (replace(PROBLEM, sde=SDE.replace(noise=0)), FOCK, {}, "it is 0"),
        (replace(PROBLEM, initial="stationary"), FOCK, {}, "Gaussian start"),
    ],
)
def test_refusals(problem, method, options, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.KolmogorianLayer(problem, method, **options)


def test_a_layer_takes_ranked_where_solve_finds_it_too_large(checks):
    sde = plk.SDE({f"x{n}": f"-x{n} - x{n}^3" for n in range(18)}, noise=0.1)
    problem = plk.Problem(sde, "x0", {0: 0.5}, time=0.1)
    assert Planner(problem, replace(QUANTUM, frame="moving")).name == "slots"
    assert plk.KolmogorianLayer(problem, QUANTUM)._model.runner.planner.name == "ranked"


def test_a_trained_parameter_leaves_a_steady_frame_that_does_not_apply():
    sde = plk.SDE({"x": "-k*x - x^3"}, noise=0.3, parameters={"k": 1.0})
    problem, method = plk.Problem(sde, "x", [0.5], 0.5), plk.Fock(particles=4, frame="steady")
    with pytest.warns(UserWarning, match="takes 'moving'"):
        layer = plk.KolmogorianLayer(problem, method, trainable=("k",))
    expected = plk.solve(problem, replace(method, frame="moving")).value
    assert layer().item() == pytest.approx(expected)
