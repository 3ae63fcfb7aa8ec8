"""The ranked encoding against dense matrices that share no code with it."""

import math

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import pl_kolmogorian as plk
from pl_kolmogorian.backends.lowering import lower
from pl_kolmogorian.circuits.encodings.ranked import formulas
from pl_kolmogorian.circuits.encodings.ranked.encoding import Ranked
from pl_kolmogorian.circuits.encodings.ranked.operations import RankedTest
from pl_kolmogorian.lchs.grid import Nodes, real_half
from tests.circuits import test_every_operation as shared
from tests.circuits.running import block
from tests.reference import TRIAD_NOISE_DERIVATIVES
from tests.systems import dense_parts, kept_states, problems, random_sde, seeds

Z = plk.Monomial({2: 1})
TRIAD = plk.Problem(plk.models.triad(), Z, [0.5, 0.5, 0], 1.0)


def ranked(cutoff=None, tolerance=1e-3, **options):
    return plk.Quantum(cutoff, tolerance, encoding="ranked", **options)


def assert_within_its_bounds(problem, method):
    result = plk.solve(problem, method)
    exact = plk.solve(problem, plk.Fock(method.cutoff, particles=method.particles)).value
    bound = np.add(result.errors["lchs"], result.errors["polynomial"])
    assert np.all(np.abs(result.value - exact) <= bound + 1e-13)
    assert np.all(bound <= method.tolerance)


@pytest.mark.parametrize("coherent", [True, False])
@pytest.mark.parametrize(("cutoff", "tolerance"), [(1, 1e-3), (2, 1e-3), (3, 1e-8), (6, 1e-3)])
def test_the_triad_meets_its_tolerance(cutoff, tolerance, coherent):
    assert_within_its_bounds(TRIAD, ranked(cutoff, tolerance, coherent=coherent))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(problems(), st.booleans())
def test_random_systems_meet_their_tolerance(problem, coherent):
    cutoff = 2.9 * problem.sde.damping.min()
    assert_within_its_bounds(problem, ranked(cutoff, coherent=coherent))


@pytest.mark.parametrize("variance", [None, 0.0, [0.2, 0.7, 0.4]])
def test_a_linear_drift_and_the_initial_variance_are_honoured(variance):
    linear = [[0, 0, 0.8], [0, 0, -0.3], [-0.8, 0.3, 0]]
    sde = plk.QuadraticSDE({(0, 1, 2): 1, (1, 0, 2): 1, (2, 0, 1): -2}, size=3, linear=linear)
    problem = plk.Problem(sde, Z + plk.Monomial({0: 2}), [0.5, -0.4, 0.2], [0.0, 0.6], variance)
    assert_within_its_bounds(problem, ranked(particles=2, coherent=False))


@pytest.mark.parametrize("initial", [[0, 0, 0], [0.5, 0, 0], [0, 0, -0.5], [-0.5, 0.5, 0.3]])
def test_starts_that_miss_some_or_all_of_the_reached_states(initial):
    assert_within_its_bounds(plk.Problem(TRIAD.sde, -2 * Z, initial, 0.5), ranked(3))


def test_a_constant_observable_reaches_nothing():
    problem = plk.Problem(TRIAD.sde, plk.Monomial({}) * 3, [0.5, 0.5, 0], 1.0)
    assert plk.solve(problem, ranked(3)).value == pytest.approx(3)


def test_the_triads_node_circuits_are_shallow():
    program = plk.build(TRIAD, ranked(3, coherent=False))
    assert program.qubits == 3
    for tape in lower(program.tapes, "cnot")[0]:
        assert len(tape.wires) == 3
        assert sum(op.name == "CNOT" for op in tape.operations) <= 25


def test_the_evolution_is_the_sum_over_nodes_within_its_error():
    sde = random_sde(3, 3)
    layout, states = Ranked(sde, particles=2), plk.Kolmogorian(sde, particles=2).occupations
    assert sorted(map(tuple, states)) == kept_states(sde, particles=2)
    damping, drift = dense_parts(sde, [tuple(m) for m in states])
    terms, lowest = (
        Nodes(np.array([0.0, 0.7, 2.0]), np.array([0.5, 0.3j, -0.2]), 9.0),
        sde.damping.min(),
    )
    op = layout.evolution(terms, 0.8, 1e-2)
    shifted = damping - lowest * np.eye(len(states))
    expected = math.exp(-0.8 * lowest) * sum(
        weight * scipy.linalg.expm(0.8 * (drift - 1j * node * shifted))
        for node, weight in zip(terms.nodes, terms.weights, strict=True)
    )
    found = op.alpha * block(op, np.eye(2**layout.bits)[:, layout._space.codes])
    assert op.error / 20 < np.linalg.norm(found - expected, 2) <= op.error <= 1e-2 * op.alpha


