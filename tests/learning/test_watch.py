"""A layer checks its truncation, and does so seldom."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian.fock import bounds
from tests.reference import TRIAD

FOCK = plk.Fock(3)
loud = pytest.mark.filterwarnings("error")


@pytest.fixture
def solves(monkeypatch):
    """An entry for each bound that is found at the layer's own cutoff."""
    solution, calls = bounds.truncated_solution, []

    def counted(problem, truncation, *rest):
        calls.extend([problem] * (truncation.particles == 3))
        return solution(problem, truncation, *rest)

    monkeypatch.setattr(bounds, "truncated_solution", counted)
    return calls


@pytest.mark.parametrize("method", [FOCK, plk.Quantum(3)], ids=["fock", "gates"])
def test_when_it_is_made(method):
    with pytest.warns(plk.TruncationWarning, match=r"value of -2\.3, for the start \[3"):
        plk.KolmogorianLayer(replace(TRIAD, initial=[3, 3, 0]), method)


@loud
@pytest.mark.parametrize(
    "moved",
    [
        {"initial": [3, 3, 0]},
        {"initial": [1.5, 1.5, 0]},
        {"initial": [[0.5, 0.5, 0], [3, 3, 0], [0.4, 0.5, 0]], "time": [0, 1]},
        {"noise": 30.0},
        {"damping": 0.1},
        {"time": 4.0},
        {"cutoff": 1.5},
    ],
    ids=str,
)
def test_when_a_call_is_far_from_its_start(moved):
    layer = plk.KolmogorianLayer(TRIAD, FOCK)
    with pytest.warns(plk.TruncationWarning, match="layer's values"):
        found = layer(**moved)
    moved = {name: value for name, value in moved.items() if name != "cutoff"}
    with warnings.catch_warnings(action="ignore"), torch.no_grad():
        better = plk.KolmogorianLayer(TRIAD, plk.Fock(14))(**moved)
    assert (found - better).abs().max() > 0.2 * better.abs().max()


@loud
def test_when_training_has_moved_the_drift():
    layer = plk.KolmogorianLayer(TRIAD, FOCK, "drift")
    with torch.no_grad():
        layer.raw_drift *= 5
    with pytest.warns(plk.TruncationWarning, match="layer's values"):
        layer()


@loud
def test_when_only_the_observables_weights_turn():
    problem = replace(TRIAD, observable=TRIAD.observable + 1e-9 * plk.Monomial({0: 2, 1: 2, 2: 1}))
    layer = plk.KolmogorianLayer(problem, FOCK)
    with pytest.warns(plk.TruncationWarning, match="layer's values"):
        layer(observable=[1e-9, 1.0] if layer.observable[0] == 1 else [1.0, 1e-9])


@loud
def test_a_start_that_is_no_further_out_but_turned():
    problem = replace(TRIAD, initial=[0, 0, 1.5])
    layer = plk.KolmogorianLayer(problem, plk.Fock(2))
    with pytest.warns(plk.TruncationWarning, match="layer's values"):
        layer([1.0, 0.0, 1.0])


def test_a_curve_that_crosses_zero_is_no_cause_for_alarm():
    problem = replace(TRIAD, sde=plk.models.triad(noise=2.4), time=[0.5, 1.5])
    result = plk.solve(problem, plk.Fock(6))
    assert result.errors["truncation"][1] > abs(result.value[1])
    with warnings.catch_warnings(record=True, action="always") as caught:
        plk.KolmogorianLayer(problem, plk.Fock(6))
    assert not caught


def test_a_bound_that_is_unknown_is_reported():
    with pytest.warns(plk.TruncationWarning, match="unknown"):
        plk.KolmogorianLayer(replace(TRIAD, initial_variance=0), FOCK)


def test_small_steps_need_no_check(solves):
    layer = plk.KolmogorianLayer(TRIAD, FOCK)
    with torch.no_grad():
        for _ in range(30):
            layer.log_noise += 0.005
            layer()
    assert len(solves) == 1


def test_random_batches_are_checked_in_few_of_their_steps(solves):
    layer = plk.KolmogorianLayer(replace(TRIAD, time=0.1), FOCK)
    with torch.no_grad():
        for batch in np.random.default_rng(0).normal(0, 0.5, (300, 4, 3)):
            layer(batch)
    assert 1 < len(solves) <= 15
