"""Which simulator ``device="auto"`` takes, and that ours is handed whole operations."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.backends import local
from pl_kolmogorian.backends.sparse import SparseState
from pl_kolmogorian.circuits.gates.template import Template
from pl_kolmogorian.methods.quantum import run
from pl_kolmogorian.problem.digest import digest
from tests.reference import TRIAD

AUTO = plk.Quantum(2, 1e-2)
LIGHTNING = replace(AUTO, device="lightning.qubit")


def forbid_listing(monkeypatch):
    monkeypatch.setattr(Template, "_operations", lambda *_, **__: pytest.fail("gates were listed"))


@pytest.mark.parametrize("options", [{}, {"encoding": "ranked", "coherent": False}])
def test_solve_takes_ours_whole_and_agrees_with_lightning(options, monkeypatch):
    problem = replace(TRIAD, time=[0.3, 0.6, 1.0])
    expected = plk.solve(problem, replace(LIGHTNING, **options))
    forbid_listing(monkeypatch)
    for cores in (1, 2):
        monkeypatch.setattr(local, "cores", lambda cores=cores: cores)
        found = plk.solve(problem, replace(AUTO, **options))
        np.testing.assert_allclose(found.value, expected.value, atol=1e-12)
    assert (found.device, expected.device) == ("kolmogorian.sparse", "lightning.qubit")
    assert found.method.device == "auto"
    assert "kolmogorian.sparse" in str(found)


def test_the_layer_takes_ours_whole_and_agrees_with_lightning(monkeypatch):
    found = []
    for method in (LIGHTNING, AUTO):
        layer = plk.KolmogorianLayer(TRIAD, method, trainable=("noise", "time"))
        starts = torch.tensor([[0.5, 0.5, 0], [0.2, -0.4, 0.1]], dtype=float, requires_grad=True)
        gradients = torch.autograd.grad(layer(starts).square().sum(), [starts, *layer.parameters()])
        found.append(torch.cat([each.ravel() for each in gradients]))
        forbid_listing(monkeypatch)
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-12)


def test_a_solution_takes_ours_whole_and_agrees_with_backpropagation(monkeypatch):
    found = []
    for device in ("default.qubit", None):
        start = torch.tensor([0.6, -0.3], dtype=float, requires_grad=True)
        op = plk.circuits.LCHS(np.array([[-1.0, 0.5], [-0.5, -0.7]]), None, 0.2, 0.05)
        solution = op.solution(start, device)
        loss = (solution * torch.tensor([1 + 2j, 0.5 - 1j])).real.sum()
        found.append([*solution.detach(), *torch.autograd.grad(loss, start)[0]])
        forbid_listing(monkeypatch)
    np.testing.assert_allclose(*np.array(found, complex), atol=1e-11)
    with pytest.raises(plk.ProblemError, match="only first derivatives"):
        torch.autograd.grad(op.solution(start).real.sum(), start, create_graph=True)


def test_shots_are_lightnings():
    auto, named = (plk.solve(TRIAD, replace(m, shots=500, seed=3)) for m in (AUTO, LIGHTNING))
    assert (auto.value, auto.device) == (named.value, "lightning.qubit")


def test_a_run_that_lightning_began_is_still_found(tmp_path):
    first = plk.solve(TRIAD, replace(LIGHTNING, journal=tmp_path))
    again = plk.solve(TRIAD, replace(AUTO, journal=tmp_path))
    assert (again.value, again.device, again.notes) == (first.value, first.device, first.notes)
    assert digest(AUTO) == digest(LIGHTNING)


def test_lightning_takes_what_outgrows_ours(monkeypatch):
    def full(*_):
        raise plk.TooLargeError("no room")

    monkeypatch.setattr(SparseState, "apply", full)
    assert plk.solve(TRIAD, AUTO).device == "lightning.qubit"


def test_a_circuit_too_wide_for_a_vector_is_tried_within_a_limit(monkeypatch):
    method = plk.Quantum(2, 0.1, encoding="multiset")
    result = plk.solve(TRIAD, method)
    assert result.qubits > 32
    assert result.value == pytest.approx(plk.solve(TRIAD, plk.Fock(2)).value, abs=0.1)
    monkeypatch.setattr(run, "_TRIED_BYTES", 2**12)
    with pytest.raises(plk.TooLargeError, match=r"qubits.*name the device 'kolmogorian\.sparse'"):
        plk.solve(TRIAD, method)
