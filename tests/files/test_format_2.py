"""Problem files that state the whole equation, and the commands on them."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main
from pl_kolmogorian.plots import plot as plotting
from pl_kolmogorian.problem.digest import digest
from tests.equations import EQUATIONS, problem_of
from tests.qiskit_reader import measured_z

KRAMERS = (Path(__file__).parents[2] / "examples/kramers.toml").read_text()


def as_toml(name):
    case = EQUATIONS[name]

    def lines(table, keys):
        return "".join(f"{key} = {json.dumps(table[key])}\n" for key in keys if key in table)

    text = "format = 2\n" + lines(case, ["time", "observable", "initial", "initial_variance"])
    text += "[model]\n" + lines(case, ["noise"])
    for key in case.keys() & {"drift", "diffusion"}:
        text += f"[model.{key}]\n" + lines(case[key], case[key])
    return text


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(text):
        Path("p.toml").write_text(text, encoding="utf-8")
        return "p.toml"

    return save


@pytest.fixture
def command(capsys):
    def run(*words):
        assert main([*words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("name", EQUATIONS)
def test_a_file_gives_the_problem_that_python_does(name, saved):
    loaded, typed = plk.load_problem(saved(as_toml(name))), problem_of(name)
    variance = (
        np.zeros(typed.sde.size) if typed.initial_variance is None else typed.initial_variance
    )
    assert digest(loaded.sde, loaded.observable, loaded.initial, loaded.initial_variance) == digest(
        typed.sde, typed.observable, typed.initial, variance
    )


def test_numbers_may_use_the_parameters(saved):
    text = KRAMERS.replace(
        "time = 2.0", 'time = "pi/friction"\ninitial_variance = [[1, 0.5], [0.5, 1]]'
    )
    problem = plk.load_problem(saved(text.replace("x = 0.5", 'x = "sqrt(temperature)"')))
    assert (problem.time, problem.initial.tolist()) == (2 * np.pi, [0.5, 0])
    assert problem.initial_variance[0, 1] == 0.5


def test_a_named_model_starts_exactly_unless_told(saved):
    text = 'format = 2\ntime = 1\nobservable = "z"\n{}\n[model]\nname = "triad"'
    assert not plk.load_problem(saved(text.format(""))).initial_variance.any()
    assert (
        plk.load_problem(saved(text.format('initial_variance = "steady"'))).initial_variance is None
    )


def test_format_1_keeps_its_names_and_its_defaults(saved):
    drift = (
        '[model.drift]\nt = "pi*exp"\npi = "t*exp"\nexp = "-2*t*pi"\n[initial]\nt = 0.5\npi = 0.5'
    )
    problem = plk.load_problem(saved(f'format = 1\ntime = 1\nobservable = "exp"\n{drift}'))
    assert plk.solve(problem, plk.Fock(3)).value == pytest.approx(-0.06473846361)
    assert plk.solve(problem, plk.Fock(9, frame="moving")).value == pytest.approx(
        -0.064997, abs=1e-5
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x - x^3", "erf(x)", "model.drift.v, column 1: 'erf' is not a known function"),
        ("- friction*v", "- fricton*v", "Did you mean 'friction'?"),
        ("[model]", "[model]\ndamping = 1", "in format 2 the drift is the whole of it"),
        ("[initial]", "noise = 0.1\n[initial]", "noise belongs under [model]"),
        ("[initial]", "initial_variance = 1\n[initial]", "initial_variance belongs at the top"),
        ("{friction", "{calculus = 1, friction", "calculus belongs under [model]"),
        ("format = 2", "format = 1", "model.parameters is not part of format 1"),
        ('{v = "2*friction*temperature"}', "[[1, 2], [2, 1]]", "model.noise must be positive semi"),
    ],
)
def test_messages(saved, old, new, message):
    with pytest.raises(plk.ProblemError, match=f"^p.toml: .*{re.escape(message)}"):
        plk.load_problem(saved(KRAMERS.replace(old, new)))


def test_a_start_that_lies_unread_beside_the_coefficients_is_named(saved):
    np.savez("c.npz", coefficients=np.ones((2, 2, 2)), initial=[1.0, 2.0])
    text = 'format = 2\ntime = 1\nobservable = "x0"\n[model]\ncoefficients = "c.npz"'
    with pytest.warns(UserWarning, match="read without the array.*initial"):
        sde = plk.load_problem(saved(text)).sde
    assert (sde.noise, sde.damping.tolist()) == (0, [0, 0])


def test_check_says_which_frame_and_why(saved, command):
    report = command("check", saved(KRAMERS))
    assert (report["frame"], report["cutoffs"]["computed"]) == ("moving", 3)
    assert report["frames"]["steady"]["applies"] is False
    assert "that of v has the term -x^3" in report["frames"]["steady"]["why"]


def test_compare_draws_a_band_beside_the_closure(saved, command, mocker):
    drawn = mocker.spy(plotting, "save_figure")
    found = command("compare", saved(as_toml("logistic")), "--plot", "p.png", "--seed", "0")
    assert found["value"] == pytest.approx(found["results"]["fock"]["value"], abs=1e-3)
    assert (found["frame"], found["settings"]["encoding"]) == ("moving", "ranked")
    upper, lower = drawn.call_args.args[0].axes
    labels = {"circuit", "exact truncated", "Monte Carlo", "closure"}
    assert set(upper.get_legend_handles_labels()[1]) == labels
    assert (lower.get_xlabel(), len(upper.collections)) == ("time", 3)


def test_exported_circuits_give_the_value_at_each_time(saved, command):
    path = saved(as_toml("logistic").replace("time = 2.0", "time = [1, 2]"))
    command("export", path, "--tolerance", "3e-4", "-o", "out")
    manifest = json.loads(Path("out/manifest.json").read_text())
    values = np.array(manifest["offset"])
    for each in manifest["circuits"]:
        values[each["time_index"]] += each["weight"] * measured_z(
            Path("out", each["file"]).read_text()
        )
    assert manifest["format"] == 2
    np.testing.assert_allclose(values, command("solve", path)["value"], atol=3e-4)
    assert command("resources", path)["circuits"] == 2


def test_a_stored_result_keeps_its_frame(saved, command):
    found = command("solve", saved(KRAMERS), "--output", "r.json")
    loaded = plk.load_result("r.json")
    assert (loaded.frame, loaded.closure, loaded.value) == (
        "moving",
        found["closure"],
        found["value"],
    )


def test_calibrate_takes_a_typed_equation_of_the_papers_kind(saved, command):
    text = as_toml("far-triad").replace("[3, 3, 0]", "[0.5, 0.5, 0]")
    found = command("calibrate", "cutoff", saved(text), "--price", "4e-3", "--method", "fock")
    assert found["value"] == 2
