"""Equations from torch modules, against the modules themselves and the same equations typed."""

import copy
import math
import pickle

import pytest
import torch
from torch import nn

import pl_kolmogorian as plk


class Given(nn.Module):
    def __init__(self, f=None, g=None, noise_type="diagonal", sde_type="ito"):
        super().__init__()
        self.f = f or (lambda t, y: -y)
        self.g = g or (lambda t, y: torch.full_like(y, 0.5))
        self.noise_type, self.sde_type = noise_type, sde_type


class Neural(nn.Module):
    noise_type, sde_type = "diagonal", "ito"

    def __init__(self, size=1, widths=(3,), activation=nn.Tanh):
        super().__init__()
        torch.manual_seed(0)
        layers = []
        for before, after in zip((size, *widths), (*widths, size), strict=True):
            layers += [nn.Linear(before, after), activation()]
        self.net = nn.Sequential(*layers[:-1])
        self.sigma = nn.Parameter(torch.tensor(0.5))
        self.register_buffer("rate", torch.tensor(0.5))

    def f(self, t, y):
        return 2 * self.net(y) - self.rate * y

    def g(self, t, y):
        return self.sigma.expand_as(y)


def problem_of(module, size=1):
    return plk.Problem(plk.SDE.from_torch(module, size), "x0^2", [0.8] * size, 0.6)


def written_into(t, y):
    out = torch.zeros_like(y)
    out[:, 0] = y[:, 1]
    out[:, 1:] -= torch.sin(y[:, :2]) * torch.cos(t)
    return out.mul_(2)


MATRIX = torch.arange(9.0).reshape(3, 3) - 4
DRIFTS = [
    written_into,
    lambda t, y: (y.roll(1, 1) - y.flip(1)) * y[:, [2, 0, 0]] - y / (1 + y**2) / 3,
    lambda t, y: torch.cat([t.expand(len(y), 1), y[:, :2]], 1) @ MATRIX - (y + 1) ** 2,
    lambda t, y: (
        torch.stack(y.unbind(1)[::-1], 1) - y.mean(1, keepdim=True) * (y @ MATRIX[0])[:, None]
    ),
    lambda t, y: torch.where(y > t, 1 - y, -(y - 2)) + y.clamp(-1, 0.5) + y.clamp(max=0.2),
    lambda t, y: torch.sub(y, y.abs().sqrt() - 1, alpha=2) + 2**y + (y[:, None] * MATRIX).sum(-1),
    *(
        lambda t, y, each=each: each(1 - y)
        for each in (nn.Sigmoid(), nn.SiLU(), nn.Softplus(2), nn.ELU(), nn.SELU(), nn.LeakyReLU())
    ),
]


