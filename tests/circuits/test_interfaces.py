"""Traced arguments from autograd, JAX and torch, in QNodes."""

import subprocess
import sys

import jax
import numpy as np
import pennylane as qp
import pytest
import torch

import pl_kolmogorian as plk
from pl_kolmogorian import circuits
from pl_kolmogorian.circuits import LCHS, BlockEncoding, HadamardTest, arithmetic, multiset
from pl_kolmogorian.numerics.arrays import plain
from tests.reference import TRIAD

INTERFACES = ["autograd", "jax", "torch"]
SLOTS, MULTISET = circuits.Slots(TRIAD.sde, 2), multiset.Multiset(TRIAD.sde, 2)
SQUARE = plk.Monomial({0: 2}) + 0.5 * plk.Monomial({1: 1})


@pytest.fixture(autouse=True)
def double_precision():
    # JAX compiles each small step once, which takes most of these tests' time.
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)


def gradient(interface, function, point):
    if interface == "autograd":
        return np.asarray(qp.grad(function)(qp.numpy.array(point)))
    if interface == "jax":
        return np.asarray(jax.grad(function)(jax.numpy.array(point)))
    x = torch.tensor(point, dtype=torch.float64, requires_grad=True)
    return torch.autograd.grad(function(x), x)[0].numpy()


def measured(test, device="lightning.qubit"):
    @qp.qnode(qp.device(device))
    def circuit():
        qp.apply(test)
        return qp.expval(qp.Z(test.registers["test"]))

    return test.alpha * circuit()


def exponential(x):
    return torch.matrix_exp(x[4] * x[:4].reshape(2, 2))


# One entry is 0, where a modulus would have no derivative.
POINT = [-0.4, 0.0, 0.5, -0.2, 0.6]


@pytest.mark.parametrize("interface", INTERFACES)
def test_gradients_of_a_hadamard_test_in_the_entries_and_the_time(interface):
    def value(x):
        op = LCHS(x[:4].reshape(2, 2), None, x[4], 1e-3)
        return measured(HadamardTest(op.prepare([0.0, 1.0]), op, op.prepare([1.0, 1.0])))

    exact = gradient("torch", lambda x: exponential(x)[1].sum(), POINT)
    np.testing.assert_allclose(gradient(interface, value, POINT), exact, atol=5e-3)


def test_gradients_of_the_solution_in_jax():
    # JAX compiles each gate of default.qubit, so this generator is the smallest.
    def value(x):
        return LCHS(qp.s_prod(x[0], qp.X(0)), None, x[1], 1e-2).solution([1.0, 0.0])[1].real

    exact = gradient("torch", lambda x: torch.sinh(x[0] * x[1]), [0.3, 0.4])
    np.testing.assert_allclose(gradient("jax", value, [0.3, 0.4]), exact, atol=1e-2)


@pytest.mark.parametrize("interface", ["autograd", "torch"])
def test_gradients_of_the_solution(interface):
    def value(x):
        return qp.math.real(LCHS(x[:4].reshape(2, 2), None, x[4], 1e-3).solution(x[5:])[1])

    point = [*POINT, 0.8, -0.6]
    exact = gradient("torch", lambda x: exponential(x)[1] @ x[5:], point)
    np.testing.assert_allclose(gradient(interface, value, point), exact, atol=5e-3)


def lchs_with_a_source(x):
    op = LCHS(np.array([[-1, 1j], [0, -1]]), None, x[0], 0.3, source=x[1:] * (1 + 1j))
    return HadamardTest(op.prepare([1j, 0]), op, op.prepare(x[:2]))


