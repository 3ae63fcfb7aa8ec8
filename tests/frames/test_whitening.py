"""A circuit's axes on stiff equations, and in any units."""

import numpy as np
import pytest
import scipy.linalg

import pl_kolmogorian as plk
from pl_kolmogorian.frames.moving import Moving
from pl_kolmogorian.frames.whitening import Whitening
from pl_kolmogorian.frames.whitening_kernels import derive

RATES, NOISE = np.array([[-18.0, 1], [16, -1]]), np.diag([0.01, 0])
STIFF = plk.Problem(plk.SDE({"x": "y - 18*x", "y": "16*x - y"}, noise=NOISE), "x^2", [1, 1], 300)


def test_a_stiff_equation_at_a_long_time():
    steady = scipy.linalg.solve_continuous_lyapunov(RATES, -NOISE)
    with pytest.warns(UserWarning, match="is linear"):
        assert plk.solve(STIFF, plk.Quantum(particles=3)).value == pytest.approx(steady[0, 0])


def test_a_trial_step_that_flattens_the_whitening_has_no_derivative():
    axes = Whitening(Moving(STIFF), 0.1, 0.01, 0.01)
    derive(axes._equation, 0.0, np.ones(4), derivative := np.empty(4))
    assert not np.isfinite(derivative).any()


@pytest.mark.parametrize(
    ("drift", "observable", "start"),
    [
        pytest.param({"x": "x*Y - x^2", "y": "1 - Y"}, "x", [0.5, 0.5], id="y has no noise"),
        pytest.param({"x": "x*Y - x^2", "y": "0"}, "x", [0.5, 1], id="y is constant"),
        pytest.param({"x": "-x", "y": "x^2 - Y"}, "Y^2", [0, 0], id="the closure misses y's noise"),
        pytest.param(
            {"x": "Y - x^2", "y": "z - Y", "z": "-Y - z"}, "x", [0.5, 0.5, 0.3], id="y drives z"
        ),
    ],
)
def test_the_units_of_a_variable_change_neither_the_value_nor_the_amplification(
    drift, observable, start
):
    def problem(unit):
        scaled = {name: text.replace("Y", f"({1 / unit}*y)") for name, text in drift.items()}
        sde = plk.SDE(scaled | {"y": f"{unit}*({scaled['y']})"}, noise={"x": 0.05})
        initial = [start[0], unit * start[1], *start[2:]]
        return plk.Problem(sde, observable.replace("Y", f"({1 / unit}*y)"), initial, 1.0)

    exact = plk.solve(problem(1.0), plk.Fock(particles=3, frame="moving"))
    method = plk.Quantum(3, abs(exact.value - exact.closure) / 3, frame="moving")
    small, large = (plk.solve(problem(unit), method) for unit in (1e-12, 1e12))
    for result in (small, large):
        assert result.value == pytest.approx(exact.value, abs=method.tolerance)
    assert small.amplification == pytest.approx(large.amplification, rel=0.1)
