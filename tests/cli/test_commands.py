"""What ``solve`` and ``compare`` print."""

import json
import re
from pathlib import Path

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main

TRIAD = Path(__file__).parents[2] / "examples/triad.toml"
SMALL = ("--particles", 2, "--tolerance", 1e-2, "--samples", 2000, "--seed", 0)


@pytest.fixture
def run(capsys):
    def command(*words, code=0):
        assert main([str(word) for word in words]) == code
        return capsys.readouterr()

    return command


@pytest.fixture
def triad_with(tmp_path):
    def edit(old, new):
        path = tmp_path / "edited.toml"
        path.write_text(TRIAD.read_text().replace(old, new))
        return path

    return edit


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def library(method):
    return plk.solve(plk.load_problem(TRIAD), method)


def row(text, label):
    [line] = [line for line in text.splitlines() if line.startswith(f"{label}  ")]
    return line.removeprefix(label).split()


def test_solve_takes_fock_at_three_particles_and_says_so(run):
    out, err = run("solve", TRIAD)
    assert row(out, "1") == ["-0.06473846", "2.9e-04"]
    assert "Using 3 particles" in out
    assert not err
    assert "Using 3 particles" in strict(run("solve", TRIAD, "--json").out)["notes"][0]
    assert "Using" not in run("solve", TRIAD, "--cutoff", 3).out


def test_json_holds_the_result_and_the_settings(run):
    found = strict(run("solve", TRIAD, "--cutoff", 5, "--seed", 1, "--json").out)
    expected = library(plk.Fock(cutoff=5))
    assert (found["value"], found["errors"]) == (expected.value, expected.errors)
    assert (found["format"], found["method"], found["time"]) == (1, "fock", 1)
    assert found["settings"]["cutoff"] == 5
    assert found["qubits"] is None


def test_monte_carlo_takes_its_flags(run):
    flags = ("--method", "monte-carlo", "--samples", "1e3", "--step", 0.25, "--seed", 0)
    found = strict(run("solve", TRIAD, *flags, "--json").out)
    assert found["value"] == library(plk.MonteCarlo(1000, seed=0, step=0.25)).value
    assert found["notes"] == []


def test_quantum_takes_its_flags(run):
    flags = ("--cutoff", 2, "--tolerance", 0.05, "--node-circuits", "--shots", 500, "--seed", 3)
    found = strict(run("solve", TRIAD, "--method", "quantum", *flags, "--json").out)
    expected = library(plk.Quantum(2, 0.05, coherent=False, shots=500, seed=3))
    assert found["value"] == pytest.approx(expected.value)
    assert (found["qubits"], found["queries"]) == (expected.qubits, expected.queries)
    assert found["settings"]["coherent"] is False


def test_many_times_keep_their_order(run, triad_with):
    path = triad_with("time = 1.0", "time = [1, 0]")
    assert strict(run("solve", path, "--json").out)["value"] == pytest.approx([-0.06473846, 0])
    out = run("compare", path, *SMALL).out
    assert float(row(out, "0")[1]) == 0
    assert float(row(out, "1")[1]) == pytest.approx(library(plk.Fock(2)).value, abs=1e-8)
    assert "largest over time" in out


def test_compare_prints_the_same_as_tables_and_as_json(run):
    found = strict(run("compare", TRIAD, *SMALL, "--json").out)
    circuit, exact, sampled = (found["results"][n] for n in ("quantum", "fock", "monte-carlo"))
    assert (found["value"], found["errors"]) == (circuit["value"], circuit["errors"])
    assert exact["value"] == library(plk.Fock(particles=2)).value
    assert circuit["value"] == pytest.approx(exact["value"], abs=1e-2)

    out = run("compare", TRIAD, *SMALL).out
    values = [result["value"] for result in (circuit, exact, sampled)]
    cells = [float(cell) for cell in row(out, "1")]
    assert cells[:3] == pytest.approx(values, abs=1e-8)
    assert cells[3:] == pytest.approx([values[0] - other for other in values[1:]], rel=0.05)
    assert row(out, "truncation error")[1:] == [f"{exact['errors']['truncation']:.1e}", "-"]
    assert row(out, "sampling error") == ["-", "-", f"{sampled['errors']['sampling']:.1e}"]
    assert row(out, "qubits") == [str(circuit["qubits"]), "-", "-"]


@pytest.mark.parametrize("command", [("solve", "--particles", 2), ("compare", *SMALL)])
def test_a_warning_is_one_line_on_standard_error(run, triad_with, command):
    out, err = run(*command, triad_with('= "z"', '= "x*y*z"'), "--json")
    assert strict(out)["value"] == 0
    lines = ("The observable lies wholly above", "The truncation bound")
    assert re.fullmatch("".join(f"kolmogorian: warning: {line}.*\n" for line in lines), err)


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ([], 2, "required: COMMAND"),
        (["solve", "absent.toml", "--json"], 2, "absent.toml: cannot read the file"),
        (["solve", TRIAD, "--shots", 9], 2, "--shots does not apply to --method fock"),
        (["solve", TRIAD, "--node-circuits"], 2, "use --method quantum"),
        (["solve", TRIAD, "--method", "monte-carlo", "--cutoff", 3], 2, "fock or quantum"),
        (["solve", TRIAD, "--method", "quantum", "--step", 1], 2, "--step does not apply"),
        (["solve", TRIAD, "--cutoff", 3, "--particles", 3], 2, "not allowed with"),
        (["solve", TRIAD, "--cutoff", "nan"], 2, "cutoff must be finite"),
        (["solve", TRIAD, "--particles", 2.5], 2, "'2.5' is not a whole number"),
        (["solve", TRIAD, "--cutoff", 1e6], 3, "Lower cutoff"),
        (["compare", TRIAD, "--samples", 1], 2, "samples must be at least 2"),
        (["compare", TRIAD, "--grid", "coarse"], 2, "grid must be one of"),
        (["compare", TRIAD, "--device", "no.such"], 2, "no.such"),
        (["compare", TRIAD, "--particles", 40, "--samples", 1e12], 3, "qubits"),
    ],
)
def test_a_refusal_is_one_line_and_an_exit_code(run, words, code, message):
    out, err = run(*words, code=code)
    assert not out
    assert re.fullmatch(f"kolmogorian: error: .*{re.escape(message)}.*\n", err)


def test_a_drift_that_is_not_divergence_free_leaves_the_steady_frame(run, triad_with):
    path = triad_with("-2*x*y", "-1.5*x*y")
    refused = run("compare", path, "--frame", "steady", "--samples", 1e12, code=2).err
    assert "x*y*z sum to 0.5" in refused
    assert "--frame moving" in refused
    assert "moving" in run("solve", path).out
    assert "sampling error" in run("solve", path, "--method", "monte-carlo").out


def test_ctrl_c(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(plk.Fock, "solve", interrupt)
    assert run("solve", TRIAD, code=130) == ("", "kolmogorian: interrupted\n")


def test_version(run):
    assert run("--version").out == f"kolmogorian {plk.__version__}\n"