TEMPLATES = {
    "DriftValues": lambda x: circuits.DriftValues(TRIAD.sde.indices[:3], x, 3),
    "ObservableValues": lambda x: circuits.ObservableValues(x - 0.3),
    "SparseValues": lambda x: arithmetic.SparseValues(SLOTS.numbering, {0: x[0], 1: 1.0, 2: x[2]}),
    "ObservableState": lambda x: circuits.ObservableState(SLOTS, SQUARE, noise=x[0], weights=x[1:]),
    "ReadoutState": lambda x: circuits.ReadoutState(SLOTS, x, noise=x[0]),
    "ReadoutState at 0": lambda x: circuits.ReadoutState(SLOTS, x[np.array([1, 1, 1])] - 0.3),
    "ReadoutState, spread": lambda x: circuits.ReadoutState(SLOTS, x, noise=x[0], variance=0.1),
    "MultisetObservable": lambda x: multiset.MultisetObservable(MULTISET, SQUARE, weights=x[1:]),
    "MultisetReadout": lambda x: multiset.MultisetReadout(MULTISET, x, noise=x[0]),
    "SlotsGenerator": lambda x: circuits.SlotsGenerator(SLOTS, x[:2], x[2]),
    "MultisetGenerator": lambda x: multiset.MultisetGenerator(MULTISET, x[:2], x[2]),
    "LCHS of a layout": lambda x: LCHS(SLOTS, None, x[0], 0.1, noise=x[1], drift_scale=x[2]),
    "stencil": lambda x: BlockEncoding.stencil({-1: x[0], 0: x[1], 1: 1j * x[2]}, 4),
    "Pauli words": lambda x: circuits.Walk(qp.dot(x, [qp.X(0), qp.Y(0) @ qp.Z(1), qp.I(0)])),
    "black box": lambda x: LCHS(BlockEncoding(qp.CRY(x[0], [0, 1]), [0], x[1]), None, x[2], 0.1),
    "simulation": lambda x: circuits.HamiltonianSimulation([[1, 1j], [-1j, 0]], x[0], 0.1),
    "moving": lambda x: LCHS(
        lambda t: qp.dot([x[0] * t, x[1]], [qp.X(0), qp.Z(0)]), None, x[2], 0.3
    ),
    "source": lchs_with_a_source,
    "amplified": lambda x: circuits.AmplifiedTest(
        HadamardTest(qp.RY(x[0], 0), qp.TrotterProduct(qp.X(0) + qp.Z(0), x[1]), qp.RX(x[2], 0)), 1
    ),
}


# JAX takes seconds for each. These reach what it does in its own way.
IN_JAX = ["ObservableValues", "ReadoutState", "LCHS of a layout", "Pauli words", "amplified"]


@pytest.mark.parametrize(
    ("interface", "name"),
    [*(("autograd", name) for name in TEMPLATES), *(("jax", name) for name in IN_JAX)],
)
def test_each_template_has_the_angles_and_the_slopes_that_torch_gives(interface, name):
    made = []

    def mixed(x):
        op = TEMPLATES[name](x)
        (angles,) = op.data
        made.append((op.routine.size, *plain(angles)))
        return sum(qp.math.sum(qp.math.sin(angles + shift)) for shift in (0.3, 1.0))

    found, wanted = (gradient(each, mixed, [0.4, 0.3, 0.5]) for each in (interface, "torch"))
    assert made[0] == pytest.approx(made[1], abs=1e-12)
    assert wanted.any()
    np.testing.assert_allclose(found, wanted, atol=1e-10)


@pytest.mark.parametrize(
    "name", ["ReadoutState", "SlotsGenerator", "LCHS of a layout", "simulation"]
)
def test_a_jax_array_in_single_precision_makes_the_gates_of_its_numbers(name):
    jax.config.update("jax_enable_x64", False)
    x = jax.numpy.array([0.4, 0.3, 0.5])
    assert TEMPLATES[name](x) == TEMPLATES[name](np.array(x.tolist()))


def test_jax_in_single_precision_is_right_or_refused():
    jax.config.update("jax_enable_x64", False)
    x = jax.numpy.array(POINT)
    found = LCHS(x[:4].reshape(2, 2), None, x[4], 1e-9).solution(x[3:])
    exact = exponential(torch.tensor(x.tolist(), dtype=torch.float64)).numpy() @ x[3:].tolist()
    np.testing.assert_allclose(found, exact, atol=1e-9, rtol=0)
    for name in ("simulation", "amplified", "ReadoutState"):
        with pytest.raises(plk.ProblemError, match="jax_enable_x64"):
            jax.grad(lambda x, name=name: TEMPLATES[name](x).alpha)(x[2:])


