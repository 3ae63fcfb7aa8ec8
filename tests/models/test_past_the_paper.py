"""The models that are no ``QuadraticSDE``, against their formulas and their stationary laws."""

import pickle

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats.qmc import MultivariateNormalQMC

import pl_kolmogorian as plk

M = plk.models
RNG = np.random.default_rng(0)
FILES = {
    "four_wave_mixing": {"size": 2, "coupling": 0.5, "damping": 0},
    "phi4": {"size": 3, "mass": 0.5},
    "polynomial_langevin": {
        "potential": "q^4 + p^2 + p*q/3",
        "variables": ["q", "p"],
        "friction": 2,
    },
    "thermal_navier_stokes": {"max_wavenumber": 1.5, "temperature": 0.3, "forcing": 1},
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_the_same_model(name, tmp_path):
    made = getattr(M, name)(**FILES[name])
    lines = ["format = 2", "time = 1", f'observable = "{made.names[0]}"', 'initial = "stationary"']
    lines += ["[model]", f'name = "{name}"', *(f"{k} = {v!r}" for k, v in FILES[name].items())]
    (tmp_path / "model.toml").write_text("\n".join(lines))
    x = RNG.normal(size=made.size)
    for copy in (plk.load_problem(tmp_path / "model.toml").sde, pickle.loads(pickle.dumps(made))):
        np.testing.assert_array_equal(copy.drift(x), made.drift(x))
        np.testing.assert_array_equal(copy.noise, made.noise)
        assert str(copy) == str(made)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_four_wave_mixing_is_the_discrete_schrodinger_equation(size):
    x = RNG.normal(size=2 * size)
    psi = x.view(complex)
    expected = 0.7j * (np.roll(psi, 1) + np.roll(psi, -1)) + (1.3j * abs(psi) ** 2 - 0.2) * psi
    sde = M.four_wave_mixing(size, coupling=1.3, hopping=0.7, damping=0.2)
    np.testing.assert_allclose(sde.drift(x), expected.view(float))


def test_phi4_is_langevin_dynamics_in_its_potential():
    sites = (f"-x{i}^2/4 + x{i}^4/2 + 0.35*(x{(i + 1) % 3} - x{i})^2" for i in range(3))
    typed, x = M.polynomial_langevin(" + ".join(sites), temperature=0.1), RNG.normal(size=3)
    ring = M.phi4(3, mass=-0.5, quartic=2, coupling=0.7, temperature=0.1)
    np.testing.assert_allclose(typed.drift(x), ring.drift(x), rtol=1e-14)
    np.testing.assert_array_equal(typed.noise, ring.noise)


def test_langevin_dynamics_settles_at_the_gibbs_density():
    def moment(power):
        return quad(lambda x: x**power * np.exp(-(x**4 / 3 + x / 7) / 0.4), -5, 5)[0]

    sde = M.polynomial_langevin("x^4/3 + x/7", temperature=0.4)
    found = plk.solve(plk.Problem(sde, "x", "stationary", 0), plk.Fock(particles=24))
    assert found.value == pytest.approx(moment(1) / moment(0), abs=1e-4)
    inertial = M.polynomial_langevin("x^2", temperature=0.4, friction=3)
    for observable, value in [("x^2", 0.2), ("v_x^2", 0.4)]:
        problem = plk.Problem(inertial, observable, "stationary", 0)
        assert plk.solve(problem, plk.Fock(2)).value == pytest.approx(value)


def test_a_thermal_flow_keeps_its_temperature_in_every_mode():
    flow = M.thermal_navier_stokes(1.5, temperature=0.3).replace(parameters={"temperature": 0.05})
    problem = plk.Problem(flow, "x0^2 + x17^2", {}, 0.5, initial_variance=0.05)
    paths = plk.solve(problem, plk.MonteCarlo(20_000, seed=0))
    assert paths.value == pytest.approx(0.1, abs=3 * paths.errors["sampling"])
    found = plk.solve(plk.Problem(flow, "x0^2 + x17^2", "stationary", 0), plk.Fock(2))
    assert (found.frame, found.value) == ("steady", pytest.approx(0.1))


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_forcing_is_kolmogorovs(dimensions):
    flow = M.damped_euler(2, dimensions=dimensions, forcing=3, forcing_wavenumber=2)
    point = [0.3, 0.1, 0.7][:dimensions]
    expected = 3 * np.sin(4 * np.pi * 0.1) * np.eye(dimensions)[0]
    np.testing.assert_allclose(flow.velocity(flow.forcing, point), expected, atol=1e-14)


FLOWS = [
    make(1.5, forcing=forcing, forcing_wavenumber=1, **own)
    for forcing in (0, 1)
    for make, own in [
        (M.euler_bardina, {"damping": 0}),
        (M.damped_euler, {"dimensions": 3}),
        (M.navier_stokes, {}),
        (M.thermal_navier_stokes, {"dimensions": 2}),
    ]
]
OTHERS = [
    M.burgers_hopf(4, damping=0),
    M.four_wave_mixing(1, damping=0, noise=0),
    M.langevin([1, 2], cubic=0.1, rotation=1),
    M.lorenz96(4, damping=[0, 1, 2, 3], forcing=8),
    M.orszag_mclaughlin(5, coefficients=[1, 1, 1]),
    M.phi4(2),
    M.polynomial_langevin(friction=1),
    M.three_wave_mixing(damping=[1, 1, 2]),
    M.triad(damping=0, noise=0),
]


def strongest_pair(sde):
    """The ``(i, j, k)`` with the largest term ``x_j x_k`` in the drift of ``x_i``; ``j < k``."""
    j, k = np.triu_indices(sde.size, 1)
    a, b = np.eye(sde.size)[j], np.eye(sde.size)[k]
    terms = sde.drift(a + b) - sde.drift(a - b) - sde.drift(b - a) + sde.drift(-a - b)
    pair, i = np.unravel_index(np.argmax(abs(terms)), terms.shape)
    return int(i), int(j[pair]), int(k[pair])


def after_one_step(sde, time, variance):
    """Quasi-random starts, and their moves in one step of Heun's, with kicks of both signs."""
    normal = MultivariateNormalQMC(np.zeros(2 * sde.size), seed=0).random(2**13)
    x, kick = np.hsplit(normal, 2)
    x, kick = x * variance**0.5, kick * np.sqrt(sde.noise * time)

    def drift(x):
        return sde.drift(x) - (sde.damping * x if isinstance(sde, plk.QuadraticSDE) else 0)

    ahead = x + time * drift(x)
    later = (drift(ahead + kick) + drift(ahead - kick)) / 2
    return x, time * (drift(x) + later) / 2


@pytest.mark.parametrize("sde", FLOWS + OTHERS, ids=repr)
def test_every_model_runs_on_the_slots_outside_the_papers_conditions(sde):
    # A correlation reaches the readout with two particles, in every frame. To first order in the
    # time, its first term sees the damping and its second the nonlinear drift.
    (i, j, k), time, variance = strongest_pair(sde), 0.02, 0.2
    earlier = plk.Monomial({i: 1}) + 4 * plk.Monomial({j: 1, k: 1})
    problem = plk.Problem(sde, plk.Correlation(plk.Monomial({i: 1}), earlier), {}, time, variance)
    method = plk.Quantum(particles=2, encoding="slots", device="kolmogorian.sparse")
    result = plk.solve(problem, method)
    x, moves = after_one_step(sde, time, variance)
    change = np.mean(moves[:, i] * (x[:, i] + 4 * x[:, j] * x[:, k]))
    assert result.value - result.closure == pytest.approx(variance + change, abs=method.tolerance)


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("four_wave_mixing", {"size": 0}),
        ("four_wave_mixing", {"damping": -1}),
        ("phi4", {"quartic": -1}),
        ("polynomial_langevin", {"potential": "sin(x)"}),
        ("polynomial_langevin", {"potential": "3"}),
        ("polynomial_langevin", {"potential": "x*y", "variables": ["x"]}),
        ("polynomial_langevin", {"variables": "x"}),
        ("polynomial_langevin", {"variables": ["x", "v_x"], "friction": 1}),
        ("thermal_navier_stokes", {"temperature": 0}),
    ],
)
def test_bad_input_names_the_field(name, bad):
    with pytest.raises(plk.ProblemError, match=f"^{next(iter(bad))}"):
        getattr(M, name)(**bad)


def test_a_ring_too_long_to_type_is_refused():
    with pytest.raises(plk.TooLargeError, match="Lower size"):
        M.phi4(10**12)
