import dataclasses
import pickle

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.problem.digest import digest


def duffing(a=0.3, b="2*a", noise=("a", "b")):
    return plk.SDE(
        {"x": "v", "v": "b*cos(a*t) - x^3"},
        parameters={"a": a, "b": b},
        noise=noise,
        diffusion={"v": "a*v"},
        calculus="stratonovich",
    )


@pytest.mark.parametrize("change", [{}, {"a": 0.0}, {"a": 2}, {"b": 5}, {"b": "a^2", "a": 3}])
def test_replacing_is_typing_it_again(change):
    sde = pickle.loads(pickle.dumps(duffing()))
    assert digest(sde.replace(parameters=change)) == digest(duffing(**change))
    assert digest(sde.replace(parameters=change, noise=0)) == digest(duffing(**change, noise=0))
    assert digest(sde.replace()) == digest(duffing())


def test_later_changes_to_the_inputs_do_not_reach_it():
    drift, parameters, noise = {"x": "-a*x"}, {"a": np.array(2.0)}, np.ones(1)
    sde = plk.SDE(drift, parameters=parameters, noise=noise)
    drift["x"], parameters["a"][...], noise[0] = "x", 7, 9
    assert digest(sde.replace()) == digest(sde)


def test_unknown_names_are_refused():
    with pytest.raises(plk.ProblemError, match=r"'c' is not a parameter\. Choose from a, b"):
        duffing().replace(parameters={"c": 1})
    with pytest.raises(plk.ProblemError, match="has none"):
        plk.models.triad().replace(parameters={"a": 1})


def test_a_model_takes_another_noise():
    assert digest(plk.models.triad().replace(noise=0.25)) == digest(plk.models.triad(noise=0.25))
    assert plk.models.euler_bardina(2**24).replace(noise=0.25).noise == 0.25


def test_a_typed_observable_follows_the_parameters(tmp_path):
    (path := tmp_path / "problem.toml").write_text(
        'format = 2\ntime = 1\nobservable = "a*x² + 1"\n'
        '[model]\nparameters = {a = 0}\ndrift = {x = "-x"}\n'
    )
    loaded = plk.load_problem(path)
    for problem in (loaded, plk.Problem(loaded.sde, "a*x² + 1", [0], 1)):
        for a in (3, 5):
            problem = dataclasses.replace(problem, sde=problem.sde.replace(parameters={"a": a}))
            assert problem.observable([2.0]) == 4 * a + 1
