"""What ``check`` prints."""

import json
import math
from pathlib import Path

import pytest

from pl_kolmogorian.cli import main

TRIAD = Path(__file__).parents[2] / "examples/triad.toml"


@pytest.fixture
def check(capsys, tmp_path):
    def command(*flags, change=("", "")):
        path = tmp_path / "problem.toml"
        path.write_text(TRIAD.read_text().replace(*change))
        assert main(["check", str(path), *flags]) == 0
        text = capsys.readouterr().out
        assert main(["check", str(path), *flags, "--json"]) == 0
        return " ".join(text.split()), json.loads(capsys.readouterr().out)

    return command


def test_the_triad(check):
    text, report = check("--tolerance", "1e-2")
    assert (report["size"], report["channels"], report["divergence_free"]) == (3, 1, True)
    assert report["strength"] == pytest.approx(math.sqrt(2))
    assert report["readout_norm"] == pytest.approx(math.exp(0.5))
    assert report["cutoffs"] == pytest.approx(
        {"weak": 2.1e16, "strong": 3.1e6, "computed": 3}, 0.02
    )
    assert abs(report["value"] + 0.064997035) <= report["errors"]["truncation"] <= 1e-2
    assert "(N) 3 polylog in N yes strength (J) 1.41421 channels (s) 1 readout norm 1.64872" in text
    assert "weak 2.1e+16 the paper's strong 3.1e+06 computed 3 The drift keeps" in text
    assert report["polylog"]["applies"]


@pytest.mark.parametrize(
    ("change", "passes", "note"),
    [
        (("-2*x*y", "-1.5*x*y"), False, "x*y*z sum to 0.5"),
        (("x = 0.5", "x = 27"), True, "initial is too far out"),
        (("x = 0.5", "x = 20"), True, "bounds are unknown: the readout norm"),
    ],
)
def test_a_condition_that_fails_is_named(check, change, passes, note):
    text, report = check("--tolerance", "0.5", change=change)
    assert report["divergence_free"] is report["polylog"]["applies"] is passes
    assert (report["cutoffs"]["weak"], report["cutoffs"]["strong"]) == (None, None)
    assert report["frame"] == "moving"
    assert note in text
    assert note in report["notes"][0]


def test_a_linear_drift_has_a_cutoff_even_from_an_exact_start(check):
    drift = '[model.drift]\nx = "z"\ny = "0"\nz = "-x"'
    linear = f"initial_variance = 0\n[model]\nnoise = 1\ndamping = 1\n{drift}\n"
    text = TRIAD.read_text()
    _, report = check(change=(text[text.index("[model]") : text.index("[initial]")], linear))
    assert report["cutoffs"] == {"weak": None, "strong": None, "computed": 1}
    assert report["value"] == pytest.approx(-0.5 * math.sin(1) / math.e)


def test_a_tolerance_out_of_reach_leaves_the_rest(check):
    text, report = check("--tolerance", "1e-99", change=("time = 1.0", "time = 0.01"))
    assert report["cutoffs"]["weak"] is report["cutoffs"]["computed"] is None
    assert report["cutoffs"]["strong"] > 1e6
    assert "The best bound is" in text


def test_a_bad_tolerance(capsys):
    assert main(["check", str(TRIAD), "--tolerance", "-1"]) == 2
    assert "tolerance must be positive" in capsys.readouterr().err