@pytest.mark.parametrize("f", DRIFTS)
def test_the_drift_is_the_modules(f):
    y = torch.randn(20, 3, generator=torch.Generator().manual_seed(1))
    read = plk.SDE.from_torch(Given(f), 3).drift(y.numpy(), 0.5)
    assert read == pytest.approx(f(torch.tensor(0.5), y).numpy(), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize(
    ("noise_type", "g", "diffusion"),
    [
        ("diagonal", lambda t, y: y.cos() / 2, {"x0": "cos(x0)/2", "x1": "cos(x1)/2"}),
        ("scalar", lambda t, y: y[..., None] / 2, [["x0/2"], ["x1/2"]]),
        ("additive", lambda t, y: (t * torch.ones(2, 3)).expand(len(y), 2, 3), [["t"] * 3] * 2),
        ("general", lambda t, y: torch.diag_embed(y).flip(1) / 2, [[0, "x1/2"], ["x0/2", 0]]),
    ],
)
def test_each_noise_type_is_the_typed_equation(noise_type, g, diffusion, calculus):
    read = plk.SDE.from_torch(Given(None, g, noise_type, calculus), 2)
    typed = plk.SDE({"x0": "-x0", "x1": "-x1"}, diffusion=diffusion, calculus=calculus)
    first, second = (
        plk.KolmogorianLayer(plk.Problem(sde, "x0*x1", [1, 0.5], 0.5), plk.Fock(particles=2), ())()
        for sde in (read, typed)
    )
    assert first.item() == pytest.approx(second.item(), rel=1e-9)


@pytest.mark.parametrize(
    ("size", "method"), [(2, plk.Fock(particles=4)), (6, plk.MonteCarlo(8000, seed=0))]
)
def test_a_deep_network_agrees_with_its_own_euler_paths(size, method):
    module, steps = Neural(size, (3, 3)), 100
    y, step = torch.full((20_000, size), 0.8), 0.6 / steps
    with torch.no_grad():
        for _ in range(steps):
            y = y + step * module.f(0, y) + step**0.5 * module.g(0, y) * torch.randn_like(y)
    squares, result = y[:, 0] ** 2, plk.solve(problem_of(module, size), method)
    doubt = math.hypot(squares.std() / len(y) ** 0.5, result.errors.get("sampling", 0))
    assert result.value == pytest.approx(squares.mean().item(), abs=4 * doubt + 3e-3)


@pytest.mark.parametrize(
    ("widths", "activation"),
    [((3,), nn.Tanh), ((2, 2), nn.Tanh), ((3, 2), nn.ReLU)],
)
def test_the_gradient_reaches_every_weight(widths, activation):
    module, method = Neural(1, widths, activation).double(), plk.Fock(particles=3)
    layer = plk.KolmogorianLayer(problem_of(module), method, ("module", "time"))
    assert {*layer.parameters()} == {*module.parameters(), layer.log_time}
    layer().backward()
    for name, weight in module.named_parameters():
        direction, values = torch.randn_like(weight), []
        for step in (1e-4, -1e-4):
            moved = copy.deepcopy(module)
            moved.get_parameter(name).data += step * direction
            values.append(plk.KolmogorianLayer(problem_of(moved), method, ())().item())
        slope = (weight.grad * direction).sum().item()
        assert slope == pytest.approx((values[0] - values[1]) / 2e-4, rel=1e-4, abs=1e-6)


def test_the_gradient_through_gates_is_focks():
    module, found = Neural(), []
    gates = plk.Quantum(particles=3, tolerance=3e-4)
    for method in (plk.Fock(particles=2), plk.Fock(particles=3), gates):
        layer = plk.KolmogorianLayer(problem_of(module), method, "module")
        found.append(torch.autograd.grad(layer(), module.net[0].weight)[0])
    fewer, exact, measured = found
    assert (measured - exact).norm() < (fewer - exact).norm() / 5


def test_the_layer_follows_its_module():
    module, method = Neural(), plk.Fock(particles=2)
    layer = plk.KolmogorianLayer(problem_of(module), method, "module")
    before, stored = layer(), pickle.loads(pickle.dumps(layer))
    before.backward()
    slopes = torch.func.grad(lambda own: torch.func.functional_call(layer, own, ()))(
        dict(layer.named_parameters())
    )
    assert slopes["module.sigma"].item() == pytest.approx(module.sigma.grad.item())
    torch.optim.SGD(module.parameters(), 0.05).step()
    module.rate += 0.1
    afresh = plk.KolmogorianLayer(problem_of(module), method, ())().item()
    assert layer().item() == pytest.approx(afresh, rel=1e-12)
    assert afresh < before.item() == stored().item()
    assert layer.problem.sde.parameters["sigma"] == layer.sigma.item() == module.sigma.item()
    stored.load_state_dict(layer.state_dict())
    assert stored().item() == pytest.approx(afresh, rel=1e-12)


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (lambda t, y: y, "must be a torch.nn.Module"),
        (nn.Linear(2, 2), "has no f and no g"),
        (Given(noise_type="full"), "noise_type"),
        (Given(noise_type="general"), r"module.g must give a tensor of shape \(1, 2, 1\)"),
        (Neural(3), "Check size"),
        (Neural(2, activation=nn.GELU), "module.f cannot be read: it calls gelu"),
        (Neural(2, activation=nn.Dropout), "random numbers"),
        (Neural(2, (64, 64, 64)), "narrower layers"),
        (Given(lambda t, y: y if t < 5 else -y), "torch.where"),
        (Given(lambda t, y: y * math.sin(t)), "torch.where"),
        (Given(lambda t, y: torch.tensor(y.numpy())), "torch.where"),
        (Given(lambda t, y: y.long().float()), "torch.int64"),
        (Given(lambda t, y: y - y.mean(0)), "mix the rows"),
    ],
)
def test_what_cannot_be_read_is_refused(module, message):
    with pytest.raises(plk.ProblemError, match=message):
        plk.SDE.from_torch(module, 2)


def test_what_cannot_be_solved_or_trained_is_refused():
    method = plk.Fock(particles=2)
    with pytest.raises(plk.ProblemError, match="from_torch"):
        plk.KolmogorianLayer(problem_of(Given()), method, "module")
    with pytest.raises(plk.TooLargeError, match="too many variables"):
        plk.solve(problem_of(Neural(5, (5, 2)), 5), method)
