"""The layer as a torch module."""

import copy
import io
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import torch

import pl_kolmogorian as plk
from tests import systems
from tests.reference import TRIAD

FOCK, GATES = plk.Fock(cutoff=2), plk.Quantum(cutoff=2, tolerance=1e-3)
both = pytest.mark.parametrize("method", [FOCK, GATES], ids=["fock", "gates"])


def exact(problem=TRIAD, **changes):
    return plk.solve(replace(problem, **changes), FOCK).value


@both
def test_batches_of_starts_and_times(method):
    starts, times = torch.tensor([[[0.5, 0.5, 0]], [[0.2, -0.4, 0.3]]]), [0.0, 0.4]
    values = plk.KolmogorianLayer(TRIAD, method)(starts, time=times)
    assert values.shape == (2, 1, 2)
    expected = [exact(initial=x.numpy(), time=times) for x in starts[:, 0]]
    np.testing.assert_allclose(values.detach()[:, 0], expected, atol=1e-3)


@both
def test_inside_sequential_in_single_precision(method):
    torch.manual_seed(0)
    layer = plk.KolmogorianLayer(replace(TRIAD, time=[0.3]), method)
    network = torch.nn.Sequential(torch.nn.Linear(2, 3), layer, torch.nn.Linear(1, 1))
    output = network(torch.tensor([[0.1, 0.2], [0.3, -0.1]]))
    assert (output.shape, output.dtype) == ((2, 1), torch.float32)
    output.square().sum().backward()
    assert all(each.grad.abs().max() > 0 for each in network.parameters())


def test_the_dtype_follows_the_module():
    layer = plk.KolmogorianLayer(TRIAD, FOCK, ("noise", "grid"))
    assert layer().dtype == torch.float64
    value = layer.float()()
    value.backward()
    assert {value.dtype, layer.noise.dtype, layer.log_noise.grad.dtype} == {torch.float32}
    assert value.item() == pytest.approx(exact(), abs=1e-3)


@both
def test_state_dict_copy_and_pickle(method):
    names = ("noise", "time", "initial", "damping", "drift", "observable", "cutoff")
    trained, fresh = (plk.KolmogorianLayer(TRIAD, method, names) for _ in range(2))
    with torch.no_grad():
        for parameter in trained.parameters():
            parameter -= 0.05
        value = trained()
        state, whole = io.BytesIO(), io.BytesIO()
        torch.save(trained.state_dict(), state)
        torch.save(trained, whole)
        assert fresh() != value
        fresh.load_state_dict(torch.load(io.BytesIO(state.getvalue())))
        unpickled = torch.load(io.BytesIO(whole.getvalue()), weights_only=False)
        for other in (fresh, copy.deepcopy(trained), unpickled):
            assert other().item() == pytest.approx(value.item(), abs=1e-12)


