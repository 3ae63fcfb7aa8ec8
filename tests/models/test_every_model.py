"""What all the quadratic models promise."""

import pickle

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.problem.conditions import require_divergence_free
from tests.models.test_past_the_paper import FILES

SMALL = {
    "burgers_hopf": {"size": 4, "length": 2.0},
    "damped_euler": {"max_wavenumber": 1.5, "dimensions": 3, "noise": 0.02},
    "euler_bardina": {"max_wavenumber": 2.3, "damping": 1.0, "noise": 0.05},
    "langevin": {"stiffness": [1, 2, 1.5], "stirring": 1.0},
    "lorenz96": {"size": 5},
    "navier_stokes": {"max_wavenumber": 2.3, "noise": 0.1},
    "orszag_mclaughlin": {"size": 5, "coefficients": [1, -0.5, -0.5]},
    "three_wave_mixing": {"frequencies": [0.2, 0.6], "damping": [1, 2, 1.75]},
    "triad": {"noise": 0.5},
}


def test_every_model_is_tried():
    assert sorted([*SMALL, *FILES]) == plk.models.__all__


def make(name, parameters):
    return getattr(plk.models, name)(**parameters)


@pytest.mark.parametrize("name", SMALL)
def test_a_file_gives_the_same_model(name, tmp_path):
    lines = ["format = 1", "time = 1", 'observable = "x0"', "[model]", f'name = "{name}"']
    lines += [f"{key} = {value}" for key, value in SMALL[name].items()]
    (tmp_path / "model.toml").write_text("\n".join([*lines, "[initial]", "x1 = 0.5"]))
    loaded, made = plk.load_problem(tmp_path / "model.toml").sde, make(name, SMALL[name])
    for copy in (loaded, pickle.loads(pickle.dumps(made))):
        for part in ("indices", "values", "damping", "noise"):
            np.testing.assert_array_equal(getattr(copy, part), getattr(made, part))


@pytest.mark.parametrize("name", SMALL)
def test_the_oscillators_agree_with_sampled_paths(name):
    require_divergence_free(make(name, {}))
    sde = make(name, SMALL[name])
    x = np.random.default_rng(0).normal(size=sde.size)
    x *= 1.5 * np.sqrt(sde.noise / 2 / sde.damping) / np.linalg.norm(x)
    # Along the drift, so that the nonlinear term is what is measured.
    problem = plk.Problem(sde, plk.Linear(sde.drift(x)), x, time=0.3)
    sampled = plk.solve(problem, plk.MonteCarlo(20_000, seed=0, step=0.03))
    exact = plk.solve(problem, plk.Fock(particles=4))
    assert exact.value == pytest.approx(sampled.value, abs=4 * sampled.errors["sampling"])


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("langevin", {"stiffness": [1, 2, 5, 3], "rotation": 0.7, "stirring": 0.2}),
        ("three_wave_mixing", {"mismatch": 2}),
        ("navier_stokes", {"drag": 0.3}),
    ],
)
def test_these_terms_keep_the_steady_density(name, parameters):
    sde = make(name, parameters)
    require_divergence_free(sde)
    x = np.random.default_rng(0).normal(size=sde.size)
    assert abs(sde.damping * x @ sde.drift(x)) < 1e-9


@pytest.mark.parametrize(
    ("name", "parameters", "fault", "condition"),
    [
        ("lorenz96", {"forcing": 8}, "the forcing of x0 is 8", "forcing=0"),
        ("lorenz96", {"size": 4, "damping": [1, 2, 3, 4]}, "weighted by damping", "one damping"),
        ("damped_euler", {"forcing": 10}, "the forcing of", "forcing=0"),
        ("langevin", {"cubic": 0.1}, r"x0\^3 sum to -0.1.*of the divergence", "gradient drift"),
        ("navier_stokes", {"max_wavenumber": 2, "dimensions": 3}, "by damping", "enstrophy"),
        ("orszag_mclaughlin", {"coefficients": [1, 1, 1]}, "sum to 3", "sum to 0"),
        ("three_wave_mixing", {"damping": [1, 1, 2]}, "signal_re.*pump", "λ_p ω_p"),
    ],
)
def test_a_model_that_does_not_fit_says_why(name, parameters, fault, condition):
    sde = make(name, parameters)
    problem = plk.Problem(sde, plk.Monomial({0: 1}), {0: 0.1}, time=0.01)
    with pytest.raises(plk.ProblemError, match=fault):
        plk.solve(problem, plk.Quantum(particles=2, encoding="multiset"))
    assert condition in sde.conditions
    moving, paths = (plk.solve(problem, m) for m in (plk.Fock(2), plk.MonteCarlo(2000, seed=0)))
    assert moving.frame == "moving" or "forcing" in parameters
    assert abs(moving.value - paths.value) < 4 * paths.errors["sampling"]


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("burgers_hopf", {"length": 0}),
        ("burgers_hopf", {"size": "many"}),
        ("damped_euler", {"dimensions": 4}),
        ("damped_euler", {"forcing_wavenumber": 5, "forcing": 1}),
        ("langevin", {"stiffness": [[2, 1], [1, 2]]}),
        ("langevin", {"stiffness": [1, -1]}),
        ("langevin", {"temperature": 0}),
        ("langevin", {"stirring": 1, "stiffness": [1, 1, 1]}),
        ("langevin", {"rotation": 1, "stiffness": 1}),
        ("lorenz96", {"size": 3}),
        ("lorenz96", {"forcing": np.inf}),
        ("navier_stokes", {"viscosity": 0}),
        ("navier_stokes", {"drag": -1}),
        ("orszag_mclaughlin", {"coefficients": [1, -1]}),
        ("three_wave_mixing", {"frequencies": [1, 1, 2]}),
        ("three_wave_mixing", {"damping": [1, 2]}),
    ],
)
def test_bad_input_names_the_field(name, bad):
    with pytest.raises(plk.ProblemError, match=f"^{next(iter(bad))}"):
        make(name, bad)


@pytest.mark.parametrize(
    ("name", "large"),
    [("burgers_hopf", {"size": 10**12}), ("damped_euler", {"max_wavenumber": 99, "dimensions": 3})],
)
def test_a_model_too_large_is_refused(name, large):
    with pytest.raises(plk.TooLargeError, match=f"Lower {next(iter(large))}"):
        make(name, large).strength  # noqa: B018