@settings(max_examples=5, deadline=None, derandomize=True)
@given(seeds)
def test_each_formula_has_its_order(seed):
    rng = np.random.default_rng(seed)
    parts = [np.array([0]), None, np.array([1])]
    numbers = rng.uniform(1, 2, 2), np.array([-2.0, 0.5, 2.0])
    split = formulas.Split(parts, np.array([1, 2]), np.array([0, 1]), *numbers)
    for formula, order in zip(formulas.FORMULAS, (6, 4, 2, 2), strict=True):
        coarse, fine = (formulas.error_bound(split, formulas.Trotter(formula, n)) for n in (8, 16))
        assert math.log2(coarse / fine) == pytest.approx(order, abs=0.2)


def a_test(layout, terms, time=0.6, noise=None, scale=1.0, initial=(0.5, 0.5, 0), weights=None):
    return RankedTest(
        layout.readout_state(initial, noise),
        layout.evolution(terms, time, 1e-6, noise, scale),
        layout.observable_state(U, noise, weights),
    )


U = Z + 0.5 * plk.Monomial({0: 1, 1: 1})
GRID = plk.lchs_grid(0.7, 1e-6)
TERMS = Nodes(*real_half(GRID.nodes, GRID.weights), GRID.spread)


def value(test):
    tape = qp.tape.QuantumScript(test.gates(), [qp.expval(qp.Z(test.registers["test"]))])
    device = qp.device("lightning.qubit")
    return test.alpha * qp.execute([tape], device, diff_method="adjoint")[0]


def dense_value(time=0.6, noise=1.0, scale=1.0, initial=(0.5, 0.5, 0), weights=(1, 0.5), soft=None):
    """The triad at cutoff 2, where ``U`` reaches ``z`` and ``xy`` alone."""
    sigma, (x, y, z) = math.sqrt(noise / 2), initial
    first, second = np.ones(2) if soft is None else scipy.special.expit(soft - np.array([1, 2]))
    coupling = -2 * scale * sigma * first * second
    start = [first * weights[0] * sigma, second * weights[1] * sigma**2]
    evolution = scipy.linalg.expm(time * np.array([[-1, -coupling], [coupling, -2]]))
    return np.array([z / sigma, x * y / sigma**2]) @ evolution @ start


def traced_test(name, tensor):
    layout = Ranked(TRIAD.sde, 2, observable=U)
    if name == "soft":
        soft = layout.softened(lambda levels: torch.sigmoid(tensor - torch.tensor(levels)))
        return a_test(soft, TERMS)
    if name == "drift":
        values = tensor * torch.tensor(TRIAD.sde.values)
        return a_test(layout.with_drift(TRIAD.sde.indices, values), TERMS)
    return a_test(layout, TERMS, **{name: tensor})


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("time", 0.6),
        ("noise", 0.8),
        ("scale", 0.0),
        ("drift", 1.2),
        ("drift", 0.0),
        ("soft", 1.7),
        ("initial", [0.5, -0.5, 0.0]),
        ("initial", [0.0, 0.0, 0.0]),
        ("weights", [0.0, -1.0]),
        ("weights", [0.0, 0.0]),
    ],
)
def test_values_and_gradients_match_the_dense_ones(name, point):
    tensor = torch.tensor(point, dtype=torch.float64, requires_grad=True)
    found = value(traced_test(name, tensor))
    found.backward()

    def exact(shift):
        return dense_value(**{name.replace("drift", "scale"): np.array(point) + shift})

    steps = 1e-5 * np.eye(np.size(point)).reshape(-1, *np.shape(point))
    slopes = [(exact(step) - exact(-step)) / 2e-5 for step in steps]
    assert found.item() == pytest.approx(exact(0), abs=1e-5)
    assert np.abs(slopes).max() > 1e-3
    assert tensor.grad.ravel().tolist() == pytest.approx(slopes, abs=1e-4)


@pytest.mark.parametrize("coherent", [True, False])
def test_the_layer_gives_the_reference_derivative(coherent):
    layer = plk.KolmogorianLayer(TRIAD, ranked(3, coherent=coherent))
    layer().backward()
    assert layer.log_noise.grad.item() == pytest.approx(TRIAD_NOISE_DERIVATIVES[3], abs=1e-3)