@pytest.mark.parametrize(
    ("field", "make"),
    [
        ("operator", lambda x: LCHS(x * np.eye(2), None, 1.0, 0.1)),
        ("operator", lambda x: circuits.BlockEncoding(qp.dot([x, 1.0], [qp.X(0), qp.Z(0)]))),
        ("time", lambda x: LCHS(np.eye(2), None, x, 0.1)),
        ("time", lambda x: circuits.HamiltonianSimulation(np.eye(2), x, 0.1)),
        ("initial", lambda x: circuits.ReadoutState(SLOTS, x * np.ones(3))),
        ("noise", lambda x: circuits.ObservableState(SLOTS, SQUARE, noise=x)),
        ("drift_scale", lambda x: LCHS(SLOTS, None, 1.0, 0.1, drift_scale=x)),
    ],
)
def test_under_jit_an_argument_that_shapes_the_circuit_is_named(field, make):
    with pytest.raises(plk.ProblemError, match=f"^{field} must be concrete"):
        jax.jit(lambda x: make(x).alpha)(0.5)


def test_under_jit_the_angles_around_a_fixed_operation_may_be_traced():
    matrix = jax.numpy.array([[-1.0, 0.5], [0.0, -0.5]])

    def value(angle):
        return measured(HadamardTest(qp.I(0), LCHS(matrix, None, 0.3, 1e-2), qp.RY(angle, 0)))

    first, second = torch.matrix_exp(0.3 * torch.tensor(matrix.tolist()))[0].tolist()
    exact = (second * np.cos(0.2) - first * np.sin(0.2)) / 2
    assert jax.jit(jax.grad(value))(0.4) == pytest.approx(exact, abs=1e-2)


@pytest.mark.parametrize("interface", ["autograd", "jax"])
@pytest.mark.parametrize(
    "make",
    [
        lambda x: circuits.DampingRotation(x).alpha,
        lambda x: LCHS(-np.eye(2), None, 1.0, 0.1, growth=x[0]).alpha,
        lambda x: circuits.ReadoutState(SLOTS, {0: x[0]}).alpha,
        lambda x: plk.Problem(TRIAD.sde, "x0", x, 1.0).initial[0],
        lambda x: plk.SDE({"x": "-a*x"}, parameters={"a": x[0]}, noise=1).size,
    ],
)
def test_an_argument_that_no_gradient_reaches_is_refused(interface, make):
    with pytest.raises(plk.ProblemError, match="cannot be traced"):
        gradient(interface, make, [0.4, 0.3, 0.5])


def test_what_cannot_be_traced_together_or_at_0_is_refused():
    with pytest.raises(plk.ProblemError, match="of one kind"):
        gradient("autograd", lambda x: LCHS(torch.eye(2), None, x[0], 0.1).alpha, [0.5])
    with pytest.raises(plk.ProblemError, match="no direction"):
        gradient("autograd", lambda x: LCHS(-np.eye(2), None, 1, 0.1).solution(x)[0], [0.0, 0.0])
    with pytest.raises(plk.ProblemError, match="stacked into one array"):
        gradient("autograd", lambda x: BlockEncoding([[x[0], 0], [0, 1]]).alpha, [0.5])


def test_plain_numbers_load_no_interface():
    script = (
        "import sys; from pl_kolmogorian.numerics.arrays import common; common(1.0, [2.0]); "
        "sys.exit(bool({'autograd', 'jax', 'pennylane', 'torch'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_state_that_is_given_text_says_where_text_is_read():
    with pytest.raises(plk.ProblemError, match="only a Problem reads text such as 'z'"):
        plk.circuits.ObservableState(SLOTS, "z")
    problem = plk.Problem(SLOTS.sde, SLOTS.sde.names[0], {}, 1.0)
    assert plk.circuits.ObservableState(SLOTS, problem.observable).alpha > 0