def test_an_optimiser_recovers_the_noise():
    target = exact(sde=plk.models.triad(noise=0.5))
    layer = plk.KolmogorianLayer(TRIAD, FOCK)
    optimiser = torch.optim.LBFGS(layer.parameters(), line_search_fn="strong_wolfe")

    def loss():
        optimiser.zero_grad()
        (misfit := 1e4 * (layer() - target) ** 2).backward()
        return misfit

    optimiser.step(loss)
    assert layer.noise.item() == pytest.approx(0.5, rel=1e-3)
    assert plk.solve(layer.problem, layer.method).value == pytest.approx(target, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_no_step_leaves_the_algorithms_conditions(seed):
    problem = plk.Problem(systems.random_sde(seed, 3), plk.Linear([1, 0, 1]), [0.1, 0.2, 0], 0.1)
    layer = plk.KolmogorianLayer(
        problem, plk.Fock(particles=2), ("noise", "time", "damping", "drift", "cutoff")
    )
    torch.manual_seed(seed)
    with torch.no_grad():
        for parameter in layer.parameters():
            parameter += 30 * torch.randn_like(parameter)
    assert min(layer.noise, layer.time, layer.damping, layer.cutoff) > 0
    tensor = np.zeros((3, 3, 3))
    tensor[tuple(layer.drift_indices.T)] = layer.drift.detach()
    x = np.random.default_rng(seed).normal(size=3)
    assert np.abs(tensor).max() > 1
    assert np.einsum("i,i,ijk,j,k", problem.sde.damping, x, tensor, x, x) == pytest.approx(
        0, abs=1e-9
    )
    np.testing.assert_allclose(np.einsum("iik->k", tensor), 0, atol=1e-9)


def test_far_from_its_start_the_circuit_is_rebuilt_and_within_tolerance():
    layer = plk.KolmogorianLayer(replace(TRIAD, time=0.1), GATES, ("noise", "time"))
    layer()
    with torch.no_grad():
        layer.log_noise += np.log(6)
        layer.log_time += np.log(20)
    assert layer().item() == pytest.approx(exact(layer.problem), abs=1e-3)
    assert layer.errors["lchs"] + layer.errors["polynomial"] <= 1e-3


def test_a_given_grid_that_is_outgrown_is_replaced_aloud():
    layer = plk.KolmogorianLayer(TRIAD, replace(GATES, grid=plk.lchs_grid(1.0, 5e-4)))
    with pytest.warns(plk.ToleranceWarning, match="a fitted one is used"):
        value = layer(time=3.0)
    assert value.item() == pytest.approx(exact(time=3.0), abs=1e-3)


def test_a_trained_grid_that_strays_is_reported():
    layer = plk.KolmogorianLayer(TRIAD, GATES, ("grid",))
    with torch.no_grad():
        layer.raw_weights *= 1.2
    with pytest.warns(plk.ToleranceWarning, match="trained grid") as caught:
        value = layer()
    assert caught[0].filename == __file__
    assert 1e-3 < abs(value.item() - exact()) <= layer.errors["lchs"] + layer.errors["polynomial"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: plk.KolmogorianLayer(TRIAD, FOCK, ("nosie",)), "noise.*time.*grid"),
        (lambda: plk.KolmogorianLayer(TRIAD, FOCK)(rate=2.0), "noise.*time.*grid"),
        (lambda: plk.KolmogorianLayer(TRIAD, FOCK)(noise=-1.0), "noise"),
        (lambda: plk.KolmogorianLayer(TRIAD, FOCK)(torch.ones(2, 4)), r"\(\.\.\., 3\)"),
        (lambda: plk.KolmogorianLayer(TRIAD, FOCK)(drift=torch.ones(6)), "divergence-free"),
        (lambda: plk.KolmogorianLayer(TRIAD, FOCK, start={"time": 2.0}), "not trainable"),
        (lambda: plk.KolmogorianLayer(TRIAD, plk.MonteCarlo()), "method"),
        (lambda: plk.KolmogorianLayer(TRIAD, plk.Fock(tolerance=1e-3)), "one basis"),
        (lambda: plk.KolmogorianLayer(TRIAD, FOCK, None), "trainable"),
        (lambda: plk.KolmogorianLayer(TRIAD, FOCK)(time=[torch.ones(2), 1.0]), "shapes"),
        (lambda: plk.KolmogorianLayer(TRIAD, replace(GATES, device="ibm")), "paid"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(plk.ProblemError, match=message):
        make()


def test_a_parameter_that_turned_nan_is_named():
    layer = plk.KolmogorianLayer(TRIAD, FOCK)
    with torch.no_grad():
        layer.log_noise *= np.nan
    with pytest.raises(plk.ProblemError, match="noise is no longer finite"):
        layer()


@pytest.mark.parametrize("start", [lambda x: {0: x, 1: 0.5}, lambda x: [[x, 0.5, 0]]])
def test_tensors_in_a_dict_or_list_keep_their_gradients(start):
    layer = plk.KolmogorianLayer(TRIAD, FOCK, ())
    x = torch.tensor(0.5, requires_grad=True)
    (value := layer(start(x))).backward()
    assert value.dtype == torch.float32
    assert x.grad.item() == pytest.approx(exact() / 0.5)  # At this cutoff v is linear in x.


def test_bfloat16_is_a_real_dtype():
    value = plk.KolmogorianLayer(TRIAD, FOCK)(torch.tensor([0.5, 0.5, 0], dtype=torch.bfloat16))
    assert (value.dtype, value.item()) == (torch.bfloat16, pytest.approx(exact(), rel=1e-2))


def test_a_soft_cutoff_past_the_basis_is_reported():
    with pytest.warns(plk.TruncationWarning, match="basis ends at 2"):
        plk.KolmogorianLayer(TRIAD, FOCK)(cutoff=3.0)


def test_a_very_long_time_gives_the_steady_mean():
    layer = plk.KolmogorianLayer(replace(TRIAD, observable=plk.Monomial({0: 2})), FOCK)
    with torch.no_grad():
        assert layer(time=1e12).item() == pytest.approx(0.5)


def test_the_width_is_in_the_state_dict():
    trained, fresh = (
        torch.nn.Sequential(plk.KolmogorianLayer(TRIAD, FOCK, "cutoff", width=width))
        for width in (0.4, 0.1)
    )
    assert fresh[0]() != trained[0]()
    fresh.load_state_dict(trained.state_dict())
    assert (fresh[0].width, fresh[0]()) == (0.4, trained[0]())


def test_a_state_dict_of_parameters_alone_loads():
    layer = plk.KolmogorianLayer(replace(TRIAD, time=[0, 1]), FOCK, "time", width=0.3)
    state = {"log_time": torch.tensor([-1.0, -80.0], dtype=torch.float64)}
    layer.load_state_dict(state)
    assert layer.width == 0.3
    assert layer.time.tolist() == pytest.approx([np.exp(-1), 0])
    assert state["log_time"].tolist() == [-1, -80]
    layer().sum().backward()
    assert layer.log_time.grad.abs().min() > 1e-3


def test_a_time_that_starts_at_zero_is_trained_and_stored():
    layer = plk.KolmogorianLayer(replace(TRIAD, time=0), FOCK, "time")
    assert layer.time == 0
    optimiser, target = torch.optim.SGD(layer.parameters(), lr=2), exact(time=0.1)
    for _ in range(30):
        optimiser.zero_grad()
        ((layer() - target) ** 2).backward()
        optimiser.step()
    assert layer.time.item() == pytest.approx(0.1, rel=1e-3)
    other = plk.KolmogorianLayer(TRIAD, FOCK, "time")
    other.load_state_dict(layer.state_dict())
    assert other.time == layer.time
    with torch.no_grad():
        layer.log_time -= 5
    assert layer.time > 0


def test_the_shots_of_an_opened_device_are_taken():
    with pytest.warns(qp.exceptions.PennyLaneDeprecationWarning):
        device = qp.device("lightning.qubit", shots=400, seed=0)
    layer = plk.KolmogorianLayer(TRIAD, replace(GATES, device=device, encoding="ranked"))
    with qp.Tracker(device) as tracker, torch.no_grad():
        value = layer().item()
    assert tracker.totals["shots"] == 400
    assert 1e-3 < abs(value - exact()) < 4 * layer.errors["sampling"].item()


def test_a_dtype_too_coarse_for_the_tolerance_is_reported():
    problem = replace(TRIAD, observable=plk.Monomial({0: 1}), time=0.1)
    layer = plk.KolmogorianLayer(problem, plk.Quantum(1, 1e-10))
    with pytest.warns(plk.ToleranceWarning, match="float32"):
        value = layer(torch.tensor([0.5, 0.5, 0])).item()
    error = abs(value - plk.solve(problem, plk.Fock(1)).value)
    assert 1e-10 < error <= sum(layer.errors.values()).item()
