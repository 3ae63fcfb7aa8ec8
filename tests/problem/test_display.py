import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.mathtext import MathTextParser

import pl_kolmogorian as plk
from pl_kolmogorian.problem.result import make_result


def latex_lines(item):
    return [line.removesuffix(r" \\") for line in item._repr_latex_().splitlines()[1:-1]]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999))
def test_the_printed_drift_is_the_whole_drift(seed):
    rng = np.random.default_rng(seed)
    quadratic, linear, force = (rng.integers(-2, 3, (3,) * axes) for axes in (3, 2, 1))
    sde = plk.QuadraticSDE(quadratic, 0.5, 0, linear=linear, forcing=force)
    printed = plk.SDE(dict(re.findall(r"d(\w+) = (.*) dt", str(sde))))
    x = rng.normal(size=3)
    np.testing.assert_allclose(printed.drift(x), sde.drift(x) - 0.5 * x, atol=1e-12)


def test_correlated_noise_and_stratonovich():
    sde = plk.SDE(
        {"x": "y**2−x", "y": 0},
        noise=[[1, 0.5], [0.5, 2]],
        diffusion=[["x + 1", 0], [0, 1]],
        calculus="stratonovich",
    )
    assert str(sde).splitlines() == [
        "dx = (y^2 - x) dt + dB_x + (x + 1) o dW'_x",
        "dy = 0 dt + dB_y + dW'_y",
        "cov(dB) = [[1, 0.5], [0.5, 2]] dt",
        "in Stratonovich's calculus",
    ]


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("λ*x_1²", r"\lambda\,x_{1}^{2}"),
        ("k_on_2*x_1^10", r"k_{\mathrm{on\_2}}\,x_{1}^{10}"),
        ("sqrt(λ)*cos[pi*t]", r"\sqrt{\lambda}\,\cos(\pi\,t)"),
        ("1/2*x_1*2**-t", r"1/2 \cdot x_{1} \cdot 2^{-t}"),
        ("x_1/1e-3", r"x_{1}/(1 \times 10^{-3})"),
    ],
)
def test_latex(text, latex):
    lines = latex_lines(plk.SDE({"x_1": text}, parameters={"λ": 2, "k_on_2": 1e-7}))
    assert lines[0] == rf"dx_{{1}} = {latex}\,dt"
    for line in lines:
        assert MathTextParser("path").parse(f"${line}$").width > 0


def test_any_name_is_escaped():
    (line,) = latex_lines(plk.QuadraticSDE({}, noise=0, size=1, names=["a $_%"]))
    assert line == r"d\mathrm{a\ \$\_\%} = ( - \mathrm{a\ \$\_\%})\,dt"


def test_long_equations_are_abridged():
    lines = str(plk.SDE.from_arrays(linear=np.ones((40, 40)))).splitlines()
    assert lines[3] == "... (40 variables in all)"
    assert lines[4].startswith("dx39 = (x0 + x1 + ")
    assert lines[4].endswith("x11 + ...) dt")
    typed = plk.SDE({"x": " + ".join(f"(1 - x)^{n}" for n in range(30))})
    assert str(typed).endswith("(1 - x)^11 + ...) dt")


def test_a_huge_model_prints_its_form():
    sde = plk.models.euler_bardina(2**24)
    assert str(sde).endswith(f"dW_i\n{sde!r}")
    assert r"\sum_{jk}" in sde._repr_latex_()


def test_a_result_is_a_table():
    times = np.arange(30.0)
    lines = latex_lines(make_result(times, None, times / 2, {"time_step": times * 0 + 1e-3}))
    assert lines[0] == r"\mathrm{time} & \mathrm{value} & \mathrm{time\ step\ error}"
    assert (len(lines), lines[-1]) == (13, r"29 & 14.5 & 1.0 \times 10^{-3}")
