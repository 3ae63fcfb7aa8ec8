"""``torch.func``, ``torch.compile`` and second derivatives, against ordinary autograd."""

import pytest
import torch
from torch.func import functional_call, grad, jacfwd, jacrev, vmap

import pl_kolmogorian as plk
from pl_kolmogorian.learning.running import Runner
from tests.learning.test_any_equation import FOCK, PROBLEM, checks, leaf  # noqa: F401
from tests.learning.test_plan_once import FRAMES
from tests.reference import TRIAD

pytestmark = pytest.mark.usefixtures("checks")


@pytest.mark.parametrize("problem", [TRIAD, PROBLEM])
def test_transforms_agree_with_autograd(problem):
    layer, noises = plk.KolmogorianLayer(problem, FOCK), leaf([0.3, 0.4])

    def curve(noise):
        return layer(noise=noise, time=[noise, 0.5])

    def cost(noise):
        return layer.costs(noise=noise).shots

    def close(found, expected):
        torch.testing.assert_close(found, expected, rtol=1e-6, atol=1e-9)

    plain, jacobian = noises.detach(), torch.autograd.functional.jacobian
    expected = torch.stack([jacobian(curve, each) for each in noises])
    close(vmap(curve)(plain), torch.stack([*map(curve, noises)]))
    close(vmap(jacrev(curve))(plain), expected)
    close(grad(lambda each: vmap(curve)(each).sum())(plain), expected.sum(1))
    close(grad(cost)(plain[0]), jacobian(cost, noises[0]))
    close(jacrev(jacrev(curve))(plain[0]), jacobian(lambda q: jacobian(curve, q, True), noises[0]))
    found = grad(lambda own: functional_call(layer, own, ()))(dict(layer.named_parameters()))
    close(found["log_noise"], torch.autograd.grad(layer(), layer.log_noise)[0])


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_forward_mode_is_refused_by_name():
    layer = plk.KolmogorianLayer(TRIAD, FOCK)
    with pytest.raises(NotImplementedError, match="no forward mode"):
        jacfwd(lambda noise: layer(noise=noise))(torch.tensor(0.3))


def test_a_jacobian_runs_the_circuits_once(monkeypatch):
    layer, runs, measure = plk.KolmogorianLayer(TRIAD, plk.Quantum(2), ()), [], Runner.measure
    monkeypatch.setattr(Runner, "measure", lambda *given: runs.append(1) or measure(*given))
    found = jacrev(lambda time: layer(time=time))(torch.tensor([0.2, 0.4]).double())
    assert len(runs) == 1
    assert found.count_nonzero() == 2


@pytest.mark.filterwarnings("ignore:The .grad attribute of a Tensor that is not a leaf")
def test_a_model_that_holds_a_layer_compiles():
    class Model(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.scale = torch.nn.Parameter(leaf(0.9))
            self.layer = plk.KolmogorianLayer(PROBLEM, FOCK, ("r",))

        def forward(self, starts):
            value = self.layer(self.scale * starts).sin().sum()
            return value + self.layer.r + 1e-3 * self.layer.costs().shots

    model, starts = Model(), torch.tensor([[0.5], [0.6]]).double()
    found, expected = (
        (value := each(starts), *torch.autograd.grad(value, list(model.parameters())))
        for each in (torch.compile(model, backend="aot_eager"), model)
    )
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize("frame", FRAMES)
def test_second_derivatives_of_fock(frame):
    problem, particles = FRAMES[frame]
    layer = plk.KolmogorianLayer(problem, plk.Fock(particles=particles, frame=frame), ())

    def value(a, time, start):
        return layer(start, a=a, time=time)

    point = leaf(1.0), leaf(0.3), leaf([0.4])
    assert torch.autograd.gradgradcheck(value, point, [leaf(0.7)], eps=1e-3, atol=1e-5, rtol=1e-3)
    with pytest.raises(NotImplementedError, match="first and second derivatives only"):
        grad(grad(grad(value)))(*point)
