"""The compiled steps of a frame and its expansion, against SciPy, NumPy and closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.integrate import DOP853, quad, solve_ivp

import pl_kolmogorian as plk
from pl_kolmogorian.fock import ladder
from pl_kolmogorian.fock.expansion import Expansion
from pl_kolmogorian.frames import kernels
from pl_kolmogorian.frames.centred import Expanding, Steady
from pl_kolmogorian.frames.frame import Gaussian
from pl_kolmogorian.frames.kernels import evaluate, time_program
from pl_kolmogorian.frames.moving import Moving
from pl_kolmogorian.numerics import integration
from pl_kolmogorian.numerics import runge_kutta as stepping
from pl_kolmogorian.numerics import runge_kutta as tableau
from pl_kolmogorian.numerics.integration import Path
from pl_kolmogorian.problem.text.time_coefficients import FUNCTIONS
from tests.equations import EQUATIONS, problem_of
from tests.random_equations import random_case
from tests.reference import TRIAD
from tests.systems import seeds


def framed(frame, particles=3):
    return Expansion(frame, particles=particles)


def test_the_tableau_is_scipys():
    np.testing.assert_array_equal(tableau.MIXES[:13, :12], [*DOP853.A, DOP853.B])
    np.testing.assert_array_equal(tableau.MIXES[13:], DOP853.A_EXTRA)
    np.testing.assert_array_equal(tableau.SHARES, [*DOP853.C, 1, *DOP853.C_EXTRA])
    np.testing.assert_array_equal(tableau.ERRORS[:, :13], [DOP853.E5, DOP853.E3])
    np.testing.assert_array_equal(tableau.BENDS, DOP853.D)


@pytest.mark.parametrize("span", [(0.0, 3.0), (3.0, 0.5)])
@pytest.mark.parametrize("room", [1, 250])
def test_steps_meet_every_stop_and_interpolate_either_way(span, room, monkeypatch):
    def exact(time):
        return np.array([math.cos(time**2), math.sin(time**2)])

    def drive(solver):
        while (request := stepping.advance(solver)) != stepping.PAUSE:
            if request == stepping.SIZES:
                solver.sizes[:] = 1
            else:
                time, (x, y) = solver.marks[stepping.NOW], solver.point
                solver.derivatives[request] = -2 * time * y, 2 * time * x

    monkeypatch.setattr(integration, "_ROOM", room)
    stops = np.array([0.5, 1.0, np.nextafter(1, 2), 2.5, 3.0, 4.0])
    path = integration.dense(
        "It", integration.steps("It", drive, exact(span[0]), span, 1e-11, stops)
    )
    assert (path.times[0], path.times[-1]) == span
    assert set(stops[:-1]) <= set(path.times)
    for time in np.linspace(*span, 101):
        np.testing.assert_allclose(path(time), exact(time), atol=2e-9)


@settings(max_examples=10)
@given(seeds)
def test_the_frame_and_the_expansion_against_scipy(seed):
    problem = random_case(seed, sizes=(1, 2, 3)).problem
    problem = replace(problem, time=[problem.time / 3, problem.time])
    frame, size = Moving(problem), problem.sde.size
    nodes, options = (
        np.linspace(0, frame.end, 5),
        {"rtol": 1e-11, "atol": 1e-13, "method": "DOP853"},
    )

    def closure(time, state):
        gaussian = Gaussian(state[:size], state[size:].reshape(size, size))
        drift, jacobian, spread = frame.closure.means(time, gaussian)
        stretch = jacobian @ gaussian.covariance
        return np.append(drift, stretch + stretch.T + spread)

    expected = solve_ivp(closure, (0, frame.end), frame.path(0.0), t_eval=nodes, **options).y
    np.testing.assert_allclose([np.append(*frame.at(t)) for t in nodes], expected.T, atol=1e-9)

    system = framed(frame, 3 + seed % 2)
    system.softness = np.random.default_rng(seed).uniform(0.5, 1, len(system.basis))
    nodes = np.union1d(nodes, [0, *system.times])
    (segment,) = system.segments(nodes, nodes.searchsorted(system.times))
    values, (kept, slopes) = system.values(), segment.amplitudes
    for column, end in enumerate(system.times):
        state = solve_ivp(
            lambda time, state: -system.product(time, state[:, None])[:, 0],
            (end, 0),
            system.observable(end),
            dense_output=True,
            **options,
        ).sol
        states = [state(node) if node <= end else 0 * state(0) for node in nodes]
        np.testing.assert_allclose(kept[..., column], states, atol=1e-7 * np.abs(states).max())
        images = [-system.product(t, s[:, None])[:, 0] for t, s in zip(nodes, states, strict=True)]
        np.testing.assert_allclose(slopes[..., column], images, atol=1e-5 * np.abs(images).max())
        assert values[column] == pytest.approx(system.readout() @ state(0), abs=1e-8)


@given(seeds)
def test_the_compiled_clock_is_numpys(seed):
    rng = np.random.default_rng(seed)

    def text(depth):
        if not depth:
            return f"({rng.uniform(0.1, 1):.3f} + t)"
        a, b = text(depth - 1), text(depth - 1)
        forms = [f"{a}*{b}", f"{a}/{b}", f"{a}^tanh({b})", f"{a} + {b}"]
        forms += [f"1 + {name}(tanh({a}))^2" for name in FUNCTIONS if name not in ("min", "max")]
        forms += [f"min({a}, {b})", f"max({a}, {b})", f"1 + ({a} > {b})"]
        return f"({rng.choice(forms)})"

    clock = plk.SDE({"x": f"{text(2)}*x + {text(2)}"}).time_coefficients
    ticks, time = time_program(clock), rng.uniform(0, 2)
    values = np.empty(len(ticks.operations))
    evaluate(ticks, time, values)
    np.testing.assert_allclose(values[-len(clock) :], clock(time), rtol=1e-12)


@pytest.mark.parametrize(("damping", "end"), [(0, 2), (1, 0), (1, 1), (3, 500)])
def test_the_path_of_a_frame_in_closed_form(damping, end):
    problem = replace(TRIAD, sde=plk.models.triad(damping=damping), time=end, initial_variance=9)
    for frame in [Expanding(problem), *([Steady(problem)] if damping else [])]:
        assert len(frame.path.places) == 3
        assert len(frame.path.times) < 200
        for time in end * np.linspace(0, 1, 40) ** 4:
            np.testing.assert_allclose(frame.path(time), np.append(*frame.at(time)), rtol=1e-12)


def test_a_path_that_fades_to_nothing_has_few_pieces():
    path = Path.through(lambda time: np.array([0, math.exp(-time)]), 1e4)
    assert len(path.times) < 400
    for time in np.geomspace(1e-3, 1e4, 50):
        np.testing.assert_allclose(path(time), [0, math.exp(-time)], rtol=1e-12, atol=1e-24)


def test_a_steep_coefficient_shortens_only_the_steps_near_it():
    sde = plk.SDE({"x": "-x/sqrt(t + 1e-6)"}, diffusion={"x": "0.1*x"})
    frame = Moving(plk.Problem(sde, "x^3", [1], 1.0))
    assert len(frame.path.times) < 150
    # A geometric Brownian motion.
    exact = math.exp(-6 * (math.sqrt(1 + 1e-6) - 1e-3) + 0.03)
    assert framed(frame).values()[0] == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize(
    "force",
    [
        "exp(-((t - 6.3)/0.002)^2)",
        "tanh(900*(t - 6.3)) - tanh(900*(t - 6.304))",
        "(t - 6.3)*(tanh(500*(t - 6.3)) - tanh(1000*(t - 6.3)))",
        # The second pulse is a thousandth of the first.
        "exp(-((t - 1)*(t - 6.3)/0.01)^2 - 1.3*t)",
    ],
)
def test_no_step_passes_over_a_pulse(force):
    sde = plk.SDE({"x": force})
    exact = sum(
        quad(lambda t: sde.drift([0.0], t)[0], at - 0.05, at + 0.05, points=[at], epsabs=1e-13)[0]
        for at in (1, 6.3)
    )
    found = Moving(plk.Problem(sde, "x", [0.01], 10.0)).values()[0] - 0.01
    assert found == pytest.approx(exact, rel=1e-6)


def test_a_stiff_equation_is_refused():
    problem = plk.Problem(plk.SDE({"x": "-1e8*x"}, noise=1), "x", [1], 1.0)
    with pytest.raises(plk.TooLargeError, match=r"more steps.*stiff"):
        plk.solve(problem, plk.Fock(3, frame="moving"))


def test_every_equation_and_frame_shares_one_form_of_each_kernel():
    problems = [problem_of(name) for name in EQUATIONS]
    problems += [
        replace(TRIAD, time=np.arange(12) / 8),
        plk.Problem(plk.SDE({"x": "0"}), "1", [0], 1),
    ]
    compiled = ladder._drive, ladder.apply, kernels.add_up, kernels._follow
    forms = []
    for frame in [*map(Moving, problems), Steady(TRIAD), Expanding(TRIAD)]:
        framed(frame).values()
        forms.append([len(each.signatures) for each in (*compiled, stepping.interpolate)])
    # An equation with functions, solved by an earlier test, has a second form of its own.
    assert all(now <= max(first, 1) for first, now in zip(forms[0], forms[-1], strict=True))
    assert set(forms[-1]) <= {1, 2}


def test_a_sparse_equations_product_grows_as_its_basis():
    def numbers(size):
        drift = {
            f"x{i}": f"(x{(i + 1) % size} - x{(i - 2) % size})*x{(i - 1) % size} - x{i} + 8"
            for i in range(size)
        }
        system = framed(Moving(plk.Problem(plk.SDE(drift, noise=0.01), "x0", {}, 0.5)))
        product = system.generator.product(1)
        return (system.generator.numbers + product.links[:, 2].sum()) / len(system.basis)

    assert numbers(40) < 1.2 * numbers(20)