def test_a_node_at_zero_has_a_gradient():
    time = torch.tensor(0.6, dtype=torch.float64, requires_grad=True)
    layout, terms = Ranked(TRIAD.sde, 3, observable=U), Nodes(np.zeros(1), np.ones(1), 1.0)
    value(a_test(layout, terms, time)).backward()
    after, before = (value(a_test(layout, terms, 0.6 + step)) for step in (0.01, -0.01))
    assert time.grad.item() == pytest.approx((after - before) / 0.02, abs=2e-4)


@pytest.mark.parametrize("soft_readout", [False, True])
def test_the_layer_matches_focks_gradients_with_a_soft_cutoff(soft_readout):
    found, names = [], ("noise", "time", "initial", "damping", "drift", "observable", "cutoff")
    for method in (ranked(3, 1e-5, coherent=False), plk.Fock(3)):
        layer = plk.KolmogorianLayer(TRIAD, method, names, start={"cutoff": 2.2}, width=0.4)
        layer._soft_readout = soft_readout
        value = layer()
        slopes = torch.autograd.grad(value, list(layer.parameters()))
        found.append(torch.cat([each.ravel() for each in (value, *slopes)]).tolist())
    assert found[0] == pytest.approx(found[1], abs=1e-4)


def test_gradients_reach_the_nodes_and_weights():
    nodes = torch.tensor([0.0, 1.1], dtype=torch.float64, requires_grad=True)
    weights = torch.tensor([0.4 - 0.2j, 0.3j], dtype=torch.complex128, requires_grad=True)
    found = value(a_test(Ranked(TRIAD.sde, 2, observable=U), Nodes(nodes, weights, 1.0)))
    sigma, zero = math.sqrt(0.5), torch.zeros(2, 2, dtype=torch.complex128)
    drift = zero + torch.tensor([[0, 2], [-2, 0]]).double() * sigma
    parts = [torch.matrix_exp(0.6 * (drift - 1j * k * torch.diag(torch.arange(2)))) for k in nodes]
    total = weights[0] * parts[0] + weights[1] * parts[1]
    expected = math.exp(-0.6) * 0.5 * (total[1, 0] * sigma + total[1, 1] * 0.25).real
    for ours, theirs in zip(
        *(torch.autograd.grad(each, (nodes, weights)) for each in (found, expected)), strict=True
    ):
        assert torch.allclose(ours, theirs, atol=1e-5)


@pytest.mark.parametrize(
    "check",
    [
        shared.test_valid,
        shared.test_gates_are_the_decomposition,
        shared.test_adjoint,
        shared.test_control,
        shared.test_wire_mapping,
    ],
)
def test_the_operations_pass_the_shared_checks(check):
    layout = Ranked(TRIAD.sde, 3, observable=Z)
    left, right = layout.readout_state([0.5, -0.4, 0.3]), layout.observable_state(Z)
    evolution = layout.evolution(Nodes(np.array([0.0, 1.0]), np.array([1, 1j]), 1.0), 0.3, 0.1)
    for op in (left, evolution, RankedTest(left, evolution, right)):
        check(op)


def test_what_it_cannot_do_is_refused_with_the_cause():
    with pytest.raises(plk.TooLargeError, match="slots"):
        plk.build(TRIAD, ranked(30))
    with pytest.raises(plk.ProblemError, match="numbered for"):
        Ranked(TRIAD.sde, 3, observable=Z).observable_state(plk.Monomial({0: 1}))
    with pytest.raises(plk.ProblemError, match="oracles"):
        Ranked.for_problem(TRIAD, {"cutoff": 3}, "arithmetic")
    with pytest.raises(plk.ProblemError, match="double precision"):
        Ranked(TRIAD.sde, 3, observable=Z).evolution(TERMS, 0.5, 1e-15)


@pytest.mark.parametrize("limit", [{"particles": 8}, {"cutoff": 8e-4}])
def test_too_many_states_are_refused_before_a_large_basis_is_listed(limit):
    """The basis itself would be refused for its memory, with advice that does not help."""
    problem = plk.Problem(plk.models.euler_bardina(), plk.Monomial({2: 1}), {0: 0.1}, 0.001)
    with pytest.raises(plk.TooLargeError, match="stops at 1,023"):
        plk.build(problem, plk.Quantum(**limit, encoding="ranked"))
