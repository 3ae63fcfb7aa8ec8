"""Quantum on any equation, against Fock in the same frame."""

import functools
from dataclasses import replace

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from hypothesis import given, settings
from scipy.integrate import solve_ivp

import pl_kolmogorian as plk
from pl_kolmogorian.lchs import magnus
from tests.equations import problem_of
from tests.random_equations import random_case
from tests.reference import TRIAD
from tests.systems import seeds

LOGISTIC, METHOD = problem_of("logistic"), plk.Quantum(particles=3, tolerance=2e-4)


def checked(problem, method):
    result = plk.solve(problem, method)
    exact = plk.solve(
        problem, plk.Fock(method.cutoff, particles=method.particles, frame=result.frame)
    )
    stated = sum(result.errors[source] for source in ("lchs", "polynomial", "time_step"))
    assert np.all(
        np.abs(result.value - exact.value) <= stated + 4 * result.errors["sampling"] + 1e-9
    )
    assert np.all(stated <= method.tolerance)
    np.testing.assert_array_equal(result.closure, exact.closure)
    np.testing.assert_array_equal(result.errors["truncation"], exact.errors["truncation"])
    return result


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("lorenz63-additive", 8e-4),
        ("kramers", 2.5e-4),
        ("driven-duffing", 1.5e-5),
        ("logistic", 2.5e-4),
        ("coupled-wells", 1e-3),
        ("double-well", 8e-5),
    ],
)
def test_the_circuit_adds_ten_tolerances_to_the_closure(name, tolerance):
    result = checked(problem_of(name), replace(METHOD, tolerance=tolerance))
    assert abs(result.value - result.closure) > 10 * tolerance
    assert (result.frame, result.encoding, result.circuits) == ("moving", "ranked", 1)
    assert "compiles the generator's matrix" in result.notes[0]


@settings(max_examples=6)
@given(seeds)
@pytest.mark.filterwarnings("ignore:The moving frame has failed")
def test_random_equations(seed):
    checked(random_case(seed, sizes=(1, 1, 2)).problem, replace(METHOD, tolerance=1e-3))


@pytest.mark.parametrize(
    "change",
    [
        {"coherent": False},
        {"particles": 5},
        {"particles": 2},
        {"particles": None, "cutoff": 3.5},
        {"grid": "low-somma", "tolerance": 2e-3},
        {"shots": "auto", "seed": 0},
        {"shots": 2000, "seed": 0, "coherent": False},
        {"estimator": "amplitude", "seed": 0, "tolerance": 1e-3},
        {"device": "default.qubit"},
        {"device": "kolmogorian.sparse"},
        {"device": "qiskit.aer", "tolerance": 1e-3},
        {"device": "braket.local.qubit", "tolerance": 1e-3},
    ],
    ids=str,
)
def test_settings(change):
    checked(LOGISTIC, replace(METHOD, **change))


def test_many_times_and_an_observable_of_degree_three():
    problem = replace(LOGISTIC, observable="x^3 - x", time=[1, 0, 0.3], initial_variance=0.01)
    assert checked(problem, METHOD).amplification.shape == (3,)


@pytest.mark.filterwarnings("ignore:The expanding frame has failed")
def test_the_expanding_frame():
    result = checked(
        problem_of("undamped-triad"), replace(METHOD, frame="expanding", tolerance=1e-2)
    )
    assert abs(result.value - result.closure) > 0.1


@pytest.mark.parametrize("drift", ["-x", "-x^3"])
def test_an_exact_frame_leaves_the_circuit_nothing_to_add(drift):
    sde = plk.SDE({"x": f"1 {drift}"}, noise=float(drift == "-x"))
    result = checked(plk.Problem(sde, "x^2", [2], 1.0), METHOD)
    assert result.value == pytest.approx(result.closure, abs=METHOD.tolerance)


def test_the_value_comes_from_the_tapes_and_their_count_is_the_resources():
    program = plk.build(LOGISTIC, METHOD)
    (tape,) = program.tapes
    assert program.combine([0.0]) == plk.solve(LOGISTIC, plk.Fock(3)).closure
    value = program.combine(qp.execute([tape], qp.device("lightning.qubit")))
    assert value == pytest.approx(plk.solve(LOGISTIC, METHOD).value, abs=1e-12)
    counted = plk.resources(LOGISTIC, METHOD)
    assert (counted.qubits, counted.toffolis) == (
        program.qubits,
        program.operations[0].cost().toffolis,
    )


def test_auto_leaves_the_steady_frame_only_where_its_norm_is_refused():
    far = plk.Problem(plk.models.triad(noise=1e-3), "z", [2, 1, 0], 0.3)
    assert checked(far, METHOD).frame == "moving"
    refused, method = replace(far, sde=plk.models.triad(noise=0.008)), plk.Quantum(4, 1e-9)
    with pytest.raises(plk.ProblemError, match="beyond double precision"):
        plk.build(refused, replace(method, frame="steady"))
    assert "moving frame" in plk.resources(refused, replace(method, encoding="ranked")).notes[2]
    near = plk.solve(TRIAD, plk.Quantum(2, tolerance=1e-2))
    assert (near.frame, near.encoding, near.closure) == ("steady", "slots", 0)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("lorenz63-additive-long", {}, r"amplification is \d.*e\+?\d\d at t = 1.*beyond double"),
        ("lorenz63-multiplicative", {"shots": 100}, r"amplification is .*100 shots would leave"),
        ("kramers", {"shots": "auto", "tolerance": 1e-8}, r"amplification is .*shots"),
        ("kramers", {"encoding": "multiset"}, r"-x\^3.*encoding='slots'"),
    ],
)
def test_refusals_come_before_any_circuit_runs(name, change, message, monkeypatch):
    monkeypatch.setattr(qp, "execute", lambda *_, **__: pytest.fail("ran"))
    with pytest.raises(plk.ProblemError, match=message):
        plk.solve(problem_of(name), replace(METHOD, **change))


def test_too_many_states_are_refused_at_once():
    with pytest.raises(plk.TooLargeError, match=r"3,003 states.*stops at 1,023"):
        plk.build(problem_of("lorenz96-forced"), replace(METHOD, particles=5, encoding="ranked"))


def test_the_magnus_step_has_order_four():
    first, second = np.random.default_rng(0).normal(size=(2, 4, 4))

    def generator(time):
        return np.cos(2 * time) * first + time**2 * second

    def slope(time, flat):
        return (flat.reshape(4, 4) @ generator(time)).ravel()

    exact = (
        solve_ivp(slope, (0, 1), np.eye(4).ravel(), rtol=1e-12, atol=1e-13).y[:, -1].reshape(4, 4)
    )

    def error(exponents):
        product = functools.reduce(np.matmul, map(scipy.linalg.expm, exponents))
        return np.linalg.norm(product - exact, 2)

    counts = [4, 8, 16]
    errors = [
        error([g for k in range(n) for g in magnus.step_of(generator, k / n, 1 / n)])
        for n in counts
    ]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(4, abs=0.1)
    chosen = magnus.steps(generator, np.array([0.0, 1.0]), 1e-6)
    assert 1e-7 < error(chosen.exponents) <= chosen.error * np.exp(chosen.growth) <= 1e-6
