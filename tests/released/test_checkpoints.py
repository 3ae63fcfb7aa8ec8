"""Checkpoints that a release wrote after two chunks."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pl_kolmogorian as plk
from tests.classical.test_long_runs import Inline


def copied(name, folder):
    return Path(shutil.copy(Path(__file__).with_name(f"checkpoint_{name}.json"), folder))


def test_paths_that_lost_their_digits_start_again(tmp_path):
    sde = plk.SDE({"x": "(x - 1e6) - (x - 1e6)^3"}, noise=0.3)
    problem, path = plk.Problem(sde, "x - 1e6", [1e6 + 0.5], 1.5), copied("far_from_0", tmp_path)
    method, before = plk.MonteCarlo(5000, seed=0, checkpoint=path), path.read_text()
    with pytest.raises(plk.ProblemError, match="belongs to a run with another"):
        plk.solve(replace(problem, time=1.0), method)
    assert path.read_text() == before
    with pytest.warns(RuntimeWarning, match="earlier release.*starts again"):
        result = plk.solve(problem, method)
    assert abs(result.value - 0.662) < 4 * result.errors["sampling"]
    assert plk.solve(problem, replace(method, executor=Inline(limit=0))).value == result.value


def test_a_controlled_run_at_many_times_keeps_its_smaller_chunks(tmp_path):
    problem = plk.Problem(plk.SDE({"x": "x - x^3"}, noise=0.1), "x", [0.5], np.linspace(0, 1, 12))
    control, path = plk.Fock(particles=2, frame="moving"), copied("twelve_times", tmp_path)
    method = plk.MonteCarlo(4000, 0, step=4e-5, control=control, checkpoint=path, executor=Inline())
    # That release's value, had it gone on.
    assert plk.solve(problem, method).value[-1] == pytest.approx(0.7782134, abs=1e-6)
    assert method.executor.ran == 5
