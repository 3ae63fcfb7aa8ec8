"""Notation from paper: the advice on it, and that the advice works."""

import math

import pytest

import pl_kolmogorian as plk


def mean(sde, observable="x"):
    return plk.solve(plk.Problem(sde, observable, {"x": 1}, 1.0), tolerance=1e-6).value


@pytest.mark.parametrize(
    "drift",
    [
        "-x*dt + 0.5*dW",
        "-x dt + 0.5 dW",
        "-x + 0.5*dW/dt",
        *(f"-x + 0.5*{name}" for name in ("dW_x", "dW1", "dB", "dB_t", "dWt", "dW(t)", "randn(1)")),
        *(f"-x + 0.5*{name}" for name in ("xi", "xi(t)", "eta", "eta_1", "ξ", "η(t)")),
    ],
)
def test_noise_in_a_drift_is_pointed_to_its_place(drift):
    with pytest.raises(plk.ProblemError, match=r"column \d+: .*diffusion of 0.5.*noise of 0.25"):
        plk.SDE({"x": drift})


@pytest.mark.parametrize("noise", [{"diffusion": {"x": 0.5}}, {"noise": 0.25}])
def test_both_ways_give_the_equation_that_was_meant(noise):
    exact = math.exp(-2) + 0.5**2 * (1 - math.exp(-2)) / 2
    assert mean(plk.SDE({"x": "-x"}, **noise), "x^2") == pytest.approx(exact, abs=1e-6)


def test_such_names_are_still_free_and_a_slip_keeps_its_suggestion():
    sde = plk.SDE({"x": "-eta*dt*x"}, parameters={"eta": 2, "dt": 0.5})
    assert mean(sde) == pytest.approx(math.exp(-1), abs=1e-6)
    with pytest.raises(plk.ProblemError, match="Did you mean 'beta'"):
        plk.SDE({"x": "-eta*x"}, parameters={"beta": 2})
    with pytest.raises(plk.ProblemError, match=r"Did you mean 'd\*B'"):
        plk.SDE({"B": "-dB"}, parameters={"d": 2})
    with pytest.raises(plk.ProblemError) as refusal:
        mean(sde, "xi")
    assert "noise" not in str(refusal.value)


@pytest.mark.parametrize("drift", ["e^(-t)", "x*e**-t", "2e^(-t)", "E ^ {-t}", "e⁻¹"])
def test_a_power_of_e_is_pointed_to_exp(drift):
    with pytest.raises(plk.ProblemError, match=r"Write e\^\(-t\) as exp\(-t\)"):
        plk.SDE({"x": drift})


def test_format_1_is_advised_only_of_what_it_has(tmp_path):
    for drift, advice in (("-x*dt", 'drift "-x" with a noise of'), ("e^2*x", "as 2.71828")):
        model = f'[model]\ndamping = 1\nnoise = 1\n[model.drift]\nx = "{drift}"'
        (path := tmp_path / "a.toml").write_text(f'format = 1\ntime = 1\nobservable = "x"\n{model}')
        with pytest.raises(plk.ProblemError, match=advice):
            plk.load_problem(path)


@pytest.mark.parametrize(
    ("number", "name", "product"),
    [
        ("2E-1", "E", "2*E - 1"),
        ("2E-1", "e", "2*e - 1"),
        ("2e+1", "e", "2*e + 1"),
        ("2E1", "E1", "2*E1"),
    ],
)
@pytest.mark.parametrize("kind", ["variable", "parameter"])
def test_a_number_that_may_be_a_product_keeps_its_value_and_warns(number, name, product, kind):
    def equation(text):
        if kind == "variable":
            return plk.SDE({"x": text, name: "0"})
        return plk.SDE({"x": text}, parameters={name: 5})

    with pytest.warns(UserWarning, match=f"column 1: .*{name} is also a {kind}") as caught:
        sde = equation(number)
    message = str(caught[0].message)
    assert (caught[0].filename, product in message) == (__file__, True)
    advised = message.partition("Write ")[2].partition(" for that")[0]
    assert [mean(sde), mean(equation(advised))] == pytest.approx([1 + float(number)] * 2)


def test_the_usual_exponent_is_silent_beside_a_capital_e():
    sde = plk.SDE({"x": "1e-1 + 2E1 + 1E-01", "E": "0"})
    assert mean(sde) == pytest.approx(21.2)
