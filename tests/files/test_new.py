"""``kolmogorian new``."""

import json

import pytest

import pl_kolmogorian as plk
from pl_kolmogorian.cli import main


def test_the_starter_solves_as_it_is(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["new"]) == 0
    assert "kolmogorian solve problem.toml" in capsys.readouterr().out
    assert main(["solve", "problem.toml", "--json"]) == 0
    duffing = plk.SDE({"x": "v", "v": "0.3*cos(1.2*t) - 0.3*v + x - x^3"}, noise=[0, 0.05])
    exact = plk.solve(plk.Problem(duffing, "x", [1, 0], 3.0), plk.MonteCarlo(200_000, 0)).value
    assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(exact, abs=2e-3)
    assert [path.name for path in tmp_path.iterdir()] == ["problem.toml"]


def test_nothing_is_overwritten(tmp_path, capsys):
    (mine := tmp_path / "mine.toml").write_text("my work")
    assert main(["new", str(mine)]) == 2
    assert "already exists" in capsys.readouterr().err
    assert mine.read_text() == "my work"
    assert main(["new", str(tmp_path)]) == 1
    assert "it is a folder" in capsys.readouterr().err
