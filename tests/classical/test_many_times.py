"""Expansions and controls at many times: right at each of them, for work that is linear in them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import pl_kolmogorian as plk
from pl_kolmogorian.classical.residual import Residual
from pl_kolmogorian.classical.sampler import Sampler
from pl_kolmogorian.fock import expansion as expansions
from pl_kolmogorian.fock.expansion import Expansion
from pl_kolmogorian.frames.centred import Expanding
from pl_kolmogorian.frames.moving import Moving
from pl_kolmogorian.methods.auto import Auto
from tests.equations import problem_of
from tests.reference import TRIAD

TIMES = np.linspace(0, 1.5, 61)
WELL = plk.Problem(plk.SDE({"x": "x - x^3"}, noise=0.1), "x", [0.5], TIMES, initial_variance=0.01)
# Nothing spreads y, and the closure misses the spread of z.
UNSPREAD = plk.SDE({"x": "-y*x - x^3", "y": "y - y^2", "z": "x^2 - z^2"}, noise={"x": 0.2})
CONTROLLED = plk.MonteCarlo(4000, seed=0, control=plk.Fock(particles=4))


def on_a_grid(is_correlation=False):
    """The well's mean, or its correlation with the start, by Fourier collocation."""
    x = np.linspace(-3, 3, 256, endpoint=False)
    waves = 1j * np.fft.fftfreq(len(x), 6 / len(x))[:, None] * 2 * np.pi
    slope = np.fft.ifft(waves * np.fft.fft(np.eye(len(x)), axis=0), axis=0).real
    step = expm(TIMES[1] * (0.05 * slope @ slope - slope * (x - x**3)))
    density = np.exp(-((x - 0.5) ** 2) / 0.02)
    density, means = density / density.sum() * (x if is_correlation else 1), []
    for _ in TIMES:
        means.append(x @ density)
        density = step @ density
    return np.array(means)


def doubt(result):
    return sum(result.errors.values()) + 3 * result.errors["sampling"] + 1e-12


def framed(frame, particles):
    return Expansion(frame, particles=particles)


@pytest.mark.parametrize("is_correlation", [False, True])
@pytest.mark.parametrize(
    "how", [{"tolerance": 1e-3}, {"method": CONTROLLED}, {"method": plk.Fock(particles=6)}], ids=str
)
def test_every_time_is_within_its_error(how, is_correlation):
    problem = replace(WELL, observable=plk.Correlation("x", "x")) if is_correlation else WELL
    result = plk.solve(problem, **how)
    assert np.all(np.abs(result.value - on_a_grid(is_correlation)) <= doubt(result))
    assert np.all(doubt(result) < np.where(TIMES <= 1, 5e-3, 1e-2))


@pytest.mark.parametrize("seed", [2, 11, 14, 23])
def test_a_run_that_meets_no_escape_to_the_other_well_states_what_it_lacks(seed):
    result = plk.solve(WELL, Auto(1e-3, seed))
    assert result.method.control is not None
    assert np.all(np.abs(result.value - on_a_grid()) <= doubt(result))
    assert doubt(result).max() < 1e-3


def test_a_poor_basis_adds_variance_and_no_bias(monkeypatch):
    sharp = plk.solve(WELL, CONTROLLED)
    monkeypatch.setattr(expansions, "_RANK_TOLERANCE", 2.0)
    result = plk.solve(WELL, CONTROLLED)
    assert result.errors["sampling"][30] > 1.5 * sharp.errors["sampling"][30]
    assert "cut the variance" in result.notes[0]
    assert np.all(np.abs(result.value - on_a_grid()) <= doubt(result))


@pytest.mark.parametrize(
    ("kind", "problem"),
    [
        (Moving, problem_of("driven-duffing")),
        (Moving, problem_of("lorenz63-multiplicative")),
        (Moving, replace(WELL, observable=plk.Correlation("x^2", "x"))),
        (Moving, plk.Problem(plk.SDE({"x": "x - x^3"}, noise=1e-14), "x^2", [1e-6], 14.0)),
        (Moving, plk.Problem(UNSPREAD, "x*y + z", [0.0, 0.5, 0.0], 1.0)),
        (Expanding, TRIAD),
    ],
)
def test_one_forward_solve_gives_what_backward_ones_do(kind, problem):
    times = np.linspace(0, np.max(problem.time), 29)
    frame = kind(replace(problem, time=times))
    many, few = framed(frame, 4), framed(frame, 4)
    few.times = times[::4]
    many.softness = few.softness = np.random.default_rng(0).uniform(0.9, 1, len(few.basis)) ** 0.1
    np.testing.assert_allclose(many.values()[::4], few.values(), rtol=1e-8, atol=1e-14)


def test_a_residual_grows_linearly_with_the_times():
    def numbers(count):
        problem = replace(problem_of("kramers"), time=np.linspace(0, 2, count + 1)[1:])
        walk, counts = Sampler(problem, [problem.observable], "splitting"), np.full(count, 2)
        nodes = walk.stepper.nodes(counts)
        residual = Residual(framed(Moving(problem), 6), walk.fields, counts, nodes)
        return sum(part.table.polynomials.size for part in residual.parts)

    assert numbers(800) < 12 * numbers(80)


def test_early_times_keep_their_control_however_much_the_deviation_grows():
    sde = plk.SDE({"x": "x - x^3"}, noise=1e-24)
    problem = plk.Problem(sde, "x", [1e-10], np.linspace(0, 22, 45)[1:])
    errors = plk.solve(problem, CONTROLLED).errors["sampling"]
    plain = plk.solve(problem, plk.MonteCarlo(4000, seed=0)).errors["sampling"]
    assert np.all(errors < plain / 20)


def test_a_control_serves_variables_that_the_frame_does_not_spread():
    problem = plk.Problem(UNSPREAD, "x*y + z", [0.0, 0.5, 0.0], TIMES[1:])
    result, plain = plk.solve(problem, CONTROLLED), plk.solve(problem, plk.MonteCarlo(4000, seed=1))
    assert np.all(np.abs(result.value - plain.value) <= doubt(result) + doubt(plain))
    assert np.all(result.errors["sampling"] < plain.errors["sampling"] / 3)


def test_times_that_differ_by_rounding():
    result = plk.solve(replace(WELL, time=[0.3, 0.1 + 0.2]), plk.Fock(particles=6, frame="moving"))
    assert np.all(np.abs(result.value - on_a_grid()[12]) <= doubt(result))


@pytest.mark.parametrize(
    ("size", "tolerance", "method"), [(1000, 3e-2, plk.MonteCarlo), (120, 1e-2, plk.Fock)]
)
def test_a_linear_ring_takes_the_quicker_of_paths_and_its_dense_covariance(size, tolerance, method):
    drift = {f"x{i}": f"0.5*x{(i + 1) % size} - x{i}" for i in range(size)}
    problem = plk.Problem(plk.SDE(drift, noise=0.5), "x0", np.ones(size), 1.0)
    result = plk.solve(problem, tolerance=tolerance)
    assert isinstance(result.method, method)
    assert getattr(result.method, "control", None) is None
    assert result.value == pytest.approx(np.exp(-0.5), abs=tolerance)
